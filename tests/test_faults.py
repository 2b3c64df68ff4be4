"""Nothing is lost, and no wrong reading is stored: faults, signals, a full disk, kills and resuming."""

import errno
import shutil
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest

from hil.analysis.replay import replay
from hil.bench.simulate import start_simulator
from hil.campaign.runner import run_plan
from hil.capture.reader import Capture
from hil.capture.writer import Writer
from hil.errors import InputError, RunError
from tests.support import HIL, PAPER, QUICK, SMALL, addresses, is_safe, plan_for, sets
from trials import faults, kills

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
TINY = SMALL | {"sweep.tx_power_dbm": 24}


@pytest.mark.wire
def test_a_campaign_with_five_percent_faults_matches_a_clean_one():
    # The `paper` preset's residual is Gaussian. With phase noise, two records this short can differ by chance.
    injected, exchanges, overlaps, same_verdicts = faults.trial(TINY | PAPER)
    assert injected.total() > 0.03 * exchanges
    assert len(overlaps) == 15 and all(overlaps) and same_verdicts


@pytest.mark.wire
@pytest.mark.parametrize(
    ("name", "kind", "command"),
    [
        *(("power_sensor", kind, "READ?") for kind in ("late", "cut", "garbled", "restart", "overload")),
        ("dc_meter", "garbled", "FETC?"),
        ("dc_meter", "restart", "READ?"),
        ("rx_attenuator", "restart", "ATT?"),
        ("harvest_attenuator", "timeout", "SETATT"),
        *(("radio", kind, "READBUF") for kind in ("short", "overload", "restart", "dropped")),
    ],
)
def test_each_fault_is_logged_and_the_point_retaken(tmp_path, name, kind, command):
    def inject(done, total):
        if done == 2:
            (simulator.radios | simulator.instruments)[name].faults.script(kind, command)
        if done == 3:
            physics = simulator.physics
            truth.update(rf_w=physics.power_mw("power_sensor") / 1e3, dc_v=physics.dc_source().volts_into(2200))

    plan, truth = plan_for(TINY | QUICK | {"simulation.part_errors": False}), {}
    with start_simulator(plan.parts) as simulator:
        capture = run_plan(plan, tmp_path / "a.h5", simulator, progress=inject)
    row, point = capture.row(2), replay(capture, "mp").points[1]
    assert row["faults"] and name in {event.get("instrument") for event in capture.log()}
    assert (row["rf_power_w"], row["dc_voltage_v"]) == pytest.approx((truth["rf_w"], truth["dc_v"]), rel=0.005)
    assert point.cancellation_db > 33 and not point.saturated


@pytest.mark.parametrize(("model", "message"), [("U2001A", "gave up after 4 faults"), ("U2002A", "is now .*U2002A")])
def test_recovery_is_bounded_and_refuses_a_stranger(tmp_path, model, message):
    def spoil(done, total):
        if done == 2:
            sensor = simulator.instruments["power_sensor"]
            sensor.identity = f"Keysight Technologies,{model}"
            for _ in range(9):
                sensor.faults.script("garbled", "READ?")

    plan = plan_for(TINY | QUICK | {"run.retries": 3})
    with start_simulator(plan.parts) as simulator:
        with pytest.raises(RunError, match=message):
            run_plan(plan, tmp_path / "a.h5", simulator, progress=spoil)
        assert is_safe(simulator) and Capture(tmp_path / "a.h5").done == [0, 1]


@posix
@pytest.mark.wire
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_ends_with_the_bench_safe_and_a_live_file_replays(lab, name):
    with start_simulator(plan_for({}).parts) as simulator:
        overrides = SMALL | addresses(simulator) | {"sweep.repeats": 100, "run.settle_s": 0.1}
        with subprocess.Popen(
            [*HIL, "run", *lab.files, "--out", lab.out, *sets(overrides)], stderr=subprocess.PIPE
        ) as run:
            while run.poll() is None and not (lab.out.exists() and len(Capture(lab.out).done) > 2):
                time.sleep(0.05)
            live = replay(Capture(lab.out), "linear")
            run.send_signal(getattr(signal, name))
            err = run.communicate(timeout=60)[1].decode()
        assert (run.returncode, "--resume" in err, "Traceback" in err) == (1, True, False), err
        assert is_safe(simulator)
    assert live.points and not live.complete
    assert replay(Capture(lab.out), "linear").points[0] == live.points[0]


@posix
def test_a_signal_that_lands_in_a_destructor_still_stops_the_run(tmp_path, monkeypatch):
    class Unlucky:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)
    plan = plan_for(TINY)
    with start_simulator(plan.parts) as simulator:
        with pytest.raises(KeyboardInterrupt):
            run_plan(plan, tmp_path / "a.h5", simulator, progress=lambda done, total: done == 2 and bool(Unlucky()))
        assert is_safe(simulator) and Capture(tmp_path / "a.h5").done == [0, 1]


def test_a_full_disk(tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    plan, out = plan_for(TINY), tmp_path / "a.h5"
    with start_simulator(plan.parts) as simulator:
        with pytest.raises(RunError, match=r"No space left.*--resume"):
            run_plan(
                plan, out, simulator, progress=lambda done, _: done == 2 and monkeypatch.setattr(Writer, "_write", full)
            )
        assert is_safe(simulator) and Capture(out).done == [0, 1]
    monkeypatch.undo()
    assert run_plan(plan, out, True, resume=True).complete
    monkeypatch.setattr(shutil, "disk_usage", lambda path, usage=shutil.disk_usage: usage(path)._replace(free=1000))
    with pytest.raises(InputError, match="make room"):
        run_plan(plan, tmp_path / "b.h5", True)


@posix
def test_kills_lose_no_finished_point():
    finished = [kills.trial(at_write=write)[0] for write in (1, 12, 19, 26, 30)]
    assert finished == sorted(finished) and finished[0] == 0 and finished[-1] >= 2


@pytest.fixture
def half(lab):
    def stop(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_plan(plan_for(TINY), lab.out, True, progress=stop)
    return ("run", *lab.files, "--out", lab.out, "--simulate", "--json", *sets(TINY))


def test_resume_takes_only_what_is_missing_or_damaged(hil, lab, half):
    with h5py.File(lab.out, "r+") as file:
        file["records/iq"][1, 5, 0] += 1
        kept = file["records/iq"][2]
    before = hil("replay", lab.out, "--json")
    assert (before.json["complete"], before.json["damaged"], len(before.json["points"])) == (False, [1], 1)
    assert "Record 1 (P = 24 dBm, rho = 0.1)" in before.err
    assert "--resume" in hil(*half, status=2).err
    assert hil(*half, "--resume").json["complete"]
    assert np.array_equal(Capture(lab.out).iq(2), kept)


def test_resume_refuses_a_changed_plan_or_other_instruments(hil, lab, half, monkeypatch):
    before = lab.out.read_bytes()
    assert "sweep.rho" in hil(*half, "--resume", "--set", "sweep.rho=[0.1,0.6,0.9]", status=2).err
    assert "pad.loss_db" in hil(*half, "--resume", "--set", "pad.loss_db=33", status=2).err
    monkeypatch.setattr("instruments.sim.meters.dmm.Multimeter.identity", "Keysight Technologies,34465A")
    assert "dc_meter.model" in hil(*half, "--resume", status=2).err
    assert lab.out.read_bytes() == before
