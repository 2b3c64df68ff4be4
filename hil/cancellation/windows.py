"""Which received samples are trained on, and which are scored."""

from dataclasses import dataclass

from hil.cancellation.align import Reference, Signal, find_delay
from hil.cancellation.causes import MismatchError
from hil.cancellation.diagnosis import MIN_SAMPLES, first_found
from hil.cancellation.presence import score_in_a_burst
from hil.cancellation.stretches import Stretch
from hil.errors import InputError

MIN_SCORED = 16
_TRAIN_SHARE = 0.9
_EDGE = 40
"""Samples at either end of the transmit signal, where a filter would reach past it."""


@dataclass(frozen=True, eq=False)
class Pair:
    tx: Signal
    rx: Signal
    cyclic: bool
    sent: range
    """The part of `tx` that is not silence at an end."""
    tx_name: str
    rx_name: str

    @property
    def names(self) -> str:
        return f"{self.tx_name} and {self.rx_name}"

    def covered(self, delay: float, edge: int = 0) -> range:
        """The received samples for which something was sent."""
        whole, shift = range(len(self.rx)), round(delay)
        return (
            whole
            if self.cyclic
            else common(whole, range(shift + self.sent.start + edge, shift + self.sent.stop - edge))
        )


@dataclass(frozen=True)
class Windows:
    train: range
    score: range
    delay: float
    stretch: range
    """Where the signal is present."""

    @property
    def options(self) -> str:
        return f"--train {self.train.start}:{self.train.stop} --score {self.score.start}:{self.score.stop}"


def common(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


def asked_windows(pair: Pair, train: slice | None, score: slice | None, blind: bool) -> Windows:
    """The windows asked for, or the default ones, less the samples for which there is no transmit signal.

    The default windows follow where the transmit signal is found. With `blind`, that search reads no scored sample.
    """
    tx, rx, whole = pair.tx, pair.rx, range(len(pair.rx))
    fitted = None if train is None else _range(train, "--train", len(rx), pair.rx_name)
    scored = None if score is None else _range(score, "--score", len(rx), pair.rx_name)
    if fitted and scored and common(fitted, scored):
        raise InputError("--train and --score overlap, which would flatter the canceller; give separate stretches")
    if fitted is None and scored:
        fitted = _rest(whole, scored, prefer_after=False)
    if fitted is not None and len(fitted) < MIN_SAMPLES:
        raise InputError(f"{pair.rx_name}: too few samples to train on ({len(fitted)}); give at least {MIN_SAMPLES}")

    searched = 0
    if blind and fitted is None and not pair.cyclic:
        delay, searched = first_found(tx[pair.sent.start : pair.sent.stop], rx, round(_TRAIN_SHARE * len(rx)))
        delay -= pair.sent.start
    else:
        delay = find_delay(tx, rx, fitted or whole[: round(_TRAIN_SHARE * len(rx))], pair.cyclic)
    return _placed(pair, whole, delay, fitted, scored, searched)


def windows_in(pair: Pair, stretch: Stretch) -> Windows:
    return _placed(pair, stretch.samples, stretch.delay, None, None, 0)


def _placed(
    pair: Pair, room: range, delay: float, fitted: range | None, scored: range | None, searched: int
) -> Windows:
    """The default training window reaches at least to `searched`."""
    present = common(room, pair.covered(delay))
    inner = common(room, pair.covered(delay, min(_EDGE, len(pair.sent) // 50)))
    if fitted is None:
        fitted = inner[: max(round(_TRAIN_SHARE * len(inner)), searched - inner.start)]
        scored = _rest(inner, fitted, prefer_after=True)
        if len(fitted) >= MIN_SAMPLES and scored:
            burst = score_in_a_burst(Reference(pair.tx, pair.cyclic, round(delay)), fitted, scored)
            if burst.start >= searched:
                fitted, scored = range(fitted.start, burst.start), burst
        delay = find_delay(pair.tx, pair.rx, fitted, pair.cyclic) if len(fitted) >= MIN_SAMPLES else delay
    elif scored is None:
        scored = _rest(inner, fitted, prefer_after=True)
    elif not pair.cyclic:  # Silence in the transmit file is scored if that is asked for.
        scored = common(scored, range(round(delay), round(delay) + len(pair.tx)))
    fitted = common(fitted, inner)
    if len(fitted) < MIN_SAMPLES or len(scored) < MIN_SCORED:
        raise MismatchError(
            f"too few samples: {len(fitted)} to train on and {len(scored)} to score, where {MIN_SAMPLES} and "
            f"{MIN_SCORED} are needed. {coverage(pair, present)}. Give longer or related signals, or other windows"
            + ", or --cyclic if the transmit file is one period"
            * (not pair.cyclic)
        )
    return Windows(fitted, scored, delay, present)


def coverage(pair: Pair, present: range) -> str:
    silent = ", without the silence at its ends," * (len(pair.sent) < len(pair.tx))
    return (
        f"{pair.tx_name}{silent} covers samples {present.start}:{present.stop} of the {len(pair.rx)} in "
        f"{pair.rx_name}, and only those count"
    )


def _range(asked: slice, option: str, count: int, name: str) -> range:
    text = f"{option} {'' if asked.start is None else asked.start}:{'' if asked.stop is None else asked.stop}"
    if asked.step not in (None, 1) or any(abs(end) > count for end in (asked.start or 0, asked.stop or 0)):
        raise InputError(f"{text}: {name} has samples 0:{count}; give a stretch within them")
    if not (window := range(count)[asked]):
        raise InputError(f"{text}: holds no samples of {name}, which has 0:{count}; put the start before the stop")
    return window


def _rest(whole: range, taken: range, prefer_after: bool) -> range:
    before, after = common(whole, range(taken.start)), common(whole, range(taken.stop, whole.stop))
    first, second = (after, before) if prefer_after else (before, after)
    return first if len(first) >= MIN_SAMPLES else max(first, second, key=len)
