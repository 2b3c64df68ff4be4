"""What SCPI instruments share: their identity, and for meters a table of settings that is kept in force."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar, TypeVar

from instruments.errors import LinkError, SettingsLost, SetupError
from instruments.options import require_command
from instruments.protocols import DriverSettings, Identity
from instruments.transports.error_queue import ErrorQueue
from instruments.transports.panel import Panel, Table, differing
from instruments.transports.replies import parse_number
from instruments.transports.visa import Session, session_for

__all__ = ["GENERIC_OPTIONS", "ScpiInstrument", "ScpiMeter", "as_set_db", "insist", "parse_number", "twice"]

T = TypeVar("T")
GENERIC_OPTIONS = {"model": "", "terminator": "LF", "identify": "*IDN?", "errors": "SYST:ERR?"}
"""Of every instrument that the bench file defines."""
_INSISTENCE = 3


def as_set_db(session: Session, value_db: float, read_db: float) -> float:
    """An attenuator's read-back, which must be the value that was set."""
    if abs(read_db - value_db) > 1e-6:
        raise session.distrust(f"set {value_db:g} dB, read {read_db:g} dB", SettingsLost)
    return read_db


def twice(session: Session, ask: Callable[[], T]) -> T:
    """An answer that came twice alike: a garbled reply can still look like a number."""
    if (first := ask()) != (second := ask()):
        raise session.distrust(f"one value came as {first!r} and as {second!r}")
    return first


def insist(session: Session, ask: Callable[[], T], fix: str) -> T:
    """An answer. A failure that comes back unchanged is no accident, and is a `SetupError` that ends in `fix`."""
    failures: list[str] = []
    while True:
        try:
            return ask()
        except LinkError as error:
            failures.append(str(error))
            if len(set(failures)) > 1:
                raise
            if len(failures) == _INSISTENCE:
                raise SetupError(f"{error}; {fix}") from error
        session.open()


class ScpiInstrument:
    models: str
    """A pattern for the model field of *IDN?."""
    terminators: tuple[str, str] = ("\n", "\n")

    def __init__(
        self, settings: DriverSettings, model: str | None = None, generic: Mapping[str, Any] | None = None
    ) -> None:
        """`generic` holds the `GENERIC_OPTIONS` of an instrument that the bench file defines.

        `model` is short for their defaults, with text that the identity must hold.
        """
        if model is not None:
            generic = GENERIC_OPTIONS | {"model": model}
        self._generic, self._model = generic, ""
        self._identify, errors = "*IDN?", ""
        if generic is not None:
            require_command(dict(generic), "identify", "errors")
            self.models, self._identify = re.escape(generic["model"]), generic["identify"]
            # An instrument without *IDN? is unlikely to have SCPI's error queue.
            errors = generic["errors"] * (self._identify.upper() == "*IDN?" or "errors" in settings.options)
        self._session = session_for(settings, *self.terminators)
        self._errors = ErrorQueue(self._session, errors)

    def connect(self) -> Identity:
        self._session.open()
        if self._generic is not None and not self._identify:
            self._probe()
            return Identity(self._generic["model"] or "unidentified", "", "")
        reply = self._ask_identity()
        fields = [part.strip() for part in reply.lstrip("> ").split(",", 3)]
        if self._generic is not None and len(fields) != 4:
            fields = ["", reply, "", ""]
        if len(fields) != 4 or not re.search(self.models, fields[1], re.IGNORECASE):
            if self._ask_identity() != reply:
                raise self._session.distrust(f"garbled identity {reply!r}")
            self.close()
            raise SetupError(
                f"{self._session.address} is {reply!r}, which the {type(self).__name__} driver does not know; "
                "correct the resource or the driver"
            )
        self._model = fields[1].upper()
        return Identity(f"{fields[0]} {fields[1]}".strip(), fields[2], fields[3])

    def close(self) -> None:
        self._session.close()

    def _probe(self) -> None:
        """Ask something harmless of an instrument that cannot say who it is, to learn that it is there."""

    def _ask_identity(self) -> str:
        try:
            return self._session.query(self._identify)
        except LinkError as error:
            if self._generic is None or "TMO" not in str(error):
                raise
            hint = f'if it has no {self._identify}, give its own query as options.identify, or "" for none'
            raise LinkError(f"{error}; {hint}") from error


class ScpiMeter(ScpiInstrument, ABC):
    """Puts its table of settings in force before a reading, and checks all of it afterwards."""

    panel_type: ClassVar[type[Panel]] = Panel
    doubtful: Collection[str] = ()
    """Settings that some members of the family may lack. One that the instrument denies having is left out."""

    def __init__(self, settings: DriverSettings) -> None:
        super().__init__(settings)
        self._panel = self.panel_type(self._session)
        self._identity: Identity | None = None

    def connect(self) -> Identity:
        """The model decides the commands, so a new identity is believed only once it has come twice."""
        self._panel.forget()
        identity = super().connect()
        if identity != self._identity and super().connect() != identity:
            raise self._session.distrust(f"garbled identity {identity}")
        self._identity = identity
        return identity

    def snapshot(self) -> dict[str, str]:
        return self._panel.steady([*self._offered(), *self._also_stored()])

    def examine(self) -> list[str]:
        table = self._offered()
        found = self._panel.ask([*table, *self._also_stored()])
        changes = [f"{header} from {found[header]} to {value}" for header, value in differing(table, found).items()]
        return [f"a run will set {', '.join(changes)}"] if changes else []

    @abstractmethod
    def _table(self) -> Table:
        """Every setting that bears on a reading, for the model that is connected."""

    def _also_stored(self) -> Sequence[str]:
        """Settings that belong in a snapshot, and have no one right value."""
        return ()

    def _offered(self) -> Table:
        return self._panel.offered(self._table(), self.doubtful)

    def _read_twice(self, commands: Sequence[str], extra_s: float) -> str:
        """The commands give one reading twice, since a cut or garbled reply can still look like a number."""
        first, second = self._panel.exchange(commands, 2, extra_s)
        if first != second:
            raise self._session.distrust(f"one reading came as {first!r} and as {second!r}")
        return first
