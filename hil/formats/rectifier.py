"""A real rectifier's efficiency, as it was measured with a tone."""

import csv
import math
import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from hil.errors import InputError
from hil.files import read_text
from hil.formats.delimited import Table
from hil.formats.tables import MAX_FILE_BYTES

_FORM = "the header names input_dbm, efficiency (or efficiency_percent) and, if wanted, load_ohm"
_NAMES = {
    "input_dbm": r"(rf)?(input|in|pin|level|power)(power|level)?(in)?dbm",
    "efficiency": r"(efficiency|eff|eta|pce)(in)?(%|percent|pct|share)?",
    "load_ohm": r"(load|loadresistance|resistance|rload|rl)(in)?(ohms?|\u03c9)",
}
_UNITS = {"input_dbm": "dbm", "efficiency": "%", "load_ohm": "ohms?|\u03c9"}
_SEPARATORS = ("\t", ";", "|", ",", r"\s{2,}", r"\s+")
_COMMENT = ("#", "%", "//", "```")
_HEADER_WITHIN = 200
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
    try:
        header, lines = _header_and_lines(path)
    except csv.Error as error:
        raise InputError(f"{path}: is no table ({error}); {_FORM}") from None
    places = _places(path, header, [_name(cell) for cell in header])
    cells = {key: {number: row[place] for number, row in lines.items()} for key, place in places.items()}
    _refuse_grouped_digits(path, cells.get("load_ohm", {}))
    column = {key: [_number(path, key, *item) for item in cells[key].items()] for key in cells}
    percent = _is_percent(path, header[places["efficiency"]], cells["efficiency"])
    loads = column.get("load_ohm", [None] * len(lines))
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
        tuple(load for _, load, _ in rows if load is not None) or None,
    )


def _name(cell: str) -> str:
    return re.sub(r"[^\w%]|_", "", cell.lower())


def _split(line: str, separator: str) -> list[str]:
    if len(separator) > 1:
        return re.split(separator, line.replace('"', "").strip())
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _header_and_lines(path: Path) -> tuple[list[str], dict[int, list[str]]]:
    """The header is the line that names the most columns. Below it, the cells of each row by its line's number."""
    lines = [
        (n, line) for n, line in enumerate(read_text(path, MAX_FILE_BYTES).splitlines(), 1) if line.strip(' \t,;|"\xa0')
    ]

    def header_at(place: int, separator: str) -> list[str]:
        """With the units, if they stand in a row of their own."""
        names = _split(lines[place][1].lstrip("#%/ "), separator)
        units = _split(lines[place + 1][1], separator) if has_units(place) else []
        return [
            f"{name} {unit}".strip(" -") if _name(unit) not in _name(name) else name
            for name, unit in zip(names, units + [""] * len(names), strict=False)
        ]

    def has_units(place: int) -> bool:
        below = lines[place + 1][1] if place + 1 < len(lines) else "0"
        return bool(re.fullmatch(r"(dbm|ohms?|\u03c9|percent|pct|share|\W)+", below.lower()))

    def named(choice: tuple[int, str]) -> int:
        return sum(any(re.fullmatch(p, _name(cell)) for cell in header_at(*choice)) for p in _NAMES.values())

    choices = [(place, separator) for place in range(len(lines[:_HEADER_WITHIN])) for separator in _SEPARATORS]
    if not choices or not named(best := max(choices, key=named)):
        raise InputError(f"{path}: has no header that names its columns; {_FORM}")
    header, rows = header_at(*best), {}
    for number, line in lines[best[0] + 1 + has_units(best[0]) :]:
        if line.lstrip().startswith(_COMMENT) and not re.match(r"\s*#[A-Z/0]+[!?A]", line):  # A spreadsheet's #N/A.
            continue
        row = _split(line, best[1])
        if any(row[len(header) :]):
            raise InputError(f"{path}: line {number} has more cells than the header; correct or remove it")
        rows[number] = row + [""] * len(header)
    if not rows:
        raise InputError(f"{path}: has no rows below its header; add one for each measured point")
    return header, rows


def _number(path: Path, key: str, line: int, cell: str) -> float:
    value = Table.number(re.sub(rf"\s*({_UNITS[key]})$", "", cell.lower()))
    if value.imag or not math.isfinite(value.real):
        raise InputError(
            f"{path}: line {line}: {key} is {cell!r}, not a finite real number; correct or remove that line"
        )
    return value.real


def _is_percent(path: Path, name: str, cells: dict[int, str]) -> bool:
    if re.search("%|percent|pct", _name(name)):
        return True
    bare = [line for line, cell in cells.items() if not cell.endswith("%")]
    if 0 < len(bare) < len(cells):
        raise InputError(f"{path}: line {bare[0]}: the efficiency has no % sign, but others do; write them all one way")
    return not bare


def _refuse_grouped_digits(path: Path, loads: dict[int, str]) -> None:
    """2,200 and 2.200 may mean 2200 or 2.2, unless another load shows that thousands are not marked."""
    if any(re.match(r"\d{4}", cell) for cell in loads.values()):
        return
    for line, cell in loads.items():
        if re.match(r"[1-9]\d{0,2}[.,]\d{3}(?![\deE])", cell):
            fix = "write the loads with no thousands separator, and not with three decimals"
            raise InputError(f"{path}: line {line}: the load {cell!r} can be read in two ways; {fix}")


def _places(path: Path, header: list[str], names: list[str]) -> dict[str, int]:
    places = {}
    for key, pattern in _NAMES.items():
        found = [place for place, name in enumerate(names) if re.fullmatch(pattern, name)]
        if len(found) > 1:
            raise InputError(f"{path}: {header[found[0]]!r} and {header[found[1]]!r} both give {key}; remove one")
        if found:
            places[key] = found[0]
        elif key != "load_ohm":
            raise InputError(f"{path}: has no column {key} (its columns are {', '.join(header)}); {_FORM}")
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
