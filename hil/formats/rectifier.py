"""A real rectifier's efficiency, as it was measured with a tone."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from hil.errors import InputError
from hil.files import read_text
from hil.formats.delimited import read_table

_FORM = "the header names input_dbm, efficiency (or efficiency_percent) and, if wanted, load_ohm"
_NAMES = {
    "input_dbm": r"(rf)?(input|in|pin|level|power)(power|level)?(in)?dbm",
    "efficiency": r"(efficiency|eff|eta|pce)(in)?(%|percent|pct|share)?",
    "load_ohm": r"(load|loadresistance|resistance|rload|rl)(in)?(ohms?|\u03c9)",
}
_SAME_LEVEL_DB = 0.05
_HIGHEST_DBM = 100.0
_LOADS_OHM = (0.01, 1e8)


@dataclass(frozen=True)
class RectifierTable:
    """An entry for each row, by rising level and then load."""

    input_dbm: tuple[float, ...]
    efficiency: tuple[float, ...]
    """A share, however the file gives it."""
    load_ohm: tuple[float, ...] | None

    def as_dict(self) -> dict[str, list[float] | None]:
        loads = None if self.load_ohm is None else list(self.load_ohm)
        return {"input_dbm": list(self.input_dbm), "efficiency": list(self.efficiency), "load_ohm": loads}


def read_rectifier_table(path: Path) -> RectifierTable:
    """Columns and rows may stand in any order, and each level may have loads of its own. Other columns are ignored."""
    table = read_table(read_text(path), path)
    if table.values.imag.any():
        raise InputError(f"{path}: holds a complex number; give real ones")
    names = [re.sub(r"[^\w%]|_", "", cell.lower()) for cell in table.header]
    places = _places(path, table.header, names)
    column = {key: table.values[:, place].real.tolist() for key, place in places.items()}
    percent = bool(re.search("%|percent|pct", names[places["efficiency"]]))
    loads = column.get("load_ohm", [None] * len(table.values))
    rows = sorted(zip(column["input_dbm"], loads, column["efficiency"], strict=True), key=lambda r: (r[0], r[1] or 0))
    for row in rows:
        _check_row(path, *row, percent)
    for (level, load, _), (next_level, next_load, _) in pairwise(rows):
        if (level, load) == (next_level, next_load):
            fix = "keep one of them" + ", or add a load_ohm column" * (load is None)
            raise InputError(f"{path}: has two rows for {_point(level, load)}; {fix}")
        if 0 < next_level - level < _SAME_LEVEL_DB and load != next_load:
            raise InputError(
                f"{path}: {_point(level, load)} and {_point(next_level, next_load)} are nearly one level, so the rows "
                "form no grid; give all the loads of one level the same input_dbm"
            )
    if rows[0][0] == rows[-1][0]:
        raise InputError(f"{path}: has only the level {rows[0][0]:g} dBm; measure at least two")
    return RectifierTable(
        tuple(level for level, _, _ in rows),
        tuple(value / 100 if percent else value for _, _, value in rows),
        tuple(load for _, load, _ in rows) if "load_ohm" in column else None,
    )


def _places(path: Path, header: list[str], names: list[str]) -> dict[str, int]:
    places = {}
    for key, pattern in _NAMES.items():
        found = [place for place, name in enumerate(names) if re.fullmatch(pattern, name)]
        if len(found) > 1:
            raise InputError(f"{path}: {header[found[0]]!r} and {header[found[1]]!r} both give {key}; remove one")
        if found:
            places[key] = found[0]
        elif key != "load_ohm":
            has = f"its columns are {', '.join(header)}" if header else "it has no header above its numbers"
            raise InputError(f"{path}: has no column {key} ({has}); {_FORM}")
    for cell, name in zip(header, names, strict=True):
        if "load_ohm" not in places and re.search("load|resist|ohm|\u03c9", name):
            raise InputError(f"{path}: the column {cell!r} looks like a load; give it in ohms, and name it load_ohm")
    return places


def _check_row(path: Path, level_dbm: float, load_ohm: float | None, efficiency: float, percent: bool) -> None:
    where = f"{path}: at {_point(level_dbm, load_ohm)}"
    if abs(level_dbm) > _HIGHEST_DBM:
        raise InputError(f"{where}, the level is beyond {_HIGHEST_DBM:g} dBm either way; give input_dbm in dBm")
    if load_ohm is not None and not _LOADS_OHM[0] <= load_ohm <= _LOADS_OHM[1]:
        raise InputError(f"{where}, the load is outside {_LOADS_OHM[0]:g} to {_LOADS_OHM[1]:g} ohm; correct that row")
    if efficiency < 0:
        raise InputError(f"{where}, the efficiency {efficiency:g} is negative; give 0 where there was no DC")
    if percent and efficiency > 100:
        raise InputError(f"{where}, the efficiency {efficiency:g} % is above 100 %; correct that row")
    if not percent and efficiency > 1:
        fix = "if the column is in percent, name it efficiency_percent"
        raise InputError(f"{where}, the efficiency {efficiency:g} is above 1; {fix}")


def _point(level_dbm: float, load_ohm: float | None) -> str:
    return f"{level_dbm:g} dBm" + ("" if load_ohm is None else f" and {load_ohm:g} ohm")
