"""The unbroken stretches of a recording: between lost samples, and between silences.

A linear filter is fitted to a short seed and followed outwards until it stops fitting, and the next seed is tried
there. Only a jump or a silence that is then confirmed ends a stretch, so interference and distortion do not. The
number of seeds is limited, so the time is linear in the samples.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from hil.cancellation.align import Signal, chunks, find_delay, padded
from hil.cancellation.cancellers import Canceller, fit_built_in
from hil.cancellation.causes import Cause
from hil.cancellation.flaws import Flaw
from hil.cancellation.presence import loud_starts
from hil.units import Complexes, Reals

_GRID, _MAX_PIECES = 32, 48
_SHORTEST_SEED, _LONGEST_SEED = 128, 2048
_NEAR = 2**15
"""How far from the last delay a seed is looked for first."""
_WIDE_SEARCHES = 4
_MARGIN = 24
"""Samples left out beside a break, whose place is known only roughly and which a filter reaches across."""
_SHORTEST_GAP = 48
_WORST_MISFIT = 0.7


@dataclass(frozen=True)
class Stretch:
    samples: range
    delay: float


@dataclass(frozen=True)
class Survey:
    stretches: list[Stretch]
    breaks: list[Cause]


@dataclass(frozen=True, eq=False)
class _Piece:
    """Samples that one filter explains."""

    start: int
    stop: int
    fit: Canceller
    limit: float
    """The largest misfit that counts as explained."""

    @property
    def delay(self) -> float:
        return self.fit.source.reference.delay

    def signals(self, rx: Signal, start: int, stop: int, shift: int = 0) -> tuple[Complexes, Complexes]:
        """Received and expected, both without the receiver's DC, had `shift` samples been lost."""
        scale, level = self.fit.scale, self.fit.coefficients[0]
        expected = self.fit.estimate(start + shift, stop + shift) / scale
        return padded(rx, start, stop) / scale - level, expected - level


def survey(tx: Signal, rx: Signal, region: range, cyclic: bool, sent: range, delay: float | None) -> Survey:
    """`sent` is the part of `tx` that is not silent.

    With a `delay` at which the signal is known to be in `region`, samples at the ends that nothing explains are kept.
    """
    pieces, finished = _pieces(tx, rx, region, cyclic, sent, delay)
    if not pieces:
        return Survey([], [])
    stretches: list[Stretch] = []
    breaks: list[Cause] = []
    first, last = pieces[0], pieces[-1]
    start = region.start if delay is not None else first.start + _MARGIN
    if cause := _at_an_end(tx, rx, first, range(region.start, first.start), cyclic):
        breaks.append(cause)
        start = first.start + _MARGIN
    for early, late in itertools.pairwise(pieces):
        if cause := _between(rx, early, late, len(tx) if cyclic else 0):
            stretches.append(Stretch(range(start, min(early.stop, cause.sample or early.stop) - _MARGIN), early.delay))
            breaks.append(cause)
            start = max(late.start, cause.sample or 0) + _MARGIN
    stop = region.stop if delay is not None and (finished or not breaks) else last.stop
    if finished and (cause := _at_an_end(tx, rx, last, range(last.stop, region.stop), cyclic)):
        breaks.append(cause)
        stop = min(last.stop, cause.sample or last.stop) - _MARGIN
    return Survey([*stretches, Stretch(range(start, stop), last.delay)], breaks)


