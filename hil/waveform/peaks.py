"""Lowering a waveform's peak-to-average power ratio (PAPR) without widening its band."""

import math

import numpy as np
from scipy import fft

from hil.units import Complexes, from_db, mean_power, to_db
from hil.waveform.frames import DENSER, resample, true_peak_db

_ROUNDS = 300
_ROUNDING_DB = 0.02
"""Kept free for the DAC's rounding."""
_OVERSHOOT_DB = 0.1
"""Filtering lets peaks grow back, so they are clipped this much below the limit."""


def limit_papr(period: Complexes, limit_db: float, oversampling: int) -> Complexes:
    """Clips the envelope, between the samples too, and filters the change to the signal's band, until it holds.

    A waveform within the limit is returned as it is. Raises ValueError if the limit is not reached.
    """
    if true_peak_db(period) - to_db(mean_power(period)) <= limit_db:
        return period
    dense, least_db = resample(period, DENSER * len(period)), math.inf
    cycles = np.abs(np.rint(fft.fftfreq(len(dense)) * len(dense)))
    in_band = (cycles > 0) & (cycles < len(period) / (2 * oversampling))
    clip_db = limit_db - _OVERSHOOT_DB
    for _ in range(_ROUNDS):
        dense /= math.sqrt(mean_power(dense))
        envelope = np.abs(dense)
        reached_db = to_db(float(envelope.max()) ** 2)
        if reached_db < clip_db + _OVERSHOOT_DB:
            if (reached_db := true_peak_db(dense[::DENSER])) <= limit_db - _ROUNDING_DB:
                return dense[::DENSER].copy()
            clip_db -= _ROUNDING_DB  # The grid's points hold the limit, but a peak between them does not.
        least_db, ceiling = min(least_db, reached_db), math.sqrt(from_db(clip_db))
        excess = dense * (1 - ceiling / np.maximum(envelope, ceiling))
        change = fft.ifft(fft.fft(excess) * in_band)
        if not change.any():
            break
        dense -= change * (mean_power(excess) / mean_power(change))  # Scaled up by what the filter took from it.
    raise ValueError(f"clipping and filtering bring this waveform's PAPR no lower than {least_db:.1f} dB; raise it")
