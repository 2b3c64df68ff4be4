"""Frames of the paper's signals, and their way to the DAC. A frame is an array of (blocks, N + L) samples."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hil.model.channels import draw_channels
from hil.model.ofdm import Grid
from hil.units import Complexes, Counts, Reals, as_complex, mean_power, to_db
from hil.waveform.qam import random_symbols

DAC_FULL_SCALE = 2**15
PREAMBLE_BLOCKS = 2
DENSER = 4
"""Peaks are sought at so many times the sample rate."""
_DAC_STEP = 16
"""A Pluto uses the top 12 bits. Rounding to them here makes the stored samples the transmitted ones."""
_PEAK_DBFS = -0.1
_LEVEL_STEP_DB = 0.25


@dataclass(frozen=True, eq=False)
class Waveform:
    """One period, ready for the DAC."""

    samples: Counts
    level_dbfs: float
    """Mean power against a full-scale tone."""
    peak_dbfs: float
    """The envelope's peak, between the samples too."""

    @classmethod
    def of(cls, samples: Counts) -> "Waveform":
        signal = as_complex(samples) / DAC_FULL_SCALE
        return cls(samples, round(to_db(mean_power(signal)), 2), true_peak_db(signal))

    @property
    def papr_db(self) -> float:
        """The peak-to-average power ratio."""
        return self.peak_dbfs - to_db(mean_power(as_complex(self.samples) / DAC_FULL_SCALE))


def sounding_blocks(grid: Grid, rng: np.random.Generator, count: int) -> Complexes:
    """OFDM blocks of unit power on every bin."""
    modulator = np.hstack([grid.modulator(0), grid.modulator(1)])
    return random_symbols(rng, 4, (count, grid.subcarriers)) @ modulator.T


def ofdma_blocks(grid: Grid, pair: int, symbols: Complexes) -> Complexes:
    """Unit mean power from unit-power symbols on a pair's bins."""
    return np.asarray(symbols @ grid.modulator(pair).T * math.sqrt(grid.subcarriers / symbols.shape[1]))


def signalling_blocks(precoder: Complexes, symbols: Complexes) -> Complexes:
    """Unit mean power from unit-power symbols, shared evenly by the precoder's streams."""
    return np.asarray(symbols @ precoder.T * math.sqrt(precoder.shape[0] / precoder.shape[1]))


def server_frame(grid: Grid, phase: str, qam_order: int, blocks: int, seed: int, tap_decay: float) -> Complexes:
    """What server 0 sends over the channels that this seed draws: a preamble, then random data."""
    channels = draw_channels(grid.cyclic_prefix + 1, tap_decay, seed)
    rng = np.random.default_rng([seed, 1, 0])
    count = blocks - PREAMBLE_BLOCKS
    if phase == "forward":
        precoder = grid.forward_precoder(0, *channels.server_to_node[0, 0])
    else:
        precoder = grid.backward_precoder(0, channels.between_servers[0])
    data = signalling_blocks(precoder, random_symbols(rng, qam_order, (count, precoder.shape[1])))
    if phase == "forward":  # P_o = P_b = P/2
        ofdma = ofdma_blocks(grid, 0, random_symbols(rng, qam_order, (count, len(grid.allocation[0]))))
        data = (data + ofdma) / math.sqrt(2)
    return np.vstack([sounding_blocks(grid, rng, PREAMBLE_BLOCKS), data])


def resample(period: Complexes, count: int) -> Complexes:
    """One period at another rate, through an ideal low-pass filter. Going up and down again is exact."""
    shorter = min(len(period), count)
    bins = np.arange(shorter) - shorter // 2
    spectrum = np.zeros(count, np.complex128)
    spectrum[bins] = fft.fft(period)[bins]
    return np.asarray(fft.ifft(spectrum) * (count / len(period)))


def to_dac(frame: Complexes, oversampling: int, back_off_db: float = 0.0) -> Waveform:
    """Oversample, and scale to the highest level on the gain's 0.25 dB grid at which no peak wraps."""
    signal = resample(frame.ravel(), frame.size * oversampling)
    signal /= math.sqrt(mean_power(signal))
    # An oversampled frame peaks too little between the points of the dense grid to wrap, so the grid sets its level.
    return _quantised(signal, to_db(float(_dense_power(signal).max())), back_off_db)


def period_to_dac(period: Complexes) -> Waveform:
    """Like `to_dac`, for samples that are at the radio's rate already and may fill its band."""
    signal = period / math.sqrt(mean_power(period))
    return _quantised(signal, true_peak_db(signal), 0.0)


def true_peak_db(period: Complexes) -> float:
    """Of the envelope: the highest vertex of the parabolas, in dB, through the maxima on a dense grid."""
    if not (top := float((power := _dense_power(period)).max())):
        return to_db(top)
    near = np.flatnonzero(power >= top / 2)
    before, at, after = (10 * np.log10(np.maximum(power.take(near + i, mode="wrap") / top, 0.1)) for i in (-1, 0, 1))
    vertices = at + (after - before) ** 2 / (8 * np.maximum(2 * at - before - after, 1e-12))
    return to_db(top) + float(vertices[(at >= before) & (at >= after)].max())


def _dense_power(period: Complexes) -> Reals:
    return np.abs(resample(period, DENSER * len(period))) ** 2


def _quantised(signal: Complexes, peak_db: float, back_off_db: float) -> Waveform:
    """`signal` has unit mean power."""
    level_dbfs = _LEVEL_STEP_DB * math.floor((_PEAK_DBFS - peak_db) / _LEVEL_STEP_DB) - back_off_db
    steps = np.rint(signal * 10 ** (level_dbfs / 20) * DAC_FULL_SCALE / _DAC_STEP)
    return Waveform.of((steps.view(np.float64).reshape(-1, 2) * _DAC_STEP).astype(np.int16))
