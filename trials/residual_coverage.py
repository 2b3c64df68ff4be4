"""How often a residual's 95 % interval holds the truth, on the `pluto` preset with the shortest record allowed.

The truth is the mean of the same setting in the other runs on the same bench. Each run takes its own noise records,
so the noise floor's error is tested too. The truth's own error, a quarter of a record's, counts against the intervals.
"""

from collections import defaultdict

import numpy as np

from hil.analysis.replay import replay
from hil.bench.simulate import start_simulator
from hil.campaign.runner import run_plan
from tests.support import plan_for
from trials.common import each, scratch

SEEDS, RUNS, REPEATS = 40, 6, 3
SHORTEST = {"waveform.blocks": 25, "model.draws": 2}
SWEEP = {"sweep.tx_power_dbm": 24, "sweep.rho": [0.05, 0.9], "sweep.repeats": REPEATS, "receiver.gain_db": 20}


def trial(seed):
    """For single records and for the means of a run's repeats, by rho: the truth, and whether each interval held it."""
    plan, runs = plan_for(SHORTEST | SWEEP | {"simulation.preset": "pluto", "simulation.seed": seed}), []
    with start_simulator(plan.parts) as simulator:
        for _ in range(RUNS):
            with scratch() as out:
                runs.append(replay(run_plan(plan, out, simulator)))
    found = defaultdict(list)
    for results in runs:
        others = [point for other in runs if other is not results for point in other.points]
        for name, points in (("one record", results.points), (f"mean of {REPEATS}", results.settings)):
            for point in points:
                truth_db = np.mean([other.residual_over_noise_db for other in others if other.rho == point.rho])
                low_db, high_db = point.intervals["residual_over_noise_db"]
                found[name, point.rho].append((truth_db, low_db <= truth_db <= high_db, (high_db - low_db) / 2))
    return found


def run():
    trials, lines, passed = each(trial, range(SEEDS)), [], True
    for name, rho in trials[0]:
        rows = [row for one in trials for row in one[name, rho]]
        truth_db, share, half_width_db = np.mean(rows, axis=0)
        lines.append(
            f"  {name}, rho = {rho:g}: {share:.1%} of {len(rows)} intervals; "
            f"on average {truth_db:.1f} dB over the noise, +-{half_width_db:.2f} dB"
        )
        passed &= 0.88 <= share <= 0.99
    return passed, "\n".join(lines)
