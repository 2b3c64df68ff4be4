"""An instrument's settings, which are asked for and set many to a line."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import ClassVar

from instruments.errors import SettingsLost, SetupError
from instruments.transports.error_queue import ErrorQueue, Refused, is_lasting, parse_error
from instruments.transports.replies import is_number
from instruments.transports.session import Session

Table = dict[str, str]
"""Values by header, in the order in which they are set."""
_LINE_CHARACTERS = 190
"""Of settings in one line. With what goes before and after them, it fits an input buffer of 256."""
_ROUNDS = 4
"""One setting can move another: leaving a fast mode brings back the offsets that it had switched off."""


class Panel:
    """Speaks SCPI. It remembers what it last saw, until `forget`."""

    error_query: ClassVar[str] = "SYST:ERR?"
    clear: ClassVar[str] = "*CLS"

    def __init__(self, session: Session) -> None:
        self._session, self.errors = session, ErrorQueue(session, self.error_query)
        self._seen: Table = {}
        self._known: dict[str, bool] = {}

    def forget(self) -> None:
        self._seen.clear()

    def exchange(self, commands: Sequence[str], count: int, extra_s: float = 0.0) -> list[str]:
        """Send the commands in one line, and return its `count` replies."""
        line = self._join(commands)
        return self._split(self.errors.ask(line, extra_s, lambda reply: len(self._split(reply)) == count))

    def ask(self, headers: Iterable[str]) -> Table:
        found: Table = {}
        for batch in _batches({header: header for header in headers}):
            found.update(zip(batch, self.exchange(self._queries(batch), len(batch)), strict=True))
        self._seen |= found
        return found

    def offered(self, table: Table, doubtful: Collection[str]) -> Table:
        """The table, less those `doubtful` settings that this instrument says it lacks. Each is asked about once."""
        for header in table:
            if header in doubtful and header not in self._known:
                try:
                    self.exchange(["*OPC?", f"{header}?"], 2)  # The first is answered anyway, which saves a timeout.
                    self._known[header] = True
                except Refused:
                    self._known[header] = False
        return {header: value for header, value in table.items() if self._known.get(header, True)}

    def apply(self, table: Table) -> None:
        """Set whatever differs, and read it all back."""
        self.ask(header for header in table if header not in self._seen)
        outcomes = []
        for _ in range(_ROUNDS):
            if not (wrong := differing(table, self._seen)):
                return
            self.forget()
            errors = [self.run(self._settings(batch)) for batch in _batches(wrong)]
            outcomes.append((_contrast(table, self.ask(table)), next(filter(is_lasting, errors), "")))
        contrast, error = outcomes[-1]
        if contrast and len(set(outcomes)) == 1:
            raise SetupError(
                f"{self._session.address} does not take a setting: {contrast}{f', with {error}' * bool(error)}; "
                "choose options and a carrier that the instrument allows"
            )
        if contrast:
            raise self._lost(contrast)

    def force(self, table: Table, first: Sequence[str] = ()) -> None:
        """Set and read back a few settings in one exchange, whatever they were."""
        self.forget()
        replies = self.exchange([*first, *self._settings(table), *self._queries(table)], len(table))
        if contrast := _contrast(table, dict(zip(table, replies, strict=True))):
            raise self._lost(contrast)

    def run(self, commands: Sequence[str]) -> str:
        """Send commands that have no reply, and return the first error that they cause."""
        return self._error(self.exchange([self.clear, *commands, self.error_query], 1)[0])

    def confirm(self, table: Table, first: Table | None = None) -> None:
        """After a reading: every setting still holds, and the instrument saw no error. `first` is set beforehand."""
        found: Table = {}
        batches, before = list(_batches({header: header for header in table})), self._settings(first or {})
        for batch in batches:
            last = batch is batches[-1]
            replies = self.exchange([*before, *self._queries(batch, last)], len(batch) + last)
            found.update(zip(batch, replies, strict=False))
            before = []
        self._seen |= found
        if contrast := _contrast(table, found):
            raise self._lost(contrast)
        if error := self._error(replies[-1]):
            raise self._session.distrust(f"the instrument reports {error}")

    def steady(self, headers: Collection[str]) -> Table:
        """What the instrument has said twice alike."""
        found = self.ask(headers)
        if (again := self.ask(headers)) != found:
            raise self._lost(_contrast(found, again) or "a reply was garbled")
        return found

    def _lost(self, contrast: str) -> Exception:
        self.forget()
        return self._session.distrust(contrast, SettingsLost)

    def _error(self, reply: str) -> str:
        if (error := parse_error(reply)) is None:
            raise self._session.distrust(f"{self.error_query} was answered {reply!r}")
        return error

    def _settings(self, table: Table) -> list[str]:
        return [f"{header} {value}" for header, value in table.items()]

    def _queries(self, headers: Iterable[str], and_error: bool = False) -> list[str]:
        return [f"{header}?" for header in headers] + [self.error_query] * and_error

    def _join(self, commands: Sequence[str]) -> str:
        return ";".join(command if command[0] == "*" else f":{command}" for command in commands).removeprefix(":")

    def _split(self, reply: str) -> list[str]:
        return [field.strip() for field in re.findall(r'(?:"[^"]*"|[^;])+', reply)]


class TspPanel(Panel):
    """Speaks Keithley's TSP, in which a setting is a Lua variable."""

    error_query = "print(errorqueue.next())"
    clear = "errorqueue.clear()"

    def run(self, commands: Sequence[str]) -> str:
        return self._error(self.exchange([self.clear, *commands, "print(errorqueue.count)"], 1)[0])

    def _error(self, reply: str) -> str:
        """From the number of entries."""
        if is_number(reply) and not float(reply):
            return ""
        if not (errors := self.errors.drain()):
            raise self._session.distrust(f"errorqueue.count was answered {reply!r}")
        return errors[0]

    def _settings(self, table: Table) -> list[str]:
        return [f"{name} = {value}" for name, value in table.items()]

    def _queries(self, headers: Iterable[str], and_error: bool = False) -> list[str]:
        return [f"print({', '.join([*headers, *['errorqueue.count'] * and_error])})"]

    def _join(self, commands: Sequence[str]) -> str:
        return "; ".join(commands)

    def _split(self, reply: str) -> list[str]:
        return reply.split()


def differing(table: Table, found: Mapping[str, str]) -> Table:
    return {header: value for header, value in table.items() if not _same(found[header], value)}


def _contrast(table: Table, found: Table) -> str:
    return "; ".join(f"{header} is {found[header]}, not {value}" for header, value in differing(table, found).items())


def _batches(table: Table) -> Iterator[Table]:
    batch: Table = {}
    length = 0
    for header, value in table.items():
        size = len(header) + 3 + len(value) * (value != header)
        if batch and length + size > _LINE_CHARACTERS:
            yield batch
            batch, length = {}, 0
        batch[header], length = value, length + size
    if batch:
        yield batch


def _same(reply: str, value: str) -> bool:
    """Instruments answer in their own spelling: +1.8E+09, OFF, "VOLT:DC", ASCii,0. But VOLT:AC is not VOLT."""
    if is_number(value):
        reply = {"OFF": "0", "ON": "1"}.get(reply.upper(), reply)
        return is_number(reply) and math.isclose(float(reply), float(value), rel_tol=1e-5)
    said, meant = (
        re.split("[:,]", re.sub(r'[" ]|:DC|,\+?\d+$|(?<=SENS)E', "", text.upper())) for text in (reply, value)
    )
    return len(said) == len(meant) and all(map(str.startswith, said, meant))
