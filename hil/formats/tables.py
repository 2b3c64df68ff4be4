"""Measured data of parts against frequency: scattering matrices, and controls' tables of true values."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.units import Complexes, Reals

MAX_FILE_BYTES = 64 << 20
"""Of a part's file, once it is unpacked."""
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}


@dataclass(frozen=True, eq=False)
class _AgainstFrequency:
    path: Path
    frequencies_hz: Reals

    def nearest_hz(self, frequency_hz: float) -> float:
        return float(np.clip(frequency_hz, self.frequencies_hz[0], self.frequencies_hz[-1]))

    def _between(self, frequency_hz: float) -> tuple[int, int, float]:
        """The rows on either side, and how far towards the second. Nothing is extrapolated."""
        low, high = self.frequencies_hz[0], self.frequencies_hz[-1]
        if not low - 1e3 <= frequency_hz <= high + 1e3:
            raise InputError(
                f"{self.path}: covers {low / 1e6:g} to {high / 1e6:g} MHz, not {frequency_hz / 1e6:g} MHz; "
                "measure the part there, or change the carrier"
            )
        position = float(np.interp(frequency_hz, self.frequencies_hz, np.arange(len(self.frequencies_hz))))
        return int(position), min(int(position) + 1, len(self.frequencies_hz) - 1), position - int(position)


@dataclass(frozen=True, eq=False)
class Response(_AgainstFrequency):
    s: Complexes
    """By frequency, port reached and port fed."""

    @property
    def ports(self) -> int:
        return int(self.s.shape[1])

    def with_ports(self, order: tuple[int, ...]) -> "Response":
        """These ports alone, in this order. They count from 1."""
        places = np.array(order) - 1
        return replace(self, s=self.s[:, places[:, None], places])

    def both_ways(self) -> "Response":
        """With each path that was not measured taken from its reverse."""
        return replace(self, s=np.where(self.s == 0, self.s.transpose(0, 2, 1), self.s))

    def at(self, frequency_hz: float) -> Complexes:
        """Interpolated in dB and in phase, so that a delay between two rows does not look like a loss."""
        below, above, part = self._between(frequency_hz)
        first, second = self.s[below], self.s[above]
        phase = np.angle(first) + part * np.angle(second * first.conj())
        return np.asarray(np.abs(first) ** (1 - part) * np.abs(second) ** part * np.exp(1j * phase))


@dataclass(frozen=True, eq=False)
class ControlTable(_AgainstFrequency):
    """A control's true values: a row a frequency, a column a setting."""

    settings: Reals
    values: Reals

    def at(self, frequency_hz: float) -> Reals:
        below, above, part = self._between(frequency_hz)
        return np.asarray(self.values[below] + part * (self.values[above] - self.values[below]))
