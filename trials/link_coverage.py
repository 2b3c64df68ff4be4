"""How often the 95 % intervals of a link's pooled rate and eta_R hold the truth, on the `pluto` preset.

All runs are on one simulated bench, and each seed draws the noise and the block offsets anew. The truth is a run with
many more repeats. Its own error counts against the intervals.
"""

import numpy as np

from hil.analysis.replay import replay
from hil.bench.simulate import start_simulator
from hil.campaign.runner import run_plan
from tests.support import plan_for
from trials.common import each, scratch

SEEDS, REPEATS, TRUTH_REPEATS = 40, 4, 48
LINK = {"simulation.preset": "pluto", "model.draws": 2, "waveform.blocks": 80, "sweep.tx_power_dbm": 26}
RHO = [0.4, 0.7, 1.0]


def trial(seed, repeats=REPEATS, rho=RHO):
    plan = plan_for(LINK | {"sweep.rho": rho, "sweep.repeats": repeats}, example="forward")
    with start_simulator(plan.parts, stream=seed) as simulator, scratch() as out:
        return replay(run_plan(plan, out, simulator))


def intervals(runs, truth, name):
    """Whether each held the truth, and its half-width. At rho = 1, eta_R is 1 by definition, and is left out."""
    rows = []
    for results in runs:
        for one, true in zip(results.link_settings, truth.link_settings, strict=True):
            if name == "rate" or one.rho < 1:
                low, high = getattr(one, f"{name}_interval")
                rows.append((low <= getattr(true, name) <= high, (high - low) / 2))
    return np.array(rows)


def run():
    truth, *runs = each(lambda seed: trial(seed, REPEATS if seed else TRUTH_REPEATS), range(SEEDS + 1))
    lines, passed = [], True
    for name in ("rate", "eta_r"):
        rows = intervals(runs, truth, name)
        share, half_width = rows.mean(axis=0)
        lines.append(f"  {name}: {share:.1%} of {len(rows)} intervals; on average +-{half_width:.3f}")
        passed &= 0.88 <= share <= 0.99
    for one in truth.link_settings:
        rates = [point.rate for point in truth.links if point.rho == one.rho]
        lines.append(
            f"  truth at rho = {one.rho:g}: {one.rate:.3f}, eta_R {one.eta_r:.3f}, from pilots {one.pilot_rate:.3f}; "
            f"uncorrected, {np.mean(rates):.3f} with a standard deviation of {np.std(rates, ddof=1):.3f}"
        )
    return passed, "\n".join(lines)
