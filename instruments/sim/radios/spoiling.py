"""Buffers of the right length whose samples are wrong, as after an overflow or a slip in the DMA."""

import math
from collections.abc import Callable

import numpy as np

from instruments.protocols import Samples
from instruments.sim.config import SAMPLE_FAULTS

_MOST_SAMPLES = 4096
_SHORTEST_RUN = 16


def spoiled(
    fault: str | None, read: Callable[[int], Samples], count: int, full_scale: int, rng: np.random.Generator
) -> Samples:
    """`count` samples from `read`, which gives any number without a gap. Other kinds of fault change nothing."""
    if fault not in SAMPLE_FAULTS or count < 8 * _SHORTEST_RUN:
        return read(count)

    def length(least: int) -> int:
        """As likely in one octave as in another."""
        return round(least * math.pow(min(_MOST_SAMPLES, count // 4) / least, rng.random()))

    if fault == "lost":
        lost, start = length(1), int(rng.integers(1, count))
        return np.delete(read(count + lost), slice(start, start + lost), axis=0)
    samples = read(count)
    if fault == "spike":  # Half of them at the head. None touches a rail, where it would pass for an overload.
        samples[int(rng.integers(count) * rng.integers(2))] = rng.integers(2 - full_scale, full_scale - 2, 2)
        return samples
    run = length(_SHORTEST_RUN)
    start = int(rng.integers(run, count - run + 1))
    earlier = int(rng.integers(start - run + 1))
    samples[start : start + run] = 0 if fault == "zeros" else samples[earlier : earlier + run]
    return samples
