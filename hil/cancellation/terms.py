"""The functions of the transmit signal x that a canceller combines."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hil.cancellation.align import Reference
from hil.units import Complexes, Reals


@dataclass(frozen=True)
class Term:
    """x^direct conj(x[n - image_lag])^image mean(|x[n - lag]|^envelope over `smooth` samples) t^drift."""

    direct: int = 1
    image: int = 0
    envelope: int = 0
    lag: int = 0
    smooth: int = 1
    drift: int = 0
    image_lag: int = 0
    knee: float = 0.0
    """If set, the envelope's factor is max(0, 1 - knee/|x|)^envelope: a spline, for hard compression."""

    @property
    def group(self) -> str:
        if self.drift:
            return "drift"
        if self.envelope or self.direct + self.image > 1:
            return "nonlinear"
        return "image" if self.image else "linear"


LINEAR, IMAGE, DC = Term(), Term(0, 1), Term(0)


class Branch(NamedTuple):
    """A term through a filter with these delays, in samples."""

    term: Term
    lags: Sequence[int]


def around(half_width: int) -> range:
    return range(-half_width, half_width + 1)


@dataclass(frozen=True, eq=False)
class Source:
    """Evaluates terms on any stretch of the receiver's time axis."""

    reference: Reference
    train: range
    ceiling: float = np.inf
    """The largest |x| seen in training. A polynomial is not trusted beyond it."""

    def evaluate(self, terms: Sequence[Term], start: int, stop: int) -> Complexes:
        """One row a term."""
        before = max(max(term.lag, term.image_lag, 0) + term.smooth - 1 for term in terms)
        after = max(max(-term.lag, -term.image_lag, 0) for term in terms)
        wide = self.reference.piece(start - before, stop + after)
        count = stop - start
        x = wide[before : before + count]
        powers: dict[int, Reals] = {}
        if any(term.envelope for term in terms):
            magnitude = np.abs(wide)
            powers[1] = np.minimum(magnitude, self.ceiling)
            for order in range(2, max(term.envelope for term in terms) + 1):
                powers[order] = powers[order - 1] * powers[1]
        carriers: dict[tuple[int, int, int], Complexes] = {(1, 0, 0): x}
        rows = np.empty((len(terms), count), np.complex128)
        for row, term in zip(rows, terms, strict=True):
            key = (term.direct, term.image, term.image_lag)
            if key not in carriers:
                other = wide[before - term.image_lag :][:count]
                factors = [x] * term.direct + ([other.conj()] * term.image if term.image else [])
                carriers[key] = functools.reduce(np.multiply, factors) if factors else np.ones_like(x)
            if term.knee:
                weight = 1 - term.knee / np.maximum(magnitude[before - term.lag :][:count], term.knee)
                np.multiply(carriers[key], weight**term.envelope, out=row)
            elif term.envelope:
                end = before - term.lag + count
                weight = powers[term.envelope][end - count - term.smooth + 1 : end]
                if term.smooth > 1:
                    total = np.concatenate([[0.0], np.cumsum(weight)])
                    weight = (total[term.smooth :] - total[: -term.smooth]) / term.smooth
                np.multiply(carriers[key], weight, out=row)
            else:
                row[:] = carriers[key]
            if term.drift:
                row *= self._time(start, stop) ** term.drift
        return rows

    def _time(self, start: int, stop: int) -> Reals:
        """-1 to 1 over the training window. A drift is carried on for half that window, then held."""
        middle, half = (self.train.start + self.train.stop) / 2, len(self.train) / 2
        return np.asarray(np.clip((np.arange(start, stop) - middle) / half, -2.0, 2.0))
