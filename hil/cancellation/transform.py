"""A long DFT as two rounds of short ones. SciPy vectorises across short transforms, which halves the time."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.cancellation.align import Signal


class Transform:
    """In single precision. Its spectra are matrices in an order of their own, and it may overwrite its arguments."""

    def __init__(self, count: int) -> None:
        rows = max(size for size in range(1, math.isqrt(count) + 1) if count % size == 0)
        down, across = np.ogrid[:rows, : count // rows]
        self._turns = np.exp(-2j * np.pi / count * (down * across)).astype(np.complex64)
        self._returns = self._turns.conj()
        self.bins: NDArray[np.intp] = (down + rows * across + count // 2) % count - count // 2
        """The frequency of each entry of a spectrum, in cycles over the whole length."""

    def forward(self, values: Signal) -> Signal:
        half = fft.fft(values.reshape(self._turns.shape), axis=0, overwrite_x=True)
        half *= self._turns
        return np.asarray(fft.fft(half, overwrite_x=True))

    def back(self, spectrum: Signal) -> Signal:
        half = fft.ifft(spectrum, overwrite_x=True)
        half *= self._returns
        return np.asarray(fft.ifft(half, axis=0, overwrite_x=True)).ravel()


@lru_cache(maxsize=2)
def _low_pass(count: int, highest: int) -> tuple[Transform, NDArray[np.complex64]]:
    transform = Transform(count)
    return transform, (np.abs(transform.bins) <= highest).astype(np.complex64)


def low_passed(values: Signal, highest: int) -> Signal:
    """Without the bins above `highest`, on either side. `values` may be overwritten."""
    if values.dtype == np.complex64:
        transform, passed = _low_pass(len(values), highest)
        return transform.back(transform.forward(values) * passed)
    spectrum = fft.fft(values, overwrite_x=True)
    spectrum[highest + 1 : len(values) - highest] = 0
    return np.asarray(fft.ifft(spectrum, overwrite_x=True))
