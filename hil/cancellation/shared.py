"""Fitting one record with its waveform's shared basis, and judging from its training samples whether that will do."""

import itertools
import time
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from hil.cancellation.align import SINC_HALF_WIDTH, Signal, sinc_taps
from hil.cancellation.basis import GROUPS, REACH, STEPS, Basis, Window
from hil.cancellation.periodic import Singles, energy, power
from hil.cancellation.selection import DRIFT_KEPT, MAX_LAG, validation_split
from hil.units import Complexes

_TAPER = np.hanning(66)[1:33].astype(np.float32)
_EDGE = len(_TAPER) + 16
"""Training samples at either end that the shift onto the waveform spoils."""
_KEPT = 2.5
"""A group is kept if it removes this many times what it would remove of noise."""
_MISSING = 0.02
"""A share of the residual that is worth a record's own search."""
_UNSEEN_PEAK = 1.25
"""The most that the amplitude may exceed the highest in training, as a factor."""
_DEEPEST = 1e-6
"""Of the received power. Single precision and the ridge add to a residual that is smaller."""
_EDGE_ERROR = 0.3
"""The share that the interpolator may get wrong, of the power next to half the sample rate."""
_ECHO_SAMPLES = 7168
_INTERPOLATORS = np.array([sinc_taps(steps / STEPS) for steps in range(-STEPS // 2, STEPS // 2)])
_SIZES = np.array([len(group.lags) for group in GROUPS])
_STARTS = np.cumsum(_SIZES) - _SIZES
_IS_PROBE = np.array([group.probe for group in GROUPS])


@dataclass(frozen=True, eq=False)
class SharedFit:
    basis: Basis
    window: Window
    train: range
    delay: tuple[int, int]
    """Whole samples, and `STEPS`."""
    weights: Complexes
    """Of the window's orthonormal columns."""
    values: Singles
    """The estimate for the record's first period."""
    pinned: bool
    """Whether the training samples determine the estimate for the rest of the period."""
    complete: bool
    """Whether the residual shows no sign of a term that the basis lacks."""
    time_s: float
    scale: float = 1.0

    def estimate(self, start: int, stop: int) -> Signal:
        return self.values[start:stop]

    def only(self, groups: Collection[str]) -> "SharedFit":
        """With just these kinds of term, and no drift. They must be the first of linear, image and nonlinear."""
        weights = self.weights * np.repeat([group.kind in groups for group in GROUPS], _SIZES)
        return replace(self, weights=weights, values=_combined(self.basis, self.window, weights, self.delay))


def fit_shared(basis: Basis, heard: Singles) -> SharedFit:
    """`heard` is the training window: the first samples of a record, over the ADC's full scale."""
    train, mean = range(len(heard)), heard.mean()
    period = np.zeros(len(basis), np.complex64)
    np.subtract(heard, mean, out=period[: len(heard)])
    received = energy(period) / len(heard)
    period[: len(_TAPER)] *= _TAPER
    period[len(heard) - len(_TAPER) : len(heard)] *= _TAPER[::-1]
    spectrum = basis.transform.forward(period)
    whole, steps = delay = _delay(basis, spectrum)
    window = basis.window_in(_EDGE - whole, len(heard) - 2 * _EDGE)
    spectrum *= basis.advance(steps)
    shifted, first = basis.transform.back(spectrum), (window.samples.start + whole) % len(basis)
    shifted[:first], shifted[first + len(window.samples) :] = 0, 0

    began = time.perf_counter()
    weights = window.whitener @ basis.project(np.roll(shifted, -whole))
    gains = np.add.reduceat(np.abs(weights) ** 2, _STARTS)
    # The difference is lost in rounding where nearly everything cancels. Then more groups are kept, which is harmless.
    noise = max(float(np.sum(power(shifted), dtype=float) - gains.sum()), 0.0) / len(window.samples)
    kept = np.repeat(gains > _KEPT * noise * _SIZES, _SIZES)
    weights *= kept
    weights[0] += mean / window.whitener[0, 0]
    values = _with_drift(_combined(basis, window, weights, delay), heard)

    left = heard - values[: len(heard)]
    residual = energy(left) / len(left)
    probed = float((gains - _KEPT * residual * _SIZES).clip(0)[_IS_PROBE].sum()) / len(window.samples)
    # A small leverage means that the training samples pin the estimate down for the rest of the period.
    pinned = window.leverage[kept].sum() < _MISSING and window.peak_ratio < _UNSEEN_PEAK
    complete = (
        residual > received * max(_DEEPEST, basis.edge_share * _EDGE_ERROR / _MISSING)
        and probed < _MISSING * residual
        and not _has_far_echo(basis, left, whole)
    )
    return SharedFit(
        basis, window, train, delay, weights, values, bool(pinned), bool(complete), time.perf_counter() - began
    )


def _delay(basis: Basis, spectrum: Singles) -> tuple[int, int]:
    """Of the strongest path."""
    correlation = basis.transform.back(spectrum * basis.conjugate_spectrum)
    whole = int(np.argmax(np.abs(correlation)))
    near = correlation.take(whole + np.arange(-SINC_HALF_WIDTH, SINC_HALF_WIDTH + 1), mode="wrap")
    return whole, int(np.argmax(np.abs(_INTERPOLATORS @ near))) - STEPS // 2


def _combined(basis: Basis, window: Window, weights: Complexes, delay: tuple[int, int]) -> Singles:
    return np.roll(basis.combine((weights.conj() @ window.whitener).conj(), delay[1]), delay[0])


def _with_drift(values: Singles, heard: Singles) -> Singles:
    """The gain and DC fitted again to the whole training window, and a drift by the rule that the search follows."""
    count, half = len(heard), len(heard) / 2
    rows = np.empty((6, len(values)), np.complex64)
    rows[0] = 1
    np.subtract(values, values[:count].mean(), out=rows[1])
    rows[2] = np.arange(-half, len(values) - half, dtype=np.float32) * (1 / half)
    np.multiply(rows[1], rows[2], out=rows[3])
    np.subtract(rows[3, 2:], rows[3, :-2], out=rows[4, 1:-1])  # A drift of the delay, or of a near echo.
    rows[4, [0, -1]] = 0
    np.subtract(heard, values[:count], out=rows[5, :count])
    fit, check = (_gram(rows[:, some.start : some.stop]) for some in validation_split(range(count)))

    def solved(gram: Complexes, kept: list[int]) -> Complexes:
        own = gram[kept][:, kept]
        return np.asarray(np.linalg.solve(own + np.diag(1e-6 * own.diagonal() + 1e-30), gram[kept, -1]))

    def error(kept: list[int]) -> float:
        weights, used = np.append(-solved(fit, kept), 1), [*kept, -1]
        return float(np.vdot(weights, check[used][:, used] @ weights).real)

    kept = [0, 1]
    least = error(kept)
    for row in (2, 3, 4):
        if (lower := error([*kept, row])) < (1 - DRIFT_KEPT) * least:
            kept, least = [*kept, row], lower
    for row, weight in zip(kept, solved(fit + check, kept).tolist(), strict=True):
        values += rows[row] * weight
    return values


def _gram(rows: Singles) -> Complexes:
    gram = np.empty((len(rows), len(rows)), complex)
    for first, second in itertools.combinations_with_replacement(range(len(rows)), 2):
        gram[first, second] = product = np.vdot(rows[first], rows[second])
        gram[second, first] = product.conjugate()
    return gram


def _has_far_echo(basis: Basis, left: Singles, whole: int) -> bool:
    """Whether the end of the training residual resembles the transmit signal at a lag that only the search covers."""
    some, size = left[-_ECHO_SAMPLES:], _ECHO_SAMPLES + 2 * MAX_LAG
    sent = basis.samples.take(np.arange(-len(some) - MAX_LAG, MAX_LAG) + len(left) - whole, mode="wrap")
    strength = power(fft.ifft(fft.fft(sent, size) * fft.fft(some, size).conj())[: 2 * MAX_LAG + 1])
    strength[MAX_LAG - REACH : MAX_LAG + REACH + 1] = 0
    # Noise exceeds 25 times its median once in 3 * 10^7 lags.
    return bool(strength.max() > 25 * np.partition(strength, MAX_LAG)[MAX_LAG])
