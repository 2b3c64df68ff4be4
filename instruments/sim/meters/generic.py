"""Simulated meters whose commands the bench file defines."""

import math

from instruments.sim.controls.settable import value_in
from instruments.sim.handling import Handled
from instruments.sim.transports.scpi import OVERLOAD, generic_reply, line_end


class GenericMeter(Handled):
    """Answers to the commands that the bench file defines, and takes any other silently.

    A key spoils its readings until the file's `setup` has been sent again. Without a `setup`, no key is modelled.
    """

    shows_units = False
    zero_w = 0.0

    def restart(self) -> None:
        self.reply_end = line_end(self.device.options)
        self.load_ohm = float(self.device.options.get("load_ohm", math.inf))
        self._undone: set[str] = set()
        self._wrong_gain = 1.0
        if self.device.options.get("set_load"):  # A programmable load starts as open as it can be.
            self._set_load(float(self.device.options.get("max_ohm", 1e6)))

    def leave(self) -> None:
        self.shows_units = self.hand.random() < 0.5
        if self.device.options.get("zero"):
            self.zero_w = float(self.hand.uniform(-3e-7, 3e-7))
        self.press()

    def press(self) -> None:
        self._undone, self._wrong_gain = set(self.device.options.get("setup", ())), self.hand.uniform(1.2, 4)
        if self.device.options.get("set_load"):
            self._set_load(self.load_ohm / 2)

    def respond(self, line: str) -> str | None:
        options = self.device.options
        self._undone.discard(line)
        if options.get("set_load"):
            if line == options["get_load"]:
                return f"{self.load_ohm:+.8E}" + " Ohm" * self.shows_units
            if (text := value_in(line, options["set_load"])) and float(text) > 0:
                self._set_load(float(text))
        if line == options.get("zero"):
            self.delays.wait(self.name, "zero", 10.0)
            self.zero_w = -self.physics.power_mw(self.name) * 1e-3
        if line != options["read"]:
            return generic_reply(self, line)
        return OVERLOAD if self.overloaded else self._take()

    def _set_load(self, ohm: float) -> None:
        self.load_ohm = ohm
        self.physics.set_load(ohm)

    def _take(self) -> str:
        physics, gain = self.physics, self._wrong_gain if self._undone else 1.0
        error = 1 + physics.error(self.name, self.device.accuracy)
        if self.device.role == "dc_meter":
            volts = physics.config.dc_sign * physics.dc_source().volts_into(self.load_ohm * error)
            return f"{gain * volts + self.rng.normal(0, 1e-6):+.8E}" + " VDC" * self.shows_units
        power_w = gain * physics.power_mw(self.name) * 1e-3 * error + self.zero_w + self.rng.normal(0, 2e-10)
        if self.device.options["unit"].lower() == "w":
            return f"{power_w:+.8E}" + " W" * self.shows_units
        return f"{10 * math.log10(power_w) + 30:+.8E}" + " dBm" * self.shows_units if power_w > 0 else OVERLOAD
