"""Simulated controls whose commands the bench file defines, and the operator of the manual ones."""

import re
from collections.abc import Mapping
from typing import Any

from instruments.sim.handling import Handled
from instruments.sim.physics import Physics
from instruments.sim.transports.scpi import generic_reply, line_end

_NUMBER = r"-?\d+(?:\.\d+)?(?:e-?\d+)?"
_UNITS = {"attenuator": " dB", "phase_shifter": " deg"}


def value_in(line: str, command: str, pattern: str = _NUMBER) -> str | None:
    """What stands in a line where the command has {value}."""
    match = re.fullmatch(re.escape(command).replace(r"\{value\}", f"({pattern})"), line)
    return match[1] if match else None


class GenericControl(Handled):
    """Each channel is a control of any kind. After a restart an attenuator is closed; the others latch."""

    shows_units = False

    def restart(self) -> None:
        self.reply_end = line_end(self.device.options)
        for name in self.names:
            if self.physics.config.devices[name].role == "attenuator":
                self._move(name, self.physics.controls[name].at_power_up)

    def leave(self) -> None:
        self.shows_units = self.hand.random() < 0.5
        for name in self.names:
            self._move(name, float(self.pick(self.physics.controls[name].steps.values().tolist())))

    def press(self) -> None:
        """One step. An attenuator goes upwards only: no software can guard against a hand that opens it."""
        name = self.pick(self.names)
        steps, closes = self.physics.controls[name].steps, self.physics.config.devices[name].role == "attenuator"
        moved = self.physics.settings[name] + steps.step * (1 if closes else self.pick((-1, 1)))
        self._move(name, steps.nearest(min(max(moved, steps.low), steps.high)))

    def respond(self, line: str) -> str | None:
        for name in self.names:
            options: Mapping[str, Any] = self.physics.config.devices[name].options
            put, get = (options[key].replace("{channel}", str(options.get("channel", 1))) for key in ("set", "get"))
            words: list[str] = list(options.get("positions", []))
            if line == get:
                setting = self.physics.settings[name]
                unit = _UNITS.get(self.physics.config.devices[name].role, "") * self.shows_units
                return words[round(setting) - 1] if words else f"{setting:.10g}{unit}"
            if text := value_in(line, put, "|".join(map(re.escape, words)) or _NUMBER):
                steps = self.physics.controls[name].steps
                wanted = words.index(text) + 1 if words else float(text)
                self.delays.wait(self.name, "switch", 0.005)
                self._move(name, steps.nearest(min(max(wanted, steps.low), steps.high)))
                return options.get("reply") or None
        return generic_reply(self, line)

    def _move(self, name: str, setting: float) -> None:
        if setting != self.physics.settings[name]:
            self.physics.set_control(name, setting)


class Operator:
    """Turns a manual control as told."""

    def __init__(self, physics: Physics, name: str) -> None:
        self._physics, self._name = physics, name

    def __call__(self, instruction: str) -> None:
        if match := re.search(rf" to ({_NUMBER})(?: dB|\.$)", instruction):
            self._physics.set_control(self._name, float(match[1]))
