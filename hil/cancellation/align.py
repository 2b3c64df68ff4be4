"""Finding the transmit signal in the received one, to a fraction of a sample."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy  # Its `signal` takes half a second to load, so that waits for its first use.
from numpy.typing import NDArray
from scipy import fft

from hil.units import Complexes, Reals

Signal = NDArray[Any]
"""One-dimensional, of any complex or real type. Long ones are converted a piece at a time."""

_MAX_WINDOW = 2**17
_SEARCH_CHUNK = 2**20
_CHUNK = 2**18
SINC_HALF_WIDTH = 32


@dataclass(frozen=True, eq=False)
class Reference:
    """The transmit signal on the receiver's time axis: tx[n - delay] / scale."""

    tx: Signal
    cyclic: bool
    delay: float = 0.0
    scale: float = 1.0
    _periods: dict[float, Complexes] = field(default_factory=dict, repr=False)
    """By the fraction of a sample that they are delayed. A copy with another scale shares them."""

    def piece(self, start: int, stop: int) -> Complexes:
        """Outside the transmit signal a cyclic one repeats, and any other is zero."""
        whole = round(self.delay)
        if self.cyclic:
            period = self._period(self.delay - whole)
            first, count = (start - whole) % len(period), stop - start
            head = period[first : first + count]
            turns, rest = divmod(count - len(head), len(period))
            return np.concatenate([head, *[period] * turns, period[:rest]]) * (1 / self.scale)
        if self.delay == whole:
            return padded(self.tx, start - whole, stop - whole) / self.scale
        taps = sinc_taps(self.delay - whole)
        wide = padded(self.tx, start - whole - SINC_HALF_WIDTH, stop - whole + SINC_HALF_WIDTH)
        return np.asarray(scipy.signal.oaconvolve(wide, taps / self.scale, mode="valid"))

    def _period(self, fraction: float) -> Complexes:
        if fraction not in self._periods:
            period = np.asarray(self.tx, np.complex128)
            self._periods[fraction] = delayed(period, fraction) if fraction else period
        return self._periods[fraction]


def sinc_taps(fraction: float) -> Reals:
    """A filter that delays by a fraction of a sample, counted from its middle tap."""
    offsets = np.arange(-SINC_HALF_WIDTH, SINC_HALF_WIDTH + 1) - fraction
    return np.asarray(np.sinc(offsets) * np.i0(9 * np.sqrt(1 - (offsets / (SINC_HALF_WIDTH + 1)) ** 2)) / np.i0(9))


def advance(count: int, samples: float) -> Complexes:
    """exp(2 pi j f samples) at the DFT's frequencies f. Two short runs of exp and their product are far faster."""
    step, turn = math.isqrt(count) + 1, 2j * np.pi * samples / count
    coarse = np.exp(turn * (np.arange(0, count, step) - count // 2))
    return np.asarray(fft.ifftshift(np.outer(coarse, np.exp(turn * np.arange(step))).ravel()[:count]))


def delayed(period: Complexes, delay: float) -> Complexes:
    """A periodic signal, later by any number of samples."""
    return np.asarray(fft.ifft(fft.fft(period) * advance(len(period), -delay), overwrite_x=True))


def padded(values: Signal, start: int, stop: int) -> Complexes:
    """values[start:stop], with zeros where that is outside."""
    if start >= 0 and stop <= len(values):
        return np.asarray(values[start:stop], np.complex128)
    piece = np.zeros(stop - start, np.complex128)
    first, last = max(start, 0), min(stop, len(values))
    if first < last:
        piece[first - start : last - start] = values[first:last]
    return piece


def chunks(window: range, size: int = _CHUNK) -> Iterator[tuple[int, int]]:
    """Pieces small enough that a long signal needs no copy of its size."""
    return ((start, min(start + size, window.stop)) for start in range(window.start, window.stop, size))


def centred(values: Complexes) -> Complexes:
    """Without its mean, and with a peak of 1 so that no scale overflows."""
    values = values - values.mean()
    return np.asarray(values / (np.abs(values).max() or 1.0))


def refine_peak(spectrum: Complexes, lag: float) -> float:
    """Where the band-limited correlation with this spectrum peaks, next to `lag`."""
    omega = 2j * np.pi * fft.fftfreq(len(spectrum))
    position, squared = float(lag), omega * omega
    for _ in range(4):  # Newton's method on the logarithm of the squared magnitude.
        turned = spectrum * advance(len(spectrum), position)
        value = turned.sum()
        if value == 0:
            break
        slope, curve = (turned @ omega) / value, (turned @ squared) / value
        bend = (curve - slope**2).real
        if bend >= 0:
            break
        step = float(np.clip(-slope.real / bend, -0.5, 0.5))
        position += step
        if abs(step) < 1e-3:
            break
    return position if abs(position - lag) <= 1 else float(lag)


def find_delay(tx: Signal, rx: Signal, window: range, cyclic: bool) -> float:
    """The delay of the strongest path, from the received samples in `window` alone."""
    start = window.start + max(0, (len(window) - _MAX_WINDOW) // 2)
    heard = centred(padded(rx, start, min(window.stop, start + _MAX_WINDOW)))
    if cyclic:
        period = len(tx)
        folded = padded(heard, 0, -(-len(heard) // period) * period).reshape(-1, period).sum(axis=0)
        spectrum = fft.fft(folded) * fft.fft(centred(np.asarray(tx, np.complex128))).conj()
        delay = start + refine_peak(spectrum, int(np.argmax(np.abs(fft.ifft(spectrum)))))
        return (delay + period / 2) % period - period / 2
    if len(window) > max(_MAX_WINDOW, len(tx)):  # A burst in a long recording, perhaps not in its middle.
        first = max(0, (len(tx) - _MAX_WINDOW) // 2)
        probe = centred(padded(tx, first, min(len(tx), first + _MAX_WINDOW)))
        whole = window.start - _search(rx[window.start : window.stop], probe, first)
        start = max(window.start, first + whole)
        heard = centred(padded(rx, start, min(window.stop, start + len(probe))))
    else:
        whole = _search(tx, heard, start)
    size = fft.next_fast_len(len(heard) + 64)
    sent = centred(padded(tx, start - whole, start - whole + len(heard)))
    return whole + refine_peak(fft.fft(heard, size) * fft.fft(sent, size).conj(), 0)


def _search(tx: Signal, heard: Complexes, start: int) -> int:
    """Correlate against all of `tx`, a chunk at a time."""
    mean, top = complex(np.mean(tx)), float(np.abs(tx[:: max(1, len(tx) // 2**16)]).max()) or 1.0
    peaks: list[tuple[float, int]] = []
    for first in range(-len(heard) + 1, len(tx), _SEARCH_CHUNK):
        last = min(first + _SEARCH_CHUNK, len(tx)) + len(heard) - 1
        inside = (np.asarray(tx[max(first, 0) : last], np.complex128) - mean) / top
        sent = padded(inside, min(first, 0), last - max(first, 0))
        strength = np.abs(scipy.signal.correlate(sent, heard, mode="valid", method="fft"))
        for position in np.flatnonzero(strength >= 0.98 * strength.max())[:4096]:
            peaks.append((float(strength[position]), start - first - int(position)))
    # A signal that repeats has many equal peaks; the nearest is the one that overlaps most.
    best = max(height for height, _ in peaks)
    nearest = min((delay for height, delay in peaks if height >= 0.98 * best), key=abs)
    return max(peak for peak in peaks if abs(peak[1] - nearest) <= 8)[1]
