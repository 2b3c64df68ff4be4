"""What the tuner is told: the taps as their data sheets state them, and what the receiver heard."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from hil.units import Complexes, Reals

BANDS = 6
_EMPTY_SHARE = 0.01
Choice = tuple[int, ...]
"""For each tap in turn, the index of its attenuator's setting and then of its phase shifter's."""


@dataclass(frozen=True, eq=False)
class Tap:
    loss: Reals
    """In nepers, for each setting of the attenuator. The last setting closes the tap."""
    lag: Reals
    """In radians, for each setting of the phase shifter."""
    delay_s: float
    """Beyond that of the echo's strongest path."""


@dataclass(frozen=True)
class Place:
    """One state of the rest of the bench. The gains are amplitudes from P to the receiver, as the wiring states."""

    echo: complex
    taps: tuple[complex, ...]
    """Each with no loss and no lag."""


@dataclass(frozen=True, eq=False)
class Bands:
    """A waveform's band, cut into equal parts. Frequencies are shares of half its width."""

    centres: Reals
    spreads: Reals
    shares: Reals
    """Of the waveform's power; 0 where it has too little to measure with."""

    @classmethod
    def of(cls, waveform: Complexes, oversampling: float) -> "Bands":
        places = fft.fftfreq(len(waveform)) * 2 * oversampling
        total, first, second = (band_powers(waveform, oversampling, places**n) for n in range(3))
        centres = first / np.maximum(total, 1e-300)
        spreads = np.sqrt(np.maximum(second / np.maximum(total, 1e-300) - centres**2, 0))
        shares = total / np.mean(np.abs(waveform) ** 2)
        return cls(centres, spreads, shares * (shares > _EMPTY_SHARE))

    @property
    def places(self) -> Reals:
        """By band, two frequencies whose mean power stands for the band's."""
        return np.stack([self.centres - self.spreads, self.centres + self.spreads], axis=-1)

    @property
    def weights(self) -> Reals:
        return np.asarray(self.shares / self.shares.sum())


@dataclass(frozen=True, eq=False)
class Heard:
    """One record. Powers are shares of P at the receiver."""

    place: Place
    epoch: int
    """How often the echo had been found to have drifted."""
    choice: Choice
    bands: Bands
    powers: Reals
    """By band, with the noise."""
    noise: float
    """In all bands together."""

    @property
    def gains(self) -> Reals:
        """The power gain in each band."""
        return np.asarray(np.maximum(self.powers - self.noise / BANDS, 0) / np.maximum(self.bands.shares, _EMPTY_SHARE))

    @property
    def gain(self) -> float:
        return float(self.gains @ self.bands.weights)


def band_powers(samples: Complexes, oversampling: float, weights: Reals | float = 1.0) -> Reals:
    """Without the mean, in which a receiver's own offset lies. They need neither the phase nor the timing."""
    powers = np.abs(fft.fft(samples - samples.mean()) / len(samples)) ** 2 * weights
    band = np.floor((fft.fftfreq(len(samples)) * oversampling + 0.5) * BANDS).astype(int)
    inside = (band >= 0) & (band < BANDS)
    return np.asarray(np.bincount(band[inside], powers[inside], BANDS), np.float64)
