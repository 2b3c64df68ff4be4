"""Cancelling any pair of signals: what `hil cancel` does."""

import math
import time
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hil.cancellation.align import Signal, chunks, find_delay, padded
from hil.cancellation.breakdown import Breakdown, break_down
from hil.cancellation.cancellers import Canceller, Fitted, aligned, fit_built_in, fit_own
from hil.cancellation.choice import Asked, chosen
from hil.cancellation.diagnosis import MIN_SAMPLES, check_pair, first_found, require_signal
from hil.cancellation.own import Own
from hil.cancellation.tracking import is_tracked, tracker_for
from hil.errors import InputError
from hil.units import Complexes, to_db

_TRAIN_SHARE = 0.9
_EDGE = 40
"""Samples at either end of the transmit signal, where a filter would reach past it."""
_MIN_SCORED = 16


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
    residual: Complexes = field(repr=False, compare=False)
    """As long as the received signal, and in its units."""
    time_s: float = field(default=0.0, compare=False)
    """Spent fitting and estimating. Alignment and scoring are not counted."""
    cancellers: "list[Cancellation]" = field(default_factory=list, repr=False)
    """The result of each, if several were given. The other fields are then those of the first."""

    def to_json(self) -> dict[str, Any]:
        plain = {k: v for k, v in vars(self).items() if k not in ("residual", "time_s", "cancellers")}
        plain["breakdown"] = asdict(self.breakdown) if self.breakdown else None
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
        require_signal(floor := np.asarray(noise), names[2], _MIN_SCORED)
        noise_rms = _rms(floor, range(len(floor)), mean_free=True)
    blind = any(isinstance(name, Own) for name in cancellers)
    fitted, scored, delay, notes = _windows(sent, heard, train, score, cyclic, names, blind)
    if tracked and scored.start < fitted.stop:
        raise InputError("tracked mode uses past samples only, so score after the training window")
    notes += check_pair(sent, heard, fitted, cyclic, delay, f"{names[0]} and {names[1]}")
    if cyclic and len(sent) <= len(fitted):
        notes.append("The period repeats, so the scored samples share their transmit samples with the training.")

    if not (before := _rms(heard, scored, mean_free=True)):
        raise InputError(f"{names[1]}: is constant in the score window {scored.start}:{scored.stop}; choose another")
    each = [
        _scored(name, _fit(sent, heard, fitted, cyclic, name, delay), heard, scored, tracked, before, noise_rms)
        for name in cancellers
    ]
    each = [replace(one, delay_samples=delay, notes=notes) for one in each]
    return replace(each[0], cancellers=each) if len(each) > 1 else each[0]


def _scored(
    name: str, fit: Fitted, heard: Signal, scored: range, tracked: bool, before: float, noise_rms: float | None
) -> Cancellation:
    """`before` is the mean-free RMS of the scored samples."""
    built_in, time_s = fit if isinstance(fit, Canceller) else None, fit.time_s
    residual = np.empty(len(heard), np.complex128)
    tracker, static_energy = tracker_for(fit, heard) if tracked else None, 0.0
    for start, stop in chunks(range(len(heard))):
        began = time.perf_counter()
        estimate = fit.estimate(start, stop) / fit.scale
        time_s += time.perf_counter() - began if built_in else 0.0
        left = padded(heard, start, stop) / fit.scale - estimate
        static_energy += float(np.linalg.norm(left[max(scored.start - start, 0) : max(scored.stop - start, 0)])) ** 2
        residual[start:stop] = (tracker(estimate, left) if tracker else left) * fit.scale
    after = _rms(residual, scored, mean_free=False)
    static = math.sqrt(static_energy / len(scored)) * fit.scale
    cancellation_db, static_db = (2 * to_db(before / max(rms, 1e-15 * before)) for rms in (after, static))
    return Cancellation(
        cancellation_db=cancellation_db,
        mode="tracked" if tracked else "static",
        static_cancellation_db=static_db if tracked else cancellation_db,
        tracked_cancellation_db=cancellation_db if tracked else None,
        canceller=str(name),
        coefficients=len(built_in.coefficients) if built_in else None,
        ridge=built_in.ridge if built_in else None,
        delay_samples=fit.source.reference.delay,
        train=(fit.source.train.start, fit.source.train.stop),
        score=(scored.start, scored.stop),
        residual_over_noise_db=2 * to_db(max(after, 1e-15 * before) / noise_rms) if noise_rms else None,
        breakdown=break_down(built_in, heard, scored, noise_rms) if built_in else None,
        notes=[],
        residual=residual,
        time_s=time_s,
    )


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


