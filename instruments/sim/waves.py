"""Signals as sums of filtered envelopes, so that a linear path costs no work on samples until someone looks."""

from collections.abc import Callable, Hashable, Iterable
from functools import cache, cached_property
from itertools import combinations
from typing import Generic, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy import fft

from instruments.sim.signals import Envelope, power

Response = NDArray[np.complex128]
"""A gain at each of `band_nodes`, or a single gain if it is the same over the band."""
Value = TypeVar("Value")


class Recent(Generic[Value]):
    """The results that were asked for last."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._kept: dict[Hashable, Value] = {}

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        value = self._kept[key] = self._kept.pop(key) if key in self._kept else make()
        if len(self._kept) > self._size:
            del self._kept[next(iter(self._kept))]
        return value


def band_nodes(count: int) -> NDArray[np.float64]:
    """Where a response is solved, from -1 to 1 over the analog band. These are Chebyshev's nodes."""
    return np.asarray(chebyshev.chebpts1(count))


@cache
def _to_series(count: int) -> NDArray[np.float64]:
    return np.asarray(np.linalg.inv(chebyshev.chebvander(band_nodes(count), count - 1)))


def _over_band(response: Response, bins: int) -> Response:
    """At each bin of an FFT."""
    if len(response) == 1:
        return response
    series = _to_series(len(response)) @ response
    trimmed = chebyshev.chebtrim(series, 1e-10 * np.abs(series).max())
    return np.asarray(chebyshev.chebval(2 * fft.fftfreq(bins), trimmed))


class Wave:
    """One period of an envelope, in sqrt(mW)."""

    def __init__(self, envelope: Envelope) -> None:
        self.envelope = envelope
        self._overlaps: WeakKeyDictionary[Wave, complex] = WeakKeyDictionary()

    def overlap(self, other: "Wave") -> complex:
        """The mean of its conjugate times the other, in mW."""
        if other not in self._overlaps:
            self._overlaps[other] = complex(np.mean(self.envelope.conj() * other.envelope))
        return self._overlaps[other]

    @cached_property
    def spectrum(self) -> Envelope:
        return np.asarray(fft.fft(self.envelope))

    @cached_property
    def mean_mw(self) -> float:
        return float(power(self.envelope).mean())

    @cached_property
    def peak_mw(self) -> float:
        return float(power(self.envelope).max())


class Signal:
    """A sum of waves of one length, each through its own response."""

    def __init__(self, terms: Iterable[tuple[Wave, Response]] = ()) -> None:
        summed: dict[Wave, Response] = {}
        for wave, response in terms:
            summed[wave] = summed[wave] + response if wave in summed else response
        self.terms = [(wave, _simplest(response)) for wave, response in summed.items() if response.any()]
        self._flat = all(len(response) == 1 for _, response in self.terms)

    @classmethod
    def of(cls, wave: Wave, gain: complex = 1.0) -> "Signal":
        return cls([(wave, np.array([gain], np.complex128))])

    @classmethod
    def mix(cls, paths: Iterable[tuple["Signal", Response]]) -> "Signal":
        return cls((wave, own * response) for signal, response in paths for wave, own in signal.terms)

    def __bool__(self) -> bool:
        return bool(self.terms)

    @property
    def key(self) -> Hashable:
        """The same for signals that differ only by a solver's rounding."""
        return tuple((wave, (response.astype(np.complex64) + 0).tobytes()) for wave, response in self.terms)

    @property
    def envelope(self) -> Envelope:
        if not self._flat:
            return np.asarray(fft.ifft(self.spectrum))
        return _total(wave.envelope * response[0] for wave, response in self.terms)

    @property
    def spectrum(self) -> Envelope:
        return _total(wave.spectrum * _over_band(response, len(wave.envelope)) for wave, response in self.terms)

    @cached_property
    def mean_mw(self) -> float:
        if self._flat:
            own = sum(wave.mean_mw * abs(gain[0]) ** 2 for wave, gain in self.terms)
            cross = sum((a[0].conjugate() * b[0] * x.overlap(y)).real for (x, a), (y, b) in combinations(self.terms, 2))
            return max(float(own + 2 * cross), 0.0)
        spectrum = self.spectrum
        return float(power(spectrum).mean()) / len(spectrum)

    @cached_property
    def peak_mw(self) -> float:
        if self._flat and len(self.terms) <= 1:
            return float(sum(wave.peak_mw * abs(response[0]) ** 2 for wave, response in self.terms))
        return float(power(self.envelope).max())


def _total(envelopes: Iterable[Envelope]) -> Envelope:
    total, *others = envelopes
    for other in others:
        total += other
    return total


def _simplest(response: Response) -> Response:
    flat = len(response) == 1 or np.abs(response - response[0]).max() <= 1e-10 * abs(response[0])
    return response[:1] if flat else response
