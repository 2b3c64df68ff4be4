"""A quick linear fit of a periodic transmit signal to what was received. It serves checks, and gives no result."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg, ndimage

from hil.cancellation.align import Signal

Singles = NDArray[np.complex64]
Powers = NDArray[np.float32]

_LAGS = np.arange(-12, 20)
"""Of the taps, from the strongest path."""
_RIDGE = 1e-6


def power(values: Singles) -> Powers:
    return np.asarray(values.real**2 + values.imag**2)


def energy(values: Singles) -> float:
    return float(np.vdot(values, values).real)


def smoothed(values: Powers, width: int) -> Powers:
    return np.asarray(ndimage.uniform_filter1d(values, width))


def mean_free(values: Signal) -> Singles:
    return np.asarray(values - values.mean(), np.complex64)


@dataclass(frozen=True, eq=False)
class Explained:
    """Both are on the receiver's time axis."""

    sent: Singles
    """As it comes over the strongest path."""
    expected: Singles


class Period:
    """One period of a transmit signal, with what every fit to it needs."""

    def __init__(self, tx: Signal) -> None:
        self.samples = mean_free(tx)
        self.spectrum: Singles = fft.fft(self.samples)
        own = fft.ifft(power(self.spectrum).astype(float)).take(np.arange(len(_LAGS)), mode="wrap")
        self._gram = linalg.toeplitz(own) + (_RIDGE * own[0].real or 1.0) * np.eye(len(_LAGS))

    def __len__(self) -> int:
        return len(self.samples)

    def repeated(self, lag: int, count: int) -> Singles:
        return np.resize(np.roll(self.samples, lag), count)

    def correlation(self, rx: Singles, start: int = 0) -> Singles:
        """By lag, for samples that begin at `start` of a recording."""
        first = start % len(self)
        folded = np.zeros(-(-(first + len(rx)) // len(self)) * len(self), np.complex64)
        folded[first : first + len(rx)] = rx
        return np.asarray(fft.ifft(fft.fft(folded.reshape(-1, len(self)).sum(axis=0)) * self.spectrum.conj()))

    def explain(self, rx: Singles) -> Explained:
        """`rx` is mean-free, and holds a period at the least."""
        periods = len(rx) // len(self)
        correlation = self.correlation(rx[: periods * len(self)])
        lag = int(np.argmax(power(correlation)))
        places, taps = (lag + _LAGS) % len(self), np.zeros(len(self), np.complex64)
        np.add.at(taps, places, np.linalg.solve(self._gram, correlation[places] / periods).astype(np.complex64))
        return Explained(self.repeated(lag, len(rx)), np.resize(fft.ifft(fft.fft(taps) * self.spectrum), len(rx)))


def followed(rx: Singles, expected: Singles, width: int) -> Singles:
    """`expected`, with the gain that the `width` samples around each call for. That takes out drift and phase noise."""
    product, level = rx * expected.conj(), smoothed(power(expected), width)
    weight = 1 / np.maximum(level, 1e-6 * level.max() or 1.0)
    gain = np.empty_like(expected)
    gain.real, gain.imag = smoothed(product.real, width) * weight, smoothed(product.imag, width) * weight
    return expected * gain
