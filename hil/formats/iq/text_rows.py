"""Which lines of a text file are samples. A line that might be one is never passed over in silence."""

import cmath
import re
from array import array
from collections import Counter
from dataclasses import dataclass

import numpy as np

from hil.formats.delimited import SEPARATORS, cell_value, separator_of, split_cells
from hil.formats.iq.common import Source, iq_pairs
from hil.units import Complexes

_Line = tuple[int, str]
_SAMPLE_LINES = 200
_COMMENT = re.compile(r"\s*(%|//|#(?!N/A|NV\b|[A-Z/0]+[!?]|#+\s*[,;\t]))")
"""A spreadsheet's #N/A, #VALUE! and #### are cells, and no comments."""
_PART = r"([-+]?(?:\d+(?:\.\d*)?(?:[eE][-+]?\d+)?|nan|inf))"
_PAIR = re.compile(rf"\( *{_PART} *, *{_PART} *\)")
"""How C++ and Octave write a complex number."""
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|mean|average|min|max|std):?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Rows:
    names: list[str]
    """Of every column, and empty where there is no header."""
    numeric: list[int]
    """The columns that hold numbers."""
    values: Complexes
    """A column for each of `numeric`."""
    notes: list[str]


def read_rows(source: Source, text: str, columns: str, header: bool | None) -> Rows:
    """`header` is the user's word on whether a first row of numbers is one, and `columns` their choice, for hints."""
    all_lines = _with_pairs_joined(text).split("\n")
    lines = [(number, line) for number, line in enumerate(all_lines, 1) if line.strip(' \t,;|"\xa0')]
    separator, kinds = _layout([line for _, line in lines[-_SAMPLE_LINES:] if not _COMMENT.match(line)])
    if "n" not in kinds:
        raise source.error("holds no rows of numbers; check the file")
    margin = len(kinds) - len(kinds.lstrip(" "))
    numeric = [column for column, kind in enumerate(kinds) if kind == "n"]
    names, first, notes = _preamble(source, lines, separator, kinds)
    lines = [line for line in lines[first:] if not _COMMENT.match(line[1])]
    if header or (header is None and not names and _is_pandas_header(source, lines, separator, columns, notes)):
        names, lines = names or split_cells(lines[0][1], separator), lines[not names :]
    if not lines:
        raise source.error("holds no rows of numbers; check the file")
    parts = array("d")
    for number, line in lines:
        cells = split_cells(line, separator)
        if len(cells) > len(kinds) or len(cells) <= numeric[-1] or any(cells[:margin]):
            raise source.error(
                f"line {number} has {sum(map(bool, cells))} value(s) and the other lines have "
                f"{len(kinds.replace(' ', ''))}; complete or remove it"
            )
        if "t" in kinds and _SUMMARY.fullmatch(cells[margin]):
            raise source.error(f"line {number} is a summary ({cells[margin]}), and no sample; remove it")
        for column in numeric:
            if (value := cell_value(cells[column], True)) is None:
                what = f"{cells[column][:40]!r} is not a number" if cells[column] else f"cell {column + 1} is empty"
                raise source.error(f"line {number}: {what}; correct or remove that line")
            if not cmath.isfinite(value):
                raise source.error(f"line {number} holds NaN or infinity; correct or remove that line")
            parts.extend((value.real, value.imag))
    between = range(lines[0][0], lines[-1][0])
    if empty := [n for n in between if all_lines[n - 1].strip() and not all_lines[n - 1].strip(' \t,;|"\xa0')]:
        notes.append(
            f"{source.path}: {len(empty)} row(s) of empty cells were passed over, the first on line {empty[0]}. "
            "If they stand for lost samples, the later ones are shifted."
        )
    names = names[margin : len(kinds)] if len(names) > numeric[-1] else []
    names += [""] * (len(kinds) - margin - len(names))
    values = np.frombuffer(parts, np.complex128).reshape(len(lines), -1)
    return Rows(names, [column - margin for column in numeric], values, notes)


def _with_pairs_joined(text: str) -> str:
    """(1,-2) becomes (1-2j), unless it is a spreadsheet's negative number with a decimal comma."""
    lines = [line for line in text[-20_000:].split("\n") if re.match(r'[\s"]*[-(\d]', line) or _PAIR.search(line)]
    rest = _PAIR.sub(" ", "\n".join(lines[1:]))
    if not lines or 10 * sum(bool(_PAIR.search(line)) for line in lines) < 9 * len(lines) or re.search(r"\d,\d", rest):
        return text
    return _PAIR.sub(lambda pair: f"({pair[1]}{'+' * (pair[2][0] not in '+-')}{pair[2]}j) ", text)


