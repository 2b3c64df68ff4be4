"""Simulated step attenuators."""

import re
from typing import ClassVar

from instruments.protocols import SIMULATOR_MARK
from instruments.sim.handling import Handled


class StepAttenuator(Handled):
    """Channels, of which some are wired into the bench. All start at their maximum."""

    channels: ClassVar[int] = 1
    default_max_db: ClassVar[float]
    default_step_db: ClassVar[float]

    def restart(self) -> None:
        self.max_db = float(self.device.options.get("max_db", self.default_max_db))
        self.step_db = float(self.device.options.get("step_db", self.default_step_db))
        self.values_db: dict[int, float] = {}
        for channel in range(1, self.channels + 1):
            self._switch(channel, self.max_db)

    def leave(self) -> None:
        for channel in self.values_db:
            self._switch(channel, self.step_db * int(self.hand.integers(round(self.max_db / self.step_db))))

    def press(self) -> None:
        """Upwards only, since no software can guard a receiver against a hand that opens an attenuator."""
        wired = [self.physics.config.devices[name].options.get("channel", 1) for name in self.names]
        channel = self.pick(wired)
        self._switch(channel, min(self.values_db[channel] + self.step_db * self.pick((1, 4, 10)), self.max_db))

    def set(self, channel: int, value_db: float) -> None:
        self.delays.wait(self.name, "switch", 0.005)
        self._switch(channel, round(value_db / self.step_db) * self.step_db)

    def _switch(self, channel: int, value_db: float) -> None:
        for name in self.names:
            wired = self.physics.config.devices[name].options.get("channel", 1) == channel
            if wired and self.physics.settings[name] != value_db:
                self.physics.set_control(name, value_db)
        self.values_db[channel] = value_db


class Rcdat(StepAttenuator):
    greeting = b"\n"
    reply_end = b"\r\n"
    series = "RCDAT-6000"
    default_max_db, default_step_db = 90.0, 0.25

    @property
    def model(self) -> str:
        return f"{self.series}-{self.max_db:g}"

    def respond(self, line: str) -> str:
        command = line.upper().removeprefix(":")
        serial = f"SN=9900000000{len(self.name)}"
        fixed = {"MN?": f"MN={self.model}", "SN?": serial, "FIRMWARE?": SIMULATOR_MARK}
        if command in fixed:
            return fixed[command]
        if command == "ATT?":
            return " " * (self.channels > 1) + " ".join(f"{value:.2f}" for value in self.values_db.values())
        if self.channels == 1:
            if match := re.fullmatch(r"SETATT=(\S+)", command):
                return self._set_all([1], match[1])
        elif match := re.fullmatch(rf"CHAN:((?:[1-{self.channels}]:)+)SETATT:(\S+)", command):
            return self._set_all([int(digit) for digit in match[1][::2]], match[2])
        elif match := re.fullmatch(rf"CHAN:([1-{self.channels}]):ATT\?", command):
            return f"{self.values_db[int(match[1])]:.2f}"
        return f"-99 Unrecognized Command. Model={self.model} {serial}"

    def _set_all(self, channels: list[int], text: str) -> str:
        if not re.fullmatch(r"\d+\.?\d*", text):
            return "0"
        for channel in channels:
            self.set(channel, min(float(text), self.max_db))
        return "2" if float(text) > self.max_db else "1"


class Rc4dat(Rcdat):
    series = "RC4DAT-6G"
    channels = 4
    default_max_db = 95.0


class Rc8dat(Rc4dat):
    series = "RC8DAT-8G"
    channels = 8


class Ztdat(Rc4dat):
    """A rack of blocks of four channels. Commands and replies begin with a block's address."""

    channels = 16

    @property
    def model(self) -> str:
        return f"ZTDAT-16-6G{self.max_db:g}A"

    def respond(self, line: str) -> str:
        match = re.fullmatch(r":?0([1-4]):CHAN:([1-4]):(?:ATT\?|SETATT:(\S+))", line.upper())
        if not match:
            return "-99 Unrecognized Command." if "ATT" in line.upper() else super().respond(line)
        channel = 4 * (int(match[1]) - 1) + int(match[2])
        return f":0{match[1]}:" + (self._set_all([channel], match[3]) if match[3] else f"{self.values_db[channel]:.2f}")


class Weinschel8320(StepAttenuator):
    greeting, reply_end = b">", b"\r\n>"
    channels, default_max_db, default_step_db = 4, 60.0, 2.0

    def respond(self, line: str) -> str | None:
        if line.upper() == "*IDN?":
            return f"Weinschel,8320,SIM-{self.name},{SIMULATOR_MARK}"
        if match := re.fullmatch(r"ATTN\? ([1-4])", line.upper()):
            return f"{self.values_db[int(match[1])]:.2f}"
        if (match := re.fullmatch(r"ATTN (ALL|[1-4]) (\d+\.?\d*)", line.upper())) and float(match[2]) <= self.max_db:
            for channel in list(self.values_db) if match[1] == "ALL" else [int(match[1])]:
                self.set(channel, float(match[2]))
        return None


class J7211(StepAttenuator):
    reply_end = b"\r"
    default_max_db, default_step_db = 100.0, 1.0

    def respond(self, line: str) -> str | None:
        if (match := re.fullmatch(r"ATT (\d+)", line.upper())) and int(match[1]) <= self.max_db:
            self.set(1, int(match[1]))
        model = "J7211A" if self.max_db > 101 else "J7211C"
        replies = {"*IDN?": f"Agilent Technologies,{model},SIM-{self.name},{SIMULATOR_MARK}"}
        return (replies | {"ATT?": f"{self.values_db[1]:+.0f}"}).get(line.upper())
