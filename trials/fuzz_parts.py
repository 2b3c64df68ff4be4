"""Damaged parts' files and settings: under a cap on time and memory, each gives a result or an InputError."""

import gzip
import json
import lzma
import tempfile
import time
import tracemalloc
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.files import read_json
from hil.formats.control_table import read_control_table
from hil.formats.rectifier import read_rectifier_table
from hil.formats.touchstone import read_touchstone
from hil.settings.bench import Bench
from hil.settings.loading import parse_overrides

CASES = 3000
MOST_S = 2.0
MOST_BYTES = 50e6
_WORDS = [
    *"\n\r\t ,;|\"'!#[]{}=.-+e0\0\xff\u2212",
    *("nan", "inf", "-inf", "1e999", "1e-999", "1e308", "-1", "9" * 5000, "[" * 3000, "a." * 3000, "1," * 3000),
    *("[End]", "[Reference]", "[Number of Ports] 31", "[Noise Data]", "[Matrix Format] Lower", "# Z", "R 0", "MHz"),
]


def touchstone_text(rng, hz, s, version=1, form="RI", shape="Full", plain=False):
    """`s` is by frequency, port reached and port fed. Unless `plain`, in a style of `rng`'s choosing."""

    def choice(*options):
        return options[0 if plain else rng.integers(len(options))]

    ports, (unit, scale) = s.shape[1], choice(("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3), ("Hz", 1))
    options = [word for word in (unit, "S", form, "R 50") if word not in ("GHz", "S", "MA", "R 50") or choice(1, 0)]
    lines = ["! A part", "# " + " ".join(options if plain else rng.permutation(options))]
    order = choice("21_12", "12_21") if version == 2 else "21_12"
    if version == 2:
        lines = ["[Version] 2.0", *lines, f"[Number of Ports] {ports}"]
        lines += [f"[Two-Port Data Order] {order}"] * (ports == 2)
        lines += [f"[Number of Frequencies] {len(hz)}", "[Reference]" + choice(" ", "\n") + "50 " * ports]
        lines += [f"[Matrix Format] {shape}", *choice([], ["[Begin Information]", "1 2", "[End Information]"])]
        lines += ["[Network Data]"]
    gap, point = choice((" ", "."), ("\t", "."), ("\t", ","), (" ", ","), (", ", "."), (";", ","))
    for one_hz, matrix in zip(hz, s, strict=True):
        matrix = matrix.T if ports == 2 and order == "21_12" else matrix
        rows = [{"Full": row, "Lower": row[: i + 1], "Upper": row[i:]}[shape] for i, row in enumerate(matrix)]
        pieces = [row[i : i + 4] for row in rows for i in range(0, len(row), 4)]
        for number, piece in enumerate(pieces if ports > 2 else [np.concatenate(rows)]):
            size = 20 * np.log10(np.abs(piece)) if form == "DB" else np.abs(piece)
            pairs = (piece.real, piece.imag) if form == "RI" else (size, np.degrees(np.angle(piece)))
            numbers = [one_hz / scale] * (not number) + np.column_stack(pairs).ravel().tolist()
            lines.append(gap.join(f"{x:.12e}".replace(".", point) for x in numbers) + choice("", " ! 1.5, 2"))
    if ports == 2 and choice(0, 1) and (version == 2 or (np.diff(hz) >= 0).all()):
        lines += ["[Noise Data]"] * (version == 2) + [f"{one / scale} 0.7 0.6 69 0.38" for one in np.unique(hz)]
    text = choice("\n", "\r\n").join([*lines, *["[End]"] * (version == 2), ""])
    return choice(text, text.lower(), text.upper())


def table_text(rows=3, columns=5):
    settings = np.arange(columns) / 4
    lines = [f"{1000 + row}," + ",".join(f"{x:.3f}" for x in settings * 1.01) for row in range(rows)]
    return "\n".join(["Frequency (MHz)," + ",".join(map(str, settings)), *lines, ""])


def _sample(rng):
    """A good file's name and bytes, and its reader."""
    kind = rng.integers(10)
    if kind < 4:
        ports, version = int(rng.integers(1, 6)), int(rng.integers(1, 3))
        s = rng.random((3, ports, ports)) / ports + 0.01j
        text = touchstone_text(rng, np.array([1e9, 2e9, 3e9]), s, version, rng.choice(["RI", "MA", "DB"]))
        return rng.choice([f"a.s{ports}p", "a.ts"]), text.encode(), read_touchstone
    if kind < 7:
        readings = "freq_ghz,setting,value\n1,0,0\n1,1,1.1\n2,0,0\n2,1,0.9\n"
        pack = [bytes, bytes, bytes, gzip.compress, lambda data: lzma.compress(data, preset=0)][rng.integers(5)]
        return "a.csv", pack((table_text() if kind < 6 else readings).encode()), read_control_table
    if kind == 7:
        return "a.csv", b"input_dbm,load_ohm,efficiency\n-10,2200,0.2\n0,2200,0.5\n5,2200,0.6\n", read_rectifier_table
    if kind == 8:
        text = (Path(__file__).parents[1] / "hil/settings/examples/starter-bench.toml").read_text()
        return "a.toml", "\n".join(line.split("#")[0] for line in text.split("\n")).encode(), Bench.load
    readers = [read_json, lambda path: parse_overrides(["a.b=" + path.read_text("latin-1")])]
    return "a.json", json.dumps([1.5, ["x", [2]], {"a": 1}]).encode(), readers[rng.integers(2)]


def _damaged(rng, data):
    for _ in range(rng.integers(1, 4)):
        start = int(rng.integers(len(data) + 1))
        end, word = start + int(rng.choice([0, 1, 3, 30])), _WORDS[rng.integers(len(_WORDS))].encode()
        middle = [word, word, word, b"", rng.bytes(2), data[start:end] * 3, None][rng.integers(7)]
        data = data[:start] if middle is None else data[:start] + middle + data[end:]
    return data


def trial(seed, folder):
    """Whether it was read or refused, the processor's time, and the peak of memory. Anything else is raised."""
    rng = np.random.default_rng([seed, 14])
    name, data, read = _sample(rng)
    (path := Path(folder) / name).write_bytes(_damaged(rng, data))
    tracemalloc.start()
    began = time.thread_time()
    try:
        with warnings.catch_warnings(action="error"):
            result = read(path)
        arrays = {read_touchstone: ["s", "frequencies_hz"], read_control_table: ["values"]}.get(read, [])
        assert all(np.isfinite(getattr(result, key)).all() for key in arrays), seed
        outcome = "read"
    except InputError as error:
        assert name in str(error) or "--set" in str(error), (seed, error)
        outcome = "refused"
    finally:
        seconds, peak = time.thread_time() - began, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return outcome, seconds, peak


def run():
    found, failed = [], []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(CASES):
            try:
                found.append(trial(seed, folder))
            except Exception as error:
                failed.append(f"\n  seed {seed}: {error!r:.200}")
    outcomes, seconds, peaks = zip(*found, strict=True)
    counts = Counter(outcomes)
    return not failed and max(seconds) < MOST_S and max(peaks) < MOST_BYTES, (
        f"  {CASES} files: {counts['read']} read, {counts['refused']} refused, {len(failed)} otherwise; "
        f"at most {max(seconds):.2f} s and {max(peaks) / 1e6:.1f} MB{''.join(failed[:10])}"
    )
