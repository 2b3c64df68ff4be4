"""What SCPI instruments share: identity, a table of settings, the error queue and checked numbers."""

import math
import re
from collections.abc import Mapping

from instruments.errors import SettingsLost, SetupError
from instruments.protocols import DriverSettings, Identity
from instruments.transports.visa import Session, session_for

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_NOT_A_NUMBER = 9.9e37


def parse_number(session: Session, text: str) -> float:
    if not _NUMBER.fullmatch(text.strip()):
        raise session.distrust(f"expected a number, got {text!r}")
    value = float(text)
    if abs(value) >= _NOT_A_NUMBER:
        raise session.distrust(f"the reading is {text}, SCPI's mark for an overload or no value")
    return value


def as_set_db(session: Session, value_db: float, read_db: float) -> float:
    """An attenuator's read-back, which must be the value that was set."""
    if abs(read_db - value_db) > 1e-6:
        raise session.distrust(f"set {value_db:g} dB, read {read_db:g} dB", SettingsLost)
    return read_db


class ScpiInstrument:
    models: str
    """A pattern for the model field of *IDN?."""
    terminators: tuple[str, str] = ("\n", "\n")

    def __init__(self, settings: DriverSettings, model: str | None = None) -> None:
        """`model` is text that the identity must hold, for an instrument that the bench file defines."""
        self._any_identity = model is not None
        if model is not None:
            self.models = re.escape(model)
        self._session = session_for(settings, *self.terminators)
        self._applied: dict[str, str] = {}
        self._reconnected = False

    def connect(self) -> Identity:
        self._reconnected = True
        self._session.open()
        reply = self._session.query("*IDN?")
        fields = [part.strip() for part in reply.lstrip("> ").split(",", 3)]
        if self._any_identity and len(fields) != 4:
            fields = ["", reply, "", ""]
        if len(fields) != 4 or not re.search(self.models, fields[1], re.IGNORECASE):
            if self._session.query("*IDN?") != reply:
                raise self._session.distrust(f"garbled identity {reply!r}")
            self.close()
            raise SetupError(
                f"{self._session.address} is {reply!r}, which the {type(self).__name__} driver does not know; "
                "correct the resource or the driver"
            )
        return Identity(f"{fields[0]} {fields[1]}".strip(), fields[2], fields[3])

    def close(self) -> None:
        self._session.close()

    def _apply(self, table: Mapping[str, str]) -> None:
        """Set and read back each entry that is not yet known to hold.

        The first entry must differ from the power-up state, so that it shows whether the instrument restarted.
        """
        first = next(iter(table))
        if self._reconnected and first in self._applied and not _same(self._session.query(f"{first}?"), table[first]):
            self._applied.clear()
        self._reconnected = False
        for header, value in table.items():
            if self._applied.get(header) != value:
                self._applied.pop(header, None)
                self._session.write(f"{header} {value}")
                self._expect(header, value)
                self._applied[header] = value

    def _confirm(self, *headers: str) -> None:
        """After a reading: these settings still hold, and the instrument saw no error."""
        for header in headers:
            self._expect(header, self._applied[header])
        self._check_errors()

    def _check_errors(self) -> None:
        reply = self._session.query("SYST:ERR?")
        if not re.match(r"\+?0\s*,", reply):
            raise self._session.distrust(f"the instrument reports {reply}")

    def _expect(self, header: str, value: str) -> None:
        reply = self._session.query(f"{header}?")
        if not _same(reply, value):
            if self._session.query(f"{header}?") != reply:
                raise self._session.distrust(f"garbled reply {reply!r} to {header}?")
            self._applied.clear()
            raise self._session.distrust(f"{header} is {reply}, not {value}", SettingsLost)

    def _read_twice(self, read: str, fetch: str, extra_s: float) -> list[float]:
        """Take a reading, then fetch it again: a cut or garbled reply can still look like a number."""
        first = self._session.query(read, extra_s)
        second = self._session.query(fetch)
        if first != second:
            raise self._session.distrust(f"one reading came as {first!r} and as {second!r}")
        return [parse_number(self._session, field) for field in first.split(",")]


def _same(reply: str, value: str) -> bool:
    """Instruments answer in their own spelling: +1.8E+09, "VOLT:DC", ASCii,0."""
    if _NUMBER.fullmatch(value):
        return bool(_NUMBER.fullmatch(reply)) and math.isclose(float(reply), float(value), rel_tol=1e-6)
    return reply.replace('"', "").upper().startswith(value.replace('"', "").upper())
