"""Link, null and search campaigns on the simulated bench."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy import io, special, stats

from hil import model
from hil.analysis.replay import replay
from hil.bench.simulate import start_simulator
from hil.campaign.plan import make_plan
from hil.campaign.runner import run_plan
from hil.cancellation import cancellers
from hil.capture.reader import Capture
from hil.errors import InputError, RunError
from hil.experiments.link.holding import held_estimate
from hil.experiments.link.results import LinkPoint, pool
from hil.parallel import keep_freed_memory
from hil.report.style import Chart
from hil.settings.pair import example_pair
from tests.dense_model import Dense
from tests.support import PAPER, is_safe, measure, noise, plan_for, sets
from trials import link_coverage
from trials.link import FEW_DRAWS, over_model

SHORT = FEW_DRAWS | {"sweep.tx_power_dbm": 24, "sweep.rho": [0.35, 1.0], "sweep.repeats": 1, "waveform.blocks": 140}
TINY = SHORT | {"waveform.blocks": 80}


@pytest.fixture(scope="module", autouse=True)
def cheaply():
    """Charts are drawn, but their pixels are left to the report's own tests, and libiio to the drivers'."""
    keep_freed_memory()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Chart, "data_uri", lambda chart: f"data:,{len(chart.draw().axes)}")
        patch.setattr("hil.bench.session.libiio_usable", lambda: False)
        yield


@pytest.fixture(scope="module")
def at_best_gain(tmp_path_factory):
    path = tmp_path_factory.mktemp("link") / "capture.h5"
    capture, _ = measure(path, TINY | {"receiver.gain_db": "auto"}, example="forward")
    return capture, replay(capture)


@pytest.fixture
def linear_bench(monkeypatch):
    """The paper preset has no distortion, so the choice of a canceller's terms would only cost time."""
    fit = cancellers.fit_built_in
    monkeypatch.setattr(cancellers, "fit_built_in", lambda *given: fit(*given[:4], "linear", *given[5:]))


@pytest.mark.parametrize("phase", ["forward", "backward"])
def test_measured_rates_are_within_a_tenth_of_the_model(tmp_path, phase):
    capture, simulator = measure(tmp_path / "link.h5", PAPER | SHORT, example=phase)
    results = replay(capture)
    assert is_safe(simulator) and not simulator.physics.overloads
    assert len(results.links) == (2 if phase == "forward" else 4)
    assert over_model(capture, results) == pytest.approx([1] * len(results.links), abs=0.1)
    for point in results.links:
        # The examples' level is the documented default: the model's N0 reaches the receiver as -85 dBm.
        assert point.rx_noise_dbm + point.snr_db - point.planned_snr_db == pytest.approx(-85, abs=0.15)
        assert point.clock_offset_ppm == pytest.approx(20, abs=2)
        assert point.carrier_offset_hz == pytest.approx(20e-6 * 1.8e9, rel=0.01)
        assert point.rate == pytest.approx(point.model_rate, rel=0.1)
        assert point.eta_r == pytest.approx(point.model_eta_r, rel=0.1)
        # Gray-coded 16-QAM in Gaussian noise.
        sinr = np.array([0 if db is None else 10 ** (db / 10) for db in point.sinr_db])
        tails = [special.ndtr(-k * np.sqrt(sinr / 5)) for k in (1, 3, 5)]
        assert point.bit_error_rate == pytest.approx(np.mean(3 * tails[0] + 2 * tails[1] - tails[2]) / 4, rel=0.15)
        # Pilots take 23 % of the blocks.
        assert 0.5 * point.rate < point.pilot_rate < 0.8 * point.rate
        assert point.pilot_bit_error_rate == pytest.approx(point.bit_error_rate, rel=0.3)
    assert results.links[0].eta_r > 1.1  # The paper's gain, just below its threshold.
    assert all(one.rate_interval is one.eta_r_interval is one.pays is None for one in results.link_settings)


def pooled(split, unsplit, **baseline):
    """The setting at rho = 0.5, from made-up rates."""
    points = [
        LinkPoint(i, 1.8e9, 24, 0.5, 0.5, "a", False, 10, rate=rate, pilot_rate=0) for i, rate in enumerate(split)
    ]
    points += [
        LinkPoint(-1 - i, 1.8e9, 24, 1, 1, "a", False, 10, rate=rate, pilot_rate=0) for i, rate in enumerate(unsplit)
    ]
    return pool([replace(point, **baseline) if point.rho == 1 else point for point in points])[1][0]


def test_a_gain_needs_an_interval_and_a_fair_baseline():
    split, unsplit = [1.18, 1.2, 1.23, 1.19], [1.0, 0.98, 1.01, 1.01]
    one = pooled(split, unsplit)
    assert one.rate_interval == pytest.approx(stats.t.interval(0.95, 3, 1.2, stats.sem(split)))
    assert (one.repeats, one.eta_r, one.pays) == (4, pytest.approx(1.2), True)
    assert pooled(unsplit, split).pays is False and pooled(split, split).pays is None
    assert pooled(split, unsplit, loading_gain=1.2).pays is None
    assert pooled(split, unsplit, saturated=True).eta_r is None
    for few in (pooled(split[:2], unsplit), pooled([*split, None], unsplit)):
        assert few.rate_interval is few.eta_r_interval is few.pays is None


