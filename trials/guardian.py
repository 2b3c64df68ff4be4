"""SIGKILL at random moments of a run against a served bench, each followed at once by a resume; and a suspension."""

import multiprocessing
import os
import signal
import time

import numpy as np

from hil.bench.simulate import start_simulator
from hil.campaign.runner import run_plan
from hil.capture.reader import Capture
from tests.support import SMALL, addresses, is_safe, plan_for
from trials.common import scratch

SETTINGS = SMALL | {"sweep.tx_power_dbm": 24, "sweep.rho": [0.1, 0.9], "run.settle_s": 0.03}
RECORDS = 4


def victim(overrides, out, link):
    def tell(done, total):
        link.send(done)

    run_plan(plan_for(overrides), out, progress=tell)


def started(overrides, out, records):
    """A run in another process, once it has finished so many records."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["trials.guardian", "pyvisa_py", "adi"])
    ours, theirs = context.Pipe(duplex=False)
    (process := context.Process(target=victim, args=(overrides, out, theirs))).start()
    theirs.close()
    while ours.recv() < records:
        pass
    process.link = ours
    return process


def is_sending(simulator):
    return any(one.samples is not None for one in simulator.physics.transmitters.values())


def seconds_until(condition, most_s):
    began = time.monotonic()
    while not condition() and time.monotonic() - began < most_s:
        time.sleep(0.002)
    return time.monotonic() - began


def note_of(out):
    path = out.with_name(f"{out.name}.guardian.txt")
    return path.read_text() if path.exists() else ""


def kill(seed, number=signal.SIGKILL):
    """Whether RF was on at the kill, the time until it was off, and whether the guardian left a line."""
    rng = np.random.default_rng(seed)
    with start_simulator(plan_for(SETTINGS).parts) as simulator, scratch() as out:
        overrides = SETTINGS | addresses(simulator)
        plan = plan_for(overrides)
        process = started(overrides, out, rng.integers(RECORDS - 1))
        time.sleep(rng.uniform(0, 0.1))
        was_on = is_sending(simulator)
        os.kill(process.pid, number)
        off_s = seconds_until(lambda: not is_sending(simulator) and is_muted(simulator), 10)
        process.join()
        capture = run_plan(plan, out, resume=True)
        assert capture.complete and not [event for event in capture.log() if event["event"] == "fault"]
        assert is_safe(simulator) and not simulator.physics.overloads
        return was_on, off_s, "has died: the transmitter is off" in note_of(out)


def is_muted(simulator):
    return all(one.gain_db < -80 for one in simulator.physics.transmitters.values())


def suspension():
    """The time until a suspended run's bench is safe, and its capture after it has gone on."""
    with start_simulator(plan_for(SETTINGS).parts) as simulator, scratch() as out:
        process = started(SETTINGS | addresses(simulator) | {"run.settle_s": 0.2}, out, 1)
        seconds_until(lambda: not is_muted(simulator), 10)
        os.kill(process.pid, signal.SIGSTOP)
        try:
            assert is_sending(simulator)
            safe_s = seconds_until(lambda: is_safe(simulator), 30)
        finally:
            os.kill(process.pid, signal.SIGCONT)
            process.join()
        capture = Capture(out)
        assert process.exitcode == 0 and capture.complete and "has been silent" in note_of(out)
        assert is_safe(simulator) and not simulator.physics.overloads
        return safe_s, capture.log(), [capture.row(index) for index in capture.indices("point")]


def run():
    was_on, off_s, noted = np.array([kill(seed) for seed in range(200)]).T
    safe_s = suspension()[0]
    return off_s.max() <= 2 and safe_s <= 15, (
        f"  200 kills, {was_on.sum():.0f} with RF on: off within {off_s.max():.2f} s (median with RF on "
        f"{np.median(off_s[was_on > 0]):.2f} s); {noted.sum():.0f} lines left; every resume complete\n"
        f"  suspended: safe after {safe_s:.1f} s"
    )
