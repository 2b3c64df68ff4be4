"""Simulated meters whose commands the bench file defines."""

import math

from instruments.sim.controls.settable import value_in
from instruments.sim.transports.line import LineInstrument
from instruments.sim.transports.scpi import (
    OVERLOAD,
    generic_reply,
    line_end,
)


class GenericMeter(LineInstrument):
    """Answers to the commands that the bench file defines, and takes any other silently."""

    def restart(self) -> None:
        self.reply_end = line_end(self.device.options)
        self.load_ohm = float(self.device.options.get("load_ohm", math.inf))
        if self.device.options.get("set_load"):  # A programmable load starts as open as it can be.
            self.load_ohm = float(self.device.options.get("max_ohm", 1e6))
            self.physics.set_load(self.load_ohm)

    def answer(self, line: str) -> str | None:
        options, physics = self.device.options, self.physics
        if options.get("set_load"):
            if line == options["get_load"]:
                return f"{self.load_ohm:+.8E}"
            if (text := value_in(line, options["set_load"])) and float(text) > 0:
                self.load_ohm = float(text)
                physics.set_load(self.load_ohm)
        if line != options["read"]:
            return generic_reply(self, line)
        if self.overloaded:
            return OVERLOAD
        error = 1 + physics.error(self.name, self.device.accuracy)
        if self.device.role == "dc_meter":
            return f"{physics.dc_source().volts_into(self.load_ohm * error) + self.rng.normal(0, 1e-6):+.8E}"
        power_w = physics.power_mw(self.name) * 1e-3 * error + self.rng.normal(0, 2e-10)
        return f"{power_w if options['unit'].lower() == 'w' else 10 * math.log10(abs(power_w)) + 30:+.8E}"
