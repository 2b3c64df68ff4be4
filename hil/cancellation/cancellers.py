"""Self-interference cancellers: which terms each has, and fitting one to a training window."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from hil.cancellation.align import Reference, Signal, chunks, find_delay, padded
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
        raise InputError(f"no canceller is called {text!r}; choose one of {', '.join(NAMES)}")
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

    def estimate(self, start: int, stop: int) -> Complexes:
        """The self-interference in these received samples, from the transmit signal alone."""
        return predict(self.source, self.branches, self.coefficients * self.scale, start, stop)

    def only(self, groups: Collection[str]) -> "Canceller":
        """Fitted again with just these groups of terms."""
        kept = np.flatnonzero([term.group in groups for term, lags in self.branches for _ in lags])
        normal, branches = self.normal.only(kept), [b for b in self.branches if b.term.group in groups]
        return replace(self, branches=branches, normal=normal, coefficients=normal.solve(self.ridge))


def fit_canceller(
    tx: Signal, rx: Signal, train: range, cyclic: bool, name: str = "auto", delay: float | None = None
) -> Canceller:
    """No received sample outside `train` is read."""
    reference = Reference(tx, cyclic, find_delay(tx, rx, train, cyclic) if delay is None else delay)
    peak = max(float(np.abs(reference.piece(*piece)).max()) for piece in chunks(train))
    source = Source(replace(reference, scale=peak or 1.0), train, ceiling=1.0)
    scale = max(float(np.abs(padded(rx, *piece)).max()) for piece in chunks(train)) or 1.0
    if name == "auto":
        best = choose(source, rx, scale)
        return Canceller(
            source, best.branches, best.normal, best.ridge, scale, best.normal.solve(best.ridge), best.error
        )
    normal = normal_equations(source, FIXED[name], rx, train, scale)
    ridge = normal.likely_ridge(len(train))
    return Canceller(source, FIXED[name], normal, ridge, scale, normal.solve(ridge))
