"""A bench that is ready for a plan: its circuits, its calibration, and drivers that are asked only for their ranges."""

from collections.abc import Mapping
from typing import Any

from hil.bench.calibration import read_calibration
from hil.bench.chain import Chain
from hil.bench.drivers import build_driver, build_drivers
from hil.bench.model import Model
from hil.bench.setting import steps_of
from hil.errors import KeyProblem
from hil.network.circuit import Circuit
from hil.network.gains import Gains
from hil.settings.bench import Bench
from instruments import RangeError


class Parts(Model):
    def __init__(self, bench: Bench) -> None:
        self.drivers = build_drivers(bench)
        super().__init__(bench)
        self.radios = [name for name, part in bench.instruments.items() if part.source]
        self.radio, self.far_end, self.receiver = self.radios[0], bench.one("far_end"), bench.one("receiver")
        self.sensors = [name for name in bench.named("power_sensor") if name in self.cables.parts]
        """Those that are wired."""
        self.dc_meter = bench.one("dc_meter")
        self.meters = [*self.sensors, *filter(None, [self.dc_meter])]
        name = bench.calibration.file
        self.calibration = read_calibration(self.named("calibration.file", name), bench, self.files) if name else None
        self._chains: dict[object, Chain] = {}
        self._gains: dict[object, Gains] = {}
        self.fixed(bench)

    @property
    def split_is_manual(self) -> bool:
        return any(getattr(self.drivers[name], "needs_operator", False) for name in self.cables.split)

    def at(self, carrier_hz: float, swept: Mapping[str, Any] = {}) -> Chain:
        """`swept` holds values by dotted key that replace the bench file's."""
        if (key := (carrier_hz, *sorted(swept.items()))) not in self._chains:
            self._chains[key] = Chain(self, carrier_hz, swept)
        return self._chains[key]

    def fixed(self, bench: Bench) -> dict[str, float]:
        """The settings of the controls that neither set rho nor are tuned: as the file says, or else their lowest."""
        settings = {}
        for name, part in self.controls.items():
            key, value = f"{name}.{part.setting_key}", getattr(getattr(bench, name), part.setting_key)
            if name in (*self.cables.split, *self.cables.tuned):
                if value is not None:
                    why, listed = ("sets rho", "split") if name in self.cables.split else ("is tuned", "taps")
                    raise bench.error(key, f"the {name} {why}; remove this key, or take the {name} out of `{listed}`")
                continue
            steps = steps_of(self.drivers[name])
            try:
                steps.check(steps.low if value is None else value, "the setting")
            except RangeError as error:
                raise bench.error(key, f"{error}; change it") from None
            settings[name] = float(steps.nearest(steps.low if value is None else value))
        return settings

    def gains(self, carrier_hz: float | None, fixed: Mapping[str, float]) -> Gains:
        """rho and the arms' losses are those of the echo and of a wanted signal, so the taps count for nothing."""
        if (key := (carrier_hz, *fixed.items())) not in self._gains:
            circuit = self.wired(carrier_hz).circuit
            if blocked := {name: circuit.elements[name].blocked() for name in self.cables.tuned}:
                circuit = Circuit({**circuit.elements, **blocked}, self.cables.wires)
            parked = {name: self.safe.get(name, float(self.steps[name][0])) for name in self.controls}
            try:
                self._gains[key] = Gains(circuit, self.cables, parked | dict(fixed))
            except KeyProblem as problem:
                raise self.bench.error(problem.key, problem.text, problem.near) from None
        return self._gains[key]

    def reading_s(self, swept: Mapping[str, Any] = {}) -> float:
        """The time that the slowest meter takes."""
        changed = {key.split(".")[0] for key in swept if ".options." in key}
        bench = self.bench.changed(dict(swept)) if changed else self.bench
        meters = [build_driver(bench, name) if name in changed else self.drivers[name] for name in self.meters]
        return max((float(getattr(meter, "duration_s", 0.2)) for meter in meters), default=0.0)
