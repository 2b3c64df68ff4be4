"""The guardian acts when the runner dies or is suspended, and at no other time."""

import os
import signal
import subprocess
import sys
import time

import pytest

from hil.bench.guardian_process import SILENT_S
from hil.bench.simulate import start_simulator
from hil.campaign.runner import run_plan
from hil.errors import RunError
from instruments.errors import LinkError
from instruments.meters.power import KeysightU2000
from tests.support import HIL, addresses, is_safe, plan_for, sets

if sys.platform == "win32":
    pytest.skip("needs POSIX signals; trials/windows.py covers Windows", allow_module_level=True)
from trials import guardian

pytestmark = pytest.mark.wire


def test_a_killed_run_is_made_safe_and_its_resume_is_left_alone():
    assert guardian.kill(1)[2]


def test_a_killed_command_leaves_a_line_on_the_terminal(lab):
    with start_simulator(plan_for({}).parts) as simulator:
        overrides = guardian.SETTINGS | addresses(simulator) | {"run.settle_s": 0.3}
        command = [*HIL, "run", *lab.files, "--out", lab.out, *sets(overrides)]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as run:
            guardian.seconds_until(lambda: lab.out.exists() and simulator.physics.forward_mw() > 1, 60)
            assert not is_safe(simulator)
            os.killpg(run.pid, signal.SIGKILL)
            err = run.communicate(timeout=60)[1]
        assert "hil guardian: the run" in err and is_safe(simulator)


def test_a_suspended_run_is_made_safe_and_retakes_its_point():
    _, log, rows = guardian.suspension()
    assert any("suspended" in event["text"] and "bench is safe" in event["text"] for event in log)
    # The sensor's share falls from 0.9 to 0.1 between the two points, so both were taken with RF on.
    assert rows[0]["rf_power_w"] / rows[1]["rf_power_w"] == pytest.approx(9, rel=0.2)


def test_a_long_wait_does_not_trip_it(tmp_path):
    def wait(done, total):
        if done == 2:
            time.sleep(SILENT_S + 1.5)
            assert guardian.is_sending(simulator)

    with start_simulator(plan_for({}).parts) as simulator:
        capture = run_plan(plan_for(guardian.SETTINGS | addresses(simulator)), tmp_path / "a.h5", progress=wait)
    assert not guardian.note_of(tmp_path / "a.h5") and "fault" not in {event["event"] for event in capture.log()}


def test_a_fault_that_comes_back_unchanged_is_not_tried_again_and_again(tmp_path, monkeypatch):
    def refuse(self, frequency_hz):
        tries.append(frequency_hz)
        raise LinkError("the sensor is stuck")

    tries = []
    monkeypatch.setattr(KeysightU2000, "read_power_w", refuse)
    with pytest.raises(RunError, match=r"power_sensor: the sensor is stuck.*unchanged"):
        run_plan(plan_for(guardian.SETTINGS), tmp_path / "a.h5", True)
    assert len(tries) == 6
