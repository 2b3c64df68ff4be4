"""Where a signal is silent."""

import numpy as np
from numpy.typing import NDArray

from hil.cancellation.align import Reference, Signal, chunks, padded
from hil.units import Reals

BLOCK = 16
_SILENT = 1e-3
"""Of the mean power."""


def block_powers(source: Reference, window: range) -> Reals:
    """Of each whole block of `BLOCK` samples, in any unit."""
    window = window[: len(window) // BLOCK * BLOCK]
    sizes = [np.abs(source.piece(*piece)).reshape(-1, BLOCK).mean(axis=1) for piece in chunks(window)]
    size = np.concatenate(sizes or [np.zeros(1)])
    return np.asarray((size / (size.max() or 1.0)) ** 2)


def runs(marks: NDArray[np.bool_], start: int = 0) -> list[range]:
    """The samples of each run of marked blocks."""
    edges = start + BLOCK * np.flatnonzero(np.diff(marks, prepend=False, append=False))
    return [range(first, last) for first, last in edges.reshape(-1, 2).tolist()]


def sending(tx: Signal) -> range:
    """`tx` without silence at its ends. A silence too short to change a score is left on."""
    powers = block_powers(Reference(tx, False), range(len(tx)))
    loud = np.flatnonzero(powers >= _SILENT * powers.mean())
    start, stop, least = BLOCK * int(loud[0]), BLOCK * (int(loud[-1]) + 1), max(2 * BLOCK, len(tx) // 500)
    return range(start if start >= least else 0, stop if len(tx) - stop >= least else len(tx))


def score_in_a_burst(source: Reference, train: range, score: range) -> range:
    """`score`, unless a pause in the transmission fills too much of it. Then it is a part of a late burst."""
    powers = block_powers(source, range(train.start, score.stop))
    loud, split = powers >= _SILENT * powers.mean(), len(train) // BLOCK
    if loud[split:].all() or not split:
        return score
    pause = max(map(len, runs(~loud[split:])))
    if pause < 4 * BLOCK or (pause < len(score) / 3 and loud[split:].mean() > 0.8 * loud[:split].mean()):
        return score
    loud &= np.cumsum(loud) > 0.9 * loud.sum()
    return max(runs(loud, train.start), key=len)[:-BLOCK]


def loud_starts(rx: Signal, window: range, most: int) -> list[int]:
    """Where the longest stretches begin that stand out from the quietest of `rx[window]`."""
    step = 4 * BLOCK
    window = window[: len(window) // step * step]
    if not window:
        return []
    blocks = (padded(rx, *piece).reshape(-1, step) for piece in chunks(window))
    spread = np.concatenate([np.abs(some - some.mean(axis=1, keepdims=True)).mean(axis=1) for some in blocks])
    loud = np.repeat(spread > max(2 * float(np.quantile(spread, 0.05)), 0.05 * float(spread.max())), step // BLOCK)
    return [run.start for run in sorted(runs(loud, window.start), key=len, reverse=True)[:most]]
