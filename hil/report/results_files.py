"""The results as files for other programs: CSV and MATLAB."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from hil.analysis.columns import PER_STREAM, TABLES, columns, numbers
from hil.analysis.replay import Results
from hil.files import new_file, refuse_existing, write_text
from hil.formats.spreadsheet import csv_text


def write_csv(results: Results, path: Path) -> list[Path]:
    """A row for each point or null. A link's rows go to a second file beside it."""
    paths = {"nulls" if results.nulls else "points": path}
    if results.links:
        paths["links"] = path.with_stem(f"{path.stem}-links")
    refuse_existing(*paths.values())
    for name, target in paths.items():
        rows = getattr(results, name)
        table = {key: values for key, values in columns(name, rows).items() if key not in PER_STREAM}
        table |= {key: [getattr(results, key)] * len(rows) for key in ("simulated", "calibrated", "name")}
        write_text(target, csv_text(list(table), zip(*table.values(), strict=True)))
    return list(paths.values())


def write_mat(results: Results, path: Path) -> list[Path]:
    from scipy.io import savemat

    content = {name: getattr(results, name) for name in ("name", "simulated", "complete", "calibrated", "verdict")}
    for table in TABLES:
        content[table] = {
            name: np.array(values, object) if name == "link" else numbers(name, values)
            for name, values in columns(table, getattr(results, table)).items()
        }
    fit: dict[str, Any] = {}
    for name, ends in results.fit.intervals.items():
        value = getattr(results.fit, name)
        fit |= {name: math.nan if value is None else value, f"{name}_interval": ends or (math.nan, math.nan)}
    with new_file(path) as draft, draft.open("wb") as file:
        savemat(file, content | {"fit": fit}, long_field_names=True, oned_as="column")
    return [path]
