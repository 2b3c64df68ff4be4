"""SCPI's grammar, settings and error queue."""

import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, ClassVar

from instruments.protocols import SIMULATOR_MARK
from instruments.sim.handling import Handled
from instruments.sim.transports.line import LineInstrument

OVERLOAD = "+9.91000000E+37"
NO_ERROR = '+0,"No error"'
UNDEFINED = '-113,"Undefined header"'
_OLD_ERRORS = (UNDEFINED, '-410,"Query INTERRUPTED"', '-222,"Data out of range"', '-230,"Data corrupt or stale"')


def line_end(options: Mapping[str, Any]) -> bytes:
    return {"CR": b"\r", "CRLF": b"\r\n"}.get(str(options.get("terminator")).upper(), b"\n")


def generic_reply(instrument: LineInstrument, line: str) -> str | None:
    """The common commands of an instrument that the bench file defines."""
    model = instrument.device.options.get("model") or "SCPI"
    identify = instrument.device.options.get("identify", "*IDN?")
    replies = {identify.upper(): f"Generic,{model},SIM-{instrument.name},{SIMULATOR_MARK}"}
    if identify.upper() == "*IDN?":
        replies |= {"*OPC?": "1", "SYST:ERR?": NO_ERROR}
    return replies.get(line.upper())


class ScpiError(Exception):
    """Goes to the error queue, as `code,"text"`."""


Parser = Callable[[str], str]
"""Checks an argument, and gives the text that a query will return."""
Table = dict[str, tuple[str, str, Parser]]
"""Settings by key: header, power-up value, parser."""


def boolean(text: str) -> str:
    return choice("0", "1")({"ON": "1", "OFF": "0"}.get(text.upper(), text))


def choice(*words: str) -> Parser:
    def parse(text: str) -> str:
        for word in words:
            if _pattern(word.strip('"')).fullmatch(":" + text.strip("\"'")):
                return re.sub(r"\[.*?\]|[a-z]", "", word)
        raise ScpiError('-224,"Illegal parameter value"')

    return parse


def number(low: float, high: float) -> Parser:
    def parse(text: str) -> str:
        match = re.fullmatch(r"([-+.\d]+(?:E[-+]?\d+)?)\s*(?:([KMG]?)HZ)?", text.upper())
        try:
            value = float(match[1] if match else text)
        except ValueError:
            raise ScpiError('-104,"Data type error"') from None
        value *= {"K": 1e3, "M": 1e6, "G": 1e9}.get(match[2] if match else "", 1)
        if not low <= value <= high:
            raise ScpiError('-222,"Data out of range"')
        return f"{value:+.9E}"

    return parse


@cache
def _pattern(header: str) -> re.Pattern[str]:
    """SCPI's notation as a pattern: `[SENSe]:FREQuency` takes :FREQ, :SENS1:FREQUENCY and the like."""
    text = ""
    for optional, short, rest, suffix in re.findall(r"(\[?):?([A-Z*\d]+)([a-z]*)(\d*)\]?", header):
        node = f":{re.escape(short)}(?:{rest})?{suffix or '1?'}"
        text += f"(?:{node})?" if optional else node
    return re.compile(text + (r"\?" if header.endswith("?") else ""), re.IGNORECASE)


class ScpiInstrument(Handled):
    identity: ClassVar[str]
    settings: ClassVar[Table] = {}
    actions: ClassVar[dict[str, str]] = {}
    """Header: name of the method that takes the argument text."""
    hostile: ClassVar[dict[str, tuple[str, ...]]] = {}
    """By key, the values that another user might choose. A key that this model lacks is passed over."""

    def restart(self) -> None:
        self.state = {key: parse(default) for key, (_, default, parse) in self.settings.items()}
        self.errors: list[str] = []
        self.last: str | None = None

    def leave(self) -> None:
        for key in self.hostile:
            if key in self.settings and self.hand.random() < 0.5:
                self.choose(key, self.pick(self.hostile[key]))
        self.errors = [self.pick(_OLD_ERRORS) for _ in range(self.hand.integers(6))]

    def press(self) -> None:
        if keys := [key for key in self.hostile if key in self.settings]:
            key = self.pick(keys)
            self.choose(key, self.pick(self.hostile[key]))

    def choose(self, key: str, value: str) -> None:
        """Change a setting, which makes the last reading stale."""
        self.state[key], self.last = self.settings[key][2](value), None

    def on(self, key: str) -> bool:
        return self.state.get(key) == "1"

    def formatted(self, text: str) -> str:
        """A reading, as text or as a binary block."""
        return text if self.state.get("format", "ASC") == "ASC" else "#18\xbf\xe6\x5d\xf6\xa5\x9c\x86\x41"

    def respond(self, line: str) -> str | None:
        replies, path = [], ""
        for command in filter(None, map(str.strip, line.split(";"))):
            header, _, argument = command.partition(" ")
            full = header if header.startswith(":") else f":{header}" if header[0] == "*" else f"{path}:{header}"
            path = path if header[0] == "*" else full.rpartition(":")[0]
            try:
                replies.append(self._execute(full, argument.strip()))
            except ScpiError as error:
                self.errors = [*self.errors[:19], str(error)]
                if str(error).startswith("-1"):  # After a command error, the rest of the line is ignored.
                    break
        return ";".join(reply for reply in replies if reply is not None) or None

    def fetch(self, argument: str) -> str:
        if self.last is None:
            raise ScpiError('-230,"Data corrupt or stale"')
        return self.formatted(self.last)

    def _execute(self, header: str, argument: str) -> str | None:
        for pattern, method in self.actions.items():
            if _pattern(pattern).fullmatch(header):
                reply: str | None = getattr(self, method)(argument)
                return reply
        for key, (pattern, _, _) in self.settings.items():
            if _pattern(pattern).fullmatch(header.removesuffix("?")):
                if header.endswith("?"):
                    return self.state[key]
                self.choose(key, argument)
                return None
        return self._common(header.upper())

    def _common(self, header: str) -> str | None:
        if header == ":*IDN?":
            return f"{self.identity},SIM-{self.name},{SIMULATOR_MARK}"
        if header == ":*OPC?":
            return "1"
        if _pattern("SYSTem:ERRor[:NEXT]?").fullmatch(header):
            return self.errors.pop(0) if self.errors else NO_ERROR
        if header == ":*RST":
            self.restart()
        elif header == ":*CLS":
            self.errors.clear()
        elif header not in (":*WAI", ":ABOR", ":ABORT"):
            raise ScpiError(UNDEFINED)
        return None
