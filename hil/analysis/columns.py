"""Results as columns, and as a labelled grid."""

import collections
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hil.settings.swept import value_text

if TYPE_CHECKING:
    import xarray

_UNITS = {"dbm": "dBm", "db": "dB", "hz": "Hz", "w": "W", "ppm": "ppm", "percent": "%", "samples": "samples"}
_UNITS |= {"ohm": "ohm", "deg": "degrees"}
Columns = dict[str, list[Any]]


@dataclass(frozen=True)
class ResultTable:
    """How a list of results becomes columns. Each row is a dataclass with `swept`."""

    row: type
    intervals: Mapping[str, str] = field(default_factory=dict)
    """The field that holds each value's 95 % interval. A field that is a dict holds it under the value's name."""
    per_stream: tuple[str, ...] = ()
    keys: tuple[str, ...] = ()
    """What tells rows apart, beside the carrier, P, rho and the axes."""
    repeats: bool = True
    """Whether rows may repeat a setting."""
    counts: bool = False
    """Whether its rows are the campaign's points, and so fill the CSV file itself."""
    beside: bool = False
    """Whether its rows go to a second CSV file."""


def columns(table: ResultTable, rows: Sequence[Any]) -> Columns:
    """Each value, and NAME_low and NAME_high for its 95 % interval. None is what the data cannot show."""
    found: Columns = {}
    for name in (one.name for one in fields(table.row) if "interval" not in one.name):
        values = [getattr(row, name) for row in rows]
        if name == "swept":
            found |= {key: [_scalar(own[key]) for own in values] for key in _axes(rows)}
        elif name == "sensors_w":
            found |= {f"sensor_{key}_w": [own[key] for own in values] for key in (values[0] if values else ())}
        else:
            found[name] = values
        if name in table.intervals:
            held = [getattr(row, table.intervals[name]) for row in rows]
            ends = [one[name] if isinstance(one, dict) else one for one in held]
            for side, suffix in enumerate(("low", "high")):
                found[f"{name}_{suffix}"] = [interval[side] if interval else None for interval in ends]
    return found


def _axes(rows: Sequence[Any]) -> list[str]:
    return list(rows[0].swept) if rows else []


def _scalar(value: Any) -> Any:
    return value if isinstance(value, int | float) else value_text(value)


def numbers(values: list[Any], per_stream: bool = False) -> NDArray[np.float64]:
    """With NaN for None, and past a record's last stream."""
    if per_stream:
        streams = max(map(len, values), default=0)
        padded = [[*own, *[None] * (streams - len(own))] for own in values]
        return np.array(padded, np.float64).reshape(len(values), streams)
    return np.array(values, np.float64)


def unit(name: str) -> str:
    name = name.removesuffix("_low").removesuffix("_high")
    return "bit/s/Hz" if name in ("rate", "model_rate") else _UNITS.get(name.rpartition("_")[2], "1")


def as_dataset(table: ResultTable, rows: Sequence[Any], attributes: dict[str, Any]) -> "xarray.Dataset":
    import xarray

    found = columns(table, rows)
    keys: Columns = {name: found.pop(name) for name in (*_axes(rows), "carrier_hz", "tx_power_dbm", "rho", *table.keys)}
    found.pop("repeat", None)
    if table.repeats:  # Counted here, since a run that chooses its points, or a value listed twice, also repeats one.
        seen: collections.Counter[tuple[Any, ...]] = collections.Counter()
        settings, keys["repeat"] = list(zip(*keys.values(), strict=True)), []
        for setting in settings:
            keys["repeat"].append(seen[setting])
            seen[setting] += 1
    axes = {name: np.unique(values, return_inverse=True) for name, values in keys.items()}
    place, shape = tuple(at for _, at in axes.values()), tuple(len(labels) for labels, _ in axes.values())
    variables = {}
    for name, values in found.items():
        flat = numbers(values, name in table.per_stream)
        grid = np.full(shape + flat.shape[1:], np.nan)
        grid[place] = flat
        variables[name] = ((*axes, "stream")[: grid.ndim], grid, {"units": unit(name)})
    coordinates = {name: (name, labels, {"units": unit(name)}) for name, (labels, _) in axes.items()}
    return xarray.Dataset(variables, coordinates, attributes)