def _pieces(
    tx: Signal, rx: Signal, region: range, cyclic: bool, sent: range, delay: float | None
) -> tuple[list[_Piece], bool]:
    """In order, and whether the search came to the end of the region."""
    size = int(np.clip(min(len(region), len(region) if cyclic else len(sent)) // 24, _SHORTEST_SEED, _LONGEST_SEED))
    seeds = {*region[:: max(size, len(region) // _GRID)], *loud_starts(rx, region, _GRID // 2)}
    pieces: list[_Piece] = []
    done, wide = region.start, _WIDE_SEARCHES
    while (seed := min((one for one in seeds if one >= done), default=region.stop)) + size <= region.stop:
        if len(pieces) == _MAX_PIECES:
            return pieces, False
        seeds.remove(seed)
        window, near = range(seed, seed + size), pieces[-1].delay if pieces else delay or 0.0
        piece = _seeded(tx, rx, window, region, cyclic, _delay_near(tx, rx, window, cyclic, near))
        if not piece and not cyclic and wide and len(tx) > _NEAR and seed - done >= size * (_WIDE_SEARCHES - wide) * 8:
            wide -= 1
            far = find_delay(tx[sent.start : sent.stop], rx, window, False) - sent.start
            piece = _seeded(tx, rx, window, region, cyclic, far)
        if piece and (piece := _grown(rx, piece, range(done, region.stop))):
            if pieces and not cyclic and piece.delay - pieces[-1].delay > 0.9 * len(sent):
                break  # The whole signal was sent again.
            pieces.append(piece)
            seeds |= {done := piece.stop, done + size // 2}
    return pieces, True


def _delay_near(tx: Signal, rx: Signal, window: range, cyclic: bool, near: float) -> float:
    if cyclic:
        return find_delay(tx, rx, window, True)
    place = int(np.clip(window.start - round(near), 0, len(tx) - 1))
    first = max(0, place - _NEAR)
    # The received samples are put where `near` has them, since the least delay is preferred among equals.
    heard = np.pad(padded(rx, window.start, window.stop), (place - first, 0))
    found = find_delay(tx[first : place + len(window) + _NEAR], heard, range(place - first, len(heard)), False)
    return found + window.start - place


def _seeded(tx: Signal, rx: Signal, window: range, region: range, cyclic: bool, delay: float) -> _Piece | None:
    """A seed may hold a break, so the one after it is tried too. Each is judged on samples that it did not fit."""
    tried = []
    for start in (window.start, min(window.stop, region.stop - len(window))):
        stop, split = start + len(window), start + len(window) * 3 // 4
        fit = fit_built_in(tx, rx, range(start, split), cyclic, "linear", round(delay))
        piece = _Piece(start, stop, fit, 1.0)
        tried.append(replace(piece, limit=_misfit(*piece.signals(rx, split, stop))))
        if tried[0].limit > _WORST_MISFIT:
            return None
    best = tried[-1] if tried[-1].limit < tried[0].limit / 4 else tried[0]
    fit = fit_built_in(tx, rx, range(best.start, best.stop), cyclic, "linear", round(delay))
    return replace(best, fit=fit, limit=max(best.limit**0.5 * min(1.0, 0.3 + 3 * best.limit), 2e-3))


def _misfits(heard: Complexes, expected: Complexes) -> Reals:
    """For each row, the share of the received power that no gain on the expected signal explains."""
    both = np.vecdot(heard, heard).real * np.vecdot(expected, expected).real
    return np.asarray(1 - np.abs(np.vecdot(expected, heard)) ** 2 / np.maximum(both, 1e-300))


def _misfit(heard: Complexes, expected: Complexes) -> float:
    heard, expected = heard - heard.mean(), expected - expected.mean()
    silent = min(np.abs(heard).max(), np.abs(expected).max()) < 1e-9
    return 1.0 if silent else max(float(_misfits(heard, expected)), 0.0)


def _grown(rx: Signal, seed: _Piece, room: range) -> _Piece | None:
    """From the seed's middle, each way, until two blocks in a row are not explained."""
    block, middle = 16 if seed.limit < 0.1 else 32 if seed.limit < 0.3 else 128, (seed.start + seed.stop) // 2
    faint = 0.05 * block * float(np.var(seed.signals(rx, seed.start, seed.stop)[1]))
    ends = []
    for way, count in ((-1, (middle - room.start) // block), (1, (room.stop - middle) // block)):
        done, explained, step, failing = 0, 0, 64, False
        while done < count:
            step = min(2 * step, 2**17 // block, count - done)
            start, stop = sorted(middle + way * block * at for at in (done, done + step))
            heard, expected = (one.reshape(-1, block)[::way] for one in seed.signals(rx, start, stop))
            judged = np.flatnonzero(np.vecdot(expected, expected).real > faint)
            bad = np.append(failing, _misfits(heard, expected)[judged] > seed.limit)
            twice = np.flatnonzero(bad[1:] & bad[:-1])
            good = judged[~bad[1:] & (np.arange(len(judged)) < (twice[0] if len(twice) else len(judged)))]
            explained = done + int(good[-1]) + 1 if len(good) else explained
            done, failing = count if len(twice) else done + step, bool(bad[-1])
        ends.append(middle + way * block * explained)
    return replace(seed, start=ends[0], stop=ends[1]) if ends[1] - ends[0] >= seed.stop - seed.start else None


def _between(rx: Signal, early: _Piece, late: _Piece, period: int) -> Cause | None:
    beyond = range(late.start, late.stop)[_MARGIN:][:512]
    if shift := _shift(rx, early, beyond, early.delay - late.delay, max(early.limit, late.limit)):
        return _loss(_place(rx, early, range(early.stop, late.start), 0, shift), shift, period)
    return _silence(rx, early, range(early.stop, late.start))


def _at_an_end(tx: Signal, rx: Signal, piece: _Piece, gap: range, cyclic: bool) -> Cause | None:
    """What lies beyond the first or last piece may be too short for a seed."""
    if len(gap) < 32:
        return None
    before = gap.stop == piece.start
    if silence := _silence(rx, piece, gap):
        return silence
    spare = min(len(gap) // 4, 32)
    beyond = gap[spare // 2 : -spare][-256:] if before else gap[spare:][:256]
    rough = piece.delay - _delay_near(tx, rx, beyond, cyclic, piece.delay)
    if not (shift := _shift(rx, piece, beyond, rough, min(piece.limit, 0.3))):
        return None
    edge = range(piece.start, piece.start) if before else range(piece.stop, piece.stop)
    place = _place(rx, piece, edge, shift * before, shift * (not before))
    return _loss(place, -shift if before else shift, len(tx) if cyclic else 0)


def _shift(rx: Signal, piece: _Piece, window: range, rough: float, limit: float) -> int:
    """The jump, near `rough`, with which the piece's own filter clearly explains `window`; 0 if there is none."""
    shifts = {0, *range(round(rough) - 4, round(rough) + 5)}
    misfits = {shift: _misfit(*piece.signals(rx, window.start, window.stop, shift)) for shift in shifts}
    best = min(misfits, key=misfits.__getitem__)
    return best if misfits[best] < min(limit, 0.6 * misfits[0]) and misfits[0] > limit / 2 else 0


def _place(rx: Signal, piece: _Piece, gap: range, shift_before: int, shift_after: int) -> int:
    """The sample, in or near `gap`, at which the one shift stops fitting and the other starts."""
    start, stop = max(0, gap.start - 160), min(len(rx), gap.start + min(len(gap), 2**18) + 160)
    errors = []
    for shift, own in ((shift_before, slice(48)), (shift_after, slice(-48, None))):
        heard, expected = piece.signals(rx, start, stop, shift)
        gain = np.vdot(expected[own], heard[own]) / (np.vdot(expected[own], expected[own]) or 1.0)
        errors.append(np.abs(heard - gain * expected) ** 2)
    return start + 1 + int(np.argmin(np.cumsum(errors[0] - errors[1])))


def _loss(place: int, count: int, period: int) -> Cause:
    if period:
        count %= period
        unseen = f" (or that and whole periods of {period})"
        return Cause("lost_samples", f"{Flaw('lost', place, count)}{unseen}", place, count)
    if count > 0:
        return Cause("lost_samples", str(Flaw("lost", place, count)), place, count)
    text = f"the signal falls {-count} sample(s) behind near sample {place}, as when a transmitter runs out of samples"
    return Cause("extra_samples", text, place, -count)


def _silence(rx: Signal, piece: _Piece, gap: range) -> Cause | None:
    """Something was sent during `gap`, and next to none of it was received."""
    if len(gap) < _SHORTEST_GAP:
        return None
    inside = gap[min(len(gap) // 4, 128) :][: len(gap) - 2 * min(len(gap) // 4, 128)]
    own = piece.signals(rx, piece.start, min(piece.stop, piece.start + 2**14))
    heard = expected = shared = 0.0
    for start, stop in chunks(inside):
        here, there = (one - one.mean() for one in piece.signals(rx, start, stop))
        heard, expected = heard + np.vdot(here, here).real, expected + np.vdot(there, there).real
        shared += abs(np.vdot(there, here))
    usual = float(np.var(own[1]))
    noise = float(np.var(own[0])) * _misfit(*own) * len(inside)
    if (
        expected < 0.1 * usual * min(len(inside), 256)
        or heard > 0.1 * expected + 1.5 * noise
        or shared > 0.3 * expected
    ):
        return None
    if heard > 0.7 * (expected + noise):
        return None
    return Cause("silence", f"the signal is absent from samples {gap.start}:{gap.stop}", gap.start, len(gap))
