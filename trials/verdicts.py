"""How often a random campaign confirms the paper falsely, on simulated benches whose residual has no step."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from hil.analysis.replay import replay
from tests.support import measure
from trials.common import each, scratch

BENCHES = [(pad_db, power_dbm) for pad_db in (22, 26, 30, 40) for power_dbm in (24, 28)]
CAMPAIGNS = 200
MOST_FALSE = 2
_CHEAP = {"waveform.blocks": 26, "model.draws": 2}
_UNUSED = ("coupler", "power_sensor", "rectifier", "dc_meter")
_DENSE = np.geomspace(0.02, 1, 14).round(3).tolist()
_NEGLIGIBLE = 1.1


class Truth(NamedTuple):
    steps: bool
    rho: list[float]
    eta_r: list[float]
    least_eta_r: list[float]
    """The lower end of each interval, so that the truth's own scatter excuses no claim."""


def results_of(bench, settings):
    pad_db, power_dbm = bench
    with scratch() as out:
        overrides = _CHEAP | {"pad.loss_db": pad_db, "sweep.tx_power_dbm": power_dbm} | settings
        return replay(measure(out, overrides, _UNUSED)[0])


def truth_of(bench):
    """From a dense, repeated sweep in which each point has its own best gain."""
    dense = {"sweep.rho": _DENSE, "sweep.repeats": 3, "waveform.blocks": 60, "receiver.gain_db": "auto"}
    results = results_of(bench, dense)
    (answer,) = results.splitting
    rows = zip(answer.rho, answer.measured.eta_r, answer.measured.eta_r_interval, strict=True)
    known = [(rho, eta_r, ends[0]) for rho, eta_r, ends in rows if ends]
    return Truth(bool(results.findings["sic_residual"].smooth_rejected), *map(list, zip(*known, strict=True)))


def draw(seed):
    """A bench and a campaign. The gains run from noise-limited to clipping."""
    rng = np.random.default_rng([seed, 11])
    bench = pad_db, power_dbm = BENCHES[seed % len(BENCHES)]
    gain_db = pad_db + int(rng.integers(-14, 1))
    # Half of the models are given every chance: their P_th is near where the residual reaches the noise.
    p_th_dbm = 20.0 if rng.random() < 0.5 else min(22.5 - 0.9 * (gain_db - pad_db + 10), power_dbm - 1.5)
    rho = 10 ** rng.uniform(-1.7, 0, rng.integers(2, 7))
    if rng.random() < 0.5:  # Close to both sides of P_th, so that the step is tested.
        rho[:2] = 10 ** ((p_th_dbm - power_dbm + rng.uniform(0.3, 1.4, 2) * [-1, 1]) / 10)
    return bench, {
        "simulation.seed": 100 + seed,
        "receiver.gain_db": "auto" if rng.random() < 0.2 else gain_db,
        "model.p_th_dbm": round(p_th_dbm, 1),
        "sweep.rho": sorted({*rho.round(3).tolist(), 1.0}),
    }


def trial(seed):
    bench, settings = draw(seed)
    results = results_of(bench, settings)
    return bench, results.findings["sic_residual"], results.splitting[0].measured


def tally(trials, truths):
    count = Counter()
    for bench, finding, outcome in trials:
        truth = truths[bench]
        count.update([finding.verdict, f"pays {outcome.pays}"])
        count["step tested"] += finding.smooth_rejected is not None
        count["false step"] += bool(finding.smooth_rejected) and not truth.steps
        count["false agrees"] += finding.verdict == "agrees" and not truth.steps
        if outcome.pays:
            least = np.interp(np.log(outcome.best_rho), np.log(truth.rho), truth.least_eta_r)
            count["false pays"] += bool(least <= 1)
        count["false no"] += outcome.pays is False and max(truth.least_eta_r) > _NEGLIGIBLE
    return count


def run():
    truths = dict(zip(BENCHES, each(truth_of, BENCHES), strict=True))
    count = tally(each(trial, range(CAMPAIGNS)), truths)
    lines = [
        f"  pad {pad_db} dB, P = {power_dbm} dBm: step {truth.steps}, "
        f"eta_R {min(truth.eta_r):.2f} to {max(truth.eta_r):.2f}"
        for (pad_db, power_dbm), truth in truths.items()
    ]
    names = sorted({*count, "agrees", "pays True", "false pays"})
    lines += [f"  {name}: {count[name]} of {CAMPAIGNS}" for name in names]
    # The simulator has no step, so a dense sweep that finds one is itself wrong, and excuses nothing.
    passed = max(count["false agrees"], count["false pays"]) <= MOST_FALSE
    return passed and not any(truth.steps for truth in truths.values()), "\n".join(lines)
