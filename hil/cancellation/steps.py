"""Steps in the gain or the timing of a received signal. To a few tones, that is all that a loss of samples does."""

import math
from dataclasses import dataclass

import numpy as np

from hil.cancellation.periodic import Singles, energy, power
from hil.units import Complexes, Reals

_BLOCKS = 256
_WIDTHS = (1, 2, 4, 8, 16)
"""In blocks, on each side of a step."""
_ABRUPT = 60.0
"""In variances of the steps elsewhere, so that phase noise and drift set their own limit."""
_LEAST_PHASE_RAD, _LEAST_GAIN, _LEAST_TIMING = 0.15, 0.4, 0.15
_LIKE_LEVELS = 2.0
"""Between stretches whose power differs by more, compression may change the gain."""
_SUSPECT, _SUSPECT_CHANGE = 12.0, 0.03


@dataclass(frozen=True, eq=False)
class Track:
    """How a recording departs from its fit, in blocks that hold equal shares of the signal's energy."""

    starts: Reals
    levels: Reals
    gains: Complexes
    """Less one."""
    timings: Complexes
    """The error's part along the signal's slope, over the signal."""

    @classmethod
    def of(cls, rx: Singles, expected: Singles, left: Singles) -> "Track | None":
        """`left` is what remains when the gain is followed. None if the signal is too brief to divide."""
        powers, slope = power(expected), np.roll(expected, -1) - np.roll(expected, 1)
        so_far = np.cumsum(powers, dtype=float)
        starts = np.unique(np.searchsorted(so_far, np.arange(_BLOCKS) * so_far[-1] / _BLOCKS))
        if len(starts) < _BLOCKS // 8 or not energy(slope):
            return None
        each, scale = so_far[-1] / len(starts), math.sqrt(so_far[-1] / energy(slope))
        return cls(
            starts,
            np.add.reduceat(powers * powers, starts) / each,
            np.add.reduceat((rx - expected) * expected.conj(), starts) / each,
            np.add.reduceat(left * slope.conj(), starts) * (scale / each),
        )

    def suspect(self) -> bool:
        """Whether the first part differs from the rest, for some length of it. A clean recording sometimes does."""
        count = len(self.starts)
        weights = np.arange(1, count) * np.arange(count - 1, 0, -1) / count
        for values in (self.gains, self.timings):
            change = np.abs(np.cumsum(values - values.mean())[:-1]) / weights
            if ((change > _SUSPECT_CHANGE) & (change**2 * weights > _SUSPECT * _variance(np.diff(values)) / 2)).any():
                return True
        return False

    def step(self) -> int | None:
        """The sample near which there is an abrupt one."""
        for width in (width for width in _WIDTHS if 16 * width <= len(self.starts)):
            (early, late), (sooner, later) = _sides(self.gains + 1, width), _sides(self.timings, width)
            ratio = np.divide(*(np.maximum(side, 1e-30) for side in _sides(self.levels, width)))
            turned = np.abs(np.angle(late * early.conj())) > _LEAST_PHASE_RAD
            grown = np.abs(late - early) > _LEAST_GAIN * np.maximum(np.abs(early), np.abs(late))
            shifted = np.abs(later - sooner) > _LEAST_TIMING
            for steps, large in ((late - early, turned | grown), (later - sooner, shifted)):
                sizes = np.abs(steps) ** 2 * (large & (np.maximum(ratio, 1 / ratio) < _LIKE_LEVELS))
                if sizes.max() > _ABRUPT * _variance(steps):
                    return int(self.starts[np.argmax(sizes) + width])
        return None


def _sides(values: Complexes | Reals, width: int) -> tuple[Complexes, Complexes]:
    """The means of so many values before and after each place."""
    means = np.convolve(values, np.full(width, 1 / width), "valid")
    return means[:-width], means[width:]


def _variance(steps: Complexes) -> float:
    """From two quantiles, which one step does not move. The upper one allows for a far end that sends in bursts."""
    ordered = np.sort(np.abs(steps) ** 2)
    return max(float(ordered[int(share * len(ordered))]) / -math.log(1 - share) for share in (0.5, 0.85))
