"""The analog canceller, judged by the simulator's truth."""

import math

import numpy as np
import pytest

from hil.analysis.replay import replay
from hil.bench.budget import require_safe
from hil.bench.simulate import start_simulator
from hil.campaign.runner import run_plan
from hil.capture.reader import Capture
from hil.capture.writer import Writer
from hil.errors import InputError
from hil.tuning.fit import cholesky_root
from instruments.sim.drift import EchoWalk
from tests.support import db, plan_for, sets
from trials import tuning

TWO_POINTS = {"sweep.rho": [1.0, 0.4], "model.draws": 2}


class Killed(BaseException):
    pass


def test_one_tap_ends_near_the_best_setting_and_states_its_depth(tmp_path):
    plan, misses_db, true_db = tuning.plan_of(3, TWO_POINTS), {}, []
    with start_simulator(plan.parts) as simulator:
        physics, look = simulator.physics, tuning.watcher(plan, simulator, misses_db, tmp_path / "run.h5")

        def progress(done, total):
            look(done, total)
            if done - 1 in misses_db:
                closed = {"tap_attenuator": physics.twins["tap_attenuator"].steps.values()[-1]}
                with physics.lock:
                    levels = [np.mean(np.abs(tuning.heard(physics, one)) ** 2) for one in (closed, {})]
                true_db.append(db(levels[0] / levels[1]))

        capture = run_plan(plan, tmp_path / "run.h5", simulator, progress=progress)
    points = replay(capture).points
    assert max(misses_db.values()) < 2 and not physics.overloads
    assert 4 <= points[0].tuning_records <= 25 and 1 <= points[1].tuning_records <= 10
    assert [point.analog_cancellation_db for point in points] == pytest.approx(true_db, abs=1.5)
    powers_dbm = [row["tx_power_dbm"] for row in capture.tuning() if not math.isnan(row["tx_power_dbm"])]
    assert powers_dbm[0] < 1 and max(powers_dbm) < 20.2
    for point in points:
        # The circulator leaks -10 dB, and the antenna adds or takes up to 3 dB.
        assert 6 < point.total_cancellation_db - point.analog_cancellation_db - point.cancellation_db < 15


def test_two_taps_end_near_the_best_setting():
    counts, misses_db, overloads = tuning.trial((1, tuning.SECOND_TAP | {"sweep.rho": 1.0}))
    assert counts[0] <= 60 and misses_db[0] < 2 and not overloads


def test_faults_do_not_spoil_the_tuning():
    _, misses_db, overloads = tuning.trial((2, tuning.FAULTS | {"sweep.rho": 1.0, "simulation.fault_rate": 0.005}))
    assert misses_db[0] < 2 and not overloads


def test_a_run_that_dies_while_tuning_goes_on_from_its_records(tmp_path, monkeypatch):
    plan, out, misses_db, add = tuning.plan_of(1, {"sweep.rho": 1.0}), tmp_path / "run.h5", {}, Writer.add_tuning

    def dying(self, row):
        if len(Capture(out).tuning()) == 6:
            raise Killed
        add(self, row)

    with start_simulator(plan.parts) as simulator:
        with monkeypatch.context() as patch, pytest.raises(Killed):
            patch.setattr(Writer, "add_tuning", dying)
            run_plan(plan, out, simulator)
        before = Capture(out).tuning()
        capture = run_plan(plan, out, simulator, resume=True, progress=tuning.watcher(plan, simulator, misses_db, out))
    rows = capture.tuning()
    assert capture.complete and max(misses_db.values()) < 2
    assert len(before) == 6 and [row["checksum"] for row in rows[:6]] == [row["checksum"] for row in before]
    assert sum(math.isnan(row["tx_power_dbm"]) for row in rows) == 1 and len(rows) <= 25


def test_a_moved_echo_is_tuned_again_and_a_still_one_is_not(tmp_path, monkeypatch):
    plan, misses_db = tuning.plan_of(1, {"sweep.rho": 1.0, "sweep.repeats": 3}), {}
    with start_simulator(plan.parts) as simulator:
        look = tuning.watcher(plan, simulator, misses_db, tmp_path / "run.h5")

        def progress(done, total):
            look(done, total)
            if len(misses_db) == 2 and done - 1 in misses_db:
                monkeypatch.setattr(EchoWalk, "gain", lambda self, captures: np.exp(0.15j))

        capture = run_plan(plan, tmp_path / "run.h5", simulator, progress=progress)
    _, still, moved = (capture.row(index)["tuning_records"] for index in misses_db)
    assert still == 1 and moved > 3 and max(misses_db.values()) < 2


@pytest.mark.parametrize("corner", [1.0, 1 - 1e-9, -5.0, math.nan])
def test_a_fit_that_has_lost_its_curvature_goes_on(corner):
    root = cholesky_root(np.array([[1.0, 1.0], [1.0, corner]]))
    assert np.isfinite(root).all() and (root.diagonal() > 0).all()
    assert not corner > 0 or root.T @ root == pytest.approx(np.ones((2, 2)), abs=1e-6)


def test_the_interlock_counts_on_the_limiter_for_a_mistuned_tap():
    plan = plan_for({"limiter.leakage_dbm": 45, "lna.max_peak_dbm": 25}, example="recycler")
    with pytest.raises(InputError, match="lna"):
        require_safe(plan.parts, plan.loads)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"taps": [["tap_attenuator", "tap_phaze"]]}, "tap_phase"),
        ({"taps": [["tap_attenuator"]]}, "one attenuator and one phase shifter"),
        ({"taps": [["splitter", "tap_phase"]]}, "split"),
        ({"taps": [["tap_attenuator", "tap_phase"]] * 5}, "more than 4"),
        ({"tap_phase.phase_deg": 32}, "is tuned"),
        ({"sweep.tap_phase.phase_deg": [0, 32]}, "is tuned"),
    ],
)
def test_bad_taps_are_refused(hil, tmp_path, overrides, words):
    hil("init", tmp_path, "--example", "recycler")
    files = (tmp_path / "campaign.toml", "--bench", tmp_path / "bench.toml")
    assert words in hil("check", *files, *sets(overrides), status=2).err
