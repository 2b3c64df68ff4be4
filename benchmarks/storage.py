"""Storing a point beside a bare h5py write into a preallocated dataset. Both sync once a point."""

import importlib.util
import os
import statistics
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

from benchmarks.timing import Figure
from hil.capture import layout, writer

POINTS, SAMPLES = 300, 65_536
IQ = np.random.default_rng(1).integers(-2048, 2048, (SAMPLES, 2), dtype=np.int16)
ROW = {
    name: 1.0
    for name, (code, _) in layout.RECORD_FIELDS.items()
    if code == "<f8" and not layout.record_dtype()[name].shape
} | {"kind": "point"}


def in_turn(*stores):
    """The median time of each. They take turns, so that the disk's moods hit all alike."""
    times = [[] for _ in stores]
    for index in range(POINTS):
        for own, store in zip(times, stores, strict=True):
            began = time.perf_counter()
            store(index)
            own.append(time.perf_counter() - began)
    return [statistics.median(own) for own in times]


def qcodes_s(folder):
    from qcodes import dataset

    dataset.initialise_or_create_database_at(folder / "qcodes.db")
    measurement = dataset.Measurement(dataset.new_experiment("benchmark", "none"))
    measurement.register_custom_parameter("iq", paramtype="array")
    with measurement.run(in_memory_cache=False) as saver:
        return in_turn(lambda index: (saver.add_result(("iq", IQ)), saver.flush_data_to_database()))[0]


def run():
    # Beside the checkout, since the temporary folder may be in memory.
    with tempfile.TemporaryDirectory(dir=".") as name:
        folder = Path(name)
        writer.create(folder / "ours.h5", np.zeros(POINTS, layout.PLAN), SAMPLES, (1, 16), {}, True)
        with writer.Writer(folder / "ours.h5") as ours, h5py.File(folder / "bare.h5", "w") as file:
            samples = file.create_dataset("iq", (POINTS, SAMPLES, 2), "<i2")

            def bare(index):
                samples[index] = IQ
                file.flush()
                os.fsync(file.id.get_vfd_handle())

            ours_s, bare_s = in_turn(lambda index: ours.add_record(index, ROW, IQ), bare)
        detail = f"{ours_s * 1e3:.2f} ms, with its readings, checksum and flag, against {bare_s * 1e3:.2f} ms"
        yield Figure("Storage: time for 65,536 samples over bare h5py", ours_s / bare_s, detail, at_most=2)
        if importlib.util.find_spec("qcodes"):
            other_s = qcodes_s(folder)
            detail = f"{other_s * 1e3:.2f} ms, cache off, committed each point, with SQLite's own syncing"
            yield Figure("Storage: QCoDeS over bare h5py", other_s / bare_s, detail)
        else:
            print("Storage: QCoDeS is not installed, so it is left out")
