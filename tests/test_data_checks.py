"""Captures with lost or corrupt samples, and points at which nothing cancels: in a run, and in a replay."""

import json
import shutil

import h5py
import numpy as np
import pytest

from hil.analysis.replay import replay
from hil.bench.simulate import start_simulator
from hil.campaign.runner import run_plan
from hil.cancellation.inspection import inspect
from hil.cancellation.periodic import Period
from hil.cancellation.slips import find_slips
from hil.capture import layout
from hil.capture.reader import Capture
from hil.errors import RunError
from hil.formats.sources import read_source
from tests.support import ROOT, SMALL, is_safe, noise, plan_for, shared
from trials import data_checks, interlock

TINY = SMALL | {"sweep.tx_power_dbm": 24, "sweep.rho": [0.1, 0.3, 0.5, 0.9]}


@pytest.mark.wire
def test_spoiled_captures_are_retaken_and_logged(tmp_path):
    def inject(done, total):
        if done < total:
            simulator.radios["radio"].faults.script(kinds[done], "READBUF")

    # The first goes to the low-power check, and the last to a noise record.
    plan, kinds = plan_for(TINY), ["zeros", "lost", "spike", "zeros", "stale", "spike"]
    with start_simulator(plan.parts) as simulator:
        capture = run_plan(plan, tmp_path / "a.h5", simulator, progress=inject)
    results = replay(capture, "mp")
    assert min(point.cancellation_db for point in results.points) > 28
    assert [capture.row(index)["faults"] for index in range(1, 6)] == [1] * 5
    logged = [event["text"] for event in capture.log() if event["event"] == "fault"]
    for text, words in zip(logged, ["the same", "lost", "far from", "the same", "repeat", "far from"], strict=True):
        assert words in text and "retaken" in text
    assert not results.rejected


def heard_as(simulator, change):
    """From now on the receiver gives `change(read, count)`."""
    board = simulator.radios["radio"].board
    read_rx = board.read_rx
    board.read_rx = lambda stream, count: change(lambda more: read_rx(stream, more), count)


def with_a_tone(read, count):
    samples, angle = read(count), 2 * np.pi * 0.11 * np.arange(count)
    return (samples // 4 + 1.2 * samples.std() * np.stack([np.cos(angle), np.sin(angle)], 1)).astype(np.int16)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda read, count: read(8 * count)[::8].copy(), "nothing cancels.*decimator"),
        (with_a_tone, r"nothing cancels.*one tone, \+0.110.*outside signal"),
        (lambda read, count: np.delete(read(2 * count), np.s_[399::400], 0)[:count], "(period|lost).*again"),
        (lambda read, count: np.delete(read(count + 64), np.s_[2000:2064], 0), "64 sample.*lost near sample (199|200)"),
    ],
)
def test_a_rejection_that_persists_stops_the_run_with_its_cause(tmp_path, change, cause):
    plan, out = plan_for(TINY), tmp_path / "a.h5"
    with start_simulator(plan.parts) as simulator:
        with pytest.raises(RunError, match=f"Stopped at P = 24 dBm, rho = 0.3.*{cause}"):
            run_plan(plan, out, simulator, progress=lambda done, _: done == 2 and heard_as(simulator, change))
        assert is_safe(simulator) and Capture(out).done == [0, 1]


