"""Cancelling any pair of signals: what `hil cancel` does."""

import math
import time
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hil.cancellation.align import Signal, chunks, padded
from hil.cancellation.breakdown import Breakdown, break_down
from hil.cancellation.cancellers import Canceller, Fitted, aligned, fit_built_in, fit_own
from hil.cancellation.causes import Cause
from hil.cancellation.choice import Asked, chosen
from hil.cancellation.diagnosis import MIN_SAMPLES, require_signal
from hil.cancellation.own import Own
from hil.cancellation.preparation import Prepared, prepare
from hil.cancellation.tracking import is_tracked, tracker_for
from hil.cancellation.windows import MIN_SCORED
from hil.errors import InputError
from hil.units import Complexes, to_db

_SILENT_DB = 10.0
"""A score window is silent if it is this much weaker than the training window."""
_FAR_BELOW_DB = 6.0
_EXACT_DB = 100.0
"""Beyond this, cancellation differs by rounding alone."""


@dataclass(frozen=True)
class Cancellation:
    cancellation_db: float
    """Mean-free received power over residual power, in the score window, in the mode asked for."""
    mode: str
    static_cancellation_db: float
    tracked_cancellation_db: float | None
    canceller: str
    coefficients: int | None
    """None for the user's canceller, as are the ridge and the breakdown."""
    ridge: float | None
    delay_samples: float
    train: tuple[int, int]
    score: tuple[int, int]
    residual_over_noise_db: float | None
    breakdown: Breakdown | None
    notes: list[str]
    """The warnings are among them."""
    residual: Complexes = field(repr=False, compare=False)
    """As long as the received signal, and in its units."""
    time_s: float = field(default=0.0, compare=False)
    """Spent fitting and estimating. Alignment and scoring are not counted."""
    cancellers: "list[Cancellation]" = field(default_factory=list, repr=False)
    """The result of each, if several were given. The other fields are then those of the first."""
    warnings: list[str] = field(default_factory=list)
    """Reasons not to trust `cancellation_db`."""
    causes: list[Cause] = field(default_factory=list)
    """What is wrong with the recording, whether or not the windows avoid it."""
    stretch: tuple[int, int] | None = None
    """The received samples in which the signal was taken to be present."""

    def to_json(self) -> dict[str, Any]:
        plain = {k: v for k, v in vars(self).items() if k not in ("residual", "time_s", "cancellers")}
        plain["breakdown"] = asdict(self.breakdown) if self.breakdown else None
        plain["causes"] = [asdict(cause) for cause in self.causes]
        if self.cancellers:
            plain["cancellers"] = [one.to_json() | {"time_s": one.time_s} for one in self.cancellers]
        return plain


def cancel(
    tx: ArrayLike,
    rx: ArrayLike,
    *,
    noise: ArrayLike | None = None,
    train: slice | None = None,
    score: slice | None = None,
    canceller: Asked = "auto",
    mode: str = "static",
    cyclic: bool = False,
    names: tuple[str, str, str] = ("tx", "rx", "noise"),
) -> Cancellation:
    """Fit a canceller to `rx[train]` and score it on `rx[score]`. Errors call the signals by their `names`.

    >>> rng = np.random.default_rng(1)
    >>> tx, hiss = rng.standard_normal((2, 8000, 2)) @ [1, 1j]
    >>> result = cancel(tx, np.roll(tx, 5) + 0.01 * hiss)
    >>> round(result.cancellation_db), round(result.delay_samples)
    (40, 5)
    """
    tracked, cancellers = is_tracked(mode), chosen(canceller)
    sent, heard = np.asarray(tx), np.asarray(rx)
    require_signal(sent, names[0], 8 if cyclic else MIN_SAMPLES)
    require_signal(heard, names[1], MIN_SAMPLES)
    noise_rms = None
    if noise is not None:
        require_signal(floor := np.asarray(noise), names[2], MIN_SCORED)
        noise_rms = _rms(floor, range(len(floor)), mean_free=True)
    blind = any(isinstance(name, Own) for name in cancellers)
    ready = prepare(sent, heard, train, score, cyclic, names[:2], blind)
    sent, fitted, scored, delay = ready.pair.tx, ready.windows.train, ready.windows.score, ready.windows.delay
    if tracked and scored.start < fitted.stop:
        raise InputError("tracked mode uses past samples only, so score after the training window")
    if not _rms(heard, scored, mean_free=True):
        advice = " ".join(ready.warnings) or "Choose another"
        raise InputError(f"{names[1]}: is constant in the score window {scored.start}:{scored.stop}. {advice}")
    if cyclic and len(sent) <= len(fitted):
        shared = "The period repeats, so the scored samples share their transmit samples with the training."
        ready = replace(ready, notes=[*ready.notes, shared])
    each = [
        _scored(name, _fit(sent, heard, fitted, cyclic, name, delay), ready, tracked, noise_rms) for name in cancellers
    ]
    return replace(each[0], cancellers=each) if len(each) > 1 else each[0]


