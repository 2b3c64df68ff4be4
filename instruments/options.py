"""A driver's own keys from the bench file."""

import difflib
import math
from typing import Any

from instruments.errors import SetupError
from instruments.protocols import DriverSettings

_SIGNED = ("min",)
"""The only option that may be negative: a phase shifter's range can start at -180."""


def read_options(settings: DriverSettings, **defaults: Any) -> dict[str, Any]:
    """Merge the given options over `defaults`. A type in place of a default marks a required key."""
    for key in settings.options:
        if key not in defaults:
            close = difflib.get_close_matches(key.lower(), defaults, 1)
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
    ends = {"LF": ("\n", "\n"), "CR": ("\r", "\r"), "CRLF": ("\r\n", "\n")}
    if options["terminator"].upper() not in ends:
        raise SetupError(f"options.terminator must be LF, CR or CRLF, not {options['terminator']!r}")
    return ends[options["terminator"].upper()]
