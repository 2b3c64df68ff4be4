"""Tables of numbers as people and spreadsheets save them."""

import csv
import math
import re
import unicodedata
from dataclasses import dataclass

from hil.units import Complexes

SEPARATORS = ("\t", ";", "|", ",", " ")
_SPELLING = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": "", "\u202f": "", " ": "", "'": "", "*": ""})
_FORTRAN_EXPONENT = re.compile(r"(?<=\d)d(?=[-+]?\d)")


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


def cell_value(cell: str, decimal_comma: bool) -> complex | None:
    """Python reads a bare "j" as a number, but here it is a column's name."""
    return None if cell.lower() in ("i", "j") else _number(cell, decimal_comma)


@dataclass(frozen=True, eq=False)
class Table:
    header: list[str]
    """The line above the numbers, if it has enough cells."""
    values: Complexes

    @staticmethod
    def number(cell: str) -> complex:
        value = cell_value(re.sub(r"\s*db$", "", cell, flags=re.IGNORECASE), decimal_comma=True)
        return math.nan if value is None else value


def split_cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = re.sub(" ([-+]) ", r"\1", " ".join(line.split())).replace('"', "").split()  # MATLAB writes 1 + 2i.
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def separator_of(lines: list[str]) -> str:
    """A separator that splits most of these lines into numbers, else the one under which most are one number."""
    digits = sum(bool(re.match(r"""[\s"(;,|]*[-+\u2212]?[.,]?\d""", line)) for line in lines)

    def score(separator: str) -> tuple[bool, int]:
        rows = [split_cells(line, separator) for line in lines]
        numeric = [row for row in rows if row and all(cell_value(cell, True) is not None for cell in row if cell)]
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
    return max(SEPARATORS, key=score)
