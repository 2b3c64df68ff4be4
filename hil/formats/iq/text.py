"""Which columns of a CSV or other text file are the signal."""

import re

import numpy as np

from hil.formats.iq.common import MOST_HINTS, Signal, Source, iq_pairs, is_rate, is_time
from hil.formats.iq.text_rows import Rows, read_rows

_ROLES = {
    "i": {"i", "re", "real", "inphase"},
    "q": {"q", "im", "imag", "imaginary", "quadrature"},
    "polar": {"mag", "magnitude", "abs", "phase", "angle", "deg", "rad"},
}
_OPTIONS = ("header", "no-header", "interleaved")
_VSA_END = re.compile(r"^Y[ \t,]*$", re.MULTILINE)


def read_text_iq(source: Source, text: str) -> Signal:
    """`variable` is a column, or two with a comma between, by name or number from 0; or a word in their names.

    Any of the `_OPTIONS` may follow, after a comma.
    """
    asked = [part.strip() for part in source.variable.split(",") if part.strip()]
    options = [part for part in asked if part in _OPTIONS]
    wanted = [part for part in asked if part not in _OPTIONS]
    text, rate_hz = _without_vsa_header(text)
    header = True if "header" in options else False if "no-header" in options else None
    rows = read_rows(source, text, source.variable, header)
    if len(rows.values) <= 2 < len(rows.numeric):  # Saved as rows.
        rows = Rows([""] * len(rows.values), list(range(len(rows.values))), rows.values.T, rows.notes)
    offered = _signals(rows)
    spellings = [",".join([*(_label(rows, column) for column in one), *options]) for one in offered[:MOST_HINTS]]
    hint = source.hint(*spellings) if spellings else "save I and Q as numbers"
    columns = _named(source, wanted, rows, hint) if wanted else _unnamed(source, rows, offered, hint)
    roles = [_role(rows.names[column]) for column in columns]
    if roles.count("i") == roles.count("q") == 1:
        columns = [columns[roles.index("i")], columns[roles.index("q")]]
    elif "polar" in roles:
        raise source.error("has magnitude and phase columns; save I and Q instead")
    picked = rows.values[:, [rows.numeric.index(column) for column in columns[:3]]]
    real = not picked.imag.any()
    if len(columns) > (2 if real else 1):
        raise source.error(f"it is unclear which of its columns ({_listed(rows)}) are the signal; {hint}")
    samples, other = picked[:, 0] + 1j * picked[:, 1] if len(columns) == 2 else picked[:, 0], ""
    if "interleaved" in options:
        if len(columns) > 1 or not real or len(samples) % 2:
            raise source.error("is not one real column with an even number of values, so it is not interleaved")
        samples = samples[::2] + 1j * samples[1::2]
    elif real and len(columns) == 1:
        if whole := [one for one, pair in zip(spellings, offered, strict=False) if columns[0] in pair and pair[1:]]:
            other = f"{source.path}: one real column was read. For I and Q, {source.hint(*whole)}."
        elif len(samples) % 2 == 0:
            in_turn = source.hint(",".join([*asked, "interleaved"]))
            other = f"{source.path} holds real values. If they are I, Q, I, Q in turn, {in_turn}."
    return Signal(samples, rate_hz, (*rows.notes, *_gaps(source, rows)), other)


def _without_vsa_header(text: str) -> tuple[str, float | None]:
    """IIO Oscilloscope and Keysight's VSA write settings down to a line Y. XDelta is the sample period."""
    end = _VSA_END.search(text[:4000])
    if not end or not (period := re.search(r"^XDelta[\t, ]+(\d[\d.,]*(?:[eE]-?\d+)?)", text[: end.start()], re.M)):
        return text, None
    period_s = float(period[1].rstrip(",").replace(",", "."))
    rate_hz = float(f"{1 / period_s:.8g}") if period_s else None  # The period is written with about nine digits.
    return "\n" * text.count("\n", 0, end.end()) + text[end.end() :], rate_hz if is_rate(rate_hz) else None


