"""What all records of one periodic waveform share: its terms, their spectra, and their factored normal equations.

A basis follows from the transmit samples alone, so no record can change another's result through it. Its terms are
made at twice the sample rate and then band-limited. They therefore hold no aliases, and suit any fractional delay.
"""

import itertools
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, ndimage

from hil.cancellation.align import SINC_HALF_WIDTH, advance, sinc_taps
from hil.cancellation.periodic import Singles, mean_free, power
from hil.cancellation.transform import Transform
from hil.units import Complexes, Counts, Reals, as_complex

REACH = 16
"""The longest lag of any term, in samples."""
STEPS = 16
"""Delays are rounded to so many steps a sample. The terms' filters take up the rest."""
_PERIODS = range(8000, 2**19 + 1)
"""In samples. A shorter record needs terms of its own to avoid overfitting, and a longer basis too much memory."""
_PARTS = 33
"""A fit uses whole parts of the period, so that only so many sets of normal equations can occur."""
_BLOCK, _MARGIN = 1024, REACH + SINC_HALF_WIDTH
_HOP = _BLOCK - 2 * _MARGIN
_RIDGE = 1e-8
_KNEE = 4.0
"""The power, over the mean, at which the envelope's factor is half its limit."""
_LEAST_OCCUPIED = 0.02
"""Of the spectrum's bins. Tones and multisines have fewer."""
_BAND_EDGE = 0.45
"""Of the sample rate. Beyond it the interpolator is not exact."""
_BUILDING = threading.Lock()


class Group(NamedTuple):
    """Coefficients that are kept or dropped together."""

    term: str
    lags: Sequence[int]
    probe: bool = False
    """If such a group matters, so may terms that the basis lacks."""

    @property
    def kind(self) -> str:
        return {"dc": "linear", "x": "linear", "image": "image"}.get(self.term, "nonlinear")


def _rings(term: str, *edges: int) -> list[Group]:
    """Lag 0, and then the later and the earlier lags out to each edge."""
    spans = itertools.pairwise((0, *edges))
    sides = [side for near, far in spans for side in (range(near + 1, far + 1), range(-far, -near))]
    return [Group(term, lags) for lags in (range(1), *sides)]


_ORDERS = {1: (1, 3, 6, 10), 2: (1, 3, 6, 9), 3: (1, 3, 6), 4: (1, 3, 5), 5: (1, 3), 6: (2,), 7: (1,)}
"""The edges of the rings of each power of the envelope's factor."""
_PROBES = ("curve", "image cubed", "x cubed", "envelope", "x squared", "alias above", "alias below")
_SMOOTHED = (8, 32, 128)
GROUPS = [
    Group("dc", range(1)),
    *_rings("x", 1, 3, 6, 10, REACH),
    *_rings("image", 1, 3, 6),
    *(group for order, edges in _ORDERS.items() for group in _rings(f"order {order}", *edges)),
    Group("image compressed", range(-1, 2)),
    Group("slope", range(-1, 2)),
    Group("slope", (-2, 2, 3)),
    Group("order 1", (-12, -11, 11, 12), probe=True),
    Group("image", (-8, -7, 7, 8), probe=True),
    Group("order 8", range(1), probe=True),
    *(Group(term, range(-1, 2), probe=True) for term in _PROBES),
    *(Group(f"smoothed {samples}", range(1), probe=True) for samples in _SMOOTHED),
]
"""Most important first, and by kind: each is judged by what it adds to those before it."""
_TERMS = list(dict.fromkeys(group.term for group in GROUPS))
_TERM, _LAG = np.array([(_TERMS.index(group.term), lag) for group in GROUPS for lag in group.lags]).T


