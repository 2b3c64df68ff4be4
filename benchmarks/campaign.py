"""The example campaign's time, from first contact to safe again, over the time that its instruments need."""

import itertools
import time
from collections import Counter

from benchmarks.timing import Figure
from hil.bench.simulate import libiio_usable, start_simulator
from hil.campaign.runner import run_plan
from tests.support import addresses, plan_for
from trials.common import scratch

ZEROING = "zero"
"""A sensor's zeroing counts on neither side."""


def needed_s(delays):
    """For one record: the settings in turn, as the interlock needs, and only the slowest of the three readings."""
    lanes = Counter()
    for instrument, what, seconds in (one for one in delays if one[1] != ZEROING):
        reading = instrument in ("power_sensor", "dc_meter") or what == "capture"
        lanes[instrument if reading else "settings"] += seconds
    return lanes.pop("settings", 0) + max(lanes.values(), default=0)


def run():
    if not libiio_usable():
        raise SystemExit("the campaign benchmark needs libiio; `hil doctor` says how to install it")
    plan, marks = plan_for({"simulation.delays": True}), []
    with start_simulator(plan.parts) as simulator, scratch() as out:
        plan = plan_for(addresses(simulator))  # As with real instruments, so that the guardian runs too.
        spent, began = simulator.delays.spent, time.perf_counter()
        run_plan(plan, out, progress=lambda done, total: marks.append(len(spent)))
        took_s = time.perf_counter() - began - sum(seconds for _, what, seconds in spent if what == ZEROING)
    own_s = sum(needed_s(spent[start:stop]) for start, stop in itertools.pairwise([0, *marks, None]))
    detail = (
        f"{plan.points} points: {took_s:.1f} s against {own_s:.1f} s; one after another the delays make "
        f"{sum(seconds for *_, seconds in spent):.1f} s; {sum(what == 'upload' for _, what, _ in spent)} upload(s)"
    )
    yield Figure("Campaign: time over the instruments' own", took_s / own_s, detail, at_most=1.10)
