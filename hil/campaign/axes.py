"""The dotted keys of [sweep], checked against the waveform and the bench."""

import difflib
from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated, Any

from pydantic import TypeAdapter, ValidationError

from hil.bench.axes import bench_axis
from hil.bench.parts import Parts
from hil.errors import InputError
from hil.quantities import several
from hil.settings.campaign import WAVEFORM_AXIS, Campaign, Waveform

_BURSTING = ("sample_rate_hz", "oversampling")
"""These set the radio's sample rate or bandwidth, which can make it calibrate itself at full power."""


class Cost(IntEnum):
    """What a change of an axis costs. The lower the number, the less often the plan changes it."""

    BURST = 0
    OPERATOR = 1
    UPLOAD = 2
    RECEIVER = 3
    COMMAND = 4


@dataclass(frozen=True)
class SweptAxis:
    key: str
    values: tuple[Any, ...]
    cost: Cost
    moves_noise: bool


def read_axes(parts: Parts, campaign: Campaign) -> list[SweptAxis]:
    """Outermost first. Axes of one cost keep the file's order."""
    axes = []
    for key, given in campaign.sweep.axes.items():
        try:
            if given == []:
                raise ValueError("has no value; give one, a list or a range")
            axis = _of_waveform(key, given) if key.startswith(WAVEFORM_AXIS) else _of_bench(parts, key, given)
            if len(set(map(repr, axis.values))) < len(axis.values):
                raise ValueError("lists a value twice; list each once, and use sweep.repeats to measure it again")
        except InputError:
            raise
        except ValueError as error:
            raise campaign.error(f"sweep.{key}", problem_text(error)) from None
        axes.append(axis)
    return sorted(axes, key=lambda axis: axis.cost)


def problem_text(error: ValueError) -> str:
    """One sentence, also for pydantic's errors."""
    if not isinstance(error, ValidationError):
        return str(error)
    problem = error.errors()[0]
    if problem["type"] == "value_error":
        return str(problem["ctx"]["error"])
    return f"{problem['msg'].replace('Input should', 'must')}, not {str(problem['input'])[:60]}"


def _of_bench(parts: Parts, key: str, given: Any) -> SweptAxis:
    if (section := key.split(".")[0]) in Campaign.model_fields:
        raise ValueError(
            f"[{section}] sets nothing on the bench, so it cannot be swept; sweep a waveform.* key or an "
            f"instrument's setting, or run the campaign once for each --set {key}=VALUE"
        )
    axis = bench_axis(parts, key, list(given) if isinstance(given, list | tuple) else _listed(given))
    cost = Cost.OPERATOR if axis.manual else Cost.RECEIVER if axis.moves_noise else Cost.COMMAND
    return SweptAxis(key, tuple(axis.values), cost, axis.moves_noise)


def _listed(given: Any) -> Any:
    return given if isinstance(given, dict) else [given]


def _of_waveform(key: str, given: Any) -> SweptAxis:
    name = key.removeprefix(WAVEFORM_AXIS)
    fields = {name: field for name, field in Waveform.model_fields.items() if name != "files_read"}
    if not (field := fields.get(name)):
        close = difflib.get_close_matches(name, fields, 1)
        hint = f"did you mean waveform.{close[0]}?" if close else f"its keys are {', '.join(fields)}"
        raise ValueError(f"the waveform has no such setting; {hint}")
    if isinstance(given, dict):
        spanned = TypeAdapter[Any](Annotated[Any, several("Hz" if name.endswith("_hz") else "")]).validate_python(given)
        given = [int(value) if value == int(value) else value for value in spanned]
    annotation: Any = Annotated[field.annotation, field]
    adapter = TypeAdapter[Any](annotation)
    try:  # One value may itself be a list, as an allocation is.
        parsed = [adapter.validate_python(given)]
    except ValidationError:
        if not isinstance(given, list | tuple):
            raise
        parsed = [adapter.validate_python(value) for value in given]
    values = tuple(adapter.dump_python(value, mode="json") for value in parsed)
    return SweptAxis(key, values, Cost.BURST if name in _BURSTING else Cost.UPLOAD, name in _BURSTING)
