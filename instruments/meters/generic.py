"""Meters that are defined in the bench file alone. See firmware_notes/generic-scpi.md."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from instruments.errors import SettingsLost, SetupError
from instruments.meters.dmm import LOAD_OPTIONS, KnownLoad
from instruments.options import read_options, require_command, require_positive, terminator
from instruments.protocols import DcReading, DriverSettings, Steps
from instruments.transports.error_queue import Refused
from instruments.transports.replies import parse_quantity, split_quantity
from instruments.transports.scpi import GENERIC_OPTIONS, ScpiInstrument, insist

_SHARED = {"read": str, "setup": [], "repeat_percent": 2.0, **GENERIC_OPTIONS}
_PROGRAMMABLE = {"set_load": "", "get_load": "", "min_ohm": 0.1, "max_ohm": 1e6, "step_ohm": 0.0}
_NO_LEVEL = (9.91e37, -9.9e37)
"""SCPI's not-a-number and minus infinity: what a reading that is not above zero gives in dBm."""
_ZERO_TIMEOUT_S = 60.0


class _Generic(ScpiInstrument, ABC):
    adjustable: ClassVar[tuple[str, ...]] = ()
    duration_s = 0.2
    """Assumed, since nothing is known of the meter."""

    def __init__(self, settings: DriverSettings, **defaults: Any) -> None:
        self._options = read_options(settings, **_SHARED, **defaults)
        self.terminators = terminator(self._options)
        super().__init__(settings, generic=self._options)
        require_command(self._options, "read", "setup")

    def examine(self) -> list[str]:
        """Takes a reading without the set-up, which would change the instrument."""
        try:
            insist(self._session, self._bare_reading, "correct options.read, or give the meter an options.setup")
        except SetupError as error:
            if not self._options["setup"] or isinstance(error, Refused):
                raise
            self._session.open()
            return ["options.read gave no reading before options.setup was sent; `hil doctor --record` tries both"]
        return []

    def snapshot(self) -> dict[str, str]:
        """The commands that each reading sends, since the meter's own settings are unknown."""
        keys = [key for key in ("frequency", "set_load", "read") if self._options.get(key)]
        return {"setup": "; ".join(self._options["setup"])} | {key: self._options[key] for key in keys}

    @abstractmethod
    def _value(self, reply: str) -> float: ...

    def _probe(self) -> None:
        if not self._options["setup"]:
            self._session.query(self._options["read"])

    def _bare_reading(self) -> float:
        return self._value(self._errors.ask(self._options["read"]).split(",")[0])

    def _reading(self, *commands: str) -> float:
        for command in (*self._options["setup"], *commands):
            self._session.write(command)
        return self._bare_reading()

    def _agreed(self, first: float, second: float, floor: float) -> float:
        """Nothing is known of this meter's settings. Two readings, each after its set-up, must agree instead."""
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
        self._queue_answers = True

    def read_power_w(self, frequency_hz: float) -> float:
        self.frequency_hz.check(frequency_hz, "sensor frequency (Hz)")
        tune = [text.replace("{value}", f"{frequency_hz:.0f}") for text in [self._options["frequency"]] if text]
        first, second = self._reading(*tune), self._reading(*tune)
        if not (first or second):  # An overload can give the same reply as no signal.
            first, second = self._reading(*tune), self._reading(*tune)
            if not (first or second):
                self._rule_out_overload()
            if max(first, second) > 2 * self.floor_w:
                raise self._session.distrust(f"two readings had no value, and the next was {max(first, second):g} W")
        return self._agreed(first, second, self.floor_w)

    def zero(self) -> None:
        """A sensor that has no command for it is left to the operator, who is asked only if it reads off zero."""
        if self._options["zero"]:
            self._session.write(self._options["zero"])
            waits = "*OPC?" if self._identify.upper() == "*IDN?" else self._options["read"]
            self._errors.ask(waits, _ZERO_TIMEOUT_S)
        elif self._offset_w():
            try:
                self._ask("Zero the power meter from its front panel.")
            except EOFError:
                raise SetupError("the sensor needs zeroing, and nobody is there to ask; give options.zero") from None
        if offset_w := self._offset_w():
            raise self._session.distrust(
                f"after zeroing it reads {offset_w:.0e} W with RF off; check options.zero and options.floor_w"
            )

    def _offset_w(self) -> float:
        """With RF off: the lesser of two readings, or 0 if that is within the sensor's floor."""
        offset_w = min(self._reading(), self._reading(), key=abs)
        return offset_w if abs(offset_w) > 2 * self.floor_w else 0.0

    def _value(self, reply: str) -> float:
        """Watts. A unit in the reply counts before `options.unit`."""
        digits, unit = split_quantity(self._session, reply)
        if (unit or self._options["unit"]).lower() != "dbm":
            return parse_quantity(self._session, reply, "W")
        if float(digits) in _NO_LEVEL:
            return 0.0
        return float(10 ** (min(parse_quantity(self._session, reply, "dBm"), 300) / 10 - 3))

    def _rule_out_overload(self) -> None:
        if not (self._errors.next and self._queue_answers):
            return
        errors = self._errors.drain()
        self._queue_answers = errors is not None
        self._session.open()
        if overload := next((error for error in errors or () if "overload" in error.lower()), None):
            raise self._session.distrust(f"the instrument reports {overload}")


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

    def examine(self) -> list[str]:
        if self.settable_load:
            insist(self._session, self._read_load_ohm, "correct options.get_load")
        return super().examine()

    def _value(self, reply: str) -> float:
        return parse_quantity(self._session, reply, "V")

    def _read_load_ohm(self) -> float:
        return parse_quantity(self._session, self._errors.ask(self._options["get_load"]), "ohm")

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
        read_ohm = self._read_load_ohm()
        if abs(read_ohm - ohm) > ohm * max(self._options["load_tolerance_percent"] / 1000, 1e-6):
            raise self._session.distrust(f"set a load of {ohm:g} ohm, read {read_ohm:g} ohm", SettingsLost)
        return volts
