"""Numbers from replies, checked."""

import re

from instruments.transports.session import Session

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_QUANTITY = re.compile(rf"(?:[A-Za-z][\w ]*[=:]\s*|[A-Za-z]+\s+)?({_NUMBER})\s*([A-Za-z%]*)")
_NOT_A_NUMBER = 9.9e37
_SPELLINGS = {"v": "v|vdc|volts?", "w": "w|watts?", "ohm": "ohms?", "deg": "deg(?:rees?)?"}
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}


def is_number(text: str) -> bool:
    return bool(re.fullmatch(_NUMBER, text.strip()))


def parse_number(session: Session, text: str) -> float:
    if not is_number(text):
        raise session.distrust(f"expected a number, got {text!r}")
    value = float(text)
    if abs(value) >= _NOT_A_NUMBER:
        raise session.distrust(f"the reading is {text}, SCPI's mark for an overload or no value")
    return value


def split_quantity(session: Session, text: str) -> tuple[str, str]:
    """The number and the unit of a reply such as `60.00 dB` or `ATT=60`, which may follow a telnet prompt."""
    if not (match := _QUANTITY.fullmatch(text.strip('> "'))):
        raise session.distrust(f"expected a number, got {text!r}")
    return match[1], match[2]


def parse_quantity(session: Session, text: str, unit: str) -> float:
    """A reply in `unit`, so that 12 mV is 0.012. Another unit is an error, unless `unit` is empty, which takes any."""
    digits, given = split_quantity(session, text)
    value = parse_number(session, digits)
    if not (given and unit) or given.lower() == unit.lower():
        return value
    spelling = _SPELLINGS.get(unit.lower())
    if not (spelling and (match := re.fullmatch(f"([kmunp]?)(?:{spelling})", given, re.IGNORECASE))):
        raise session.distrust(f"expected a value in {unit}, got {text!r}")
    # As in SCPI, MV and MW are thousandths, and MOHM is a million.
    return value * (1e6 if match[1] == "M" and unit == "ohm" else _PREFIXES[match[1].lower()])
