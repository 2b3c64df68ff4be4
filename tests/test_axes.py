"""Any setting as an axis of [sweep]: the plan's order, the capture, and every way out."""

import csv
import itertools
import json

import h5py
import numpy as np
import pytest
from scipy.io import loadmat

import hil as api
from hil.bench.simulate import start_simulator
from hil.campaign.plan import make_plan
from hil.campaign.runner import run_plan
from hil.capture.reader import Capture
from hil.report.charts import Replayed
from hil.report.experiment import overview_charts
from hil.watch.follower import Follower
from tests.support import PAPER, SMALL, measure, plan_for

GAIN, BLOCKS = "receiver.gain_db", "waveform.blocks"
AXES = SMALL | {"sweep.tx_power_dbm": 24, f"sweep.{GAIN}": [10, 20], f"sweep.{BLOCKS}": [26, 30]}
MANUAL = {"rx_attenuator.driver": "manual", "harvest_attenuator.driver": "manual"}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    capture, simulator = measure(tmp_path_factory.mktemp("axes") / "a.h5", AXES)
    return capture, api.replay(capture), simulator


def changes(values):
    return len([key for key, _ in itertools.groupby(values)]) - 1


@pytest.mark.parametrize(
    "text",
    [
        "receiver.gain_db = [10, 20]",
        '"receiver.gain_db" = ["10 dB", 20]',
        "[sweep.receiver]\ngain_db = { start = 10, stop = 20, step = 10 }",
    ],
)
def test_an_axis_may_be_written_in_any_way_and_rho_left_out(lab, text):
    lab.campaign.write_text(f"[sweep]\ntx_power_dbm = 20\n{text}\n")
    plan = make_plan(api.load_bench(lab.bench), api.load_campaign(lab.campaign))
    assert [variant.swept for variant in plan.variants] == [{GAIN: 10}, {GAIN: 20}]
    assert [(step.kind, step.floor) for step in plan.steps] == [
        (kind, floor) for floor in (0, 1) for kind in ("noise", "point", "noise")
    ]
    assert {step.rho for step in plan.steps if step.kind == "point"} == {1}


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("pad.loss_db = [10, 20]", "receiver.gain_db"),
        ("model.beta = [0.5, 0.7]", "--set model.beta"),
        ("waveform.qam_ordr = [4, 16]", "did you mean waveform.qam_order"),
        ("waveform.qam_order = [4, 8]", "not 8"),
        ("waveform.blocks = [100, 17]", "set blocks to 25"),
        ("waveform.sample_rate_hz = [4e6, 4e9]", "what the radio takes"),
        ("waveform.seed = [1, 1]", "sweep.repeats"),
        ("receiver.gain_db = []", "has no value"),
    ],
)
def test_a_bad_axis_is_refused_with_its_line_and_the_fix(hil, lab, line, fix):
    lab.campaign.write_text(f"[sweep]\ntx_power_dbm = 20\n{line}\n")
    err = hil("check", *lab.files, status=2).err
    assert f"sweep.{line.split()[0]}" in err and "line 3" in err and fix in err


def test_costly_changes_are_outermost():
    rates = {"sweep.waveform.sample_rate_hz": [4e6, 8e6], "sweep.carrier_hz": [9e8, 1.8e9]}
    plan = plan_for(AXES | rates)
    points = [plan.variants[s.variant].swept | {"carrier": s.carrier_hz} for s in plan.steps if s.kind == "point"]
    keys = ("waveform.sample_rate_hz", "carrier", BLOCKS, GAIN)
    assert [changes(point[key] for point in points) for key in keys] == [1, 3, 7, 15]
    assert sum(step.kind == "noise" for step in plan.steps) == 2 * 2 * 2 * 2

    by_hand = [step for step in plan_for(SMALL | MANUAL | {f"sweep.{BLOCKS}": [26, 30]}).steps if step.kind == "point"]
    assert len(by_hand) == 12 and changes(step.rho for step in by_hand) == 2


def test_records_have_their_own_lengths_gains_and_noise(swept):
    capture, results, simulator = swept
    assert simulator.radios["radio"].board.uploads == 2 and not simulator.physics.overloads
    assert results.axes == {BLOCKS: [26, 30], GAIN: [10, 20]} and len(results.points) == 12
    for point in results.points:
        row = capture.row(point.index)
        assert len(capture.iq(point.index)) == len(capture.waveform(row["waveform"])) == 160 * point.swept[BLOCKS]
        assert row["rx_gain_read_db"] == point.swept[GAIN]
        noise = [capture.row(i) for i in capture.indices("noise") if capture.row(i)["floor"] == row["floor"]]
        assert [other["rx_gain_read_db"] for other in noise] == [point.swept[GAIN]] * 2
    with h5py.File(capture.path) as file:
        assert file.attrs["format_version"] == 2 and not file["records/iq"][1, 26 * 160 :].any()
        assert "rx_attenuator" in json.loads(file["setup/network"][()])["parts"]


