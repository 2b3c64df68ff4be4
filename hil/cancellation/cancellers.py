"""Self-interference cancellers: which terms each has, and fitting one to a training window."""

import time
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from hil.cancellation.align import Reference, Signal, chunks, find_delay, padded
from hil.cancellation.own import Own
from hil.cancellation.selection import choose
from hil.cancellation.solver import Normal, normal_equations, predict
from hil.cancellation.terms import DC, IMAGE, LINEAR, Branch, Source, Term, around
from hil.errors import InputError
from hil.units import Complexes

_LINEAR = [Branch(DC, range(1)), Branch(LINEAR, around(12))]
_WIDELY_LINEAR = [*_LINEAR, Branch(IMAGE, around(6))]
FIXED = {
    "linear": _LINEAR,
    "widely-linear": _WIDELY_LINEAR,
    "memory-polynomial": _WIDELY_LINEAR + [Branch(Term(envelope=p), around(6)) for p in (2, 4, 6)],
    "generalised-memory-polynomial": [
        *_WIDELY_LINEAR,
        *(Branch(Term(envelope=p), around(5)) for p in range(1, 7)),
        *(Branch(Term(envelope=p, lag=lag), around(3)) for p in (1, 2, 3) for lag in (-2, -1, 1, 2)),
        *(Branch(Term(envelope=2, smooth=samples), around(1)) for samples in (8, 32, 128)),
    ],
}
NAMES = ("auto", *FIXED)
_ALIASES = {"wl": "widely-linear", "mp": "memory-polynomial", "gmp": "generalised-memory-polynomial"}


def canceller_name(text: str) -> str:
    name = "-".join(text.lower().replace("_", " ").replace("generalized", "generalised").split())
    if (name := _ALIASES.get(name, name)) not in NAMES:
        raise InputError(
            f"no canceller is called {text!r}; choose one of {', '.join(NAMES)}, "
            "or give your own as module:name or path/to/file.py:name"
        )
    return name


@dataclass(frozen=True, eq=False)
class Canceller:
    source: Source
    branches: list[Branch]
    normal: Normal
    ridge: float
    scale: float
    """The normal equations are of the received signal over this."""
    coefficients: Complexes
    validation_error: float = np.inf
    time_s: float = 0.0
    """That the fit took, after the alignment."""

    @property
    def train(self) -> range:
        return self.source.train

    def estimate(self, start: int, stop: int) -> Complexes:
        """The self-interference in these received samples, from the transmit signal alone."""
        return predict(self.source, self.branches, self.coefficients * self.scale, start, stop)

    def only(self, groups: Collection[str]) -> "Canceller":
        """Fitted again with just these groups of terms."""
        kept = np.flatnonzero([term.group in groups for term, lags in self.branches for _ in lags])
        normal, branches = self.normal.only(kept), [b for b in self.branches if b.term.group in groups]
        return replace(self, branches=branches, normal=normal, coefficients=normal.solve(self.ridge))


@dataclass(frozen=True, eq=False)
class Estimated:
    """What the user's function made of a record. It is scored as a `Canceller` is."""

    source: Source
    scale: float
    values: Complexes
    time_s: float

    @property
    def train(self) -> range:
        return self.source.train

    def estimate(self, start: int, stop: int) -> Complexes:
        return padded(self.values, start, stop)

    def only(self, groups: Collection[str]) -> "Estimated":
        """Its terms are unknown, so none can be left out."""
        return self


Fitted = Canceller | Estimated


def fit_canceller(
    tx: Signal, rx: Signal, train: range, cyclic: bool, name: str = "auto", delay: float | None = None
) -> Fitted:
    """No received sample outside `train` is read. The user's function gets `tx` with a peak of 1 in training."""
    if not isinstance(name, Own):
        return fit_built_in(tx, rx, train, cyclic, name, delay)
    return fit_own(name, *aligned(tx, rx, train, cyclic, delay), rx)


def aligned(tx: Signal, rx: Signal, train: range, cyclic: bool, delay: float | None) -> tuple[Source, float]:
    """The transmit signal on the receiver's time axis, and the received peak. Both come from `rx[train]` alone."""
    reference = Reference(tx, cyclic, find_delay(tx, rx, train, cyclic) if delay is None else delay)
    peak = max(float(np.abs(reference.piece(*piece)).max()) for piece in chunks(train))
    source = Source(replace(reference, scale=peak or 1.0), train, ceiling=1.0)
    return source, max(float(np.abs(padded(rx, *piece)).max()) for piece in chunks(train)) or 1.0


def fit_own(own: Own, source: Source, scale: float, rx: Signal) -> Estimated:
    train = slice(source.train.start, source.train.stop)
    estimate, time_s = own.call(source.reference.piece(0, len(rx)), rx[train], train)
    # No ceiling: above the training's peak too, the estimate stands as the function gave it.
    return Estimated(replace(source, ceiling=np.inf), scale, estimate, time_s)


def fit_built_in(tx: Signal, rx: Signal, train: range, cyclic: bool, name: str, delay: float | None) -> Canceller:
    source, scale = aligned(tx, rx, train, cyclic, delay)
    began = time.perf_counter()
    if name == "auto":
        best = choose(source, rx, scale)
        branches, normal, ridge, error = best.branches, best.normal, best.ridge, best.error
    else:
        branches, normal = FIXED[name], normal_equations(source, FIXED[name], rx, train, scale)
        ridge, error = normal.likely_ridge(len(train)), np.inf
    return Canceller(source, branches, normal, ridge, scale, normal.solve(ridge), error, time.perf_counter() - began)
