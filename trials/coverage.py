"""How often the 95 % intervals hold the truth, on benches whose parts are off by up to their stated tolerances."""

from collections import defaultdict

import numpy as np

from hil.analysis.replay import replay
from hil.bench.simulate import start_simulator
from hil.campaign.runner import run_plan
from tests.support import PAPER, SMALL, db, plan_for
from trials.common import each, scratch


def trial(seed):
    """For each quantity, how far the simulator's true value is from each interval's middle, in half-widths."""
    rng = np.random.default_rng([seed, 6])
    planted = {"p_th_dbm": rng.uniform(17, 21), "p_sat_dbm": rng.uniform(24.5, 26), "beta": rng.uniform(0.4, 0.8)}
    planted |= {"leakage_db": rng.uniform(-12, -9), "seed": seed, "part_errors": True}
    sweep = {"sweep.tx_power_dbm": [24, 28], "sweep.rho": [0.1, 0.25, 0.5, 0.7, 0.9]}
    plan = plan_for(SMALL | PAPER | sweep | {f"simulation.{key}": value for key, value in planted.items()})
    truths = {}

    def look(done, total):  # The bench still holds the point that has just been stored.
        if physics.forward_mw():
            rho_p_dbm = db(physics.forward_mw() * physics.rho())
            dc_w, above_db = planted["beta"] * physics.power_mw("rectifier") / 1e3, rho_p_dbm - planted["p_th_dbm"]
            truths[done - 1] = {
                "residual_over_noise_db": db(1 + 10 ** (above_db / 10)) if above_db > 0.01 else 0.0,
                "dc_power_w": dc_w,
                "beta": planted["beta"],
                "eta_e": dc_w * 1e3 / physics.forward_mw(),
            }

    with start_simulator(plan.parts) as simulator, scratch() as out:
        physics = simulator.physics
        results = replay(run_plan(plan, out, simulator, progress=look))
    found = defaultdict(list)
    for point in results.points:
        for name, truth in truths[point.index].items():
            if (ends := point.intervals[name]) and not (point.saturated and name.startswith("residual")):
                found[name].append(distance(truth, *ends))
    for name, ends in results.fit.intervals.items():
        if ends:
            found[f"fitted {name}"].append(distance(planted[name], *ends))
    return found


def distance(truth, low, high):
    return abs(2 * truth - low - high) / (high - low)


def shares(trials):
    return {name: float(np.mean([far <= 1 for one in trials for far in one.get(name, [])])) for name in trials[0]}


def run():
    found = shares(each(trial, range(200)))
    lines = [f"  {name}: {share:.1%}" for name, share in found.items()]
    return all(0.9 <= share <= 0.99 for share in found.values()), "\n".join(lines)
