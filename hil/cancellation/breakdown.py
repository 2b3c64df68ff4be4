"""What the received self-interference is made of: the held-out power that each kind of term removes in turn."""

from dataclasses import dataclass

import numpy as np

from hil.cancellation.align import Signal, padded
from hil.cancellation.cancellers import Canceller
from hil.cancellation.shared import SharedFit
from hil.cancellation.tracking import tracker_for
from hil.units import mean_power, to_db

_MAX_SAMPLES = 2**17
_RUN_IN = 2**15


@dataclass(frozen=True)
class Breakdown:
    """In dB against the received power. None is too small to see, or for the noise, not given."""

    linear_db: float | None
    image_db: float | None
    nonlinear_db: float | None
    phase_noise_and_drift_db: float | None
    """What a fitted drift and tracking remove. Phase noise too fast to track counts as unexplained."""
    thermal_noise_db: float | None
    unexplained_db: float | None


def break_down(canceller: Canceller | SharedFit, rx: Signal, score: range, noise_rms: float | None) -> Breakdown:
    score = score[:_MAX_SAMPLES]
    start, scale = max(min(canceller.train.start, score.start), score.start - _RUN_IN), canceller.scale
    heard, scored = padded(rx, start, score.stop) / scale, slice(score.start - start, None)
    groups = ("linear", "image", "nonlinear")
    left = [float(np.var(heard[scored]))]
    for count in (1, 2, 3):
        estimate = canceller.only(groups[:count]).estimate(score.start, score.stop) / scale
        left.append(mean_power(heard[scored] - estimate))
    estimate = canceller.estimate(start, score.stop) / scale
    left.append(mean_power(tracker_for(canceller, rx)(estimate, heard - estimate)[scored]))
    left = np.minimum.accumulate(left).tolist()
    noise = 0.0 if noise_rms is None else (noise_rms / scale) ** 2
    # A step of under 0.5 % is within what fitting a few more coefficients changes by chance.
    steps = [(before - after, before) for before, after in zip(left, [*left[1:], noise], strict=True)]
    *removed, rest = (to_db(step / left[0]) if step > 0.005 * before else None for step, before in steps)
    linear, image, nonlinear, wander = removed
    return Breakdown(linear, image, nonlinear, wander, to_db(noise / left[0]) if noise and left[0] else None, rest)
