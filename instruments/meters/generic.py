"""Meters that are defined in the bench file alone. See firmware_notes/generic-scpi.md."""

from typing import Any, ClassVar

from instruments.errors import SettingsLost, SetupError
from instruments.meters.dmm import LOAD_OPTIONS, KnownLoad
from instruments.options import read_options, require_command, require_positive, terminator
from instruments.protocols import DcReading, DriverSettings, Steps
from instruments.transports.scpi import ScpiInstrument, parse_number

_SHARED = {"read": str, "setup": [], "model": "", "terminator": "LF", "repeat_percent": 2.0}
_PROGRAMMABLE = {"set_load": "", "get_load": "", "min_ohm": 0.1, "max_ohm": 1e6, "step_ohm": 0.0}


class _Generic(ScpiInstrument):
    adjustable: ClassVar[tuple[str, ...]] = ()
    duration_s = 0.2
    """Assumed, since nothing is known of the meter."""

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
    """A voltmeter across a known load, or a programmable load in its constant-resistance mode."""

    is_load = False

    def __init__(self, settings: DriverSettings) -> None:
        super().__init__(settings, **LOAD_OPTIONS, **_PROGRAMMABLE)
        self._load = KnownLoad(self._options)
        self.accuracy = self._load.accuracy
        self.load_range_ohm = Steps(self._load.ohm, self._load.ohm)
        self.settable_load = bool(self._options["set_load"] or self._options["get_load"])
        if self.settable_load:
            self.load_range_ohm = self._programmable_range()
            self.set_load_ohm = self._remember_load

    def read(self) -> DcReading:
        return self._load.reading(self._agreed(self._volts(), self._volts(), self._options["floor_v"]))

    def stop(self) -> None:
        """A voltmeter sources nothing."""

    def _programmable_range(self) -> Steps:
        options = self._options
        require_command(options, "set_load", "get_load")
        require_positive(options, "min_ohm")
        if "{value}" not in options["set_load"]:
            raise SetupError('options.set_load must hold {value} where the ohms go, as in "RES {value}"')
        if not options["get_load"]:
            raise SetupError('options.get_load is missing; give the query that reads the load back, such as "RES?"')
        steps = Steps(options["min_ohm"], options["max_ohm"], options["step_ohm"])
        steps.check(options["load_ohm"], "options.load_ohm")
        return steps

    def _remember_load(self, ohm: float | None) -> None:
        if ohm is not None:
            self.load_range_ohm.check(ohm, "load (ohm)")
        self._load.ohm = self._options["load_ohm"] if ohm is None else ohm

    def _volts(self) -> float:
        """A programmable load is asked for its resistance after the reading, which also reveals a restart."""
        if not self.settable_load:
            return self._reading()
        ohm = self._load.ohm
        volts = self._reading(self._options["set_load"].replace("{value}", f"{ohm:.10g}"))
        read_ohm = parse_number(self._session, self._session.query(self._options["get_load"]))
        if abs(read_ohm - ohm) > ohm * max(self._options["load_tolerance_percent"] / 1000, 1e-6):
            raise self._session.distrust(f"set a load of {ohm:g} ohm, read {read_ohm:g} ohm", SettingsLost)
        return volts