def test_nothing_is_pooled_across_an_axis(tmp_path):
    loads = {"sweep.tx_power_dbm": [0, 4, 8], "sweep.dc_meter.load_ohm": [100, 2200], "waveform.blocks": 26}
    first = api.replay(measure(tmp_path / "a.h5", loads, example="rectifier")[0])
    for group in first.groups:
        own = [point for point in first.settings if point.swept == group.swept]
        assert group.fit.beta == pytest.approx(sum(p.dc_power_w for p in own) / sum(p.rectifier_input_w for p in own))
    assert first.fit.beta is None and first.groups[1].fit.beta > 1.5 * first.groups[0].fit.beta
    with pytest.raises(api.InputError, match="across an axis"):
        api.fit_harvester(first.settings)

    fitting = loads | {"model.beta": first.groups[1].fit.beta, "verdict.tolerance_db": 1.5}
    second = api.replay(measure(tmp_path / "b.h5", fitting, example="rectifier")[0])
    assert [group.findings["harvested_dc"].verdict for group in second.groups] == ["disagrees", "agrees"]
    assert second.verdict["harvested_dc"] == "inconclusive"
    assert '"disagrees" at dc_meter.load_ohm = 100' in second.findings["harvested_dc"].text


def test_axes_reach_xarray_the_exports_and_the_figures(swept, hil, tmp_path):
    capture, results, _ = swept
    data, last = results.to_xarray(), results.points[-1]
    assert dict(data.sizes) == {BLOCKS: 2, GAIN: 2, "carrier_hz": 1, "tx_power_dbm": 1, "rho": 3, "repeat": 1}
    assert data[GAIN].units == "dB" and data.dc_power_w.sel({BLOCKS: 30, GAIN: 20, "rho": 0.9}) == last.dc_power_w
    assert {tuple(entry["swept"].values()) for entry in results.to_json()["splitting"]} == set(
        itertools.product([26, 30], [10, 20])
    )

    hil("export", capture.path, *(x for k in ("csv", "mat", "sigmf") for x in (f"--{k}", tmp_path / f"a.{k}")))
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [float(row[GAIN]) for row in rows] == [10, 10, 10, 20, 20, 20] * 2
    assert float(rows[-1]["sensor_power_sensor_w"]) == pytest.approx(capture.row(last.index)["rf_power_w"])
    mat = loadmat(tmp_path / "a.mat", simplify_cells=True)
    assert mat["points"]["waveform_blocks"].tolist() == [26] * 6 + [30] * 6 and len(mat["groups"]["beta"]) == 4
    note = json.loads((tmp_path / "a.sigmf-meta").read_text())["annotations"][last.index]
    assert (note["fdhil:swept"], note["core:sample_count"]) == ({BLOCKS: 30, GAIN: 20}, 4800)

    labels = [series.label for series in overview_charts([Replayed(capture, results)])[0].series]
    assert "P = 24 dBm, waveform.blocks = 30, receiver.gain_db = 10" in labels
    assert "receiver.gain_db = 10" in Follower(capture.path).update()["results"]


def test_a_run_with_axes_resumes_only_with_the_same_values(tmp_path):
    def stop(done, total):
        if done == 7:
            raise KeyboardInterrupt

    plan, out = plan_for(AXES), tmp_path / "a.h5"
    with start_simulator(plan.parts) as simulator:
        with pytest.raises(KeyboardInterrupt):
            run_plan(plan, out, simulator, progress=stop)
        kept = [Capture(out).iq(index) for index in range(7)]
        with pytest.raises(api.InputError, match=r"sweep\.receiver\.gain_db was"):
            run_plan(plan_for(AXES | {f"sweep.{GAIN}": [10, 15]}), out, simulator, resume=True)
        as_range = {f"sweep.{GAIN}": {"start": 10, "stop": 20, "step": 10}}
        capture = run_plan(plan_for(AXES | as_range), out, simulator, resume=True)
    assert capture.complete and all(np.array_equal(capture.iq(index), iq) for index, iq in enumerate(kept))


def test_a_link_and_a_null_take_waveforms_of_different_shapes(tmp_path):
    one = PAPER | {"sweep.tx_power_dbm": 18, "sweep.rho": 1, "sweep.repeats": 1, "model.draws": 2}
    link = api.replay(measure(tmp_path / "a.h5", one | {f"sweep.{BLOCKS}": [120, 160]}, example="forward")[0])
    assert {point.swept[BLOCKS] for point in link.links} == {120, 160}
    assert [one.rate / one.model_rate for one in link.link_settings] == pytest.approx([1] * 2, abs=0.15)
    assert [one.eta_r for one in link.link_settings] == [1] * 2
    null = api.replay(measure(tmp_path / "b.h5", one | {"sweep.waveform.subcarriers": [64, 128]}, example="null")[0])
    assert [point.depth_db > 20 for point in null.nulls] == [True, True]
