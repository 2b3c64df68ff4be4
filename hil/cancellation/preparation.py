"""From a pair of signals as they were recorded to windows that can be trusted, or to the reason why there are none."""

import contextlib
from dataclasses import dataclass, field, replace

import numpy as np

from hil.cancellation.align import Signal, chunks, find_delay
from hil.cancellation.causes import Cause, MismatchError
from hil.cancellation.diagnosis import MIN_SAMPLES, check_pair, middle, unexplained
from hil.cancellation.presence import sending
from hil.cancellation.stretches import Survey, survey
from hil.cancellation.timing import other_period, other_rate
from hil.cancellation.windows import Pair, Windows, asked_windows, common, coverage, windows_in
from hil.errors import InputError

_POOR = 1e-3
"""If a linear filter leaves more than this share of the power, a cause is looked for."""
_NAMED_BREAKS = 5
_UNSURE = 256
"""Trouble in the scored samples can seem to begin this many samples earlier."""


@dataclass(frozen=True, eq=False)
class Prepared:
    pair: Pair
    windows: Windows
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    causes: list[Cause] = field(default_factory=list)


def prepare(
    tx: Signal, rx: Signal, train: slice | None, score: slice | None, cyclic: bool, names: tuple[str, str], blind: bool
) -> Prepared:
    """With `blind`, trouble that lies in the scored samples alone is reported, and moves no window."""
    pair = Pair(tx, rx, cyclic, range(len(tx)) if cyclic else sending(tx), *names)
    asked = train is not None or score is not None
    causes: list[Cause] = []
    windows, refusal, notes, left = _attempt(pair, train, score, blind)
    if cyclic and windows and left > _POOR and (period := other_period(tx, rx, windows.train)) is not None:
        causes.append(_period_cause(pair, period))
        pair = replace(pair, tx=period, sent=range(len(period)))
        windows, refusal, notes, left = _attempt(pair, train, score, blind)
    mended = [f"{cause.text}." for cause in causes]
    usable = None if refusal else windows

    real = _real_signal(pair, left)
    if real and real.kind == "interleaved":
        raise InputError(f"{pair.names}: {real.text}")
    delay = usable.delay if usable else None
    found = survey(pair.tx, rx, usable.stretch if usable else range(len(rx)), cyclic, pair.sent, delay)
    rate = other_rate(pair.tx, rx, cyclic, pair.sent, delay) if left > _POOR or found.breaks else None
    if not rate and usable and left > 0.5:
        rate = other_rate(pair.tx, rx, cyclic, pair.sent, None)
    if rate and not usable:
        raise InputError(f"{pair.names}: {rate.text}")
    breaks = [] if rate else found.breaks
    lasting = [cause for cause in (real, rate) if cause]
    warnings = [f"{pair.names}: {cause.text}." for cause in lasting]
    causes += lasting + breaks
    if usable and not breaks:
        return Prepared(pair, usable, mended + _coverage(pair, usable) + notes, warnings, causes)

    best, best_notes = _best_windows(pair, found)
    told = f"In {pair.rx_name}, {_listed(breaks)}." if breaks else ""
    if usable and asked and any(_holds(one.samples, usable) for one in found.stretches):
        return Prepared(pair, usable, [*mended, f"{told} The windows are clear of that.", *notes], warnings, causes)
    only_scored = usable and all((cause.sample or 0) > usable.train.stop - _UNSURE for cause in breaks)
    if best and not asked and not (blind and only_scored):
        used = f"{told} Only samples {best.stretch.start}:{best.stretch.stop}, the longest unbroken stretch, count."
        return Prepared(
            pair, best, mended + ([used] if breaks else _coverage(pair, best)) + best_notes, warnings, causes
        )
    advice = f"Give {best.options}" if best else "No unbroken stretch is long enough; record again"
    if usable:
        return Prepared(pair, usable, mended + notes, [*warnings, f"{told} That spoils this result. {advice}."], causes)
    if breaks or best:
        raise InputError(f"{pair.names}: {told or 'the signal is not in the windows that were asked for.'} {advice}")
    raise InputError(f"{refusal}" + (f". Also, {real.text}" if real else ""))


