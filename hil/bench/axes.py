"""The settings of a bench's instruments that a campaign can sweep."""

import difflib
from dataclasses import dataclass
from typing import Any

from hil.bench.drivers import build_driver
from hil.bench.parts import Parts
from hil.bench.setting import steps_of
from hil.errors import InputError
from hil.quantities import expand, parse_quantity
from instruments import Steps


@dataclass(frozen=True)
class Axis:
    key: str
    values: tuple[Any, ...]
    manual: bool = False
    """An operator changes it."""
    moves_noise: bool = False
    """The receiver's noise has to be recorded at each value."""


def bench_axis(parts: Parts, key: str, values: Any) -> Axis:
    """`values` is one, a list or a range. Raises ValueError, with the fix."""
    units = _changeable(parts)
    if key not in units:
        raise ValueError(_why_not(parts, key, list(units)))
    name, _, setting = key.partition(".")
    numbers = tuple(parse_quantity(value, units[key]) for value in expand(values, units[key]))
    if not numbers:
        raise ValueError("has no values; give at least one")
    if name in parts.controls:
        driver = parts.drivers[name]
        _check(steps_of(driver), numbers)
        whole = setting == "position"
        chosen = tuple(round(x) if whole else steps_of(driver).nearest(x) for x in numbers)
        return Axis(key, chosen, getattr(driver, "needs_operator", False), parts.receiver is not None)
    if setting == "load_ohm":
        _check(parts.drivers[name].load_range_ohm, numbers)
    elif setting.startswith("options."):
        numbers = tuple(round(x) if x.is_integer() else x for x in numbers)
        for value in numbers:
            try:
                build_driver(parts.bench.changed({key: value}), name)
            except InputError as error:
                raise ValueError(str(error).partition(f": {name}: ")[2].rsplit(" (line ")[0]) from None
    return Axis(key, numbers, moves_noise=name == parts.receiver)


def _check(steps: Steps, values: tuple[float, ...]) -> None:
    for value in values:
        try:
            steps.check(value, "the value")
        except ValueError as error:
            raise ValueError(f"{error}; change it") from None


def _changeable(parts: Parts) -> dict[str, str]:
    """Each key, with its unit."""
    units = {f"{parts.receiver}.gain_db": "dB"} if parts.receiver else {}
    for name, part in parts.controls.items():
        if name not in (*parts.cables.split, *parts.cables.tuned):
            units[f"{name}.{part.setting_key}"] = part.setting_unit
    for name in parts.meters:
        units |= {f"{name}.options.{option}": "" for option in getattr(parts.drivers[name], "adjustable", ())}
        if getattr(parts.drivers[name], "settable_load", False):
            units[f"{name}.load_ohm"] = "ohm"
    return units


def _why_not(parts: Parts, key: str, known: list[str]) -> str:
    name, _, setting = key.partition(".")
    if name in parts.cables.split and setting == parts.controls[name].setting_key:
        return f"the {name} sets rho; sweep rho, or take the {name} out of the bench's `split`"
    if name in parts.cables.tuned:
        return f"the {name} is tuned; to sweep it, take its tap out of the bench's `taps`"
    if name == parts.dc_meter and setting == "load_ohm":
        return "nothing can change it: the load is a fixed resistor; use a source meter or a programmable load"
    close = difflib.get_close_matches(key.lower(), known, 1, 0.85)
    fix = f"did you mean {close[0]}?" if close else f"it can sweep {', '.join([*known, 'the keys of [waveform]'])}"
    return f"no instrument of this bench can change it; {fix}"
