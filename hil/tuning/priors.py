"""How far real parts may be from their data sheets, as Gaussian processes.

Each error is the complex logarithm of a true gain over the stated one: nepers in its real part, radians in its
imaginary part. The sizes only have to be plausible, since a few records outweigh them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hil.units import Reals

Covariance = Callable[[Reals, Reals], Reals]
"""From two arrays of inputs, with a row for each, to the covariances of the real and of the imaginary parts."""
_UNEVEN_STEPS = 0.3


@dataclass(frozen=True)
class Spread:
    """Standard deviations of one part of a control's error."""

    offset: float
    slope: float
    """For each neper or radian of the setting."""
    wander: float
    """Of a random walk over one neper or radian."""
    uneven: float
    """Of each setting on its own."""

    def covariance(self, one: Reals, other: Reals) -> Reals:
        walk = (np.abs(one) + np.abs(other) - np.abs(one - other)) / 2
        return np.asarray(
            self.offset**2 + self.slope**2 * one * other + self.wander**2 * walk + self.uneven**2 * (one == other)
        )


def _control(real: Spread, imaginary: Spread) -> Covariance:
    return lambda one, other: np.stack([part.covariance(one[..., 0], other[..., 0]) for part in (real, imaginary)])


def _step(values: Reals) -> float:
    return float(np.ptp(values)) / max(len(values) - 1, 1)


def attenuator(loss: Reals) -> Covariance:
    """It carries the error of its whole tap, whose phase is unknown."""
    uneven = _UNEVEN_STEPS * _step(loss)
    return _control(Spread(0.3, 0.03, 0.015, uneven), Spread(10.0, 0.1, 0.015, uneven / 2))


def phase_shifter(lag: Reals) -> Covariance:
    uneven = _UNEVEN_STEPS * _step(lag)
    return _control(Spread(0.0, 0.01, 0.015, uneven / 2), Spread(0.0, 0.03, 0.015, uneven))


def echo(one: Reals, other: Reals) -> Reals:
    """An input is the logarithm of the echo's stated size, the place's number, and the epoch."""
    shared = (
        0.03**2 * one[..., 0] * other[..., 0]
        + 0.01**2 * (one[..., 1] == other[..., 1])
        + 0.03**2 * np.minimum(one[..., 2], other[..., 2])
    )
    return np.stack([shared + 0.3**2, shared + 1e-6])


def dispersion(degrees: int) -> Reals:
    """Of the echo's Legendre coefficients across the band, from the first degree on."""
    return np.asarray(0.05 * 0.6 ** np.arange(degrees))


def delay(stated: Reals, half_band_hz: float) -> Reals:
    """Of the taps' phases at the band's edge: a tenth of the stated ones, and half a metre of cable."""
    return np.asarray(0.1 * np.abs(stated) + 2 * np.pi * half_band_hz * 2.5e-9)