def _kinds(line: str, separator: str) -> str:
    """A letter for each cell: n for a number, t for text, and a blank for nothing."""
    cells = split_cells(line, separator)
    return "".join(" " if not cell else "t" if cell_value(cell, True) is None else "n" for cell in cells)


def _layout(lines: list[str]) -> tuple[str, str]:
    """The separator, and the kinds of cell in the usual row. Rows of numbers alone go before rows with text."""

    def usual(separator: str, with_text: bool) -> tuple[str, int]:
        rows = (_kinds(line, separator) for line in reversed(lines))
        counts = Counter(row for row in rows if "n" in row and ("t" in row) == with_text)
        return max(counts.items(), key=lambda one: (one[1], one[0].count("n")), default=("", 0))

    separator = separator_of(lines)
    kinds, count = usual(separator, False)
    if not lines or 2 * count > len(lines) or (count and _kinds(lines[-1], separator) == kinds):
        return separator, kinds
    mixed = {one: usual(one, True) for one in SEPARATORS}
    best = max(SEPARATORS, key=lambda one: (2 * mixed[one][1] > len(lines), mixed[one][0].count("n")))
    return (best, mixed[best][0]) if mixed[best][1] > count else (separator, kinds)


def _preamble(source: Source, lines: list[_Line], separator: str, kinds: str) -> tuple[list[str], int, list[str]]:
    """The column names, the position in `lines` of the first row that is or should be a sample, and any note."""
    names: list[str] = []
    doubt = 0
    for position in range(len(lines)):
        number, line = lines[position]
        if _COMMENT.match(line):
            if not iq_pairs(names):
                names = split_cells(line.lstrip("#%/ "), separator)
            continue
        cells, own = split_cells(line, separator), _kinds(line, separator)
        numbered = len(own) == len(kinds) > 1 and cells[1:] == [str(column) for column in range(len(cells) - 1)]
        if numbered and not cells[0] and kinds[0] != " " and not iq_pairs(names) and _has_index(lines, separator):
            names = cells  # pandas writes ,0,1
            continue
        shared = sum(mine == usual == "n" for mine, usual in zip(own, kinds, strict=False))
        like_a_row = len(own) == len(kinds) and (iq_pairs(names) or re.match(r"[-+#.]|\d", line.lstrip(' "')))
        if shared == kinds.count("n") and "t" in kinds:
            if len(own) == len(kinds) or not own.strip().startswith("t"):
                break
        elif shared and (own.strip().startswith("n") or like_a_row):
            break
        if any(re.fullmatch(r"[-+]?\d*[.,]\d+\S{0,12}", cell) for cell in cells[:1]) and len(own) == len(kinds):
            break
        if len(own) == len(kinds) and re.search(r"\d", line) and not re.search(r"[^\W\d]|\d[-/:]\d", line):
            break  # Digits without a word or a date are no title.
        names, doubt = cells, number if shared and len(own) == len(kinds) else 0
    else:
        raise source.error("holds no rows of numbers; check the file")
    note = f"{source.path}: line {doubt} holds text and numbers, and was taken as a title. If it is a sample, mend it."
    return [] if doubt else names, position, [note] * bool(doubt)


def _has_index(lines: list[_Line], separator: str) -> bool:
    """Whether the first column is text or rises, as far as the last rows show."""
    values = [cell_value((split_cells(line, separator) or [""])[0], True) for _, line in lines[1:][-20:]]
    numbers = [value.real for value in values if value is not None]
    return numbers == sorted(set(numbers))


def _is_pandas_header(source: Source, lines: list[_Line], separator: str, columns: str, notes: list[str]) -> bool:
    """pandas calls unnamed columns 0, 1 and so on, and never writes a float without a point or an exponent."""
    first = split_cells(lines[0][1], separator)
    if len(lines) < 2 or first != [str(column) for column in range(len(first))]:
        return False
    cells = [cell for _, line in lines[1:] for cell in split_cells(line, separator)]
    whole = sum(cell.lstrip("-").isdigit() for cell in cells)
    as_header, as_sample = (source.hint(f"{columns},{word}".lstrip(",")) for word in ("header", "no-header"))
    doubt = f"line {lines[0][0]}, {lines[0][1].strip()[:40]}, may be pandas' column names or a sample"
    if all(cell.startswith("(") or cell.endswith("j") for cell in cells):
        return True
    if len(first) > 1 and whole == len(cells):
        raise source.error(f"{doubt}; for names, {as_header}, and for a sample, {as_sample}")
    if len(first) > 1 and not whole:
        notes.append(f"{source.path}: {doubt}. It was taken as names; for a sample, {as_sample}.")
        return True
    if whole in (0, len(cells)):
        notes.append(f"{source.path}: {doubt}. It was taken as a sample; for names, {as_header}.")
    return False
