"""Energy at its real level, as it is shown; and the residual's interval under slow noise."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from hil import api
from hil.analysis.samples import in_band
from hil.cli import results as results_command
from hil.errors import RunError
from hil.experiments.sweep.tone_table import ToneTable
from hil.report.charts import Replayed
from hil.report.experiment import cards, details, live_charts, overview_charts
from hil.report.tables import number
from tests.support import PAPER, SMALL, db, measure, noise

TABLE = {"input_dbm": [-10, -10, 10, 10], "load_ohm": [100, 10000, 100, 10000], "efficiency": [0.1, 0.3, 0.4, 0.8]}


def replayed(folder, overrides, example="sweep"):
    capture, _ = measure(folder / "a.h5", overrides, example=example)
    return Replayed(capture, api.replay(capture))


def charts(run):
    return {chart.name: chart for chart in overview_charts([run])}


def with_settings(run, **changes):
    settings = [replace(point, **changes) for point in run.results.settings]
    return replace(run, results=replace(run.results, found=run.results.found | {"settings": settings}))


@pytest.fixture(scope="module")
def lossy(tmp_path_factory):
    return replayed(tmp_path_factory.mktemp("lossy"), SMALL | PAPER | {"sweep.tx_power_dbm": 26})


@pytest.fixture(scope="module")
def loads(tmp_path_factory):
    sweep = {"sweep.tx_power_dbm": [-5, 0, 5], "sweep.dc_meter.load_ohm": [470, 1000, 4700], "waveform.blocks": 26}
    return replayed(tmp_path_factory.mktemp("loads"), sweep, "rectifier")


def test_the_measured_share_leads_with_its_level_and_load(lossy):
    best = lossy.results.settings[0]
    percent = 100 * best.dc_power_w / 10 ** (best.tx_power_achieved_dbm / 10 - 3)
    card = cards(lossy)[0]
    assert percent < 0.1 and card.verdict == f"eta_E = {percent:.3g} %"
    assert f"{db(best.rectifier_input_w) + 30:.1f} dBm" in card.text and f"{best.load_ohm:.0f} ohm" in card.text
    drawn = charts(lossy)
    assert drawn["eta_e"].series[0].y[0] == pytest.approx(percent)
    assert drawn["eta_e"].series[1].y[0] == pytest.approx(percent, rel=0.05)  # The paper preset obeys the model.
    assert list(drawn).index("eta_e") < list(drawn).index("eta_e_lossless")
    assert "eta_e" in [chart.name for chart in live_charts(lossy)]


@pytest.mark.parametrize("far", [True, False])
def test_an_extrapolation_is_marked_wherever_it_stands(lossy, far):
    run = with_settings(lossy, eta_e_lossless_extrapolated=far)
    chart, table = charts(run)["eta_e_lossless"], details(run)[-1].table
    cell = table.rows[0][table.header.index("η_E lossless (%)")]
    assert {"extrapolat" in text for text in (cards(run)[0].text, chart.title, chart.stamp, chart.csv(), cell)} == {far}
    assert any(line.get_markerfacecolor() == "white" for line in chart.draw().axes[0].lines) == far


def test_the_gain_has_a_column_only_where_it_varies(lossy):
    first, *others = with_settings(lossy, rx_gain_db=20.0).results.settings
    for gain_db, shown in ((20.0, False), (14.0, True)):
        found = lossy.results.found | {"settings": [replace(first, rx_gain_db=gain_db), *others]}
        table = details(replace(lossy, results=replace(lossy.results, found=found)))[-1].table
        assert ("Receive gain (dB)" in table.header) == shown


def test_efficiency_is_drawn_against_the_load_and_beside_the_tone_table(loads, monkeypatch):
    drawn = charts(loads)
    at_0_dbm = next(one for one in drawn["beta_load"].series if one.label == "P = 0 dBm")
    expected = [p.dc_power_w / p.rectifier_input_w for p in loads.results.settings if p.tx_power_dbm == 0]
    assert at_0_dbm.x == [470, 1000, 4700] and at_0_dbm.y == pytest.approx(expected)
    assert "eta_e_lossless" not in drawn and "tone" not in drawn["beta"].csv()

    monkeypatch.setitem(loads.capture.setup, "rectifier_table", TABLE)
    drawn = charts(loads)
    line = next(one for one in drawn["beta"].series if "tone" in one.label and "1000" in one.label)
    assert line.x == [-10, 10] and line.y == pytest.approx([0.2, 0.6])
    assert "tone" in drawn["beta_load"].caption and drawn["beta_load"].draw()

    monkeypatch.setitem(loads.capture.setup, "rectifier_table", TABLE | {"load_ohm": None})
    assert [one.y for one in charts(loads)["beta"].series if "tone" in one.label] == [[0.3, 0.8]]


def test_a_tone_table_is_never_extrapolated():
    table = ToneTable.of({"rectifier_table": TABLE})
    assert table.at(0, 1000) == pytest.approx(0.4)
    assert table.at(11, 1000) is None and table.at(0, 50) is None


def test_agreement_is_required_only_of_the_verdicts_that_the_bench_can_give(loads, monkeypatch):
    findings = loads.results.findings
    agreeing = findings | {"harvested_dc": replace(findings["harvested_dc"], verdict="agrees")}
    run = replace(loads, results=replace(loads.results, found=loads.results.found | {"findings": agreeing}))
    assert run.results.verdict["sic_residual"] == "inconclusive"
    results_command._require_agreement([run])
    monkeypatch.setitem(run.capture.acquisition, "has_rectifier", False)
    with pytest.raises(RunError, match="no verdict"):
        results_command._require_agreement([run])


def test_a_number_that_rounds_to_zero_has_no_sign():
    assert number(-0.01, ".1f", interval=(-0.3, -0.001)) == "0.0 (-0.3 to 0.0)"


@pytest.mark.parametrize("slow_power", [0, 1, 10])
def test_a_power_interval_holds_the_truth_under_slow_noise(slow_power):
    """White noise, and a signal times a real process with a memory of 64 samples. Half of each is in the band."""
    rng, pole, held = np.random.default_rng(4), np.exp(-1 / 64), []
    for _ in range(1500):
        slow = signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(4500))[500:]
        values = noise(rng, 4000) + np.sqrt(slow_power) * slow * noise(rng, 4000)
        low_db, high_db = in_band(values, 2, slice(-872, None)).interval_db
        held.append(low_db <= db((1 + slow_power) / 2) <= high_db)
    assert 0.92 <= np.mean(held) <= 0.99