def _range(asked: slice, option: str, count: int, name: str) -> range:
    text = f"{option} {'' if asked.start is None else asked.start}:{'' if asked.stop is None else asked.stop}"
    if asked.step not in (None, 1) or any(abs(end) > count for end in (asked.start or 0, asked.stop or 0)):
        raise InputError(f"{text}: {name} has samples 0:{count}; give a stretch within them")
    if not (window := range(count)[asked]):
        raise InputError(f"{text}: holds no samples of {name}, which has 0:{count}; put the start before the stop")
    return window


def _common(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


def _rest(whole: range, taken: range, prefer_after: bool) -> range:
    before, after = _common(whole, range(taken.start)), _common(whole, range(taken.stop, whole.stop))
    first, second = (after, before) if prefer_after else (before, after)
    return first if len(first) >= MIN_SAMPLES else max(first, second, key=len)


def _windows(
    tx: Signal,
    rx: Signal,
    train: slice | None,
    score: slice | None,
    cyclic: bool,
    names: tuple[str, str, str],
    blind: bool,
) -> tuple[range, range, float, list[str]]:
    """The windows asked for, or the default ones, less the samples for which there is no transmit signal.

    The default windows follow where the transmit signal is found. With `blind`, that search reads no scored sample.
    """
    whole = range(len(rx))
    fitted = None if train is None else _range(train, "--train", len(rx), names[1])
    scored = None if score is None else _range(score, "--score", len(rx), names[1])
    if fitted and scored and _common(fitted, scored):
        raise InputError("--train and --score overlap, which would flatter the canceller; give separate stretches")
    if fitted is None and scored:
        fitted = _rest(whole, scored, prefer_after=False)
    if fitted is not None and len(fitted) < MIN_SAMPLES:
        raise InputError(f"{names[1]}: too few samples to train on ({len(fitted)}); give at least {MIN_SAMPLES}")

    searched = 0
    if blind and fitted is None and not cyclic:
        delay, searched = first_found(tx, rx, round(_TRAIN_SHARE * len(rx)))
    else:
        delay = find_delay(tx, rx, fitted or whole[: round(_TRAIN_SHARE * len(rx))], cyclic)
    covered = inner = whole
    if not cyclic:
        edge = min(_EDGE, len(tx) // 50)
        covered = _common(whole, range(round(delay), round(delay) + len(tx)))
        inner = _common(whole, range(round(delay) + edge, round(delay) + len(tx) - edge))
    if fitted is None:
        fitted = inner[: max(round(_TRAIN_SHARE * len(inner)), searched - inner.start)]
        delay = find_delay(tx, rx, fitted, cyclic) if len(fitted) >= MIN_SAMPLES else delay
    scored = _rest(inner, fitted, prefer_after=True) if scored is None else _common(scored, covered)
    fitted = _common(fitted, inner)

    overlap = (
        f"{names[0]} covers samples {covered.start}:{covered.stop} of the {len(rx)} in {names[1]}, and only those count"
    )
    if len(fitted) < MIN_SAMPLES or len(scored) < _MIN_SCORED:
        raise InputError(
            f"too few samples: {len(fitted)} to train on and {len(scored)} to score, where {MIN_SAMPLES} and "
            f"{_MIN_SCORED} are needed. {overlap}. Give longer or related signals, other windows, or --cyclic"
        )
    notes = [f"{overlap}. If it is one period, give --cyclic."] * (len(covered) < 0.9 * len(rx))
    return fitted, scored, delay, notes