def _terms(tx: Complexes) -> Iterator[tuple[str, Complexes]]:
    count, half = len(tx), (len(tx) + 1) // 2
    tx = tx / np.sqrt(np.mean(np.abs(tx) ** 2))
    x = 2 * fft.ifft(np.insert(fft.fft(tx), half, np.zeros(count)))

    def limited(values: Complexes) -> Complexes:
        return np.asarray(fft.ifft(np.delete(fft.fft(values), slice(half, half + count))) / 2)

    yield from {"dc": np.ones(count, complex), "x": tx, "image": tx.conj()}.items()
    # The factor is bounded, so a peak that training did not hold is not extrapolated as by a polynomial.
    envelope = np.abs(x) ** 2
    factor = envelope / (envelope + _KNEE)
    earlier = [x / np.linalg.norm(x)]
    for order in range(1, len(_ORDERS) + 2):
        term = earlier[-1] * factor
        for other in earlier:
            term -= other * np.vdot(other, term)
        earlier.append(term / (np.linalg.norm(term) or 1.0))
        yield f"order {order}", limited(earlier[-1])
    yield "image compressed", limited(x.conj() * factor)
    before, after = np.roll(factor, 2), np.roll(factor, -2)
    yield "slope", limited(x * (after - before))
    yield "curve", limited(x * (after + before - 2 * factor))
    yield "image cubed", limited(x.conj() ** 3)
    yield "x cubed", limited(x**3)
    yield "envelope", limited(envelope - envelope.mean())
    yield "x squared", limited(x**2)
    # A receiver that distorts after its last filter folds these two bands into its own.
    cubic = fft.fft(x * envelope)
    for name, band in (("above", slice(half, count)), ("below", slice(count, count + half))):
        folded = np.zeros_like(cubic)
        folded[band] = cubic[band]
        yield f"alias {name}", fft.ifft(folded[:count] + folded[count:])
    for samples in _SMOOTHED:
        recent = ndimage.uniform_filter1d(envelope[::2] - 1, samples, mode="wrap", origin=samples // 2 - 1)
        yield f"smoothed {samples}", tx * recent


@dataclass(frozen=True, eq=False)
class Window:
    """Consecutive parts of the period, on which a record is fitted."""

    samples: range
    """It may run past the period's end, and then goes on at its start."""
    whitener: Complexes
    """The inverse of the Cholesky factor of the Gram matrix. It makes the columns orthonormal, in their order."""
    leverage: Reals
    """The mean power of each orthonormal column in the rest of the period."""
    peak_ratio: float
    """The highest amplitude of the whole period over the highest here."""


class Basis:
    """Samples are counted on the transmit signal's time axis. Only small matrices are kept in double precision."""

    def __init__(self, tx: Complexes) -> None:
        self.samples = mean_free(tx)
        self.transform = Transform(len(tx))
        self.conjugate_spectrum: Singles = self.transform.forward(self.samples.copy()).conj()
        count, shares = len(tx), power(self.conjugate_spectrum)
        self.edge_share = float(shares[np.abs(self.transform.bins) > _BAND_EDGE * count].sum() / shares.sum())
        blocks = -(-count // _HOP)
        rows = np.empty((len(_TERMS), blocks * _HOP + 2 * _MARGIN), np.complex64)
        for name, term in _terms(tx):
            rows[_TERMS.index(name)] = np.resize(np.roll(term, _MARGIN), rows.shape[1])
        frames = sliding_window_view(rows, _BLOCK, axis=1)[:, ::_HOP]
        self._spectra: Singles = np.ascontiguousarray(fft.fft(frames).transpose(2, 0, 1))
        self._edges = np.arange(_PARTS + 1) * count // _PARTS
        self._grams = np.array([_gram(rows, start, stop) for start, stop in itertools.pairwise(self._edges.tolist())])
        self._peaks = np.maximum.reduceat(np.abs(tx), self._edges[:-1])
        self._windows: dict[tuple[int, int], Window] = {}
        self._advances: dict[int, Singles] = {}

    def __len__(self) -> int:
        return len(self.samples)

    def advance(self, steps: int) -> Singles:
        """What a period's spectrum is multiplied by, to make it earlier by so many `STEPS`."""
        if steps not in self._advances:
            self._advances[steps] = advance(len(self), steps / STEPS)[self.transform.bins].astype(np.complex64)
        return self._advances[steps]

    def window_in(self, start: int, count: int) -> Window:
        """Whole parts within `count` samples from `start`."""
        first = int(np.searchsorted(self._edges, start % len(self))) % _PARTS
        key = first, count // (len(self) // _PARTS + 1) - 1
        if key not in self._windows:
            self._windows[key] = self._window(*key)
        return self._windows[key]

    def _window(self, first: int, parts: int) -> Window:
        inside = (np.arange(_PARTS) - first) % _PARTS < parts
        gram, rest = (sum(self._grams[part] for part in np.flatnonzero(some)) for some in (inside, ~inside))
        diagonal = np.diagonal(gram).real
        factor = linalg.cholesky(gram + np.diag(_RIDGE * diagonal + 1e-30), lower=True, check_finite=False)
        whitener = linalg.lapack.ztrtri(factor, lower=True)[0]
        start, count = int(self._edges[first]), int(np.diff(self._edges)[inside].sum())
        leverage = np.vecdot(whitener, whitener @ rest).real / (len(self) - count)
        peak_ratio = float(self._peaks.max() / max(self._peaks[inside].max(), 1e-30))
        return Window(range(start, start + count), whitener, leverage, peak_ratio)

    def project(self, period: Singles) -> Complexes:
        """Each column's inner product with one period of a signal."""
        blocks = np.zeros(self._spectra.shape[2] * _HOP, np.complex64)
        blocks[: len(period)] = period
        spectra = np.ascontiguousarray(fft.fft(blocks.reshape(-1, _HOP), _BLOCK).T)
        cross = (self._spectra @ np.conjugate(spectra, out=spectra)[:, :, None])[:, :, 0]
        return np.asarray(fft.ifft(cross.astype(complex), axis=0)[_MARGIN - _LAG, _TERM].conj())

    def combine(self, coefficients: Complexes, steps: int) -> Singles:
        """One period of the columns' weighted sum, later by so many `STEPS`."""
        used = int(_TERM[np.flatnonzero(coefficients)].max(initial=0)) + 1
        taps = np.zeros((len(_TERMS), _BLOCK), complex)
        taps[_TERM, _LAG] = coefficients
        responses = np.ascontiguousarray((fft.fft(taps[:used]) * _delay_response(steps)).T, np.complex64)
        blocks = fft.ifft((responses[:, None, :] @ self._spectra[:, :used])[:, 0].T)
        return np.asarray(blocks[:, _MARGIN:-_MARGIN].ravel()[: len(self)])


def _gram(rows: Singles, start: int, stop: int) -> Complexes:
    gram = np.zeros((len(_TERM), len(_TERM)), complex)
    for low in range(start, stop, 1024):
        near = rows[:, _MARGIN + low - REACH : _MARGIN + min(low + 1024, stop) + REACH].astype(complex)
        columns = sliding_window_view(near, near.shape[1] - 2 * REACH, axis=1)[_TERM, REACH - _LAG]
        gram += linalg.blas.zherk(1.0, columns.T, trans=2)
    return gram + np.triu(gram, 1).conj().T


@lru_cache(maxsize=STEPS)
def _delay_response(steps: int) -> Complexes:
    taps = np.pad(sinc_taps(steps / STEPS), (0, _BLOCK - 2 * SINC_HALF_WIDTH - 1))
    return np.asarray(fft.fft(np.roll(taps, -SINC_HALF_WIDTH)))


def basis_for(tx: Counts) -> Basis | None:
    """None if the waveform does not suit one. The last two are kept, since a campaign changes its waveform seldom."""
    if len(tx) not in _PERIODS:
        return None
    with _BUILDING:  # The threads of a Dask worker would each build their own.
        return _built(np.asarray(tx, np.int16).tobytes())


@lru_cache(maxsize=2)
def _built(counts: bytes) -> Basis | None:
    tx = as_complex(np.frombuffer(counts, np.int16).reshape(-1, 2))
    shares = np.abs(fft.fft(tx - tx.mean())) ** 2
    return Basis(tx) if shares.sum() ** 2 > _LEAST_OCCUPIED * len(tx) * (shares @ shares) else None
