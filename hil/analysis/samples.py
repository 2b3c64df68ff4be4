"""What one record's samples show: the work that a replay does once a record, in any process."""

import time
from dataclasses import dataclass, field, replace

import numpy as np
import scipy
from scipy import fft

from hil.analysis.uncertainty import Estimate, power_sigma_db
from hil.cancellation.align import Signal
from hil.cancellation.basis import basis_for
from hil.cancellation.breakdown import Breakdown, break_down
from hil.cancellation.cancellers import Estimated, Fitted, fit_canceller
from hil.cancellation.periodic import Singles
from hil.cancellation.shared import SharedFit, fit_shared
from hil.cancellation.tracking import tracker_for
from hil.cancellation.transform import low_passed
from hil.units import Complexes, Counts, Reals, as_complex, clipped, mean_power, to_db

TRAIN_SHARE = 0.75
GUARD_SAMPLES = 64
"""Between training and scoring, at both ends of the period: more than any canceller's memory."""
SPECTRUM_BINS = 256
_BATCHES = 16


@dataclass(frozen=True)
class Method:
    canceller: str = "auto"
    """A built-in canceller's name, or an `Own`, which carries the user's function."""
    tracked: bool = False
    """Tracked figures come beside the static ones, on which the verdicts rest."""
    detail: bool = False
    """Adds what only a figure needs: spectra, the breakdown, constellations."""
    noise_rms: float | None = None
    """For the breakdown."""


@dataclass(frozen=True)
class Cancelled:
    saturated: bool
    cancellation_db: float | None
    received_db: float
    """Mean-free power over the whole record, against the ADC's full scale."""
    residual: Estimate | None
    """In the signal's band, against the ADC's full scale."""
    tracked_cancellation_db: float | None = None
    spectra: dict[str, Reals] = field(default_factory=dict, compare=False)
    breakdown: Breakdown | None = None
    time_s: float = field(default=0.0, compare=False)
    """Spent fitting and estimating."""


def in_band(values: Signal, oversampling: int, scored: slice = slice(None)) -> Estimate | None:
    """Mean-free power of the scored values in the signal's band.

    Its standard error comes from the scatter between stretches of all the values. The scored ones alone would
    do worse: where phase noise happens to be low, so is their scatter.
    """
    band = low_passed(values - values[scored].mean(), len(values) // (2 * oversampling))
    power = np.square(np.abs(band), dtype=float)
    if not power[scored].any():
        return None
    length = len(power[scored]) // _BATCHES
    batches = power[: len(power) // length * length].reshape(-1, length).mean(axis=1)
    return Estimate(to_db(float(power[scored].mean())), sigma_db=power_sigma_db(batches, _BATCHES))


def _scored_in_band(values: Signal, oversampling: int, scored: slice) -> Estimate | None:
    """For the user's canceller, whose filters may start up in the first samples. The band's filter would spread that
    error into the scored ones, so the power is of those alone. The rest can only widen its standard error."""
    alone, wide = in_band(values[scored], oversampling), in_band(values[GUARD_SAMPLES:], oversampling, scored)
    return replace(alone, sigma_db=max(alone.sigma_db, wide.sigma_db)) if alone and wide else None


def spectrum_db(values: Signal) -> Reals:
    """Power per bin, lowest frequency first."""
    size = min(SPECTRUM_BINS, len(values))
    _, density = scipy.signal.welch(
        values - values.mean(), 1.0, "blackmanharris", size, None, SPECTRUM_BINS, False, False
    )
    return np.asarray(10 * np.log10(np.maximum(fft.fftshift(density).astype(float) / SPECTRUM_BINS, 1e-300)))


def windows(count: int, start: int = 0) -> tuple[range, range]:
    """Training and scoring samples, out of at most one period, so that they share no transmit sample."""
    split = start + round(TRAIN_SHARE * count)
    return range(start, split), range(split + GUARD_SAMPLES, start + count - GUARD_SAMPLES)


def as_singles(iq: Counts, full_scale: int) -> Singles:
    return np.multiply(iq, 1 / full_scale, dtype=np.float32, order="C").view(np.complex64)[:, 0]


def _variance(values: Signal) -> float:
    return mean_power(values - values.mean())


def shared_fit(tx: Counts, iq: Counts, full_scale: int) -> SharedFit | None:
    """None if the waveform has no shared basis."""
    if len(iq) < len(tx) or not (basis := basis_for(tx)):
        return None
    return fit_shared(basis, as_singles(iq[: windows(len(tx))[0].stop], full_scale))


def cancel_record(
    tx: Counts, iq: Counts, full_scale: int, oversampling: int, method: Method, shared: SharedFit | None = None
) -> Cancelled:
    """`shared` is this record's `shared_fit`, if the caller has it already."""
    (train, score), saturated = windows(len(tx)), clipped(iq, full_scale)
    shared = (shared or shared_fit(tx, iq, full_scale)) if method.canceller == "auto" else None
    # A clipped record is searched, since the converter's rails are no term of the basis.
    if not shared or not shared.pinned or clipped(iq[: train.stop], full_scale):
        shared = None
    if not (shared and shared.complete):
        rx = as_complex(iq) / full_scale
        own = fit_canceller(as_complex(tx), rx, train, True, method.canceller)
        # Under hard compression the search can do worse. A change to the worse of two methods would pass for a step.
        if not shared or _left_in_training(own, rx, train) <= _left_in_training(shared, rx, train):
            return score_canceller(own, rx, score, oversampling, method, saturated)
    return score_canceller(shared, as_singles(iq, full_scale), score, oversampling, method, saturated)


def _left_in_training(canceller: Fitted | SharedFit, rx: Complexes, train: range) -> float:
    return mean_power(rx[train.start : train.stop] - canceller.estimate(train.start, train.stop))


def score_canceller(
    canceller: Fitted | SharedFit, rx: Signal, score: range, oversampling: int, method: Method, saturated: bool
) -> Cancelled:
    """`score` follows the canceller's training window."""
    start, scale, scored = canceller.train.start, canceller.scale, slice(-len(score), None)
    built_in, began = None if isinstance(canceller, Estimated) else canceller, time.perf_counter()
    estimate = canceller.estimate(start, score.stop)
    time_s = canceller.time_s + (time.perf_counter() - began if built_in else 0.0)
    left, before = rx[start : score.stop] - estimate, _variance(rx[score.start : score.stop])

    def cancellation_db(after: Signal) -> float | None:
        return to_db(before / mean_power(after[scored])) if before and after[scored].any() else None

    tracked = tracker_for(canceller, rx)(estimate / scale, left / scale) * scale if method.tracked else None
    result = Cancelled(
        saturated,
        cancellation_db(left),
        to_db(_variance(rx)),
        (in_band if built_in else _scored_in_band)(left, oversampling, scored),
        None if tracked is None else cancellation_db(tracked),
        time_s=time_s,
    )
    if not method.detail:
        return result
    spectra = {"received": spectrum_db(rx[score.start : score.stop]), "residual": spectrum_db(left[scored])}
    breakdown = break_down(built_in, rx, score, method.noise_rms) if built_in else None
    return replace(result, spectra=spectra, breakdown=breakdown)
