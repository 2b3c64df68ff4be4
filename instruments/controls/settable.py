"""Phase shifters, switches and splitters, commanded or turned by hand.

See firmware_notes/generic-scpi.md and firmware_notes/manual.md.
"""

from typing import Any, ClassVar

from instruments.errors import SettingsLost, SetupError
from instruments.options import read_options, require_command, require_positive, terminator
from instruments.protocols import DriverSettings, Identity, Steps
from instruments.transports.replies import parse_quantity
from instruments.transports.scpi import GENERIC_OPTIONS, ScpiInstrument, insist, twice


class _Ranged:
    """What the two drivers of a role share: its name and its range of settings."""

    noun: ClassVar[str]
    range_options: ClassVar[dict[str, float]]
    steps: Steps

    def _read_steps(self, options: dict[str, Any]) -> Steps:
        require_positive(options, "step")
        if options["min"] >= options["max"]:
            raise SetupError(f"options.max must be above options.min, which is {options['min']:g}")
        steps = Steps(options["min"], options["max"], options["step"])
        steps.check(options["max"], "options.max")
        return steps


class _PhaseShifter(_Ranged):
    noun = "phase shifter"
    range_options: ClassVar[dict[str, float]] = {"min": 0.0, "max": 360.0, "step": 1.0}


class _Switch(_Ranged):
    noun = "switch"
    range_options: ClassVar[dict[str, float]] = {"min": 1.0, "max": 2.0, "step": 1.0}

    def _read_steps(self, options: dict[str, Any]) -> Steps:
        if (options["min"], options["step"]) != (1, 1):
            raise SetupError(
                "a switch's positions count 1, 2, ...; remove options.min and options.step, "
                "and give the instrument's own words as options.positions"
            )
        return super()._read_steps(options)


class _Splitter(_Ranged):
    noun = "splitter"
    range_options: ClassVar[dict[str, float]] = {"min": 0.0, "max": 1.0, "step": 0.01}

    def _read_steps(self, options: dict[str, Any]) -> Steps:
        if options["min"] < 0:
            raise SetupError("options.min must not be negative, since a splitter's setting is a share")
        return super()._read_steps(options)


class _Generic(_Ranged, ScpiInstrument):
    """Takes one command to set and one to ask, both defined in the bench file."""

    def __init__(self, settings: DriverSettings, **more: Any) -> None:
        shared = {"set": str, "get": str, "channel": 1, "reply": "", **GENERIC_OPTIONS}
        self._options = options = read_options(settings, **shared, **self.range_options, **more)
        self.terminators = terminator(options)
        super().__init__(settings, generic=options)
        require_command(options, "set", "get")
        if "{value}" not in options["set"]:
            raise SetupError('options.set must hold {value} where the setting goes, as in "SET {value}"')
        self.steps = self._read_steps(options)
        self._set, self._get = (options[key].replace("{channel}", str(options["channel"])) for key in ("set", "get"))

    def set_value(self, value: float) -> float:
        self.steps.check(value, f"the {self.noun}'s setting")
        command = self._set.replace("{value}", self._spell(value))
        if not self._options["reply"]:
            self._session.write(command)
        elif (reply := self._errors.ask(command)) != self._options["reply"]:
            raise self._session.distrust(f"{command} was answered {reply!r}")
        if (read := self.value()) != self.steps.nearest(value):
            raise self._session.distrust(f"set {value:g}, read {read:g}", SettingsLost)
        return read

    def value(self) -> float:
        return self._parse(self._errors.ask(self._get).lstrip("> "))  # After a telnet prompt.

    def snapshot(self) -> dict[str, str]:
        return {"setting": f"{twice(self._session, self.value):.10g}"}

    def examine(self) -> list[str]:
        insist(self._session, self.value, "correct options.get" + " or options.positions" * (self.noun == "switch"))
        return []

    def _probe(self) -> None:
        self._session.query(self._get)

    def _spell(self, value: float) -> str:
        return f"{value:.10g}"

    def _parse(self, reply: str) -> float:
        """An instrument may round what it reports, as 5.625 degrees to 5.6."""
        read = parse_quantity(self._session, reply, "")
        nearest = self.steps.nearest(read)
        return nearest if abs(nearest - read) <= self.steps.step / 10 else read


class GenericPhaseShifter(_Generic, _PhaseShifter):
    """Set in degrees of lag, or in any unit if the part has a table."""


class GenericSplitter(_Generic, _Splitter):
    """Set as the share that goes to port 2."""


class GenericSwitch(_Generic, _Switch):
    """Set by position, from 1."""

    def __init__(self, settings: DriverSettings) -> None:
        super().__init__(settings, positions=[])
        require_command(self._options, "positions")
        self._words: list[str] = self._options["positions"]
        self._bare = [_bare(word) for word in self._words]
        if self._words and not len(self._words) == len(set(self._bare) - {""}) == self.steps.high:
            raise SetupError(f"options.positions must hold {self.steps.high:g} different words, one for each way")

    def _spell(self, value: float) -> str:
        return self._words[round(value) - 1] if self._words else super()._spell(value)

    def _parse(self, reply: str) -> float:
        if not self._words:
            return super()._parse(reply)
        if _bare(reply) not in self._bare:
            raise self._session.distrust(f"expected one of {', '.join(self._words)}, got {reply!r}")
        return self._bare.index(_bare(reply)) + 1.0


def _bare(word: str) -> str:
    return word.strip(' "').upper()


class _Manual(_Ranged):
    """Asks the operator, and takes their word."""

    needs_operator = True

    def __init__(self, settings: DriverSettings) -> None:
        options = read_options(settings, serial="", **self.range_options)
        self.steps, self._serial, self._ask = self._read_steps(options), options["serial"], settings.ask
        self._value: float | None = None

    def connect(self) -> Identity:
        return Identity(f"manual {self.noun}", self._serial, "")

    def close(self) -> None:
        """There is no link."""

    def set_value(self, value: float) -> float:
        self.steps.check(value, f"the {self.noun}'s setting")
        if value != self._value:
            self._value = None
            self._ask(f"Set the {self.noun} to {value:.10g}.")
            self._value = value
        return value

    def value(self) -> float:
        if self._value is None:
            raise SettingsLost("the operator has not confirmed a setting")
        return self._value


class ManualPhaseShifter(_Manual, _PhaseShifter):
    """A phase shifter with a dial."""


class ManualSwitch(_Manual, _Switch):
    """A switch with a knob, or cables that the operator moves."""


class ManualSplitter(_Manual, _Splitter):
    """A splitter with a dial."""
