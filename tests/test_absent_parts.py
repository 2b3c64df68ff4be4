"""A part that the bench lacks removes only the results that need it."""

import json

import h5py
import pytest

import hil as api
from hil.report.charts import Replayed
from hil.report.experiment import overview_charts
from tests.support import PAPER, measure, plan_for

SHORT = {"waveform.blocks": 26, "model.draws": 2}


def charts(capture, results):
    return {chart.name: chart for chart in overview_charts([Replayed(capture, results)])}


def test_without_a_receiver_there_is_dc_against_power_and_load_but_no_iq(hil, tmp_path):
    sweep = {"sweep.tx_power_dbm": [-5, 0, 5], "sweep.dc_meter.load_ohm": [1000, 2200], "sweep.reference_every": 3}
    capture, _ = measure(tmp_path / "a.h5", SHORT | sweep, example="rectifier")
    with h5py.File(capture.path) as file:
        assert "iq" not in file["records"] and not capture.indices("noise")
    results = api.replay(capture)
    json.dumps(results.to_json(), allow_nan=False)
    for point in results.points:
        power_w = 10 ** (point.tx_power_achieved_dbm / 10 - 3)
        assert {point.residual_over_noise_db, point.rho_p_dbm, point.model_residual_over_noise_db} == {None}
        assert point.model_dc_power_w == pytest.approx(0.7 * power_w) and 0 < point.dc_power_w < power_w
        assert point.load_ohm == pytest.approx(point.swept["dc_meter.load_ohm"], rel=0.02)
        assert point.sensors_w["power_sensor"] == pytest.approx(power_w * 10**-0.95, rel=0.3)
    assert [(g.fit.leakage_db, g.findings["harvested_dc"].settings) for g in results.groups] == [(None, 3)] * 2
    drawn = charts(capture, results)
    assert {name: chart.x_label for name, chart in drawn.items() if name.startswith(("dc", "res", "spec"))} == {
        "dc_power": "P (dBm)",
        "dc_power_load": "Load (Ω)",
    }
    out = hil("replay", capture.path, "--report", tmp_path / "a.html").out
    assert "Harvested DC" in out and "residual" not in out and "P_th" not in out
    assert "data:image/svg+xml" in (tmp_path / "a.html").read_text(encoding="utf-8")
    written = hil("export", capture.path, "--sigmf", tmp_path / "a", "--compressed", tmp_path / "b.h5", "--json").json
    assert len(written["files"]) == 3 and api.replay(tmp_path / "b.h5") == results


def test_without_a_rectifier_there_is_a_residual_but_no_dc(hil, tmp_path):
    capture, _ = measure(
        tmp_path / "a.h5", SHORT | PAPER | {"sweep.rho": [0.1, 1], "sweep.tx_power_dbm": -8}, example="starter"
    )
    results = api.replay(capture)
    json.dumps(results.to_json(), allow_nan=False)
    for point in results.points:
        assert {point.dc_power_w, point.model_dc_power_w, point.eta_e, point.model_eta_e_lossless} == {None}
        assert point.residual_over_noise_db is not None
    assert set(charts(capture, results)) == {"residual", "spectra"}
    out = hil("replay", capture.path).out
    assert "SIC residual" in out and "DC" not in out and "beta" not in out


@pytest.mark.parametrize(
    "section", [{"link.silent_share": 0.4}, {"null.tap_decay": 0.1}, {"search.points": 4, "sweep.rho": [0.1, 1]}]
)
def test_experiments_that_listen_are_refused_without_a_receiver(section):
    with pytest.raises(api.InputError, match=r"receiver: is missing, and \[\w+\] in campaign.toml needs a receiver"):
        plan_for(section, example="rectifier")