def _words(name: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"in[-_ ]?phase", "inphase", name, flags=re.IGNORECASE))
    return set(re.findall(r"[a-z]+", spaced.lower()))


def _role(name: str) -> str:
    return next((role for role, words in _ROLES.items() if words & _words(name)), "")


def _listed(rows: Rows) -> str:
    return ", ".join(name or str(number) for number, name in enumerate(rows.names[:12]))


def _label(rows: Rows, column: int) -> str:
    """What selects this column and no other."""
    name = rows.names[column]
    unique = [other.lower() for other in rows.names].count(name.lower()) == 1
    return name if unique and re.fullmatch(r"\w[\w .()/-]*", name) and name not in _OPTIONS else str(column)


def _is_axis(rows: Rows, position: int) -> bool:
    """Whether a numeric column is a time or a count."""
    name, steps = rows.names[rows.numeric[position]], np.diff(rows.values[:, position])
    if len(steps) <= (2 if position == 0 or is_time(name) else 8) or steps.imag.any() or _role(name) in ("i", "q"):
        return False
    return bool((steps.real > 0).all() or (is_time(name) and (steps.real >= 0).all()))


def _signals(rows: Rows) -> list[list[int]]:
    """The columns of each signal that the file may hold."""
    positions = range(min(len(rows.numeric), 256))
    left = [position for position in positions if not _is_axis(rows, position)] or list(positions[-1:])
    signals = [[rows.numeric[position]] for position in left if rows.values[:, position].imag.any()]
    real = [rows.numeric[position] for position in left if [rows.numeric[position]] not in signals]
    real = [column for column in real if _role(rows.names[column]) != "polar"]
    by_name = {rows.names[column]: column for column in real}
    if len(by_name) == len(real):
        signals += [[by_name[first], by_name[second]] for first, second in iq_pairs(by_name).items()]
    if not signals and len(real) % 2 == 0:
        signals = [real[first : first + 2] for first in range(0, len(real), 2)]
    return signals or [real[first : first + 2] for first in range(max(len(real) - 1, 1)) if real]


def _unnamed(source: Source, rows: Rows, offered: list[list[int]], hint: str) -> list[int]:
    columns = [column for position, column in enumerate(rows.numeric[:256]) if not _is_axis(rows, position)]
    columns = columns or rows.numeric[-1:]
    if len(columns) == 1 and not rows.values[:, rows.numeric.index(columns[0])].imag.any():
        if _role(rows.names[columns[0]]) in ("i", "q"):
            raise source.error(f"only column {rows.names[columns[0]]} holds numbers; give both I and Q")
        if len(rows.numeric) < len(rows.names):
            raise source.error(f"has one real column beside text; mend the text if it is I or Q, or else {hint}")
    named = len(offered) == 1 and iq_pairs(rows.names[column] for column in offered[0])
    return offered[0] if named else columns


def _named(source: Source, wanted: list[str], rows: Rows, hint: str) -> list[int]:
    columns = []
    for part in map(str.lower, wanted):
        exact = [number for number, name in enumerate(rows.names) if name.lower() == part]
        numbered = [int(part)] if part.isdecimal() and int(part) < len(rows.names) else []
        found = exact or numbered or [number for number in rows.numeric if part in _words(rows.names[number])]
        if not found or not set(found) <= set(rows.numeric):
            raise source.error(f"has no column {part} of numbers; {hint}. Its columns are {_listed(rows)}")
        columns += found
    return columns


def _gaps(source: Source, rows: Rows) -> list[str]:
    """A note if the first column counts the samples and skips some."""
    steps = np.diff(rows.values[:, 0].real)
    skips = np.flatnonzero(steps != 1)
    if len(rows.numeric) < 2 or not _is_axis(rows, 0) or not 0 < len(skips) < len(steps) / 10 or (steps % 1).any():
        return []
    return [f"{source.path}: its count skips at {len(skips)} place(s), first before sample {skips[0] + 1}."]
