"""The simulated instrument of a driver from another package, which answers through that driver's `simulate`."""

from typing import Any

from instruments.protocols import SIMULATOR_MARK
from instruments.sim.physics import Physics
from instruments.sim.transports.line import LineInstrument


class SimulatedPart:
    """What a driver's `simulate` may see and move of the simulated bench."""

    firmware = SIMULATOR_MARK
    """Belongs in the reply that gives the firmware, so that a capture is marked as simulated."""

    def __init__(self, physics: Physics, name: str) -> None:
        self._physics, self._name = physics, name
        self.options = physics.config.devices[name].options
        self.state: dict[str, Any] = {}
        """For the instrument's own settings. A restart empties it."""

    @property
    def setting(self) -> float:
        """Of a control."""
        return self._physics.settings[self._name]

    @setting.setter
    def setting(self, value: float) -> None:
        self._physics.set_control(self._name, value)

    def power_w(self) -> float:
        """What reaches a power sensor."""
        return self._physics.power_mw(self._name) * 1e-3

    def volts_into(self, load_ohm: float) -> float:
        """The rectifier's voltage across a load."""
        return self._physics.dc_source().volts_into(load_ohm)

    def amperes_at(self, volts: float) -> float:
        """The current that the rectifier delivers into a source meter."""
        return self._physics.dc_source().amperes_at(volts)


class ForeignInstrument(LineInstrument):
    def restart(self) -> None:
        self._parts = [SimulatedPart(self.physics, name) for name in self.names]

    def answer(self, line: str) -> str | None:
        """Each channel of the box hears the line, and the first that replies is heard."""
        assert self.device.simulate
        replies = [self.device.simulate(line, part) for part in self._parts]
        return next((str(reply) for reply in replies if reply is not None), None)
