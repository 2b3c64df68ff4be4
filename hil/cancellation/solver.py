"""Least squares on filtered terms, without ever forming the matrix of delayed copies.

The Gram matrix of delayed copies is block Toeplitz but for a few rows at either end, so it follows from the
terms' correlations. Those are summed a chunk at a time: time is linear in samples, and memory is constant.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, linalg

from hil.cancellation.align import Signal, padded
from hil.cancellation.terms import Branch, Source
from hil.units import Complexes

Indices = NDArray[np.intp]
_CHUNK_VALUES = 2**17
_BLOCK, _FILTERED = 16, 2**13


@dataclass(frozen=True, eq=False)
class Normal:
    """The normal equations over some samples: A^H A, A^H y and y^H y."""

    gram: Complexes
    projection: Complexes
    energy: float

    def __add__(self, other: "Normal") -> "Normal":
        return Normal(self.gram + other.gram, self.projection + other.projection, self.energy + other.energy)

    def __sub__(self, other: "Normal") -> "Normal":
        return Normal(self.gram - other.gram, self.projection - other.projection, self.energy - other.energy)

    def only(self, columns: Indices) -> "Normal":
        return Normal(self.gram[columns][:, columns], self.projection[columns], self.energy)

    def solve(self, ridge: float) -> Complexes:
        """The ridge is on unit-norm columns. It is raised if rounding leaves the matrix indefinite."""
        norms = np.sqrt(np.maximum(self.gram.diagonal().real, 1e-300))
        while True:
            matrix = self.gram + np.diag(ridge * norms**2)
            try:
                factor = linalg.cho_factor(matrix, overwrite_a=True, check_finite=False)
            except linalg.LinAlgError:
                if ridge <= 1:
                    ridge = max(10 * ridge, 1e-14)
                elif norms.min() < norms.max():  # A column of silence holds rounding errors, and has no norm to go by.
                    norms, ridge = np.full_like(norms, norms.max()), 1e-12
                else:
                    raise
            else:
                return np.asarray(linalg.cho_solve(factor, self.projection, check_finite=False))

    def likely_ridge(self, samples: int) -> float:
        """The ridge that suits this much noise, if a coefficient typically explains 1 % of the signal."""
        noise = self.error(self.solve(1e-12)) / max(samples - len(self.projection), samples / 10)
        return float(np.clip(100 * noise / (self.energy or 1.0), 1e-13, 1e-2))

    def error(self, coefficients: Complexes) -> float:
        """The energy that these coefficients leave."""
        explained = np.vdot(coefficients, 2 * self.projection - self.gram @ coefficients).real
        return max(float(self.energy - explained), 1e-15 * self.energy)


def columns(branches: Sequence[Branch]) -> tuple[Indices, Indices]:
    """The branch and the lag of each coefficient."""
    pairs = np.array([(index, lag) for index, branch in enumerate(branches) for lag in branch.lags], np.intp)
    return pairs[:, 0], pairs[:, 1]


def normal_equations(
    source: Source, branches: Sequence[Branch], rx: Signal, window: range, scale: float = 1.0
) -> Normal:
    """For the received samples in `window`, divided by `scale`. No other received sample is read."""
    branch, lag = columns(branches)
    first, last = int(lag.min()), int(lag.max())
    span, terms = last - first + 1, [b.term for b in branches]
    # Every sample of a term that some column uses. The received signal rides along as one more row.
    start, stop = window.start - last, window.stop - first
    heard = rx[window.start : window.stop]

    def rows(low: int, high: int) -> Complexes:
        values = np.zeros((len(terms) + 1, high - low), np.complex128)
        end = min(high, stop)
        values[:-1, : end - low] = source.evaluate(terms, low, end)
        values[-1] = padded(heard, low - start, high - start) / scale
        return values

    size = max(64, 32 * -(-span // 8))
    hop = size - span + 1
    chunk = hop * max(min(31, 8192 // hop + 4), _CHUNK_VALUES // (len(terms) + 1) // hop)
    cross = np.zeros((size, len(terms) + 1, len(terms) + 1), np.complex128)
    for low in range(start, stop, chunk):
        blocks = -(-min(chunk, stop - low) // hop)
        values = rows(low, low + blocks * hop + span - 1)
        frames = sliding_window_view(values, size, axis=1)[:, ::hop].transpose(2, 0, 1)
        cross += fft.fft(frames[:hop], size, axis=0).conj() @ fft.fft(frames, axis=0).swapaxes(1, 2)
    ahead = fft.ifft(cross, axis=0)[:span]  # [d, a, b] = sum of conj(row a at m) (row b at m + d)
    correlation = np.concatenate([ahead[:0:-1].conj().swapaxes(1, 2), ahead])

    shift = last - lag  # Column j at received sample n is its row at n - window.start + shift[j].
    gram = correlation[span - 1 + shift[None, :] - shift[:, None], branch[:, None], branch[None, :]]
    if span > 1:  # The correlations also count the samples that run in and out at the two ends.
        edge, blank = np.arange(span - 1)[:, None] + shift, np.zeros((len(terms), span - 1))
        head = np.hstack([blank, source.evaluate(terms, start, start + span - 1)])[branch, edge]
        tail = np.hstack([source.evaluate(terms, stop - span + 1, stop), blank])[branch, edge]
        ends = np.vstack([head, tail])
        gram -= ends.conj().T @ ends
    return Normal(gram, correlation[span - 1 - shift, branch, -1], float(ahead[0, -1, -1].real))


def predict(source: Source, branches: Sequence[Branch], coefficients: Complexes, start: int, stop: int) -> Complexes:
    """Each filter runs as a product with a Toeplitz matrix, a block of samples to a row."""
    branch, lag = columns(branches)
    first, last = int(lag.min()), int(lag.max())
    filters = []
    for index, (_, lags) in enumerate(branches):
        taps = np.zeros(max(lags) - min(lags) + 1, np.complex128)
        taps[max(lags) - np.asarray(lags)] = coefficients[branch == index]
        filters.append((last - max(lags), linalg.convolution_matrix(taps, _BLOCK)))
    terms, output = [b.term for b in branches], np.zeros(-(-(stop - start) // _BLOCK) * _BLOCK, np.complex128)
    for low in range(0, len(output), _FILTERED):
        blocks = output[low : low + _FILTERED].reshape(-1, _BLOCK)
        rows = source.evaluate(terms, start + low - last, start + low + blocks.size - first)
        for row, (shift, matrix) in zip(rows, filters, strict=True):
            frames = sliding_window_view(row[shift:], len(matrix))[: blocks.size : _BLOCK]
            blocks += np.ascontiguousarray(frames) @ matrix
    return output[: stop - start]
