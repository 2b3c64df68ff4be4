"""Whether the examples `lna-compressing` and `lna-linear` answer "does splitting pay?" rightly, on the `pluto` preset.

Each seed is another bench, with other part errors and other noise. The truth is a dense, repeated sweep on the first
bench. It uses the mean rates alone, and none of the intervals and rules by which a campaign decides.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from hil.analysis.replay import replay
from tests.support import measure
from trials.common import each, scratch

RIGHT = {"lna-compressing": True, "lna-linear": False}
SEEDS, TRUE_SEEDS = range(1, 21), (1,)
DENSE = {"sweep.rho": [0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1.0], "sweep.repeats": 4}
LEAST_GAIN, LEAST_RIGHT, MOST_EXTRA_CAPTURES = 1.15, 18, 2.0
FIXED_GAIN = {"receiver.gain_db": 10}
"""Neither bench clips at it."""


@dataclass(frozen=True)
class Answer:
    pays: bool | None
    eta_r: dict[float, float]
    """By each measured rho below 1."""
    captures_a_point: float
    """All that the simulated receiver delivered, noise records and level checks among them."""


def campaign(example, seed, overrides=None):
    with scratch() as out:
        capture, simulator = measure(out, {"simulation.seed": seed} | (overrides or {}), example=example)
        assert not simulator.physics.overloads
        results = replay(capture)
    (case,) = results.splitting
    eta_r = {rho: ratio for rho, ratio in zip(case.rho[:-1], case.measured.eta_r, strict=False) if ratio is not None}
    return Answer(case.measured.pays, eta_r, simulator.physics.captures / len(results.points))


def fixed_captures_a_point(example):
    with scratch() as out:
        capture, simulator = measure(out, FIXED_GAIN, example=example)
        return simulator.physics.captures / len(capture.indices("point"))


def run():
    lines, passed = [], True
    for example, right in RIGHT.items():
        jobs = [(example, seed, DENSE) for seed in TRUE_SEEDS] + [(example, seed) for seed in SEEDS]
        found = each(lambda job: campaign(*job), jobs)
        lines.append(f"  {example}")
        for seed, truth in zip(TRUE_SEEDS, found, strict=False):
            rho, best = max(truth.eta_r.items(), key=lambda item: item[1])
            least = min(truth.eta_r.values())
            lines.append(f"    truth, seed {seed}: eta_R from {least:.2f} to {best:.2f}, at rho = {rho:.2f}")
            passed &= best >= LEAST_GAIN if right else best < 1
        answers = found[len(TRUE_SEEDS) :]
        counts = Counter(answer.pays for answer in answers)
        extra = np.mean([answer.captures_a_point for answer in answers]) - fixed_captures_a_point(example)
        lines.append(f"    {counts[right]} right, {counts[None]} inconclusive, {counts[not right]} opposite")
        lines.append(f"    automatic gain took {extra:.2f} more captures a point than a fixed gain")
        passed &= counts[right] >= LEAST_RIGHT and not counts[not right] and extra <= MOST_EXTRA_CAPTURES
    return bool(passed), "\n".join(lines)
