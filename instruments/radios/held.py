"""A radio's settings: written, read back, remembered, and checked again as often as each deserves."""

import enum
import math
import re
import time
from dataclasses import dataclass

from instruments.errors import LinkError, SettingsLost
from instruments.transports.iio_port import Attribute, Port, Refused

_UNSUPPORTED = (95, 524)
"""Linux's EOPNOTSUPP and ENOTSUPP: the attribute is listed, but this board or profile has no such feature."""
_FRESH_S = 2.0
"""Faults at one point that follow one another this closely share one full check."""


class Check(enum.Enum):
    NEVER = enum.auto()
    ALWAYS = enum.auto()
    """In every `verify`. A restart changes one of these."""
    EACH_POINT = enum.auto()
    """Another program could spoil a capture with it. The retake after a fault relies on the check after that fault."""
    IN_TURN = enum.auto()
    """One of these is read at each point."""


@dataclass(frozen=True)
class Setting:
    attribute: Attribute
    value: str | float
    check: Check = Check.EACH_POINT
    tolerance: float = 1e-3
    written: str = ""
    """What to write, if that is not the value which is then read."""

    def __str__(self) -> str:
        return f"{self.value:.10g}" if isinstance(self.value, float) else str(self.value)

    def matches(self, reply: str) -> bool:
        if isinstance(self.value, str):
            return reply == self.value
        return abs(parse_attribute(reply) - self.value) <= self.tolerance


class Held:
    """A link can fail at any exchange, so a long series of them goes on where it stopped."""

    def __init__(self, port: Port) -> None:
        self.port = port
        self.replies: dict[Attribute, str] = {}
        """As last read, of all that is held."""
        self._settings: dict[Attribute, Setting] = {}
        self._due: list[Attribute] = []
        self._turn = 0
        self._reconnected = False
        self._all_checked_at = -math.inf

    def holds(self, setting: Setting) -> bool:
        return self._settings.get(setting.attribute) == setting

    def release(self, *attributes: Attribute) -> None:
        for attribute in attributes:
            self._settings.pop(attribute, None)
            self.replies.pop(attribute, None)

    def clear(self) -> None:
        self.release(*self._settings)
        self._due, self._reconnected = [], False

    def write(self, setting: Setting) -> str:
        self.release(setting.attribute)
        text = f"{setting.value:.6f}" if isinstance(setting.value, float) else str(setting.value)
        self.port.write(setting.attribute, setting.written or text)
        return self.confirm(setting)

    def confirm(self, setting: Setting) -> str:
        """Read, raise unless it is as wanted, and hold it."""
        attribute = setting.attribute
        if setting.matches(reply := self.port.read(attribute).strip()):
            return self._hold(setting, reply)
        if self.port.read(attribute).strip() != reply:
            raise LinkError(f"garbled reply {reply!r} for {attribute.name}")
        self.clear()
        raise SettingsLost(f"{attribute} is {reply}, not {setting}")

    def ensure(self, setting: Setting) -> None:
        """Write only what differs, and only if the board has it."""
        if self.holds(setting) or not self.port.has(setting.attribute):
            return
        if (reply := self.read_if_supported(setting.attribute)) is not None:
            self._hold(setting, reply) if setting.matches(reply) else self.write(setting)

    def renew(self, attribute: Attribute) -> None:
        """Put back a held setting that the radio may have changed by itself."""
        if (setting := self._settings.get(attribute)) and not setting.matches(self.port.read(attribute).strip()):
            self.write(setting)

    def read_if_supported(self, attribute: Attribute) -> str | None:
        try:
            return self.port.read(attribute).strip()
        except Refused as error:
            if error.code not in _UNSUPPORTED:
                raise
            return None

    def read_twice(self, attribute: Attribute) -> str:
        """For a value that nothing else can confirm."""
        if (reply := self.port.read(attribute).strip()) != self.port.read(attribute).strip():
            raise LinkError(f"garbled reply {reply!r} for {attribute.name}")
        return reply

    def note_reconnection(self) -> None:
        """The next `verify` reads everything."""
        if not self._reconnected and time.monotonic() - self._all_checked_at >= _FRESH_S:
            self._due = self._with(Check.EACH_POINT) + self._with(Check.IN_TURN)
        self._reconnected = bool(self._settings)

    def verify(self) -> None:
        while self._due:
            if setting := self._settings.get(self._due[-1]):
                self.confirm(setting)
            self._due.pop()
            if self._reconnected and not self._due:
                self._all_checked_at = time.monotonic()
        for attribute in self._with(Check.ALWAYS):
            self.confirm(self._settings[attribute])
        if not self._reconnected:
            self._all_checked_at = -math.inf
            self._turn, slow = self._turn + 1, self._with(Check.IN_TURN)
            self._due = self._with(Check.EACH_POINT) + ([slow[self._turn % len(slow)]] if slow else [])
        self._reconnected = False

    def _with(self, check: Check) -> list[Attribute]:
        return [attribute for attribute, setting in self._settings.items() if setting.check is check]

    def _hold(self, setting: Setting, reply: str) -> str:
        attribute = setting.attribute
        if setting.check is Check.EACH_POINT and attribute not in (*self._settings, *self._due):
            self._due.append(attribute)
        if setting.check is not Check.NEVER:
            self._settings[attribute], self.replies[attribute] = setting, reply
        return reply


def parse_attribute(text: str) -> float:
    match = re.fullmatch(r"(-?\d+(\.\d+)?)( dB)?", text.strip())
    if not match:
        raise LinkError(f"expected a number from the radio, got {text!r}")
    return float(match[1])
