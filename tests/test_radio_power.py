"""P is what was stated: at every rate, with calibrations of either version, and whatever filter was left loaded."""

import json
import shutil

import pytest

import hil as api
from hil.bench.calibrate import calibrate
from hil.bench.simulate import start_simulator
from hil.campaign.plan import make_plan
from hil.campaign.resume import plan_to_resume
from hil.campaign.runner import run_plan
from hil.capture.reader import Capture
from hil.errors import InputError
from instruments.radios import ad936x, fir
from tests.support import PAPER, ROOT, SMALL, db, plan_for

ONE_POINT = SMALL | {"sweep.tx_power_dbm": 28, "sweep.rho": 0.1}
COARSE = {f"{arm}_attenuator.options.step_db": 5.0 for arm in ("rx", "harvest")}


def true_p_dbm(plan, path, leftovers=()):
    """The highest that a run comes to."""
    found_mw = []
    with start_simulator(plan.parts) as simulator:
        for kind in leftovers:
            simulator.radios["radio"].board.leave(kind)
        run_plan(plan, path, simulator, progress=lambda *_: found_mw.append(simulator.physics.forward_mw()))
        assert not simulator.physics.overloads
    return db(max(found_mw[1:]))


def test_a_strong_filter_that_was_left_loaded_changes_nothing(tmp_path):
    plan = plan_for(ONE_POINT | PAPER)
    assert true_p_dbm(plan, tmp_path / "a.h5", ("strong filter", "transmit scale")) == pytest.approx(28, abs=0.05)


def test_a_version_1_calibration_through_the_half_gain_filter_holds_at_every_rate(tmp_path, monkeypatch):
    class HalfGain(fir.Fir):
        config = fir.fir_for(4e6).config.replace("GAIN 0 INT", "GAIN -6 INT")

    wrong = COARSE | {"amplifier.tolerance_db": 3.5, "amplifier.gain_db": 36, "divider.pad_db": 24}
    with monkeypatch.context() as patch:
        patch.setattr(ad936x, "fir_for", lambda rate_hz: HalfGain(112, 4))
        made = calibrate(plan_for(wrong | SMALL | {"sweep.rho": 1}).parts.bench, [1.8e9], 32, simulate=True)
    assert made.sample_rate_hz == 4e6
    old = made.model_dump(mode="json", exclude={"sample_rate_hz"}) | {"version": 1, "simulated": False}
    (path := tmp_path / "old.json").write_text(json.dumps(old))
    for rate_hz in (4e6, 30.72e6):
        at = {"sweep.tx_power_dbm": 23, "calibration.file": str(path), "waveform.sample_rate_hz": rate_hz}
        plan = plan_for(ONE_POINT | wrong | at)
        assert true_p_dbm(plan, tmp_path / f"{rate_hz}.h5") == pytest.approx(23, abs=0.3)


@pytest.mark.parametrize("calibration", ["calibration.json", ""])
def test_the_first_releases_files_reach_28_dbm(tmp_path, calibration):
    folder = shutil.copytree(ROOT / "captures/v1", tmp_path / "v1")
    for name, old, new in (("campaign", "[22, 26]", "28"), ("bench", '"calibration.json"', f'"{calibration}"')):
        (path := folder / f"{name}.toml").write_text(path.read_text().replace(old, new))
    plan = make_plan(api.load_bench(folder / "bench.toml"), api.load_campaign(folder / "campaign.toml"))
    assert true_p_dbm(plan, tmp_path / "a.h5") == pytest.approx(28, abs=0.13)


def test_a_calibration_of_another_profile_is_refused(tmp_path):
    made = json.loads((ROOT / "captures/v1/calibration.json").read_text()) | {"version": 2, "sample_rate_hz": 4e6}
    made["wiring"]["radio.driver"] = "adrv9002"
    (path := tmp_path / "c.json").write_text(json.dumps(made))
    with pytest.raises(InputError, match=r"made at 4 MS/s.*calibrate again"):
        plan_for({"radio.driver": "adrv9002", "calibration.file": str(path)})


@pytest.mark.parametrize(
    ("calibrated", "rate_hz", "refusal"),
    [(True, 4e6, ""), (False, 4e6, "6 dB less"), (True, 30.72e6, "6 dB more"), (False, 30.72e6, "")],
)
def test_a_real_version_1_capture_resumes_only_if_its_points_are_right(tmp_path, calibrated, rate_hz, refusal):
    folder = shutil.copytree(ROOT / "captures/v1", tmp_path / "v1")
    bench, campaign = api.load_bench(folder / "bench.toml"), api.load_campaign(folder / "campaign.toml")
    if not calibrated:
        bench = bench.model_copy(update={"calibration": bench.calibration.model_copy(update={"file": ""})})
    plan = make_plan(bench, campaign.at({"waveform.sample_rate_hz": rate_hz}))
    capture = Capture(folder / "sweep.h5")
    capture.simulated = False
    capture.setup["campaign"]["waveform"]["sample_rate_hz"] = rate_hz
    capture.setup |= {} if calibrated else {"calibration": None, "files_sha256": {}}
    if refusal:
        with pytest.raises(InputError, match=refusal):
            plan_to_resume(capture, plan, simulate=False)
    else:
        assert len(plan_to_resume(capture, plan, simulate=False).steps) == len(plan.steps)
