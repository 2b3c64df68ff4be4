"""Tones, multisines, the user's files and the limit on the PAPR, from the campaign file to the exports."""

import csv
import json

import numpy as np
import pytest
from scipy import io, signal

from hil.analysis.replay import replay
from hil.analysis.samples import windows
from hil.campaign.plan import make_plan
from hil.campaign.resume import plan_to_resume
from hil.capture.export import write_sigmf
from hil.errors import InputError
from hil.experiments.sweep.figures import SweepFigures
from hil.report.charts import Replayed
from hil.report.results_files import write_csv, write_mat
from hil.settings.pair import load_pair, write_examples
from hil.units import as_complex
from hil.waveform.richness import why_too_poor
from tests.support import db, measure, noise, plan_for, power

ONE = {"sweep.tx_power_dbm": 20, "sweep.rho": 0.5, "waveform.blocks": 25, "model.draws": 2}
KINDS = ["tone", "multisine", "file", "ofdma-cia"]


def planned(example="sweep", **waveform):
    return plan_for(ONE | {f"waveform.{key}": value for key, value in waveform.items()}, example=example)


def sent(**waveform):
    return as_complex(planned(**waveform).signals[0].waveform.samples)


def papr_db(period):
    return db(np.abs(signal.resample(period, 64 * len(period))).max() ** 2 / power(period))


def lines_hz(period):
    spectrum = np.abs(np.fft.fft(period))
    return sorted(np.fft.fftfreq(len(period), 1 / 4e6)[spectrum > 1e-3 * spectrum.max()].round())


def in_band_noise(count=4096, seed=1):
    return np.fft.ifft(noise(np.random.default_rng(seed), count) * (np.abs(np.fft.fftfreq(count)) < 0.2))


def sigmf(folder, rate_hz):
    in_band_noise().astype("<c8").tofile(folder / "a.sigmf-data")
    about = {"core:datatype": "cf32_le", "core:version": "1.0.0", "core:sample_rate": rate_hz}
    meta = {"global": about, "captures": [{"core:sample_start": 0}], "annotations": []}
    (folder / "a.sigmf-meta").write_text(json.dumps(meta))
    return str(folder / "a.sigmf-meta")


def test_tones_lie_where_asked_and_off_the_carrier():
    assert lines_hz(sent(kind="tone")) == [250e3]
    assert lines_hz(sent(kind="Tone", offset_hz="-0.1 MHz")) == [-100e3]
    assert lines_hz(sent(kind="multisine", count=4, spacing_hz=2e5)) == [-300e3, -100e3, 100e3, 300e3]
    assert lines_hz(sent(kind="multisine", count=3, spacing_hz=2e5)) == [-100e3, 100e3, 300e3]
    assert any("sent as 123000 Hz" in text for text in planned(kind="tone", offset_hz=123456).warnings)


def test_phases_set_the_peaks():
    assert papr_db(sent(kind="multisine", count=16, phases="aligned")) == pytest.approx(db(16), abs=0.02)
    for rule in ("newman", "schroeder"):
        assert papr_db(sent(kind="multisine", count=16, phases=rule)) < 3
    assert 3 < papr_db(sent(kind="multisine", count=16, phases="random")) < 11
    # |1 + 2j cos x|^2 peaks at 5, and has a mean of 3.
    assert papr_db(sent(kind="multisine", count=3, phases=[0, 90, 0])) == pytest.approx(db(5 / 3), abs=0.02)


@pytest.mark.parametrize("waveform", [{}, {"kind": "multisine", "phases": "aligned"}])
def test_the_limit_holds_between_samples_and_keeps_the_band(waveform):
    period = sent(max_papr_db="5 dB", **waveform)
    assert 4.8 < papr_db(period) <= 5
    spectrum = np.abs(np.fft.fft(period)) ** 2
    assert db(spectrum[np.abs(np.fft.fftfreq(len(period))) > 0.25].sum() / spectrum.sum()) < -60


