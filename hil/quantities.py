"""Numbers in settings files, bare or with a unit: 1.8e9, "1.8 GHz", "24 dBm", "250 mW"."""

import math
import re
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

MAX_VALUES = 100_000

_UNITS: dict[str, dict[str, float]] = {
    "Hz": {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "s/s": 1, "ks/s": 1e3, "ms/s": 1e6, "msps": 1e6},
    "dB": {"db": 1},
    "dBm": {"dbm": 1},
    "s": {"s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "ps": 1e-12, "min": 60},
    "m": {"m": 1, "cm": 0.01},
    "ohm": {"ohm": 1, "ω": 1, "kohm": 1e3, "kω": 1e3, "k": 1e3},
    "%": {"%": 1},
    "deg": {"deg": 1, "°": 1},
    "": {"%": 0.01},
}
_WATTS = {"W": 1.0, "mW": 1e-3, "uW": 1e-6, "µW": 1e-6}
_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(\S*)")


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


def parse_quantity(value: Any, unit: str) -> float:
    example = f"a number{f' in {unit}' if unit else ''}"
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"must be {example}, not {value!r}")
    if isinstance(value, str):
        match = _QUANTITY.fullmatch(value.strip().replace("\u2212", "-").replace("\u2013", "-"))
        if not match:
            raise ValueError(f"must be {example}, not {value!r}")
        if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", match[1]):
            raise ValueError(f"the comma in {value!r} may mark decimals or thousands; use a point, or no mark")
        value, suffix = float(match[1].replace(",", ".")), match[2]
        if unit == "dBm" and suffix in _WATTS and value > 0:
            value = 10 * math.log10(value * _WATTS[suffix]) + 30
        elif suffix.lower() in _UNITS[unit]:
            value = float(f"{value * _UNITS[unit][suffix.lower()]:.15g}")
        elif suffix:
            raise ValueError(f"must be {example}, not in {suffix!r}")
    if not abs(value) < 1e300:
        raise ValueError(f"must be a finite number, not {value!r}")
    return float(value)


def _one(unit: str) -> BeforeValidator:
    return BeforeValidator(lambda value: parse_quantity(value, unit))


def expand(value: Any, unit: str) -> Any:
    """One value, a list, or a range: { start = 20, stop = 28, step = 2 }, with its stop included."""
    if not isinstance(value, dict):
        return value if isinstance(value, list | tuple) else [value]
    if set(value) != {"start", "stop", "step"}:
        raise ValueError(f"a range has the keys start, stop and step, not {', '.join(value)}")
    start, stop = parse_quantity(value["start"], unit), parse_quantity(value["stop"], unit)
    step = parse_quantity(value["step"], "dB" if unit == "dBm" else unit)
    if step == 0 or (stop - start) / step < 0:
        raise ValueError(f"a step of {step:g} does not lead from {start:g} to {stop:g}")
    if (stop - start) / step >= MAX_VALUES:
        raise ValueError(f"the range has more than {MAX_VALUES:,} values; take a larger step")
    return [round(start + i * step, 10) for i in range(math.floor((stop - start) / step + 1e-9) + 1)]


def several(unit: str) -> BeforeValidator:
    return BeforeValidator(lambda value: expand(value, unit))


def _text(change: Callable[[str], str]) -> BeforeValidator:
    return BeforeValidator(lambda value: change(value) if isinstance(value, str) else value)


AnyCase = _text(lambda text: text.strip().lower())
one_or_more = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
Name = Annotated[str, AnyCase]
Whole = Annotated[int, Field(strict=True)]
Seed = Annotated[Whole, Field(ge=0)]
Hz = Annotated[float, _one("Hz"), Field(gt=0)]
Db = Annotated[float, _one("dB"), Field(ge=-300, le=300)]
LossDb = Annotated[Db, Field(ge=0)]
Dbm = Annotated[float, _one("dBm"), Field(ge=-300, le=100)]
Seconds = Annotated[float, _one("s"), Field(ge=0, le=86400)]
Metres = Annotated[float, _one("m"), Field(gt=0)]
Ohm = Annotated[float, _one("ohm"), Field(gt=0)]
Percent = Annotated[float, _one("%"), Field(ge=0, le=100)]
Degrees = Annotated[float, _one("deg"), Field(ge=0)]
Number = Annotated[float, _one("")]
Share = Annotated[Number, Field(ge=0, le=1)]
