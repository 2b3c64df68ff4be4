"""The default replay: against the first release, against reading, against each record's own search, and its scaling."""

import io
import subprocess
import sys
import tarfile
import time

import numpy as np

from benchmarks.timing import Figure
from hil.analysis.records import analyse_all, analysed_records, noise_floors, tasks
from hil.analysis.rejection import problem_of
from hil.analysis.replay import assemble
from hil.analysis.samples import Method, score_canceller, windows
from hil.cancellation.cancellers import fit_canceller
from hil.capture.reader import Capture
from hil.parallel import keep_freed_memory, workers
from hil.threads import one_thread
from hil.units import as_complex
from tests.support import ROOT, measure
from trials.common import scratch

PLUTO_SAMPLES_PER_S = 4e6
LONG = {"waveform.blocks": 410}  # 65,600 samples
HARD = {"amplifier.saturation_dbm": 33.0}  # 5 dB above the highest P, where the default bench has 13 dB.
RELEASE = "86fee2c"
SAMPLED = 21  # Every so many records are given to the slow methods. It shares no factor with the sweep's lengths.
PASSES = 8
RELEASED = """
import pathlib, time, numpy as np, hil
from threadpoolctl import threadpool_limits
assert pathlib.Path(hil.__file__).resolve().is_relative_to(pathlib.Path.cwd().resolve())
tx, records = np.load("tx.npy"), np.load("rx.npy")
hil.cancel(tx, records[0], cyclic=True)
with threadpool_limits(1):
    began = time.process_time()
    for rx in records:
        hil.cancel(tx, rx, cyclic=True)
print((time.process_time() - began) / len(records))
"""
COMMAND = """
import atexit, pathlib, re, sys
from hil.cli.main import main
status = pathlib.Path("/proc/self/status")
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1], file=sys.stderr))
main()
"""


def as_a_process(path):
    """Seconds, and peak resident MB (from Linux)."""
    began = time.perf_counter()
    command = [sys.executable, "-c", COMMAND, "replay", path, "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return time.perf_counter() - began, int(done.stderr.split()[-1]) / 1e3


def replayed(path, canceller="auto", mapper=map, passes=1):
    """All of a replay but "does splitting pay?", whose time does not depend on the records."""
    capture, method = Capture(path), Method(canceller)
    noise = noise_floors(capture, {})
    analysed = analyse_all(capture, analysed_records(capture) * passes, method, noise, {}, mapper)
    return analysed, assemble(capture, analysed, noise, {}, method)


def processor_s(function, *arguments):
    with one_thread():
        began = time.process_time()
        result = function(*arguments)
        return time.process_time() - began, result


def released_s(capture, indices, folder):
    """For each record."""
    archive = subprocess.run(
        ["git", "archive", RELEASE, "hil", "instruments"], cwd=ROOT, capture_output=True, check=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    np.save(folder / "tx.npy", as_complex(capture.waveform(0)))
    np.save(folder / "rx.npy", [as_complex(capture.iq(index)) for index in indices])
    return float(subprocess.run([sys.executable, "-c", RELEASED], cwd=folder, capture_output=True, check=True).stdout)


def speed(capture):
    indices, samples = capture.indices("point"), len(capture.waveform(0))
    each_s = processor_s(replayed, capture.path)[0] / len(indices)  # The first in this process: it builds the basis.
    old_s = released_s(capture, indices[::SAMPLED], capture.path.parent)
    detail = f"{1e3 * each_s:.1f} ms a record against {1e3 * old_s:.0f} ms"
    yield Figure(f"Replay: speed over release {RELEASE}'s hil.cancel", old_s / each_s, detail, at_least=25)
    stored = tasks(capture, indices, Method(), noise_floors(capture, {}), {})
    checked_s = processor_s(lambda: [problem_of(task) for task in stored])[0] / len(indices)
    detail = f"{1e3 * checked_s:.1f} ms a record to read it, verify its checksum and inspect it in full"
    yield Figure("Replay: time over reading and checking", each_s / checked_s, detail, at_most=4)
    read_s = processor_s(lambda: [capture.intact(index) for index in indices])[0] / len(indices)
    yield Figure("Replay: time over reading and the checksum alone", each_s / read_s, f"{1e3 * read_s:.2f} ms a record")
    detail = f"{samples / each_s / 1e6:.2f} MS/s on one core"
    yield Figure("Replay: rate over the Pluto's 4 MS/s", samples / each_s / PLUTO_SAMPLES_PER_S, detail, at_least=1)


def accuracy(name, capture):
    tx, full_scale = as_complex(capture.waveform(0)), capture.acquisition["rx_full_scale"]
    (train, score), differences_db = windows(len(tx)), []
    for one in replayed(capture.path)[0]:
        rx, oversampling = as_complex(capture.iq(one.index)) / full_scale, capture.campaign.waveform.oversampling
        with one_thread():
            searched = score_canceller(fit_canceller(tx, rx, train, True), rx, score, oversampling, Method(), False)
        differences_db.append(one.samples.residual.value_db - searched.residual.value_db)
    what, detail = f"Replay: residual over each record's own search, {name} amplifier", f"{len(differences_db)} records"
    yield Figure(f"{what}, mean dB", np.mean(differences_db), detail, at_most=0.05)
    yield Figure(f"{what}, worst dB", max(differences_db), f"the lowest is {min(differences_db):.2f} dB", at_most=0.3)


def two_workers(path):
    times_s, points = [], []
    for jobs in (1, 2):
        began = time.perf_counter()
        with workers(jobs) as mapper:
            points.append(replayed(path, mapper=mapper, passes=PASSES)[1].points)
        times_s.append(time.perf_counter() - began)
    assert points[0] == points[1]
    detail = f"{len(points[0])} records, with the workers' start: {times_s[1]:.1f} s against {times_s[0]:.1f} s"
    return Figure("Replay: speed-up with two workers", times_s[0] / times_s[1], detail, at_least=1.6)


def run():
    keep_freed_memory()  # As the command does.
    with scratch() as small, scratch() as large, scratch() as hard:
        yield from speed(measure(large, LONG | {"sweep.repeats": 10})[0])
        yield from accuracy("mild", measure(small, LONG)[0])
        yield from accuracy("hard-driven", measure(hard, LONG | HARD)[0])
        yield two_workers(large)
        (small_s, small_mb), (large_s, large_mb) = as_a_process(small), as_a_process(large)
        detail = f"500 points of 65,600 samples against 50: {large_s:.1f} s against {small_s:.1f} s"
        yield Figure("Replay: time at 10 times the points", large_s / small_s, detail, at_most=11)
        detail = f"{large_mb:.0f} MB against {small_mb:.0f} MB"
        yield Figure("Replay: memory at 10 times the points", large_mb / small_mb, detail, at_most=1.2)
        for canceller in ("memory-polynomial", "linear"):
            per_s = 50 * 65_600 / processor_s(replayed, small, canceller)[0]
            detail = f"{per_s / 1e6:.2f} MS/s on one core"
            yield Figure(f"Replay: {canceller} over the Pluto's 4 MS/s", per_s / PLUTO_SAMPLES_PER_S, detail)
