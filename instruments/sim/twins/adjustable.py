"""Simulated parts that have a setting."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from instruments.protocols import Steps
from instruments.sim.twins.base import Matrix, Paths, Twin, TwoPort, both_ways, passive, scaled

_UNEVEN_STEPS = 0.4
"""The most by which one setting departs from its neighbours' trend, in steps. Assumed."""
_LAG_DEG_PER_DB_HZ = 0.5e-9
"""The most that an attenuator's phase moves with its setting: half a degree for each dB at 1 GHz. Assumed."""


def _lagging(matrix: Matrix, lag_deg: float) -> Matrix:
    turn = np.exp(-1j * math.radians(lag_deg))
    return np.asarray(matrix * [[1, turn], [turn, 1]])


class Adjustable(Twin):
    default_steps: ClassVar[Steps]
    ordered: ClassVar[bool] = True
    """Whether neighbouring settings have neighbouring effects."""

    @property
    def options(self) -> Mapping[str, Any]:
        device = self.config.devices.get(self.name)
        return device.options if device else {}

    @property
    def steps(self) -> Steps:
        default, get = self.default_steps, self.options.get
        return Steps(float(get("min", default.low)), float(get("max", default.high)), float(get("step", default.step)))

    @property
    def at_power_up(self) -> float:
        return self.steps.low

    def glitch(self, before: float, after: float) -> float:
        """The setting that it passes through: the bits that go out may do so before the others come in."""
        low, step = self.steps.low, self.steps.step
        return low + step * (round((before - low) / step) & round((after - low) / step))

    def _uneven(self, what: str, setting: float, smooth: float, bound: float, own: float) -> float:
        """An error within the bound: the smooth one, with up to `own` that only this setting has."""
        share = min(own / bound, 1.0) if bound else 0.0
        return (1 - share) * smooth + self.error(f"{self.name} {what} at {setting:.6g}", share * bound)

    def _step_scale(self) -> float:
        return 1 + self.error(f"{self.name} steps", self.part.number("step_tolerance_percent") / 100)


class Attenuator(Adjustable, TwoPort):
    @property
    def steps(self) -> Steps:
        return Steps(0.0, float(self.options.get("max_db", 60.0)), float(self.options.get("step_db", 0.25)))

    @property
    def at_power_up(self) -> float:
        return self.steps.high

    def glitch(self, before: float, after: float) -> float:
        return (round(4 * before) & round(4 * after)) / 4

    def attenuation_db(self, carrier_hz: float, setting: float) -> float:
        """What it adds to its insertion loss."""
        if self.part.table:
            return self.part.table(carrier_hz, setting)
        bound_db = setting * self.part.number("step_tolerance_percent") / 100
        smooth_db = setting * (self._step_scale() - 1)
        return setting + self._uneven("loss", setting, smooth_db, bound_db, _UNEVEN_STEPS * self.steps.step)

    def lag_deg(self, carrier_hz: float, setting: float) -> float:
        """Each section that is switched in has a length of its own."""
        bound_deg = setting * _LAG_DEG_PER_DB_HZ * carrier_hz
        own_deg = _UNEVEN_STEPS * self.steps.step * _LAG_DEG_PER_DB_HZ * carrier_hz
        return self._uneven("lag", setting, self.error(f"{self.name} lag", bound_deg), bound_deg, 2 * own_deg)

    def matrix(self, carrier_hz: float, setting: float) -> Matrix:
        added = both_ways({(2, 1): -self.attenuation_db(carrier_hz, setting)})
        return _lagging(passive(scaled(super().matrix(carrier_hz, setting), added)), self.lag_deg(carrier_hz, setting))


class PhaseShifter(Adjustable, TwoPort):
    default_steps = Steps(0.0, 360.0, 1.0)

    def matrix(self, carrier_hz: float, setting: float) -> Matrix:
        if self.part.table:
            lag_deg = self.part.table(carrier_hz, setting)
        else:
            bound_deg, turn = self.part.number("phase_tolerance_deg"), self.error(f"{self.name} ripple", math.pi)
            smooth_deg = self.error(f"{self.name} phase", bound_deg) * math.cos(math.radians(setting) + turn)
            lag_deg = setting + self._uneven("lag", setting, smooth_deg, bound_deg, _UNEVEN_STEPS * self.steps.step)
        return _lagging(super().matrix(carrier_hz, setting), lag_deg)


class Switch(Adjustable):
    ordered = False

    @property
    def steps(self) -> Steps:
        return Steps(1.0, self.part.ports - 1.0, 1.0)

    def paths_db(self) -> Paths:
        return both_ways({(port, 1): self._isolation_db() for port in self.inputs[1:]})

    def matrix(self, carrier_hz: float, setting: float) -> Matrix:
        matrix, way = self.stated(carrier_hz), round(setting)
        extra_db = self.part.table(carrier_hz, setting) if self.part.table else 0.0
        matrix[way, 0] = matrix[0, way] = 10 ** ((min(self._loss_db() + self.error_db, 0.0) - extra_db) / 20)
        return passive(matrix)


class Splitter(Adjustable):
    default_steps = Steps(0.0, 1.0, 0.01)

    def glitch(self, before: float, after: float) -> float:
        """It moves smoothly from one share to the next."""
        return (before + after) / 2

    def paths_db(self) -> Paths:
        return both_ways({(2, 1): self._loss_db(), (3, 1): self._loss_db(), (3, 2): self._isolation_db()})

    def errors_db(self) -> Paths:
        return both_ways({(2, 1): self.error_db, (3, 1): self.error_db})

    def matrix(self, carrier_hz: float, setting: float) -> Matrix:
        table = self.part.table
        share = table(carrier_hz, setting) if table else setting / max(self.steps.high, 1.0)
        floor, scale = 10 ** (-self.part.number("depth_db", 300.0) / 10), 1.0 if table else self._step_scale()
        shares_db = {(port, 1): scale * 10 * math.log10(max(own, floor)) for port, own in ((2, share), (3, 1 - share))}
        return passive(scaled(super().matrix(carrier_hz, setting), both_ways(shares_db)))
