"""The AD936x's programmable filters, designed for a gain of exactly 1 in both directions at every rate."""

import functools
from dataclasses import dataclass

import numpy as np

_UNITY = 32768
_KAISER_BETA = 6.5
"""Gives a stop band at about -68 dB."""
PYADI_LOW_RATE_HZ = 20e6
PYADI_LOW_RATE_LOSS_DB = 6.02
"""Up to that rate, the filter that pyadi-iio loads transmits this much less. It receives with a gain of 1."""


@dataclass(frozen=True)
class Fir:
    taps: int
    factor: int
    """Of interpolation and of decimation."""

    @property
    def summary(self) -> str:
        """All that the radio tells of a loaded filter."""
        return f"FIR Rx: {self.taps},{self.factor} Tx: {self.taps},{self.factor}"

    @property
    def config(self) -> str:
        """The taps add up to the factor, which interpolating takes back, as the receiver's GAIN does."""
        head = f"RX 3 GAIN {-3 * self.factor} DEC {self.factor}\nTX 3 GAIN 0 INT {self.factor}\n"
        return head + "".join(f"{tap},{tap}\n" for tap in _low_pass(self.taps, self.factor)) + "\n"


def fir_for(rate_hz: float) -> Fir:
    """Each has 16 taps fewer than pyadi-iio's for that rate, so that the summary shows if one of those replaces it."""
    if rate_hz <= 40e6:
        return Fir(112, 4 if rate_hz <= PYADI_LOW_RATE_HZ else 2)
    return Fir(80 if rate_hz <= 53_333_333 else 48, 2)


@functools.cache
def _low_pass(count: int, factor: int) -> tuple[int, ...]:
    """A windowed sinc that falls to a half at half the sample rate."""
    shape = (np.sinc((np.arange(count) - (count - 1) / 2) / factor) * np.kaiser(count, _KAISER_BETA))[: count // 2]
    total = factor * _UNITY // 2
    half = np.rint(shape * total / shape.sum()).astype(int).tolist()
    half[-1] += total - sum(half)
    return (*half, *reversed(half))
