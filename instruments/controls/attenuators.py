"""Attenuators that take one command to set and one to ask, and the one that an operator turns."""

from instruments.errors import SettingsLost, SetupError
from instruments.options import read_options, require_command, require_positive, terminator
from instruments.protocols import DriverSettings, Identity, Steps
from instruments.transports.replies import parse_quantity
from instruments.transports.scpi import GENERIC_OPTIONS, ScpiInstrument, as_set_db, insist, twice


def _steps(options: dict[str, float]) -> Steps:
    require_positive(options, "max_db", "step_db")
    steps = Steps(0.0, options["max_db"], options["step_db"])
    steps.check(options["max_db"], "options.max_db")
    return steps


class _Commanded(ScpiInstrument):
    steps_db: Steps
    _get: str
    _acknowledgement = ""
    _fix = "check options.channel"

    def _command(self, value_db: float) -> str:
        raise NotImplementedError

    def set_attenuation_db(self, value_db: float) -> float:
        self.steps_db.check(value_db, "attenuation (dB)")
        command = self._command(value_db)
        if not self._acknowledgement:
            self._session.write(command)
        elif (reply := self._errors.ask(command)) != self._acknowledgement:
            raise self._session.distrust(f"{command} was answered {reply!r}")
        return as_set_db(self._session, value_db, self.attenuation_db())

    def attenuation_db(self) -> float:
        return parse_quantity(self._session, self._errors.ask(self._get), "dB")

    def snapshot(self) -> dict[str, str]:
        return {"attenuation_db": f"{twice(self._session, self.attenuation_db):g}"}

    def examine(self) -> list[str]:
        insist(self._session, self.attenuation_db, self._fix)
        return []

    def _probe(self) -> None:
        self._session.query(self._get)


class Weinschel8320(_Commanded):
    """See firmware_notes/weinschel-8320.md."""

    models = r"83[23]\d"

    def __init__(self, settings: DriverSettings) -> None:
        self.terminators = ("\r\n" if settings.address.upper().endswith("SOCKET") else "\r", "\r")
        super().__init__(settings)
        options = read_options(settings, max_db=60.0, step_db=2.0, channel=1)
        require_positive(options, "channel")
        self.steps_db, self._channel = _steps(options), options["channel"]
        self._get = f"ATTN? {self._channel}"

    def _command(self, value_db: float) -> str:
        return f"ATTN {self._channel} {value_db:g}"  # Never ATTN ALL: the other channel is the other arm.


class KeysightJ7211(_Commanded):
    """See firmware_notes/j7211.md."""

    models = "J7211"
    terminators = ("\r", "\r")
    _get = "ATT?"
    _fix = "check the options for the terminators"

    def __init__(self, settings: DriverSettings) -> None:
        super().__init__(settings)
        self.steps_db = _steps(read_options(settings, max_db=100.0) | {"step_db": 1.0})

    def examine(self) -> list[str]:
        if self.steps_db.high > (most_db := 101 if self._model.startswith("J7211C") else 121):
            raise SetupError(f"a {self._model} reaches {most_db} dB; lower options.max_db")
        return super().examine()

    def _command(self, value_db: float) -> str:
        return f"ATT {value_db:03.0f}"


class GenericAttenuator(_Commanded):
    """Defined in the bench file. See firmware_notes/generic-scpi.md."""

    _fix = "correct options.get"

    def __init__(self, settings: DriverSettings) -> None:
        options = read_options(
            settings, set=str, get=str, max_db=float, step_db=float, channel=1, reply="", **GENERIC_OPTIONS
        )
        self.terminators = terminator(options)
        super().__init__(settings, generic=options)
        require_command(options, "set", "get")
        if "{value}" not in options["set"]:
            raise SetupError('options.set must hold {value} where the attenuation goes, as in "ATT {value}"')
        self.steps_db, self._acknowledgement = _steps(options), options["reply"]
        self._set, self._get = (options[key].replace("{channel}", str(options["channel"])) for key in ("set", "get"))

    def _command(self, value_db: float) -> str:
        return str(self._set.replace("{value}", f"{value_db:g}"))


class ManualAttenuator:
    """Asks the operator, and takes their word. See firmware_notes/manual.md."""

    needs_operator = True

    def __init__(self, settings: DriverSettings) -> None:
        options = read_options(settings, max_db=60.0, step_db=1.0, serial="")
        self.steps_db, self._serial, self._ask = _steps(options), options["serial"], settings.ask
        self._value_db: float | None = None

    def connect(self) -> Identity:
        return Identity("manual attenuator", self._serial, "")

    def close(self) -> None:
        """There is no link."""

    def set_attenuation_db(self, value_db: float) -> float:
        self.steps_db.check(value_db, "attenuation (dB)")
        if value_db != self._value_db:
            self._value_db = None
            self._ask(f"Set the attenuator to {value_db:g} dB.")
            self._value_db = value_db
        return value_db

    def attenuation_db(self) -> float:
        if self._value_db is None:
            raise SettingsLost("the operator has not confirmed a setting")
        return self._value_db