def released_with(tmp_path, name, changes):
    """A copy of a released capture, as it would be had the radio given other samples for these records."""
    path = shutil.copy(ROOT / "captures" / "v1" / f"{name}.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        for index, change in changes.items():
            iq, row = change(file["records/iq"][index]), file["records/table"][index]
            row["checksum"] = layout.record_checksum(row.tobytes(), iq)
            file["records/iq"][index], file["records/table"][index] = iq, row
    return Capture(path)


def losing_64(iq):
    return np.concatenate([iq[: len(iq) // 2], iq[len(iq) // 2 + 64 :], iq[:64] + 1])


def bad_head(iq):
    iq[0] = (1500, -1500)
    return iq


def test_a_released_capture_loses_only_its_spoiled_records(hil, tmp_path):
    clean = replay(released_with(tmp_path, "sweep", {}), "linear")
    first, second, third = [point.index for point in clean.points if point.cancellation_db > 25][-3:]
    changes = {0: bad_head, first: losing_64, second: bad_head, third: lambda iq: iq[::-1].copy()}
    capture = released_with(tmp_path, "sweep", changes)
    results = replay(capture, "linear")
    assert not clean.rejected and results.complete
    assert [(one["index"], one["reason"]) for one in json.loads(json.dumps(results.to_json()))["rejected"]] == [
        (0, "samples"),
        (first, "samples"),
        (second, "samples"),
        (third, "nothing_cancels"),
    ]
    kept = [(point.index, point.cancellation_db) for point in clean.points if point.index not in changes]
    assert [(point.index, point.cancellation_db) for point in results.points] == kept
    assert sum(one.repeats for one in results.settings) == len(kept)
    hil("replay", capture.path, "--canceller", "linear", "--report", tmp_path / "a.html")
    assert "enters no verdict, fit or gain: nothing cancels" in (tmp_path / "a.html").read_text()


def test_a_capture_in_which_nothing_ever_cancels_has_no_verdict(tmp_path):
    points = released_with(tmp_path, "sweep", {}).indices("point", "reference")
    results = replay(released_with(tmp_path, "sweep", dict.fromkeys(points, lambda iq: iq[::-1].copy())), "linear")
    assert not results.points and set(results.verdict.values()) == {"inconclusive"}


@pytest.mark.parametrize(
    ("name", "kind", "later"), [("link", "point", 0), ("null", "null", 0), ("null", "sounding", 1)]
)
def test_a_spoiled_record_gives_no_rate_and_no_depth(tmp_path, name, kind, later):
    index = released_with(tmp_path, name, {}).indices(kind)[0]
    results = replay(released_with(tmp_path, name, {index: losing_64}), "linear")
    (rejected,) = results.rejected
    assert rejected.index == index + later and "64 sample(s) were lost" in rejected.text
    assert rejected.index not in {one.index for one in [*results.links, *results.nulls, *results.points]}


def counts(values):
    return np.rint(values.view(float).reshape(-1, 2)).astype(np.int16)


@pytest.mark.parametrize(("snr_db", "lost"), [(35, 1), (35, 3000), (-8, 64)])
def test_a_loss_is_placed_and_counted(snr_db, lost):
    rng = np.random.default_rng(lost)
    tx = np.convolve(noise(rng, 16000), [0.5, 0.7, 0.5], "same")
    rx = np.delete(np.tile(tx, 2)[777:], np.s_[9000 : 9000 + lost])[:16000] * 10 ** (snr_db / 20) + noise(rng, 16000)
    period, heard = Period(tx), rx.astype(np.complex64)
    (slip,) = find_slips(period, heard, period.explain(heard).expected)
    assert slip.lost == lost and abs(slip.start - 9000) < (3 if snr_db > 0 else 100)


@pytest.mark.parametrize("rms", [0.3, 1, 30])
def test_noise_and_weak_signals_pass_and_an_old_buffer_does_not(rms):
    rng = np.random.default_rng(3)
    tx = noise(rng, 8000)
    for level in (0, 0.03, 0.3, 3):
        iq = counts(rms * (level * tx + noise(rng, 8000)))
        assert inspect(iq, 2048, Period(tx) if level else None, rms**2 + 1 / 6) is None
    assert "repeat earlier ones" in inspect(iq, 2048, previous=iq).text


def test_a_real_plutos_recording_passes_until_it_loses_a_sample():
    tx, rx = (read_source(str(shared(f"data/pluto/{name}.csv"))) for name in ("tx_period", "rx"))
    iq, period = counts(np.ascontiguousarray(rx, complex)), Period(tx)
    assert inspect(iq, 2048, period, 1.0) is None
    assert inspect(np.delete(iq, 5000, 0), 2048, period, 1.0).kind == "samples"


@pytest.mark.parametrize("name", ["paper", "tone"])
def test_a_share_of_the_trial(name):
    found = data_checks.trial(name)
    assert not found["false"] and found["harmful"] <= 2 and found["zeros found"] == found["zeros"] > 10


@pytest.mark.wire
def test_a_sharp_knee_at_one_peak_does_not_stop_a_run():
    assert interlock.trial(618)[0] == "completed"
