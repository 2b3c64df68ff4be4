"""A control's true values as CSV: a grid either way round, or one reading a row."""

import csv
import gzip
import io
import lzma
import math
import re
import zlib
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hil.errors import InputError
from hil.files import decode, read_bytes
from hil.formats.delimited import Table
from hil.formats.tables import HERTZ, MAX_FILE_BYTES, ControlTable
from hil.units import Reals

_FORM = "the header is a label, such as Frequency (MHz), and the settings; each row is a frequency and the true values"
_HERTZ = re.compile(r"(?:(?<![a-z])|(?<=freq)|(?<=frequency))[kmg]?hz(?![a-z])")
_UNIT = re.compile(r"(db|deg|degrees|\xb0|[kmg]?hz)$")
_INDEX = re.compile(r"|index|unnamed: \d+|#|no\.?|row")
_COMMENT = ("#", "%", "//", "!", "```")
_LOWEST_HZ = 1e5
"""Below it, a number without a unit is no radio frequency."""
_REPEAT = 0.5
"""By how much two readings of one setting at one frequency may differ, as a percentage of the table's range."""
_STRAY_DB, _STRAY_SHARE = 3.0, 0.25
"""An attenuator that takes this much more than its setting has a mistyped cell, or settings that are not in dB."""


class _Row(NamedTuple):
    line: int
    cells: list[str]
    commented: bool


def read_control_table(path: Path, attenuator: bool = True) -> ControlTable:
    """An attenuator's values count from that of its 0 dB setting."""
    header, rows = _header_and_rows(path)
    if math.isnan(_number(header.cells[-1])) and len(header.cells) == 3 and math.isnan(_number(header.cells[1])):
        frequencies_hz, settings, values = _from_readings(path, header, rows)
    else:
        frequencies_hz, settings, values = _from_grid(path, header, rows, attenuator)
    if len(set(settings)) < max(2, len(settings)):
        raise InputError(f"{path}: needs at least two settings, and each only once; {_FORM}")
    if frequencies_hz.max() < _LOWEST_HZ or frequencies_hz.min() < 0:
        raise InputError(
            f"{path}: its frequencies are {frequencies_hz.min():g} to {frequencies_hz.max():g} Hz; "
            "name their unit in the header, as in Frequency (MHz)"
        )
    settings, values = np.sort(settings), values[:, np.argsort(settings)]
    unique_hz, first, places = np.unique(frequencies_hz, return_index=True, return_inverse=True)
    if (apart := np.abs(values - values[first][places]).max(axis=1) > np.ptp(values) * _REPEAT / 100).any():
        raise InputError(f"{path}: has different values for {frequencies_hz[apart][0] / 1e6:g} MHz; keep one set")
    values = values[first]
    if attenuator:
        values = values - values[:, :1]
        _check_attenuations(path, unique_hz, settings, values)
    return ControlTable(path, unique_hz, settings, values)


def _check_attenuations(path: Path, frequencies_hz: Reals, settings: Reals, values: Reals) -> None:
    if settings[0] != 0 or np.median(values[:, -1]) <= 0:
        raise InputError(f"{path}: attenuations must be positive and start at the 0 dB setting: {_FORM}")
    if (stray := (values < -_STRAY_DB) | (values > _STRAY_DB + settings * (1 + _STRAY_SHARE))).any():
        row, column = np.argwhere(stray)[0]
        raise InputError(
            f"{path}: at {frequencies_hz[row] / 1e6:g} MHz, the {settings[column]:g} dB setting takes "
            f"{values[row, column]:g} dB more than the 0 dB setting, which no attenuator does; correct that cell"
        )


def _text(path: Path) -> str:
    data = read_bytes(path, MAX_FILE_BYTES)
    if data.startswith((b"\xfd7zXZ", b"\x1f\x8b")):
        try:
            with gzip.open(io.BytesIO(data)) if data[0] == 0x1F else lzma.open(io.BytesIO(data)) as packed:
                pieces = iter(lambda: packed.read(1 << 20), b"")
                data = b"".join(islice(pieces, (MAX_FILE_BYTES >> 20) + 1))
        except (lzma.LZMAError, zlib.error, OSError, EOFError, MemoryError) as error:
            raise InputError(f"{path}: cannot be unpacked ({error}); copy it again") from error
        if len(data) > MAX_FILE_BYTES:
            raise InputError(f"{path}: unpacks to over {MAX_FILE_BYTES >> 20} MiB; keep fewer frequencies")
    return decode(data, path)