def test_the_intervals_of_made_up_rates_hold_their_truth():
    rng = np.random.default_rng(1)
    found = [pooled(rng.normal(0.6, 0.04, 6), rng.normal(0.8, 0.08, 6)).eta_r_interval for _ in range(400)]
    assert 0.92 < np.mean([low < 0.75 < high for low, high in found]) < 0.98


def test_two_runs_of_a_link_agree_within_their_intervals():
    """A share of the coverage trial. An interval without the block offset would be about +-0.01."""
    first, second = (link_coverage.trial(seed, 3, [1.0]).link_settings[0] for seed in (1, 2))
    half_widths = [np.ptp(one.rate_interval) / 2 for one in (first, second)]
    assert abs(first.rate - second.rate) < np.hypot(*half_widths) and 0.02 < np.mean(half_widths) < 0.3


def test_a_held_canceller_is_not_trusted_at_a_peak_that_it_never_saw():
    rng, train = np.random.default_rng(1), range(2000)
    tx = noise(rng, 6000)
    tx[4000] = 2.5 * np.abs(tx[:2000]).max()
    echo = tx * (1 - 0.002 * np.abs(tx) ** 2)
    rx = echo + 0.003 * noise(rng, 6000)
    held, rough = (
        cancellers.fit_canceller(tx, rx, window, True, "memory-polynomial", 0.0) for window in (train, range(6000))
    )
    plain, guarded = held.estimate(0, 6000), held_estimate(held, rough, rx)
    assert abs(plain - echo)[4000] > 0.1 and abs(guarded - echo).max() < 0.02
    assert np.mean(guarded != plain) < 0.01


def test_the_far_end_is_as_loud_at_any_gain_and_pad(tmp_path, at_best_gain):
    bench = {"sweep.rho": 1, "receiver.gain_db": 10, "pad.loss_db": 32, "simulation.seed": 2}
    (auto, results), (low, _) = at_best_gain, measure(tmp_path / "low.h5", TINY | bench, example="forward")
    rows = [capture.row(capture.indices("point")[-1]) for capture in (auto, low)]
    assert rows[0]["far_tx_gain_db"] == rows[1]["far_tx_gain_db"]
    best, (quiet,) = results.links[-1], replay(low, "linear").links
    assert not best.saturated and best.snr_db > quiet.snr_db + 6


def test_check_warns_of_a_link_that_cannot_decide():
    warnings = " ".join(plan_for(TINY | {"sweep.rho": 0.5}, example="forward").warnings)
    assert "rates get no interval" in warnings and "add 1 to sweep.rho" in warnings


def test_a_link_reaches_the_report_and_every_export(hil, tmp_path, at_best_gain):
    path, quick = at_best_gain[0].path, ("--canceller", "linear")
    shown = hil("replay", path, "--report", tmp_path / "report.html", *quick).out
    assert "The link, measured" in shown and "blocks are not aligned" in shown
    assert "Whether splitting gains is open" in shown
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(title in page for title in ("SINR per stream", "Constellation", "Measured η_R", "Bit errors"))

    files = ("--csv", tmp_path / "a.csv", "--mat", tmp_path / "a.mat", "--compressed", tmp_path / "small.h5")
    hil("export", path, *files, *quick)
    results = replay(Capture(tmp_path / "small.h5"), "linear")
    rates = [point.rate for point in results.links]
    with (tmp_path / "a-links.csv").open(encoding="utf-8-sig") as file:
        assert [float(row["rate"]) for row in csv.DictReader(file)] == rates
    assert io.loadmat(tmp_path / "a.mat", simplify_cells=True)["links"]["rate"].tolist() == rates
    data = results.to_xarray("links").sel(rho=1.0, link="forward signalling").squeeze()
    assert (data.rate.item(), data.rate.units) == (rates[1], "bit/s/Hz")
    assert data.sinr_db.dims == ("stream",) and data.sinr_db[0] == results.links[1].sinr_db[0]


@pytest.mark.usefixtures("linear_bench")
def test_an_adrv9009_serves_as_the_far_end(tmp_path):
    radios = {"radio.driver": "ad9361", "far_end.driver": "adrv9009", "sweep.rho": 0.3}
    capture, simulator = measure(tmp_path / "link.h5", PAPER | TINY | radios, example="forward")
    assert is_safe(simulator) and not simulator.physics.overloads
    assert over_model(capture, replay(capture)) == pytest.approx([1], abs=0.15)


def test_a_far_end_that_is_not_heard_stops_the_run_at_low_power(tmp_path):
    padded = plan_for(TINY | {"far_end.pad_db": 40}, example="forward")
    with start_simulator(padded.parts) as simulator, pytest.raises(RunError, match=r"far end arrives \d+ dB below"):
        run_plan(plan_for(TINY, example="forward"), tmp_path / "link.h5", simulator)
    assert is_safe(simulator) and not Capture(tmp_path / "link.h5").indices("point")