def test_the_interlock_sees_a_peak_that_falls_between_samples(tmp_path):
    cycles = np.fft.fftfreq(4001)
    pulse = np.fft.ifft(np.exp(-2j * np.pi * cycles * 100.375))  # It fills the band, and no sample is at its top.
    np.save(tmp_path / "pulse.npy", pulse)
    plan = plan_for(
        ONE | {"waveform.kind": "file", "waveform.file": str(tmp_path / "pulse.npy"), "sweep.tx_power_dbm": 0}
    )
    waveform = plan.distinct[1][1].radio.waveform
    period = as_complex(waveform.samples)
    assert papr_db(period) > db(np.abs(period).max() ** 2 / power(period)) + 2
    assert waveform.peak_dbfs - waveform.level_dbfs == pytest.approx(papr_db(period), abs=0.02)
    assert waveform.peak_dbfs < 0 and plan.campaign.waveform.signal_hz == 4e6


def test_a_file_is_found_beside_the_campaign_and_a_short_one_is_repeated(tmp_path):
    values = in_band_noise(1500)
    io.savemat(tmp_path / "mine.mat", {"x": values * 1e-9, "y": np.arange(9)})
    overrides = ONE | {"waveform.kind": "file", "waveform.file": "mine.mat:x"}
    plan = make_plan(*load_pair(*write_examples(tmp_path), overrides))
    period, wanted = as_complex(plan.signals[0].waveform.samples), np.tile(values, 3)
    assert power(period / power(period) ** 0.5 - wanted / power(wanted) ** 0.5) < 1e-5
    assert any("repeats 3 times" in text for text in plan.warnings)


def test_a_file_at_another_rate_is_refused_or_resampled(tmp_path):
    with pytest.raises(InputError, match=r"states a sample rate of 2000000 Hz.*file_rate_hz = 2000000"):
        planned(kind="file", file=sigmf(tmp_path, 2e6))
    period = sent(kind="file", file=sigmf(tmp_path, 2e6), file_rate_hz="2 MHz")
    assert len(period) == 8192 and max(lines_hz(period)) == pytest.approx(400e3, rel=0.01)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.r_[in_band_noise(), np.nan], "sample 4096 is NaN"),
        (np.zeros(5000), "is constant"),
        (in_band_noise() + 1, "on the carrier"),
        (noise(np.random.default_rng(1), 5000), "outside the signal's band"),
        (np.zeros(2**22, np.int8), "give a shorter file"),
        (None, "no such file"),
    ],
)
def test_a_bad_file_is_named(tmp_path, values, message):
    if values is not None:
        np.save(tmp_path / "bad.npy", values)
    with pytest.raises(InputError, match=rf"waveform\.file: (?=.*bad\.npy).*{message}"):
        planned(kind="file", file=str(tmp_path / "bad.npy"), oversampling=2)


@pytest.mark.parametrize(
    ("waveform", "message"),
    [
        ({"kind": "file"}, "name their source in waveform.file"),
        ({"file": "a.npy"}, 'set waveform.kind = "file"'),
        ({"kind": "tone", "offset_hz": 0}, "offset_hz: a receiver removes"),
        ({"kind": "multisine", "spacing_hz": 3e5}, "spacing_hz: puts a tone 1050000 Hz"),
        ({"kind": "multisine", "phases": [0, 90]}, "2 phases for 8 tones"),
        ({"kind": "multisine", "phases": "neat"}, "one of aligned"),
        ({"max_papr_db": 0.2}, "max_papr_db: .* no lower than"),
        ({"oversampling": 1}, "oversampling to 2"),
        ({"example": "forward", "kind": "tone"}, r"\[link\] needs the paper's OFDMA"),
        ({"example": "null", "max_papr_db": 6}, r"\[null\] needs the paper's OFDMA"),
    ],
)
def test_bad_settings_are_named(waveform, message):
    with pytest.raises(InputError, match=message):
        planned(**waveform)


