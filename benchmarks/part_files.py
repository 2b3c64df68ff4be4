"""The readers of parts' files, at the usual size and at ten times that."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import Figure, best_of, peak_bytes
from hil.formats.control_table import read_control_table
from hil.formats.touchstone import read_touchstone
from trials.fuzz_parts import table_text, touchstone_text


def sweep_text(count):
    s = np.random.default_rng(0).random((count, 3, 3)) / 3 + 0.01j
    return touchstone_text(None, np.linspace(1e9, 6e9, count), s, form="DB", plain=True)


def run():
    readers = [
        ("Touchstone", "a.s3p", read_touchstone, sweep_text, 1601),
        ("Control table", "a.csv", read_control_table, partial(table_text, columns=441), 60),
    ]
    for what, name, read, text, usual in readers:
        found = []
        for count in (usual, 10 * usual):
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder) / name).write_text(text(count))
                found.append((best_of(7, partial(read, path))[0], peak_bytes(partial(read, path))))
        (few_s, few), (many_s, many) = found
        detail = f"{10 * usual} frequencies against {usual}: {many_s * 1e3:.0f} ms against {few_s * 1e3:.0f} ms"
        yield Figure(f"{what}: time at 10 times the size", many_s / few_s, detail, at_most=11)
        detail = f"{many / 1e6:.1f} MB against {few / 1e6:.1f} MB"
        yield Figure(f"{what}: memory at 10 times the size", many / few, detail, at_most=11)
