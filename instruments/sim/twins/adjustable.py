"""Simulated parts that have a setting."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from instruments.protocols import Steps
from instruments.sim.twins.base import Matrix, Paths, Twin, TwoPort, both_ways, passive, scaled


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
        return self.part.table(carrier_hz, setting) if self.part.table else setting * self._step_scale()

    def matrix(self, carrier_hz: float, setting: float) -> Matrix:
        added = both_ways({(2, 1): -self.attenuation_db(carrier_hz, setting)})
        return passive(scaled(super().matrix(carrier_hz, setting), added))


class PhaseShifter(Adjustable, TwoPort):
    default_steps = Steps(0.0, 360.0, 1.0)

    def matrix(self, carrier_hz: float, setting: float) -> Matrix:
        if self.part.table:
            lag_deg = self.part.table(carrier_hz, setting)
        else:
            lag_deg = setting + self.error(f"{self.name} phase", self.part.number("phase_tolerance_deg"))
        turn = np.exp(-1j * math.radians(lag_deg))
        return np.asarray(super().matrix(carrier_hz, setting) * [[1, turn], [turn, 1]])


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
