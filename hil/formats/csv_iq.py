"""Which columns of a CSV file are the signal."""

import re
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.files import read_text
from hil.formats.delimited import Table, read_table
from hil.units import Complexes

_ROLES = {
    "i": {"i", "re", "real", "inphase"},
    "q": {"q", "im", "imag", "imaginary", "quadrature"},
    "polar": {"mag", "magnitude", "abs", "phase", "angle", "deg", "rad"},
}


def read_csv_iq(path: Path, variable: str) -> Complexes:
    """`variable` is a column, or two with a comma between, by name or number from 0; or a word in their names."""
    table = read_table(read_text(path), path)
    values = table.values
    if any(re.fullmatch(r"[-+]?\d*[.,]\d+(e[-+]?\d+)?", name, re.IGNORECASE) for name in table.header):
        raise InputError(
            f"{path}: the row {', '.join(table.header)} is neither names nor numbers; correct or remove it"
        )
    if len(values) <= 2 < values.shape[1]:  # Saved as rows.
        table, values = Table([], values.T), values.T
    names = table.header or [""] * values.shape[1]
    columns = _named(path, variable, names) if variable else list(range(len(names)))
    if not variable and len(columns) > 1:
        steps = np.diff(values[:, 0])
        if len(steps) > 2 and (steps.real > 0).all() and not steps.imag.any() and _role(names[0]) != "i":
            columns = columns[1:]  # A count or a time.
    roles = [_role(names[column]) for column in columns]
    if roles.count("i") == roles.count("q") == 1:
        columns = [columns[roles.index("i")], columns[roles.index("q")]]
    elif "polar" in roles:
        raise InputError(f"{path}: has magnitude and phase columns; save I and Q instead")
    picked = values[:, columns]
    if len(columns) == 1:
        if not variable and roles[0] and not picked.imag.any():
            raise InputError(f"{path}: only column {names[columns[0]]} has values; give both I and Q")
        return picked[:, 0]
    if len(columns) == 2 and not picked.imag.any():
        return picked[:, 0] + 1j * picked[:, 1]
    listed = ", ".join(name or str(number) for number, name in enumerate(names[:12]))
    raise InputError(
        f"{path}: it is unclear which of its columns ({listed}) are the signal; "
        f"name them, as in {path}:{names[0] or 0},{names[1] or 1}"
    )


def _words(name: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"in[-_ ]?phase", "inphase", name, flags=re.IGNORECASE))
    return set(re.findall(r"[a-z]+", spaced.lower()))


def _role(name: str) -> str:
    return next((role for role, words in _ROLES.items() if words & _words(name)), "")


def _named(path: Path, variable: str, names: list[str]) -> list[int]:
    columns = []
    for wanted in (part.strip().lower() for part in variable.split(",")):
        exact = [number for number, name in enumerate(names) if name.lower() == wanted]
        numbered = [int(wanted)] if wanted.isdigit() and int(wanted) < len(names) else []
        if not (found := exact or numbered or [n for n, name in enumerate(names) if wanted in _words(name)]):
            known = ", ".join(filter(None, names)) or f"0 to {len(names) - 1}"
            raise InputError(f"{path}: has no column {wanted}; its columns are {known}")
        columns += found
    return columns
