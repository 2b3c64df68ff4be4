"""Automatic receive gain."""

import h5py
import numpy as np
import pytest

import hil as api
from hil.campaign.runner import run_plan
from hil.report.charts import Replayed
from hil.report.experiment import overview_charts
from tests.support import SMALL, measure, plan_for

AUTO = SMALL | {"receiver.gain_db": "auto", "sweep.rho": [0.02, 0.2, 1.0], "sweep.repeats": 2}


def test_each_point_fills_the_converter_without_clipping_and_has_its_own_noise(tmp_path):
    capture, simulator = measure(tmp_path / "a.h5", AUTO)
    points = capture.indices("point")
    for index in points:
        row, noise = capture.row(index), capture.row(index + 1)
        assert -7.01 < 20 * np.log10(np.abs(capture.iq(index)).max() / 2048) < -2.99
        assert (noise["kind"], noise["rx_gain_read_db"], noise["floor"]) == (
            "noise",
            row["rx_gain_read_db"],
            row["floor"],
        )
    gains_db = np.reshape([capture.row(index)["rx_gain_read_db"] for index in points], (2, 2, 3))
    assert gains_db[0, 0, 0] - gains_db[0, 0, 2] == pytest.approx(17, abs=4)  # rho spans 17 dB.
    _, fixed = measure(tmp_path / "b.h5", AUTO | {"receiver.gain_db": 20})
    assert simulator.physics.captures - fixed.physics.captures <= 2 * len(points)
    results = api.replay(capture, canceller="linear")
    assert all(point.residual_over_noise_db is not None for point in results.points)
    # The figure marks the model where the verdict has it, which a lower gain's higher noise puts below the line.
    marks = overview_charts([Replayed(capture, results)])[0].series[-1]
    compared = {point.rho_p_dbm: point.model_residual_over_noise_db for point in results.settings}
    assert marks.x and list(marks.y) == [compared[x_dbm] for x_dbm in marks.x]
    assert marks.y[-1] < 10 * np.log10(1 + 10 ** ((marks.x[-1] - 20) / 10)) - 0.1


def test_a_bench_that_clips_at_any_gain_says_so(tmp_path):
    hot = {"pad.loss_db": 0, "receiver.max_peak_dbm": 30, "receiver.full_scale_dbm": -20, "sweep.rho": 1}
    capture, _ = measure(tmp_path / "a.h5", AUTO | hot | {"sweep.repeats": 1})
    assert {capture.row(index)["rx_gain_read_db"] for index in capture.indices("point")} == {-3}
    assert all(point.saturated for point in api.replay(capture, canceller="linear").points)


def test_a_run_that_stopped_between_a_point_and_its_noise_resumes(tmp_path):
    capture, _ = measure(tmp_path / "a.h5", AUTO | {"sweep.repeats": 1})
    with h5py.File(capture.path, "r+") as file:
        file["records/done"][5:] = 0
    resumed = run_plan(plan_for(AUTO | {"sweep.repeats": 1}), capture.path, True, resume=True)
    assert resumed.complete and resumed.row(5)["rx_gain_read_db"] == capture.row(4)["rx_gain_read_db"]