def _number(cell: str) -> float:
    """NaN if it is none. A unit is passed over."""
    try:
        value = complex(float(cell.replace("_", "?")))
    except ValueError:
        cell = _UNIT.sub("", cell).strip()
        if re.fullmatch(r"\d{1,3}(([,.])\d{3})(\2\d{3})+([,.]\d+)?|\d{1,3},\d{3}\.\d+", cell):  # Grouped thousands.
            cell = cell.replace(cell.lstrip("0123456789")[0], "")
        value = Table.number(cell) if len(cell) < 100 else math.nan
    return value.real if not value.imag and abs(value.real) < 1e15 else math.nan


def _separator(line: str) -> str:
    bare = re.sub(r'"[^"]*"', "0", line)
    return next((mark for mark in "\t;|" if mark in bare), " " if re.search(r"\d +[-+\u2212]?\d", bare) else ",")


def _rows(path: Path) -> list[_Row]:
    """In lower case, and without empty rows or empty columns at either side."""
    lines = [(n, line) for n, line in enumerate(_text(path).lower().split("\n"), 1) if line.strip(' \t,;|:-"\xa0')]
    numeric = [line for _, line in lines[-200:] if re.match(r"""[\s"';,|]*\+?\d""", line)]
    separator = Counter(map(_separator, numeric or [","])).most_common(1)[0][0]
    rows = []
    for number, line in lines:
        commented = line.lstrip().startswith(_COMMENT) and not re.match(r"\s*#[a-z/0]+[!?a][\t;,]", line)  # #N/A
        line = line.lstrip("#%/! ") if commented else line
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"{path}: line {number}: is no row of a table ({error}); correct it") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        rows.append(_Row(number, cells, commented))
    wide = [row for row in rows if sum(map(bool, row.cells)) > 2 and not row.commented]
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in wide), default=0)
    return [row if any(row.cells[:margin]) else row._replace(cells=row.cells[margin:]) for row in rows if row.cells]


def _header_and_rows(path: Path) -> tuple[_Row, list[_Row]]:
    """All of one width, and without pandas' index."""
    rows = _rows(path)
    data = [i for i, row in enumerate(rows) if not row.commented and row.cells[2:] and _number(row.cells[0]) >= 0]
    if not data:
        raise InputError(f"{path}: has no rows of numbers; {_FORM}")
    width = Counter(len(rows[i].cells) for i in reversed(data)).most_common(1)[0][0]
    above = [i for i in range(data[0]) if len(rows[i].cells) >= width - 1 >= 2]
    settings = [i for i in above if not any(math.isnan(_number(cell)) for cell in rows[i].cells[2 - width :][-2:])]
    if not above and len(rows[data[0]].cells) != width - 1:  # R, and pandas as text, leave the label out.
        raise InputError(f"{path}: has no header above line {rows[data[0]].line}; {_FORM}")
    place = ([i for i in settings if len(rows[i].cells) >= width] or settings or above[::-1] or data)[0]
    header, below = rows[place], [row for row in rows[place + 1 :] if not row.commented]
    cells = [""] * (width - len(header.cells)) + header.cells
    surplus = len(cells) - width
    if surplus and not math.isnan(_number(cells[surplus])):
        width, surplus = len(cells), 0  # The rows are too short, which is said below.
    cells = [" ".join(cells[: surplus + 1]), *cells[surplus + 1 :]]
    while below and all(math.isnan(_number(cell)) for cell in below[0].cells):  # Units, or the name of pandas' index.
        cells[0] += " " + below.pop(0).cells[0]
    for row in below:
        if len(row.cells) != width:
            raise InputError(
                f"{path}: line {row.line} has {len(row.cells)} cell(s), and the header has {width}; "
                "complete or remove it"
            )
    if not below:
        raise InputError(f"{path}: has no rows below its header; {_FORM}")
    skip = 0
    while skip < width - 3 and _INDEX.fullmatch(cells[skip]) and math.isnan(_number(cells[skip + 1])):
        skip += 1
    return header._replace(cells=cells[skip:]), [row._replace(cells=row.cells[skip:]) for row in below]