def test_the_null_is_deep_and_a_wrong_channel_shows_none(hil, tmp_path):
    settings = {"sweep.tx_power_dbm": [14, 22], "sweep.rho": 0.8, "waveform.blocks": 100}
    results = hil("demo", "--example", "null", "--out", tmp_path, "--json", *sets(settings)).json
    assert len(results["nulls"]) == 2
    for point in results["nulls"]:
        assert point["depth_db"] >= 25 and point["wrong_channel_depth_db"] < 8
        assert point["depth_db"] == pytest.approx(point["predicted_depth_db"], abs=1)
        assert point["evm_on_db"] - point["evm_off_db"] < 1
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "own receiver stands in for the attached node" in page and "SIC residual" not in page


def test_the_budget_allows_for_the_peaks_of_a_precoder_from_noise(tmp_path):
    settings = {"waveform.seed": 15, "waveform.blocks": 26, "sweep.tx_power_dbm": -20, "sweep.rho": [0, 0.05]}
    capture, _ = measure(tmp_path / "null.h5", settings, example="null")
    plan = plan_for(settings, example="null")
    for index in capture.indices("null"):
        assert capture.row(index)["tx_gain_db"] <= plan.state(plan.steps[index]).radio.gain_db


def test_a_short_sounding_limits_the_null_as_predicted(tmp_path):
    settings = {"sweep.tx_power_dbm": 12, "sweep.rho": 0.3, "null.sounding_blocks": 4, "waveform.blocks": 100}
    (point,) = replay(measure(tmp_path / "null.h5", settings, example="null")[0]).nulls
    assert point.estimate_limit_db < point.noise_limit_db + 15
    assert point.depth_db == pytest.approx(point.predicted_depth_db, abs=1)


def search_without_a_link(settings):
    bench, campaign = example_pair(settings, "search")
    short = campaign.waveform.model_copy(update={"blocks": 26})
    return make_plan(bench, campaign.model_copy(update={"link": None, "waveform": short}))


def share_of_the_best(plan, found, p_th_dbm):
    """The dense model's rate at the rho that was found, over its best of 32."""
    taps = model.draw_channels(17, draws=range(1))
    dense = Dense(plan.campaign.scenario(1.8e9), taps.server_to_node[0], taps.between_servers[0], taps.echo[0])

    def rate(rho):
        over = rho * 10 ** ((24 - p_th_dbm) / 10)
        return dense.point("forward", 10**2.4, rho, over if over > 1.001 else 0.0)[1]

    return rate(found.best_rho) / max(map(rate, np.linspace(1 / 32, 1, 32)))


@pytest.mark.usefixtures("linear_bench")
def test_the_search_nears_the_best_of_four_times_its_points(tmp_path):
    """The campaign expects a P_th of 20 dBm. It is stopped halfway, and resumed."""
    plan = search_without_a_link(PAPER | TINY | {"simulation.p_th_dbm": 17.3, "sweep.rho": [0.03, 1]})

    def stop(done, total):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_plan(plan, tmp_path / "search.h5", True, progress=stop)
    (found,) = replay(run_plan(plan, tmp_path / "search.h5", True, resume=True)).searches
    assert len(found.probes) == 8 and found.rates == "computed"
    assert share_of_the_best(plan, found, 17.3) >= 0.98


@pytest.mark.usefixtures("linear_bench")
def test_a_repeated_search_bounds_its_best_rho(tmp_path):
    settings = {"sweep.rho": [0.03, 1], "sweep.repeats": 3, "search.points": 4}
    plan = search_without_a_link(PAPER | TINY | settings)
    (found,) = replay(run_plan(plan, tmp_path / "search.h5", True)).searches
    low, high = found.best_rho_interval
    assert len(found.probes) == 12 and 0.03 <= low < 10**-0.4 < high < 1 and found.pays  # P_th / P
    assert share_of_the_best(plan, found, 20) >= 0.98


@pytest.mark.usefixtures("linear_bench")
def test_a_search_on_the_link_is_reported(hil, tmp_path):
    settings = PAPER | TINY | {"sweep.rho": [0.03, 1], "search.points": 4}
    shown = hil("demo", "--example", "search", "--out", tmp_path, *sets(settings)).out
    assert "The best rho: P = 24 dBm: rho = 0.40" in shown  # P_th / P
    assert "The points that the search took" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("example", "overrides", "message"),
    [
        ("sweep", {"link.silent_share": 0.4}, "far_end: is missing"),
        ("forward", {"waveform.blocks": 40}, "raise waveform.blocks"),
        ("forward", {"sweep.rho": [0, 1]}, "start sweep.rho above 0"),
        ("null", {"search.points": 8}, "a campaign file of its own"),
        ("null", {"waveform.phase": "backward"}, "waveform.phase"),
        ("search", {"sweep.rho": 0.5}, "give two"),
        ("search", {"sweep.shuffle": True}, "remove sweep.shuffle"),
        ("serach", {}, "choose one of"),
    ],
)
def test_a_campaign_that_cannot_work_is_refused(example, overrides, message):
    with pytest.raises(InputError, match=message):
        plan_for(overrides, example=example)