def test_what_is_too_poor_to_train_a_canceller():
    rich, time = in_band_noise(8000), np.arange(8000)
    chirp = np.exp(1j * np.pi * 0.4 * (time - 4000) ** 2 / 8000)
    assert why_too_poor(rich, *windows(8000)) is None
    assert "constant" in why_too_poor(chirp, *windows(8000))
    assert "training samples lack" in why_too_poor(chirp * (1.5 + np.cos(time / 50)), *windows(8000))
    assert "silent in the scored" in why_too_poor(rich * (time < 3000), *windows(8000))


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    """Every kind, with the file gone by the time of the replay."""
    folder = tmp_path_factory.mktemp("kinds")
    np.save(file := folder / "mine.npy", in_band_noise())
    overrides = ONE | {"sweep.waveform.kind": KINDS, "waveform.file": str(file), "waveform.phases": "aligned"}
    overrides["simulation.echo_db"] = -90  # An echo would give each frequency its own gain to the sensor.
    capture = measure(folder / "a.h5", overrides)[0]
    file.unlink()
    return Replayed(capture, replay(capture)), overrides, file


def test_kinds_have_equal_mean_power_and_poor_ones_give_no_verdict(swept):
    results = swept[0].results
    assert [point.swept for point in results.points] == [{"waveform.kind": kind} for kind in KINDS]
    assert np.ptp([db(point.rectifier_input_w) for point in results.points]) < 0.15  # As the sensor read it.
    assert [point.too_poor_to_train for point in results.points] == [True, True, False, False]
    assert [round(point.papr_db) for point in results.points[:2]] == [0, 9]
    assert sum("too poor to train" in note for note in results.notes) == 2
    assert "too poor" in results.to_json()["groups"][0]["findings"]["sic_residual"]["text"]
    assert {answer.swept["waveform.kind"] for answer in results.splitting} == {"ofdma-cia"}


def test_names_reach_the_exports_and_the_figures(swept, tmp_path):
    run = swept[0]
    tone = run.results.to_xarray().sel({"waveform.kind": "tone"})
    assert tone.dc_power_w.item() == run.results.points[0].dc_power_w
    with write_csv(run.results, tmp_path / "a.csv")[0].open(encoding="utf-8-sig") as file:
        assert [row["waveform.kind"] for row in csv.DictReader(file)] == KINDS
    points = io.loadmat(write_mat(run.results, tmp_path / "a.mat")[0], simplify_cells=True)["points"]
    assert list(points["waveform_kind"]) == KINDS
    meta = write_sigmf(run.capture, tmp_path / "a")[2]
    assert [note["fdhil:waveform_kind"] for note in json.loads(meta.read_text())["annotations"]] == KINDS
    assert np.array_equal(sent(kind="file", file=f"{meta}:2"), as_complex(run.capture.waveform(2)))
    residual = next(chart for chart in SweepFigures().live(run) if chart.name == "residual_waveform_kind")
    labels = [label.get_text().split()[0] for label in residual.draw().axes[0].get_xticklabels()]
    assert labels == ["tone*", "multisine*", "file", "ofdma-cia"]


def test_a_resume_needs_the_same_samples(swept):
    run, overrides, file = swept
    np.save(file, in_band_noise())
    assert len(plan_to_resume(run.capture, plan_for(overrides), True).steps) == len(run.capture.plan)
    np.save(file, in_band_noise(seed=2))
    with pytest.raises(InputError, match=r"samples in waveform.file = .*mine.npy changed"):
        plan_to_resume(run.capture, plan_for(overrides), True)


def test_the_recycler_tunes_with_a_tone_and_gives_no_rates(tmp_path):
    results = replay(measure(tmp_path / "a.h5", ONE | {"waveform.kind": "tone"}, example="recycler")[0])
    assert results.points[0].analog_cancellation_db > 30
    assert results.to_json()["splitting"] is None and results.splitting_text.startswith("Cannot tell")
