"""What all simulated parts share: a true scattering matrix, limits, and stages that act on the envelope."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from instruments.sim.config import Part, SimConfig
from instruments.sim.signals import Envelope, amplitude

Matrix = NDArray[np.complex128]
Paths = dict[tuple[int, int], float]
"""Gains in dB, by the port out of which and the port into which a wave goes: (2, 1) is S21."""


@dataclass(frozen=True, eq=False)
class Stage:
    """A path through a part that a scattering matrix cannot describe. It gives `shape(gain * input)`."""

    enters: int
    leaves: int
    gain: complex
    shape: Callable[[Envelope], Envelope] | None = None
    ceiling: float = math.inf
    """The largest amplitude that it gives, in sqrt(mW)."""
    linear_below: float = 0.0
    """Up to this amplitude, `shape` changes nothing."""
    ripple: float = 1.0
    """The most by which `shape` can raise an amplitude."""
    powered: bool = False
    """Whether it adds power of its own."""
    noise_mw_per_hz: float = 0.0
    """What it gives beyond a matched load's thermal noise."""


def both_ways(paths: Paths) -> Paths:
    return paths | {(start, end): gain_db for (end, start), gain_db in paths.items()}


class Twin:
    """A matched part. Other kinds state their paths and their errors."""

    def __init__(self, name: str, part: Part, config: SimConfig, error: Callable[[str, float], float]) -> None:
        self.name, self.part, self.config, self.error = name, part, config, error
        self.error_db = error(name, part.number("tolerance_db"))
        self.max_mean_dbm = part.number("max_input_dbm", math.inf)
        self.max_peak_dbm = part.number("max_peak_dbm", self.max_mean_dbm)

    @property
    def delay_s(self) -> float:
        """Of every path through the part."""
        return 0.0

    @property
    def inputs(self) -> range:
        """The ports whose arriving waves count as the part's level."""
        return range(1, self.part.ports + 1)

    def pads_db(self) -> tuple[float, float]:
        """The loss before port 1, on the way in and on the way out."""
        return self.part.number("pad_db"), self.part.number("pad_db")

    def paths_db(self) -> Paths:
        """As the data sheet states them."""
        return {}

    def errors_db(self) -> Paths:
        return {}

    def stated(self, carrier_hz: float) -> Matrix:
        if self.part.matrix:
            return np.array(self.part.matrix(carrier_hz), np.complex128)
        matrix = np.zeros((self.part.ports, self.part.ports), np.complex128)
        for (end, start), gain_db in self.paths_db().items():
            matrix[end - 1, start - 1] = amplitude(gain_db)
        return np.asarray(matrix * np.exp(-2j * np.pi * carrier_hz * self.delay_s))

    def matrix(self, carrier_hz: float, setting: float) -> Matrix:
        """The true matrix, behind the part's pad."""
        return passive(scaled(self.stated(carrier_hz), self.errors_db()))

    def stages(self, matrix: Matrix) -> list[Stage]:
        """The entries of the true matrix that act on the envelope."""
        return []

    def _loss_db(self, key: str = "loss_db") -> float:
        return -self.part.number(key)

    def _isolation_db(self) -> float:
        return -self.part.number("isolation_db", math.inf)


class TwoPort(Twin):
    """The same loss both ways."""

    def paths_db(self) -> Paths:
        return both_ways({(2, 1): self._loss_db()})

    def errors_db(self) -> Paths:
        return both_ways({(2, 1): self.error_db})


def scaled(matrix: Matrix, gains_db: Paths) -> Matrix:
    matrix = matrix.copy()
    for (end, start), gain_db in gains_db.items():
        matrix[end - 1, start - 1] *= amplitude(gain_db)
    return matrix


def passive(matrix: Matrix) -> Matrix:
    """With no path above 0 dB."""
    return np.asarray(matrix / np.maximum(np.abs(matrix), 1.0))
