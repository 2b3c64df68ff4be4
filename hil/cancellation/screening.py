"""A quick look at a record's residual, which spares most records the search for lost and wild samples.

It rejects nothing. Its limits are well inside those of that search, which has the last word on any doubtful record.
"""

import math

import numpy as np

from hil.cancellation.periodic import Singles, energy
from hil.cancellation.steps import Track

_MOST_LEFT = 0.1
"""Of the estimate's power. In more noise, a flaw need not stand out."""
_WILD, _LOUD = 30.0, 8.0
"""In variances: the most for one sample, and for the mean of `_LOUD_SAMPLES`."""
_LOUD_SAMPLES = 64
_BLOCKS = 256


def is_plainly_sound(rx: Singles, estimate: Singles) -> bool:
    """Whether the residual is small and even, and shows no change of gain or timing."""
    if len(rx) != len(estimate):
        return False
    left, expected = rx - estimate, estimate - estimate.mean()
    errors, powers = np.square(np.abs(left)), np.square(np.abs(expected))
    level, mean = float(powers.mean()), float(errors.mean())
    if not 0 < mean < _MOST_LEFT * level:
        return False
    # Phase noise and distortion grow with the envelope. The variance is from the median, which flaws do not move.
    errors /= powers + level
    some = errors[:: 1 + len(errors) // 4096]
    variance = float(np.partition(some, len(some) // 2)[len(some) // 2]) / math.log(2)
    stretches = np.add.reduceat(errors, np.arange(0, len(errors), _LOUD_SAMPLES))
    if errors.max() > _WILD * variance or stretches.max() > _LOUD * _LOUD_SAMPLES * variance:
        return False

    length = (len(rx) - 2) // _BLOCKS
    slope = expected[2:] - expected[:-2]
    left, expected, slope = (one[: _BLOCKS * length].reshape(_BLOCKS, -1) for one in (left[1:], expected[1:], slope))
    gains = np.vecdot(expected, left) / (level * length)
    timings = np.vecdot(slope, left) / (length * math.sqrt(level * energy(slope) / slope.size) or 1.0)
    return not Track(np.arange(_BLOCKS, dtype=np.float64) * length, np.ones(_BLOCKS), gains, timings).suspect()
