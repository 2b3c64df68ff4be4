"""The `auto` canceller's choice of terms and ridge.

Groups of coefficients are fitted to the first four fifths of the training samples, and kept if they lower the
error on the last fifth. The search widens only where the data ask for it, so a linear radio costs little.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg

from hil.cancellation.align import Signal, chunks, padded
from hil.cancellation.solver import Indices, Normal, normal_equations, predict
from hil.cancellation.terms import DC, IMAGE, LINEAR, Branch, Source, Term, around
from hil.units import Complexes

Group = Sequence[Branch]
Lags = Sequence[int]

_VALIDATION_SHARE = 0.2
_SAMPLES_PER_COEFFICIENT = 4
_KEPT = 3e-4
"""The share of the validation error that a group must remove."""
DRIFT_KEPT = 0.02
"""More for a drift, which slow phase noise imitates by chance."""
_CLEAR = 5e-3
"""A gain large enough to widen the search for."""
_STRONG = 0.5
_SEARCHED = 2**18
MAX_LAG = 512
_MAX_NONLINEAR_LAGS = 64
_SAME = 1e-5
"""Two signals count as the same if they differ by less than this share of their power."""
_CUBIC = Term(envelope=2)


@dataclass(frozen=True, eq=False)
class Choice:
    branches: list[Branch]
    normal: Normal
    """Over all the training samples."""
    ridge: float
    gains: list[tuple[Group, float]]
    """Each group that was kept, and the share of the validation error that it removed."""
    error: float
    """On the validation samples."""

    @property
    def nonlinear_gain(self) -> float:
        return sum(gain for group, gain in self.gains if group[0].term.group == "nonlinear")


def validation_split(train: range) -> tuple[range, range]:
    split = train.stop - round(_VALIDATION_SHARE * len(train))
    return range(train.start, split), range(split, train.stop)


def choose(source: Source, rx: Signal, scale: float) -> Choice:
    """Of a long signal, the wide search sees only a stretch. What it keeps, and a drift, are then tried on all."""
    if len(source.train) <= 2 * _SEARCHED:
        return _search(source, rx, scale)
    loudest, _ = max(chunks(source.train, _SEARCHED), key=lambda piece: np.abs(source.reference.piece(*piece)).max())
    start = min(loudest, source.train.stop - _SEARCHED)
    found = _search(replace(source, train=range(start, start + _SEARCHED)), rx, scale)
    groups = [group for group, _ in found.gains if group[0].term.group != "drift"]
    offered = {(term, lag) for group in groups for term, lags in group for lag in lags}
    rest = [Branch(term, [lag for lag in lags if (term, lag) not in offered]) for term, lags in found.branches]
    rest = [branch for branch in rest if branch.lags and branch.term.group != "drift"]
    return _grow(source, rx, scale, groups + [rest] * bool(rest) + _drift())


def _search(source: Source, rx: Signal, scale: float) -> Choice:
    reach = min(16, max(2, len(source.train) // 32))
    rings = _rings(-reach, reach)
    for last in (False, False, True):
        choice = _grow(source, rx, scale, _basic(rings))
        if (nonlinear := choice.nonlinear_gain) > _CLEAR:
            memory = [g[0].lags for g, gain in choice.gains if g[0].term == _CUBIC and gain > _CLEAR]
            rich = _grow(source, rx, scale, _rich(choice, rings, memory, _knees(source) if nonlinear > _STRONG else []))
            choice = min(choice, rich, key=lambda option: option.error)
        low, high = min(map(min, rings)), max(map(max, rings))
        if last or not (far := [lag for lag in _paths(source, rx, scale, choice) if not low <= lag <= high]):
            break
        rings = _rings(min(low, min(far) - 8), max(high, max(far) + 8))
    return choice


def _rings(low: int, high: int) -> list[Lags]:
    """The lags from `low` to `high` in groups, nearest first."""
    rings: list[Lags] = [range(1), (-1, 1)]
    for near, far in itertools.pairwise([2, 4, 7, 11, *range(17, MAX_LAG + 32, 12)]):
        rings += [range(near, min(far, high + 1)), range(max(1 - far, low), 1 - near)]
    return [ring for ring in rings if ring]


def _basic(rings: list[Lags]) -> list[Group]:
    groups: list[Group] = [[Branch(DC, range(1)), Branch(LINEAR, around(1))]]
    groups += [[Branch(LINEAR, ring)] for ring in rings[2:]]
    groups += [[Branch(term, ring)] for ring in rings[:24] for term in (_CUBIC, IMAGE)]
    groups += [[Branch(Term(envelope=p), range(1)) for p in (1, 4)], [Branch(Term(0, 0, 2), around(1))]]
    return groups + _drift()


def _drift() -> list[Group]:
    gain = Term(drift=1)
    return [[Branch(Term(0, drift=1), range(1))], [Branch(gain, around(1))], [Branch(gain, (-4, -3, -2, 2, 3, 4))]]


def _knees(source: Source) -> list[Term]:
    """Spline terms, spread evenly up to where too few samples are left to fit them."""
    magnitude = np.abs(source.reference.piece(source.train.start, min(source.train.stop, source.train.start + 2**16)))
    top = float(np.quantile(magnitude, 0.99))
    return [Term(envelope=2, knee=top * step / 8) for step in range(1, 9)] if top else []


def _rich(basic: Choice, rings: list[Lags], cubic_memory: list[Lags], knees: list[Term]) -> list[Group]:
    """Higher orders get the memory that the third order clearly had."""
    clear = [list(ring) for ring in cubic_memory]
    memory = [ring for i, ring in enumerate(rings) if i < 4 or list(ring) in clear]
    while sum(map(len, memory)) > _MAX_NONLINEAR_LAGS:
        memory.pop()
    kept = [group for group, _ in basic.gains]
    groups: list[Group] = [group for group in _basic(rings) if group in kept or group[0].term == LINEAR]
    groups = [g for g in groups if g[0].term.group != "drift" and g[0].term != Term(envelope=1)]
    groups += [[Branch(Term(envelope=p), ring) for p in order] for ring in memory for order in ((4,), (1, 3))]
    if knees:
        groups += [[Branch(term, ring) for term in knees] for ring in memory[:8]]
    groups += [[Branch(Term(envelope=p), ring) for p in (5, 6)] for ring in memory[:4]]
    near = around(3)
    for lags in ((-1, 1), (-2, 2), (-3, 3, 5)):
        groups.append([Branch(Term(envelope=p, lag=lag), near) for p in (1, 2) for lag in lags])
    groups += [
        [Branch(Term(envelope=p, lag=lag), near) for p in (3, 4) for lag in (-1, 1)],
        [Branch(Term(2, 1, image_lag=lag), near) for lag in (-1, 1)],
        [Branch(Term(envelope=2, smooth=samples), around(1)) for samples in (8, 32, 128, 512)],
        [Branch(term, near) for term in (Term(0, 1, 2), Term(3), Term(0, 3))],
        [Branch(term, around(1)) for term in (Term(0, 1, 1), Term(0, 1, 4), Term(3, 0, 2))],
        [Branch(term, around(1)) for term in (Term(2), Term(0, 2))],
    ]
    return groups + _drift()


def _grow(source: Source, rx: Signal, scale: float, groups: list[Group]) -> Choice:
    lags: dict[Term, list[int]] = {}
    for term, ring in itertools.chain.from_iterable(groups):
        lags.setdefault(term, []).extend(ring)
    branches = [Branch(term, sorted(some)) for term, some in lags.items()]
    pairs = [(term, lag) for term, some in branches for lag in some]
    place = {pair: index for index, pair in enumerate(pairs)}
    fitted, checked = validation_split(source.train)
    fit, check = (normal_equations(source, branches, rx, window, scale) for window in (fitted, checked))
    for window in _record_peaks(source, fitted, checked):
        moved = normal_equations(source, branches, rx, window, scale)
        fit, check = fit + moved, check - moved

    waiting = [(g, np.array([place[term, lag] for term, ring in g for lag in ring], np.intp)) for g in groups]
    growth, gains = _Growth(fit, check, fit.likely_ridge(len(fitted))), []
    for _ in range(2):  # A small gain can show only once the large errors are gone.
        refused = []
        for group, columns in waiting:
            room = len(growth.columns) + len(columns) <= len(fitted) / _SAMPLES_PER_COEFFICIENT
            if room and (gain := growth.offer(columns, DRIFT_KEPT if group[0].term.drift else _KEPT)):
                gains.append((group, gain))
            else:
                refused.append((group, columns))
        waiting = refused

    # Groups that help only together are missed one by one, so all of them at once is a candidate too.
    steady = [columns for group, columns in waiting if group[0].term.group != "drift"]
    candidates = [np.sort(growth.columns), np.sort(np.concatenate([growth.columns, *steady]))]
    if len(candidates[1]) > len(fitted) / _SAMPLES_PER_COEFFICIENT:
        candidates.pop()

    def error(kept: Indices, ridge: float) -> float:
        coefficients = np.zeros_like(fit.projection)
        coefficients[kept] = fit.only(kept).solve(ridge)
        return check.error(coefficients)

    kept = candidates[-1] if error(candidates[-1], growth.ridge) < (1 - _CLEAR) * growth.error else candidates[0]
    least, ridge = min((error(kept, ridge), ridge) for ridge in (growth.ridge * factor for factor in (1e-2, 1, 1e2)))
    by_term = itertools.groupby((pairs[index] for index in kept), key=lambda pair: pair[0])
    branches = [Branch(term, [lag for _, lag in some]) for term, some in by_term]
    return Choice(branches, (fit + check).only(kept), ridge, gains, least)


def _record_peaks(source: Source, fitted: range, checked: range) -> list[range]:
    """The stretches round validation peaks that exceed every fitted one. They are fitted, not validated on:
    otherwise one sample, at which a polynomial extrapolates, would decide the whole choice."""
    if len(checked) < 1024:
        return []
    before = max(float(np.abs(source.reference.piece(*piece)).max()) for piece in chunks(fitted))
    found = [
        (float(magnitude[index]), start + int(index))
        for start, stop in chunks(checked)
        for magnitude in [np.abs(source.reference.piece(start, stop))]
        for index in np.flatnonzero(magnitude > 1.001 * before)[:64]
    ]
    windows: list[range] = []
    for _, at in sorted(found, reverse=True):
        window = range(max(checked.start, at - 16), min(checked.stop, at + 32))
        if len(windows) < 3 and all(window.start >= w.stop or window.stop <= w.start for w in windows):
            windows.append(window)
    return windows


class _Growth:
    """A least-squares fit that takes more columns without starting over. The first ones are always kept."""

    def __init__(self, fit: Normal, check: Normal, ridge: float) -> None:
        self._fit, self._check, self.ridge = fit, check, ridge
        self.columns: Indices = np.zeros(0, np.intp)
        self._inverse = np.zeros_like(fit.gram)  # Of the Cholesky factor of the kept columns' Gram matrix.
        self._coefficients = np.zeros_like(fit.projection)
        self.error = np.inf

    def offer(self, new: Indices, least: float) -> float:
        """Keep these columns if they help. Returns the share of the validation error that they removed, or 0."""
        count, rows = len(self.columns), self._fit.gram[new]
        inverse = self._inverse[:count, :count]
        shared = (inverse @ rows[:, self.columns].conj().T).conj().T
        own = rows[:, new]
        own += np.diag(self.ridge * own.diagonal().real + 1e-300)
        factor, failed = linalg.lapack.zpotrf(own - shared @ shared.conj().T, lower=True, clean=True)
        if failed:
            return 0.0
        corner = linalg.lapack.ztrtri(factor, lower=True)[0]
        added = np.hstack([-corner @ (shared @ inverse), corner])
        columns, coefficients = np.concatenate([self.columns, new]), self._coefficients.copy()
        coefficients[columns] += (corner @ (self._fit.projection[new] - rows @ coefficients)) @ added.conj()
        error = self._check.error(coefficients)
        if (gain := 1 - error / self.error) <= least:
            return 0.0
        self._inverse[count : len(columns), : len(columns)] = added
        self.columns, self._coefficients, self.error = columns, coefficients, error or 1e-300
        return gain


def _paths(source: Source, rx: Signal, scale: float, choice: Choice) -> list[int]:
    """The lags at which the residual still resembles the transmit signal."""
    start, stop = max(source.train.start, source.train.stop - 2**15), source.train.stop
    reach = min(MAX_LAG, (stop - start) // 16)
    if source.reference.cyclic:
        reach = min(reach, len(source.reference.tx) // 2 - 8)
    if reach <= 16:
        return []
    estimate = predict(source, choice.branches, choice.normal.solve(choice.ridge), start, stop)
    residual, sent = padded(rx, start, stop) / scale - estimate, source.reference.piece(start - reach, stop + reach)
    size = fft.next_fast_len(len(sent))
    strength = np.abs(fft.ifft(fft.fft(sent, size) * fft.fft(residual, size).conj())[: 2 * reach + 1]) ** 2
    chance = 30 * np.median(strength)  # Noise exceeds 30 times its median once in 10^9 lags.
    lags = [reach - int(index) for index in np.flatnonzero(strength > max(chance, 1e-3 * strength.max()))]
    return _distinct(sent, lags, reach) if any(abs(lag) > 16 for lag in lags) else lags


def _distinct(sent: Complexes, lags: list[int], reach: int) -> list[int]:
    """Without the false echoes of a signal that repeats: the lags at which it is nothing that nearer ones are not."""
    some, count = sent[-(2 * reach + 2048) :], min(2048, len(sent) - 2 * reach)
    copies = sliding_window_view(some, count)[::-1]  # Row reach + lag is the signal at that lag.
    near, far = copies[reach - 16 : reach + 17].T, copies[[0, reach // 3, -1]].T
    left = far - near @ linalg.lstsq(near, far, cond=1e-7, lapack_driver="gelsy")[0]
    if np.linalg.norm(left) ** 2 < _SAME * np.linalg.norm(far) ** 2:  # A few tones, which any short filter can shape.
        return []
    alike = np.abs(scipy.signal.correlate(some, copies[-1], "valid")) ** 2
    energies = np.convolve(np.abs(some) ** 2, np.ones(count), "valid")
    repeats = 33 + np.flatnonzero((alike > (1 - _SAME) * energies * energies[0])[33:])
    return [lag for lag in lags if not len(repeats) or abs(lag) <= repeats[0] // 2]
