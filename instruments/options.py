"""A driver's own keys from the bench file."""

import difflib
import math
import re
from dataclasses import dataclass, fields
from typing import Any

from instruments.errors import SetupError
from instruments.protocols import DriverSettings

_SIGNED = ("min",)
"""The only option that may be negative: a phase shifter's range can start at -180."""
END_CHARACTERS = {"LF": "\n", "CR": "\r", "CRLF": "\r\n", "LFCR": "\n\r"}
END_NAMES = {characters: name for name, characters in END_CHARACTERS.items()}
_CHOICES: dict[str, tuple[Any, ...]] = {
    "data_bits": (7, 8),
    "parity": ("none", "even", "odd"),
    "stop_bits": (1, 1.5, 2),
    "flow_control": ("none", "xon_xoff", "rts_cts", "dtr_dsr"),
    "write_terminator": tuple(END_CHARACTERS),
    "read_terminator": tuple(END_CHARACTERS),
}


@dataclass(frozen=True)
class LinkOptions:
    """The options of every VISA driver. An empty terminator is the driver's own."""

    baud_rate: int = 9600
    data_bits: int = 8
    parity: str = "none"
    stop_bits: float = 1
    flow_control: str = "none"
    write_terminator: str = ""
    read_terminator: str = ""
    gpib_address: int | None = None

    @property
    def character_s(self) -> float:
        return (1 + self.data_bits + (self.parity != "none") + self.stop_bits) / self.baud_rate


LINK_KEYS = ("terminator", *(field.name for field in fields(LinkOptions)))


def read_options(settings: DriverSettings, **defaults: Any) -> dict[str, Any]:
    """Merge the given options over `defaults`. A type in place of a default marks a required key.

    The `LINK_KEYS` are left to the session.
    """
    for key in settings.options:
        if key not in defaults and key not in LINK_KEYS:
            close = difflib.get_close_matches(key.lower(), [*defaults, *LINK_KEYS], 1)
            hint = f"did you mean {close[0]}?" if close else f"it takes: {', '.join(defaults) or 'none'}"
            raise SetupError(f"options.{key} is not an option of this driver; {hint}")
    merged = {}
    for key, default in defaults.items():
        kind = default if isinstance(default, type) else type(default)
        if key not in settings.options and default is kind:
            raise SetupError(f"options.{key} is missing; this driver needs it")
        value = settings.options.get(key, default)
        if kind is float and type(value) is int:
            value = float(value)
        if type(value) is not kind:
            wanted = {float: "a number", int: "a whole number", str: "text", bool: "true or false"}
            raise SetupError(f"options.{key} must be {wanted.get(kind, 'a list')}, not {value!r}")
        if isinstance(value, float | int) and not (math.isfinite(value) and (value >= 0 or key in _SIGNED)):
            raise SetupError(f"options.{key} must be finite and not negative, not {value!r}")
        merged[key] = value
    return merged


def require_positive(options: dict[str, Any], *keys: str) -> None:
    for key in keys:
        if options[key] <= 0:
            raise SetupError(f"options.{key} must be above zero")


def require_command(options: dict[str, Any], *keys: str) -> None:
    """One line each, so that no option can carry a second, hidden command."""
    for key in keys:
        for text in options[key] if isinstance(options[key], list) else [options[key]]:
            if not (isinstance(text, str) and text.isascii() and text.isprintable()):
                raise SetupError(f"options.{key} must be one line of printable ASCII, not {text!r}")


def terminator(options: dict[str, Any]) -> tuple[str, str]:
    """For writing and for reading."""
    end = END_CHARACTERS[_one_of(options, "terminator", *END_CHARACTERS)]
    return end, end[-1]


def link_options(settings: DriverSettings) -> LinkOptions:
    given = {key: value for key, value in settings.options.items() if key in LINK_KEYS}
    if "terminator" in given:
        given = (
            dict.fromkeys(("write_terminator", "read_terminator"), _one_of(given, "terminator", *END_CHARACTERS))
            | given
        )
    for key, low, high in (("baud_rate", 50, 12_000_000), ("gpib_address", 0, 30)):
        if key in given and not (type(given[key]) is int and low <= given[key] <= high):
            raise SetupError(f"options.{key} must be a whole number from {low} to {high:,}, not {given[key]!r}")
    numbers = {key: given[key] for key in ("baud_rate", "gpib_address") if key in given}
    return LinkOptions(**numbers, **{key: _one_of(given, key, *_CHOICES[key]) for key in _CHOICES if key in given})


def _one_of(options: dict[str, Any], key: str, *choices: Any) -> Any:
    """Words match in any case, and with any mark between their parts: RTS/CTS is rts_cts, and CR+LF is CRLF."""

    def plain(value: Any) -> Any:
        return re.sub(r"[-_/+ ]", "", value.lower()) if isinstance(value, str) else value

    for choice in choices:
        if plain(choice) == plain(options[key]) and not isinstance(options[key], bool):
            return choice
    listed = f"{', '.join(map(str, choices[:-1]))} or {choices[-1]}"
    raise SetupError(f"options.{key} must be {listed}, not {options[key]!r}")
