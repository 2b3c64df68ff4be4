"""Tables of numbers as people and spreadsheets save them."""

import csv
import math
import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from hil.errors import InputError
from hil.units import Complexes

_SEPARATORS = ("\t", ";", "|", ",", " ")
_COMMENT = ("#", "%", "//")
_SPELLING = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": "", "\u202f": "", " ": "", "'": "", "*": ""})
_FORTRAN_EXPONENT = re.compile(r"(?<=\d)d(?=[-+]?\d)")
_SAMPLE_LINES = 200


def _number(cell: str, decimal_comma: bool) -> complex | None:
    if cell.startswith("(") and not re.search("[ij]", cell):  # A spreadsheet's way to write a negative number.
        cell = "-" + cell.strip("()")
    try:
        return None if "_" in cell else complex(cell)
    except ValueError:
        text = _FORTRAN_EXPONENT.sub("e", unicodedata.normalize("NFKC", cell).translate(_SPELLING).lower())
    text = re.sub(r"i(\)?)$", r"j\1", text.replace(",", ".") if decimal_comma else text).replace("+-", "-")
    text = re.sub(r"([-+])[ij]([\d.]+(?:e[-+]?\d+)?)$", r"\1\2j", text)
    try:
        return complex(text)
    except ValueError:
        return None


def _value(cell: str, decimal_comma: bool) -> complex | None:
    """Python reads a bare "j" as a number, but here it is a column's name."""
    return None if cell.lower() in ("i", "j") else _number(cell, decimal_comma)


@dataclass(frozen=True, eq=False)
class Table:
    header: list[str]
    """The line above the numbers, if it has enough cells."""
    values: Complexes

    @staticmethod
    def number(cell: str) -> complex:
        value = _value(re.sub(r"\s*db$", "", cell, flags=re.IGNORECASE), decimal_comma=True)
        return math.nan if value is None else value


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = re.sub(r"\s+([-+])\s+", r"\1", line).replace('"', "").split()  # MATLAB writes 1 + 2i.
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _dialect(lines: list[str]) -> str:
    """A separator that splits most of these lines into numbers, else the one under which most are one number."""
    digits = sum(bool(re.match(r"""[\s"(;,|]*[-+\u2212]?[.,]?\d""", line)) for line in lines)

    def score(separator: str) -> tuple[bool, int]:
        rows = [_split(line, separator) for line in lines]
        numeric = [row for row in rows if row and all(_value(cell, True) is not None for cell in row if cell)]
        if separator != " ":  # Blanks inside a cell are dropped, which must not glue two columns together.
            numeric = [row for row in numeric if not any(re.search(r"[\dij][ \t]+[-+]?[\d.]", c) for c in row)]
        widths = [len(row) for row in numeric]
        usual = max(set(widths), key=widths.count, default=0)
        return usual > 1 and 2 * widths.count(usual) > digits, widths.count(usual)

    # "1,5+2,5i" is one value with decimal commas, though its three pieces are numbers too.
    if (
        sum(bool(re.fullmatch(r"[-+\d]+,[\deE]+\s*[-+]\s*\d+,[-+\deE]+[ij]", line.strip())) for line in lines)
        > len(lines) / 2
    ):
        return ";"
    return max(_SEPARATORS, key=score)


def read_table(text: str, name: object) -> Table:
    """Titles, comments and empty rows are passed over. Once the numbers begin, every row must be whole."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"\xa0')]
    separator = _dialect([line for _, line in lines[-_SAMPLE_LINES:]])
    header: list[str] = []
    rows: list[list[complex]] = []
    margin = 0
    for number, line in lines:
        commented = line.lstrip().startswith(_COMMENT)
        cells = _split(line.lstrip("#%/ ") if commented else line, separator)
        if len(rows) == 1 and any(cells[:margin]) and rows[0] == list(range(len(rows[0]))):  # pandas writes ,0,1
            rows, header = [], []
        if not rows:
            margin = next((i for i, cell in enumerate(cells) if cell), 0)  # Empty columns on the left.
        values = [_value(cell, decimal_comma=True) for cell in cells[margin:]]
        numbers = [value for value in values if value is not None]
        if not rows and (commented or len(numbers) < len(values)):
            if numbers and values[0] is not None and not commented and not margin:
                raise InputError(f"{name}: line {number}: {cells[values.index(None)]!r} is not a number; correct it")
            header = cells
        elif commented:
            continue
        elif len(numbers) < len(values):
            bad = cells[margin + values.index(None)]
            raise InputError(f"{name}: line {number}: {bad!r} is not a number; correct or remove that line")
        elif any(cells[:margin]) or (rows and len(numbers) != len(rows[0])):
            raise InputError(
                f"{name}: line {number} has {sum(map(bool, cells))} value(s) and the lines above have {len(rows[0])}; "
                "complete or remove it"
            )
        elif not all(math.isfinite(abs(value)) for value in numbers):
            raise InputError(f"{name}: line {number} holds NaN or infinity; correct or remove that line")
        else:
            rows.append(numbers)
    if not rows:
        raise InputError(f"{name}: holds no rows of numbers alone; check the file, and remove any column of text")
    header = header[margin:]
    return Table(header[: len(rows[0])] if len(header) >= len(rows[0]) else [], np.array(rows, dtype=np.complex128))