def _attempt(
    pair: Pair, train: slice | None, score: slice | None, blind: bool
) -> tuple[Windows | None, MismatchError | None, list[str], float]:
    """The windows, why they cannot be used, notes, and the share of the training power that a linear filter leaves."""
    windows = None
    try:
        windows = asked_windows(pair, train, score, blind)
        return windows, None, *check_pair(pair.tx, pair.rx, windows.train, pair.cyclic, windows.delay, pair.names)
    except MismatchError as refusal:
        return windows, refusal, [], 1.0


def _best_windows(pair: Pair, found: Survey) -> tuple[Windows | None, list[str]]:
    if found.stretches:
        longest = max(found.stretches, key=lambda one: len(common(one.samples, pair.covered(one.delay))))
        with contextlib.suppress(MismatchError):
            best = windows_in(pair, longest)
            return best, check_pair(pair.tx, pair.rx, best.train, pair.cyclic, best.delay, pair.names)[0]
    return None, []


def _holds(samples: range, windows: Windows) -> bool:
    return all(len(common(samples, window)) >= len(window) - 16 for window in (windows.train, windows.score))


def _listed(breaks: list[Cause]) -> str:
    more = len(breaks) - _NAMED_BREAKS
    return "; ".join([cause.text for cause in breaks[:_NAMED_BREAKS]] + [f"and at least {more} more"] * (more > 0))


def _coverage(pair: Pair, windows: Windows) -> list[str]:
    """Says where the signal is, unless that is nearly everywhere."""
    present = windows.stretch
    if len(present) >= 0.9 * len(pair.rx) and len(pair.sent) == len(pair.tx):
        return []
    beside = max(range(present.start)[-len(pair.tx) :], range(present.stop, len(pair.rx))[: len(pair.tx)], key=len)
    repeats = not pair.cyclic and len(beside) >= MIN_SAMPLES and _left(pair.tx, pair.rx, beside, True) < 0.5
    return [f"{coverage(pair, present)}." + " The signal repeats, so give --cyclic to use all of it." * repeats]


def _left(tx: Signal, rx: Signal, window: range, cyclic: bool) -> float:
    return unexplained(tx, rx, middle(window), cyclic, find_delay(tx, rx, window, cyclic))


def _period_cause(pair: Pair, period: Signal) -> Cause:
    count = len(period)
    if count < len(pair.tx):
        used = f"its {'first' if np.array_equal(period, pair.tx[:count]) else 'last'} {count} were used"
    else:
        used = f"it was filled up with {'its own start' if period[len(pair.tx) :].any() else 'zeros'}"
    text = f"{pair.rx_name} repeats with a period of {count} samples, but {pair.tx_name} has {len(pair.tx)}, so {used}"
    return Cause("period", text, amount=count)


def _is_real(values: Signal) -> bool:
    pieces = chunks(range(len(values)))
    return not np.iscomplexobj(values) or not any(values[start:stop].imag.any() for start, stop in pieces)


def _real_signal(pair: Pair, left: float) -> Cause | None:
    """A real transmit signal, such as BPSK, is common. It is suspect only if much is left."""
    real_tx, real_rx = _is_real(pair.tx), _is_real(pair.rx)
    if (real_tx or real_rx) and left > 0.03:
        for of_tx, of_rx in sorted({(False, real_rx), (real_tx, False), (real_tx, real_rx)} - {(False, False)}):
            tx, rx = (_paired(one) if flag else one for one, flag in ((pair.tx, of_tx), (pair.rx, of_rx)))
            if len(rx) >= MIN_SAMPLES and _left(tx, rx, range(len(rx)), pair.cyclic) < min(0.5, left / 4):
                which = " and ".join([pair.tx_name] * of_tx + [pair.rx_name] * of_rx)
                text = f"I and Q alternate in one real vector in {which}; use x[0::2] + 1j * x[1::2] in its place"
                return Cause("interleaved", text)
    if real_rx == real_tx or (real_tx and left < 0.25):
        return None
    real, other = (pair.rx_name, pair.tx_name) if real_rx else (pair.tx_name, pair.rx_name)
    text = f"{real} is real, but {other} is complex. If it is only I or only Q, give both as one complex signal"
    return Cause("real_signal", text)


def _paired(values: Signal) -> Signal:
    some = values[: min(len(values) // 2 * 2, 2**21)].real
    return np.asarray(some[0::2] + 1j * some[1::2])
