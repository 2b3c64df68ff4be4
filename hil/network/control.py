"""What parts with a setting share: attenuators, phase shifters, switches and splitters."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hil.network.part import Limited, Path, Stated, VisaDriven, both_ways
from hil.quantities import LossDb
from hil.units import Reals


@dataclass(frozen=True, eq=False)
class Table:
    """A control's true values at one carrier, for rising settings."""

    settings: Reals
    values: Reals

    def at(self, settings: Reals | float) -> Reals:
        return np.asarray(np.interp(settings, self.settings, self.values))


@dataclass(frozen=True, eq=False)
class Effect:
    """What each setting does between port 1 and each output. Arrays are by setting and output, or broadcast to that."""

    loss_db: Reals | float = 0.0
    loss_error_db: Reals | float = 0.0
    lag_deg: Reals | float = 0.0
    lag_error_deg: Reals | float = 0.0


class Control(Limited, VisaDriven, Stated):
    loss_db: LossDb | None = None
    table: str = ""

    setting_key: ClassVar[str]
    """The key that holds its setting, when it is not one of the controls that set rho."""
    setting_unit: ClassVar[str] = ""
    closes: ClassVar[bool] = False
    """Its highest setting blocks the most, whatever the bench; and its table may end before that setting."""
    scales: ClassVar[bool] = True
    """Its setting changes how much passes, so it has a safest one."""

    def paths(self, carrier_hz: float) -> list[Path]:
        return [path for port in range(2, self.ports + 1) for path in both_ways(1, port, -(self.loss_db or 0))]

    def effect(self, settings: Reals, table: Table | None) -> Effect:
        """`settings` are all those that the instrument takes, rising."""
        raise NotImplementedError

    def true_values(self, values: Reals) -> Reals:
        """A table's values, by frequency and setting, fit to interpolate. Raises ValueError if they cannot be true."""
        return values