def _numbers(path: Path, header: _Row, row: _Row, start: int = 0) -> list[float]:
    values = [_number(cell) for cell in row.cells[start:]]
    for column, value in enumerate(values, start):
        if math.isnan(value):
            cell = f"{row.cells[column][:40]!r} is not a finite real number" if row.cells[column] else "is empty"
            under = "in the header" if row is header else f"the cell under {header.cells[column][:40]!r}"
            raise InputError(f"{path}: line {row.line}, {under}: {cell}; correct it")
    return values


def _in_hz(path: Path, label: str, cells: list[str], decimal_point: bool) -> Reals:
    """A unit in a cell comes before the label's. Where decimals take a point, a comma groups thousands."""
    units = set(_HERTZ.findall(label))
    if len(units) > 1:
        raise InputError(f"{path}: the label {label[:60]!r} names two units; keep one")
    default = units.pop() if units else "hz"
    scales = [HERTZ[(_HERTZ.findall(cell) or [default])[0]] for cell in cells]
    grouped = [decimal_point and re.match(r"[1-9]\d{0,2},\d{3}(?!\d)", cell) for cell in cells]
    numbers = [_number(cell.replace(",", "") if group else cell) for cell, group in zip(cells, grouped, strict=True)]
    return np.asarray(np.array(numbers) * scales)


def _from_grid(path: Path, header: _Row, rows: list[_Row], attenuator: bool) -> tuple[Reals, Reals, Reals]:
    across = np.array(_numbers(path, header, header, 1))
    body = np.array([_numbers(path, header, row) for row in rows])
    down, label, point = body[:, 0], header.cells[0], any("." in row.cells[-1] for row in rows)
    closes_downwards = attenuator and down.min() == 0 < across.min()
    if _HERTZ.search(header.cells[-1]) or across.min() >= _LOWEST_HZ > down.max() or closes_downwards:
        return _in_hz(path, label, header.cells[1:], point), down, body[:, 1:].T
    return _in_hz(path, label, [row.cells[0] for row in rows], point), across, body[:, 1:]


def _from_readings(path: Path, header: _Row, rows: list[_Row]) -> tuple[Reals, Reals, Reals]:
    names = header.cells
    frequency = [i for i, name in enumerate(names) if "freq" in name or _HERTZ.search(name)]
    setting = [i for i, name in enumerate(names) if re.search(r"(?<![a-z])set|nominal|position|code", name)]
    if len(frequency) != 1 or len(setting) != 1 or frequency == setting:
        raise InputError(f"{path}: line {header.line}: name the three columns frequency_hz, setting and value")
    body, value = np.array([_numbers(path, header, row) for row in rows]), 3 - frequency[0] - setting[0]
    point = any("." in row.cells[value] for row in rows)
    each_hz = _in_hz(path, names[frequency[0]], [row.cells[frequency[0]] for row in rows], point)
    readings: dict[tuple[float, float], float] = {}
    for row, *key, reading in zip(rows, each_hz, body[:, setting[0]], body[:, value], strict=True):
        if readings.setdefault((key[0], key[1]), reading) != reading:
            raise InputError(f"{path}: line {row.line} repeats a frequency and a setting with another value; keep one")
    frequencies_hz, settings = np.unique(each_hz), np.unique(body[:, setting[0]])
    try:
        return frequencies_hz, settings, np.array([[readings[hz, one] for one in settings] for hz in frequencies_hz])
    except KeyError as error:
        hz, one = error.args[0]
        raise InputError(f"{path}: has no row for the setting {one:g} at {hz / 1e6:g} MHz; add it") from None