def _scored(name: str, fit: Fitted, ready: Prepared, tracked: bool, noise_rms: float | None) -> Cancellation:
    heard, fitted, scored = ready.pair.rx, ready.windows.train, ready.windows.score
    before, in_training = (_rms(heard, window, mean_free=True) for window in (scored, fitted))
    built_in, time_s = fit if isinstance(fit, Canceller) else None, fit.time_s
    residual = np.empty(len(heard), np.complex128)
    tracker, energies = tracker_for(fit, heard) if tracked else None, np.zeros(2)
    for start, stop in chunks(range(len(heard))):
        began = time.perf_counter()
        estimate = fit.estimate(start, stop) / fit.scale
        time_s += time.perf_counter() - began if built_in else 0.0
        left = padded(heard, start, stop) / fit.scale - estimate
        parts = (left[max(one.start - start, 0) : max(one.stop - start, 0)] for one in (scored, fitted))
        energies += [np.linalg.norm(part) ** 2 for part in parts]
        residual[start:stop] = (tracker(estimate, left) if tracker else left) * fit.scale
    after = _rms(residual, scored, mean_free=False)
    static, trained = (np.sqrt(energies / [len(scored), len(fitted)]) * fit.scale).tolist()
    cancellation_db, static_db = (2 * to_db(before / max(rms, 1e-15 * before)) for rms in (after, static))
    trained_db = 2 * to_db(in_training / max(trained, 1e-15 * in_training))
    weaker_db = 2 * to_db(in_training / before)
    warnings = ready.warnings + _doubts(name, scored, cancellation_db, trained_db, weaker_db)
    return Cancellation(
        cancellation_db=cancellation_db,
        mode="tracked" if tracked else "static",
        static_cancellation_db=static_db if tracked else cancellation_db,
        tracked_cancellation_db=cancellation_db if tracked else None,
        canceller=str(name),
        coefficients=len(built_in.coefficients) if built_in else None,
        ridge=built_in.ridge if built_in else None,
        delay_samples=ready.windows.delay,
        train=(fit.source.train.start, fit.source.train.stop),
        score=(scored.start, scored.stop),
        residual_over_noise_db=2 * to_db(max(after, 1e-15 * before) / noise_rms) if noise_rms else None,
        breakdown=break_down(built_in, heard, scored, noise_rms) if built_in else None,
        notes=ready.notes + warnings,
        residual=residual,
        time_s=time_s,
        warnings=warnings,
        causes=ready.causes,
        stretch=(ready.windows.stretch.start, ready.windows.stretch.stop),
    )


def _doubts(name: str, scored: range, score_db: float, trained_db: float, weaker_db: float) -> list[str]:
    """`weaker_db` is the received power in the training window over that in the score window."""
    window = f"the score window {scored.start}:{scored.stop}"
    if weaker_db > _SILENT_DB or (weaker_db > 3 and score_db < 1):
        return [
            f"The signal is silent or weak in {window}, which is {weaker_db:.0f} dB below the training window. "
            f"{score_db:.1f} dB therefore says little about the canceller."
        ]
    if score_db < min(trained_db, _EXACT_DB) - _FAR_BELOW_DB:
        return [
            f"{name} cancels {trained_db:.1f} dB in the training window, but only {score_db:.1f} dB in {window}. "
            "The signal or the channel changed, something else was received, or the canceller is overfitted."
        ]
    return []


def _fit(tx: Signal, rx: Signal, train: range, cyclic: bool, name: str, delay: float) -> Fitted:
    """The user's function gets both signals in the units that they came in."""
    if not isinstance(name, Own):
        return _best_fit(tx, rx, train, cyclic, name, delay)
    source, scale = aligned(tx, rx, train, cyclic, delay)
    return fit_own(name, replace(source, reference=replace(source.reference, scale=1.0)), scale, rx)


def _best_fit(tx: Signal, rx: Signal, train: range, cyclic: bool, name: str, delay: float) -> Canceller:
    """Hard distortion aliases, so it matters at which instants it is taken: the receiver's, or the transmitter's."""
    if name != "auto" or abs(delay - round(delay)) < 0.02:
        return fit_built_in(tx, rx, train, cyclic, name, delay)
    trial = train[-(2**16) :]
    exact, whole = (fit_built_in(tx, rx, trial, cyclic, name, option) for option in (delay, round(delay)))
    best = whole if whole.validation_error < 0.98 * exact.validation_error else exact
    trials_s = exact.time_s + whole.time_s
    if trial == train:
        return replace(best, time_s=trials_s)
    final = fit_built_in(tx, rx, train, cyclic, name, best.source.reference.delay)
    return replace(final, time_s=final.time_s + trials_s)


def _rms(values: Signal, window: range, mean_free: bool) -> float:
    scale = max(float(np.abs(padded(values, *piece)).max()) for piece in chunks(window)) or 1.0
    mean = sum((padded(values, *piece) / scale).sum() for piece in chunks(window)) / len(window) if mean_free else 0
    energy = sum(float(np.linalg.norm(padded(values, *piece) / scale - mean)) ** 2 for piece in chunks(window))
    return scale * math.sqrt(energy / len(window))
