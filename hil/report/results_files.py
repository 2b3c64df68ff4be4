"""The results as files for other programs: CSV and MATLAB."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from hil.analysis.columns import Columns, columns, numbers
from hil.analysis.experiment import result_tables
from hil.analysis.replay import Results
from hil.files import new_file, refuse_existing, write_text
from hil.formats.spreadsheet import csv_text
from hil.settings.swept import value_text


def write_csv(results: Results, path: Path) -> list[Path]:
    """A row for each point. An experiment with rows of another kind gets a second file beside it."""
    tables = result_tables()
    counted = [name for name, table in tables.items() if table.counts]
    paths = {next((name for name in reversed(counted) if results.found[name]), counted[0]): path}
    for name in (name for name in tables if tables[name].beside and results.found[name]):
        paths[name] = path.with_stem(f"{path.stem}-{name}")
    refuse_existing(*paths.values())
    for name, target in paths.items():
        rows = getattr(results, name)
        table = {
            key: values for key, values in columns(tables[name], rows).items() if key not in tables[name].per_stream
        }
        table |= {key: [getattr(results, key)] * len(rows) for key in ("simulated", "calibrated", "name")}
        write_text(target, csv_text(list(table), zip(*table.values(), strict=True)))
    return list(paths.values())


def write_mat(results: Results, path: Path) -> list[Path]:
    from scipy.io import savemat

    content = {name: getattr(results, name) for name in ("name", "simulated", "complete", "calibrated", "verdict")}
    for name, table in result_tables().items():
        content[name] = _struct(columns(table, results.found[name]), table.per_stream)
    fit = _fitted(results.fit)
    groups: Columns = {}
    for group in results.groups:
        swept = {
            key: value if isinstance(value, int | float) else value_text(value) for key, value in group.swept.items()
        }
        verdicts = {f"verdict_{name}": finding.verdict for name, finding in group.findings.items()}
        for key, value in (swept | _fitted(group.fit) | verdicts).items():
            groups.setdefault(key, []).append(value)
    content["groups"] = _struct(groups)
    with new_file(path) as draft, draft.open("wb") as file:
        savemat(file, content | {"fit": fit}, long_field_names=True, oned_as="column")
    return [path]


def _fitted(fit: Any) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, ends in fit.intervals.items():
        value = getattr(fit, name)
        found |= {name: math.nan if value is None else value, f"{name}_interval": ends or (math.nan, math.nan)}
    return found


def _struct(table: Columns, per_stream: tuple[str, ...] = ()) -> dict[str, Any]:
    """A MATLAB field's name has no dots, so receiver.gain_db becomes receiver_gain_db."""
    return {
        re.sub(r"\W", "_", name, flags=re.ASCII)[:63]: np.array(values, object)
        if any(isinstance(value, str) for value in values)
        else numbers(values, name in per_stream)
        for name, values in table.items()
    }
