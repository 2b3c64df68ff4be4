"""How the time and memory of each IQ reader grow from 20,000 samples to ten times as many."""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.timing import Figure, best_of, peak_bytes
from hil.formats.sources import read_source
from trials.fuzz_iq import forms, signal


def _costs(folder, count):
    files = forms(signal(count))
    for name, data in files.items():
        (folder / name).write_bytes(data)
    reads = {name: partial(read_source, str(folder / name)) for name in files}
    return {name: (best_of(2, read)[0], peak_bytes(read)) for name, read in reads.items()}


def run(count=20_000):
    with tempfile.TemporaryDirectory() as folder:
        usual, large = _costs(Path(folder), count), _costs(Path(folder), 10 * count)
        (path := Path(folder, "long.cf32")).write_bytes(bytes(2**25))
        copies = peak_bytes(lambda: read_source(str(path))) / 2**25
    for which, (what, most) in enumerate((("time", 15), ("memory", 11))):
        growth, name = max((large[name][which] / usual[name][which], name) for name in usual)
        yield Figure(f"IQ files: {what} at ten times the size", growth, f"the worst form, {name}", at_most=most)
    yield Figure("IQ files: memory over the size of a raw file", copies, "32 MiB of cf32", at_most=1.1)
