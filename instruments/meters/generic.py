"""Meters that are defined in the bench file alone. See firmware_notes/generic-scpi.md."""

from typing import Any

from instruments.errors import SetupError
from instruments.meters.dmm import LOAD_OPTIONS, KnownLoad
from instruments.options import read_options, require_command, terminator
from instruments.protocols import DcReading, DriverSettings, Steps
from instruments.transports.scpi import ScpiInstrument, parse_number

_SHARED = {"read": str, "setup": [], "model": "", "terminator": "LF", "repeat_percent": 2.0}


class _Generic(ScpiInstrument):
    def __init__(self, settings: DriverSettings, **defaults: Any) -> None:
        self._options = read_options(settings, **_SHARED, **defaults)
        self.terminators = terminator(self._options)
        super().__init__(settings, self._options["model"])
        require_command(self._options, "read", "setup")

    def _reading(self, *commands: str) -> float:
        for command in (*self._options["setup"], *commands):
            self._session.write(command)
        return parse_number(self._session, self._session.query(self._options["read"]).split(",")[0])

    def _agreed(self, first: float, second: float, floor: float) -> float:
        """Nothing is known of this meter's error queue. Two readings, each after its set-up, must agree instead."""
        if abs(first - second) > self._options["repeat_percent"] / 100 * abs(first) + 2 * floor:
            raise self._session.distrust(f"two readings differ, {first:g} and {second:g}; see options.repeat_percent")
        return (first + second) / 2


class GenericPowerMeter(_Generic):
    frequency_hz = Steps(1e3, 110e9)

    def __init__(self, settings: DriverSettings) -> None:
        super().__init__(settings, unit=str, frequency="", zero="", accuracy_percent=4.0, floor_w=2e-9)
        require_command(self._options, "frequency", "zero")
        if self._options["unit"].lower() not in ("w", "dbm"):
            raise SetupError(f'options.unit must be "W" or "dBm", not {self._options["unit"]!r}')
        self.accuracy: float = self._options["accuracy_percent"] / 100
        self.floor_w: float = self._options["floor_w"]
        self._ask = settings.ask

    def read_power_w(self, frequency_hz: float) -> float:
        self.frequency_hz.check(frequency_hz, "sensor frequency (Hz)")
        tune = [text.replace("{value}", f"{frequency_hz:.0f}") for text in [self._options["frequency"]] if text]
        first, second = self._reading(*tune), self._reading(*tune)
        if self._options["unit"].lower() == "dbm":
            first, second = (10 ** (min(level, 300) / 10 - 3) for level in (first, second))
        return self._agreed(first, second, self.floor_w)

    def zero(self) -> None:
        if not self._options["zero"]:
            self._ask("Zero the power meter from its front panel.")
            return
        self._session.write(self._options["zero"])
        self._session.query("*OPC?", 60.0)


class GenericDcMeter(_Generic):
    """A voltmeter across a known load."""

    def __init__(self, settings: DriverSettings) -> None:
        super().__init__(settings, **LOAD_OPTIONS)
        self._load = KnownLoad(self._options)
        self.accuracy = self._load.accuracy

    def read(self) -> DcReading:
        return self._load.reading(self._agreed(self._reading(), self._reading(), self._options["floor_v"]))

    def stop(self) -> None:
        """A voltmeter sources nothing."""
