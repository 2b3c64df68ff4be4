"""Calibration, parts' own data, and the intervals."""

import json

import numpy as np
import pytest

from hil.analysis.replay import replay
from hil.analysis.uncertainty import Estimate, average
from hil.bench.calibrate import calibrate
from hil.bench.simulate import start_simulator
from hil.campaign.runner import run_plan
from hil.errors import InputError, RunError
from tests.support import PAPER, SMALL, addresses, db, is_safe, measure, plan_for, sets, shared
from trials import attenuators, calibration, coverage

COARSE = {f"{arm}_attenuator.options.step_db": 1.0 for arm in ("rx", "harvest")}


def test_a_calibration_finds_the_true_gains_and_is_embedded(hil, lab):
    wrong = SMALL | COARSE | {"amplifier.tolerance_db": 1.5, "simulation.seed": 3, "divider.pad_db": 20}
    made = hil(
        "calibrate",
        "--bench",
        lab.bench,
        "--simulate",
        "--json",
        *sets({k: v for k, v in wrong.items() if k not in SMALL}),
    ).json
    assert made["file"].endswith(f"calibration-{made['created_utc'][:10]}.json")
    errors = {}
    for name, extra in (("stated", {}), ("calibrated", {"calibration.file": made["file"]})):
        plan, truths = plan_for(wrong | extra), {}

        def look(done, total, truths=truths):
            physics = simulator.physics
            truths[done - 1] = [
                db(1e-30 + mw) for mw in (physics.forward_mw(), *map(physics.power_mw, ("rectifier", "receiver")))
            ]

        with start_simulator(plan.parts) as simulator:
            capture = run_plan(plan, lab.folder / f"{name}.h5", simulator, progress=look)
        results = replay(capture, "linear")
        point = results.points[-1]
        received = (
            db(capture.iq(point.index).var(axis=0).sum() / 2048**2) + capture.row(point.index)["rx_full_scale_dbm"]
        )
        found = (point.tx_power_achieved_dbm, db(point.rectifier_input_w) + 30, received)
        errors[name] = [abs(ours - truth) for ours, truth in zip(found, truths[point.index], strict=True)]
        assert results.calibrated == bool(extra) == (not any("Uncalibrated" in note for note in results.notes))
    assert max(errors["calibrated"]) < 0.3 < max(errors["stated"])
    assert capture.setup["calibration"]["carriers"] == made["carriers"]
    for change, message in (
        ({"pad.loss_db": 33}, "calibrate again"),
        ({"sweep.carrier_hz": 9e8}, "no entry at 900 MHz"),
        ({"sweep.tx_power_dbm": 31.5}, "calibration ends at"),
    ):
        with pytest.raises(InputError, match=message):
            _ = plan_for(wrong | extra | change).loads


@pytest.mark.wire
def test_an_operator_who_skips_a_step_is_caught_with_nothing_burnt():
    asked = []
    with start_simulator(plan_for({}).parts) as simulator:

        def ask(instruction):
            assert is_safe(simulator)
            asked.append(instruction)

        with pytest.raises(RunError, match="sensor at the circulator, it reads"):
            calibrate(plan_for(addresses(simulator)).parts.bench, [1.8e9], 30, ask=ask)
        assert "pad of 30 dB" in asked[-1] and is_safe(simulator) and not simulator.physics.overloads


@pytest.mark.parametrize("calibrated", [False, True])
def test_real_attenuators(calibrated):
    from_request_db, recorded_db = attenuators.trial(attenuators.UNITS, calibrated, 12)
    assert from_request_db <= 0.35 and recorded_db <= 0.05


def test_a_step_that_goes_backwards_is_picked_by_its_value(tmp_path):
    (table := tmp_path / "steps.csv").write_text("Hz;0;0,25;0,5;0,75\n1e9;0;0,6;0,3;0,9\n2e9;0;0,6;0,3;0,9\n")
    chain = plan_for({"rx_attenuator.table": str(table)}).parts.at(1.8e9)
    assert [chain.split(10 ** (-loss / 10)).settings["rx_attenuator"] for loss in (0.3, 0.6)] == [0.5, 0.25]


def test_a_real_divider():
    overrides = {"divider.touchstone": str(shared("data/touchstone/EP2C+_Plus25DegC_Unit1.S3P"))}
    known = plan_for(overrides).parts.at(1.8e9).known
    assert (known.receive_db + 18 + 4 + 30, known.harvest_db + 18 + 4 + 0.5) == pytest.approx((-3.62, -3.65), abs=0.01)


@pytest.mark.parametrize("example", calibration.BENCHES)
def test_a_calibration_of_other_wirings_finds_planted_errors(example):
    found = calibration.trial((example, 3))
    assert all(widths <= 1 for name, widths, _ in found if name != "P as stated")
    assert {name for name, *_ in found} >= {"P", "rho"} | ({"rectifier"} if example == "recycler" else set())
    assert max(db for name, _, db in found if name == "P") < min(db for name, _, db in found if name == "P as stated")


def test_touchstone_is_interpolated_and_never_extrapolated(tmp_path):
    (path := tmp_path / "pad.S2P").write_text("# GHz S DB R 50\n1 -30 0 -29 0 -29 0 -30 0\n2 -30 0 -31 0 -31 0 -30 0\n")
    parts = plan_for({"pad.touchstone": str(path)}).parts
    assert parts.at(1.8e9).known.receive_db + 18 + 3.6 + 4 == pytest.approx(-30.6)
    with pytest.raises(InputError, match="covers 1000 to 2000 MHz"):
        parts.at(2.4e9)


def test_shared_errors_do_not_average_away():
    one = Estimate(0.0, {"sensor": 1.0}, 0.1)
    assert average([one] * 100).half_width_db == pytest.approx(0.95, abs=0.01)
    assert average([Estimate(0.0, {}, 0.1)] * 100).half_width_db == pytest.approx(0.0196)
    assert (one - one).half_width_db == pytest.approx(1.96 * 0.1 * 2**0.5, abs=1e-3)
    # Two equal uniform errors make a triangle.
    assert Estimate(0.0, {"a": 1.0, "b": 1.0}).half_width_db == pytest.approx(2 * (1 - 0.05**0.5), abs=0.01)


def test_intervals_hold_the_truth():
    trials = [coverage.trial(seed) for seed in range(6)]
    distances = np.array([value for trial in trials for values in trial.values() for value in values])
    assert np.mean(distances <= 1) >= 0.85
    assert np.mean(distances <= 0.5) < 0.85  # Nor are they idly wide: half of a true 95 % interval holds 67 %.


def test_a_reference_point_exposes_drift(tmp_path):
    overrides = {"sweep.shuffle": True, "sweep.reference_every": 3, "simulation.drift_db": 10}
    capture, _ = measure(tmp_path / "a.h5", SMALL | PAPER | overrides)
    results, asked = replay(capture, "linear"), capture.plan["rho"][capture.indices("point")].tolist()
    assert sorted(asked) == [0.1, 0.1, 0.5, 0.5, 0.9, 0.9] and asked != [0.1, 0.5, 0.9] * 2
    assert results.drift[0].references == 3
    assert results.drift[0].dc_db == pytest.approx(0.8, abs=0.02)  # Eight captures at 0.1 dB each.


def test_a_calibration_from_the_future_is_refused(tmp_path):
    (path := tmp_path / "c.json").write_text(json.dumps({"format": "fdhil-calibration", "version": 99}))
    with pytest.raises(InputError, match="upgrade fdhil"):
        plan_for({"calibration.file": str(path)})
