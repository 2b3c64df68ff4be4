"""The default replay's shared basis: what it cancels, when a record is searched instead, and what it depends on."""

import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

from hil import parallel
from hil.analysis import records, samples
from hil.analysis.replay import replay
from hil.analysis.samples import Method, as_singles, cancel_record, shared_fit, windows
from hil.cancellation.screening import is_plainly_sound
from hil.cancellation.transform import low_passed
from hil.capture.reader import Capture, Damaged
from hil.errors import InputError
from tests.support import SMALL, measure, noise

PERIOD, FULL_SCALE, RMS = 12000, 2**15, 4000


def counts(values):
    return np.rint(np.stack([values.real, values.imag], axis=1)).astype(np.int16)


def waveform(peak=None):
    tx = np.fft.ifft(noise(np.random.default_rng(1), PERIOD) * (np.abs(np.fft.fftfreq(PERIOD)) < 0.24))
    tx /= tx.std()
    if peak:
        tx += peak * np.sinc(0.48 * (np.arange(PERIOD) - 10500))
    return counts(2000 * tx)


def received(tx, delay, snr_db=45, change=lambda rx: rx):
    """Through an amplifier at four times the rate, two paths and a receiver's filter. The noise's power is known."""
    spectrum, bins = np.zeros(4 * PERIOD, complex), np.fft.fftfreq(PERIOD, 1 / PERIOD).astype(int)
    spectrum[bins] = np.fft.fft(tx @ [1, 1j]) / 500
    sent = np.fft.ifft(spectrum)
    turns = -2j * np.pi * bins / PERIOD
    channel = np.exp(turns * delay) * (1 + 0.2j * np.exp(turns * 2)) * np.exp(-((bins / PERIOD / 0.4) ** 8))
    rx = np.fft.ifft(np.fft.fft(sent / (1 + np.abs(sent / 2.5) ** 4) ** 0.25)[bins] * channel)
    rx = change(rx / rx.std())
    return counts(RMS * (rx + 0.01 * rx.conj() + 0.01 + 10 ** (-snr_db / 20) * noise(np.random.default_rng(2), PERIOD)))


@pytest.fixture
def searches(monkeypatch):
    made, search = [], samples.fit_canceller
    monkeypatch.setattr(samples, "fit_canceller", lambda *arguments: made.append(1) or search(*arguments))
    return made


@pytest.mark.parametrize("delay", [0, 0.5, 3000.27, 8999.9, 11999.6])
def test_it_reaches_the_noise_at_any_delay_without_a_search(searches, delay):
    tx = waveform()
    result = cancel_record(tx, received(tx, delay), FULL_SCALE, 2, Method())
    assert result.cancellation_db == pytest.approx(45, abs=0.3) and not searches
    assert result.residual.value_db == pytest.approx(20 * np.log10(RMS / FULL_SCALE) - 45 - 3.01, abs=0.4)


def test_it_follows_a_drift_and_gives_details(searches):
    tx = waveform()
    iq = received(tx, 77.3, change=lambda rx: rx * np.exp(0.03j * np.arange(PERIOD) / PERIOD))
    result = cancel_record(tx, iq, FULL_SCALE, 2, Method(tracked=True, detail=True))
    assert result.cancellation_db > 44.5 and result.tracked_cancellation_db > 44.5 and not searches
    assert result.breakdown.image_db == pytest.approx(-40, abs=1.5)
    assert result.breakdown.linear_db > -0.1 > -25 > result.breakdown.nonlinear_db > -40


@pytest.mark.parametrize(
    ("peak", "snr_db", "change", "least_db"),
    [
        (None, 45, lambda rx: rx + 0.02 * np.roll(rx, 200), 43),
        (None, 45, lambda rx: rx + 0.01 * rx * np.abs(rx) ** 2, 43),
        (7, 45, lambda rx: rx, 20),
    ],
    ids=["far echo", "distortion after the filter", "unseen peak"],
)
def test_a_record_that_it_does_not_suit_is_searched(searches, peak, snr_db, change, least_db):
    tx = waveform(peak)
    result = cancel_record(tx, received(tx, 0.3, snr_db, change), FULL_SCALE, 2, Method())
    assert searches and result.cancellation_db > least_db


@pytest.mark.parametrize("snr_db", [58, 80])
def test_single_precision_sets_no_floor(snr_db):
    tx = waveform()
    rx = 3.1j * np.roll(tx @ [1, 1j], 500)
    iq = counts(rx + 6200 * 10 ** (-snr_db / 20) * noise(np.random.default_rng(3), PERIOD))
    expected_db = 10 * np.log10(np.var(rx) / np.var(iq @ [1, 1j] - rx))
    assert cancel_record(tx, iq, FULL_SCALE, 2, Method()).cancellation_db == pytest.approx(expected_db, abs=0.3)


def test_tones_get_no_basis():
    tx = counts(4000 * np.exp(2j * np.pi * np.outer(np.arange(PERIOD), [0.01, 0.05, -0.2])).sum(axis=1))
    assert shared_fit(tx, tx, FULL_SCALE) is None


def test_the_scored_samples_change_neither_the_estimate_nor_the_choice(searches):
    tx = waveform()
    changed = (iq := received(tx, 4321.4)).copy()
    changed[windows(PERIOD)[0].stop :] = np.random.default_rng(4).choice([-FULL_SCALE, 9, FULL_SCALE - 1], (3000, 2))
    assert np.array_equal(shared_fit(tx, iq, FULL_SCALE).values, shared_fit(tx, changed, FULL_SCALE).values)
    assert cancel_record(tx, changed, FULL_SCALE, 2, Method()).cancellation_db < 1 and not searches


@pytest.mark.parametrize("at", [0, 100, 4500, 9030, 11900])
def test_a_spoiled_record_is_not_spared_the_inspection(at):
    def is_spared(iq):
        return is_plainly_sound(as_singles(iq, FULL_SCALE), shared_fit(tx, iq, FULL_SCALE).values)

    tx = waveform()
    spiked = (iq := received(tx, 4321.4, 25)).copy()
    spiked[at] += 3000
    assert is_spared(iq) and not is_spared(spiked)
    assert not is_spared(np.concatenate([np.delete(iq, at + 20, axis=0), iq[:1]]))


@pytest.mark.parametrize("count", [1001, 1009, 1024])
def test_the_quick_filter_is_the_plain_one(count):
    values = noise(np.random.default_rng(count), count)
    expected = np.fft.ifft(np.fft.fft(values) * (np.abs(np.fft.fftfreq(count)) <= 0.25))
    for precision in (np.complex64, np.complex128):
        assert low_passed(values.astype(precision), count // 4) == pytest.approx(expected, abs=1e-5)


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    return measure(tmp_path_factory.mktemp("shared") / "a.h5", SMALL | {"waveform.blocks": 52})[0]


def test_a_result_depends_on_no_other_record_batch_or_worker(capture, tmp_path, monkeypatch, searches):
    def analysed(capture, indices, mapper=map):
        return {one.index: one.samples for one in records.analyse_all(capture, indices, Method(), {}, {}, mapper)}

    alone = analysed(capture, indices := capture.indices("point"))
    assert len(searches) <= 1
    assert [point.cancellation_db for point in replay(capture).points] == [
        one.cancellation_db for one in alone.values()
    ]
    detailed = records.analyse_one(capture, indices[-1], Method(detail=True)).samples
    assert replace(detailed, breakdown=None) == alone[indices[-1]]
    monkeypatch.setattr(records, "_LEAST_BATCHES", 2)
    with parallel.workers(2) as mapper:
        assert analysed(capture, indices[::-1], mapper) == alone

    with h5py.File(shutil.copy(capture.path, tmp_path / "b.h5"), "r+") as file:
        file["records/iq"][indices[0], 5, 0] += 1
    del alone[indices[0]]
    assert analysed(Capture(tmp_path / "b.h5"), indices) == alone


def test_raw_reads_are_those_of_hdf5_and_see_the_file_as_it_is_now(capture, tmp_path, monkeypatch):
    copy = Capture(shutil.copy(capture.path, tmp_path / "b.h5"))
    with h5py.File(copy.path, "r+") as file:
        expected, rho = file["records/iq"][3], file["records/table"][3]["rho"]
        file["records/done"][1] = 0
        file["records/iq"][2, 5, 0] += 1
    with pytest.raises(InputError, match="has not been measured"):
        copy.record(1)
    with pytest.raises(Damaged):
        copy.record(2)
    with monkeypatch.context() as patch:
        patch.setattr(h5py, "File", None)
        assert np.array_equal(copy.iq(3), expected) and copy.record(3)[0]["rho"] == rho
    copy.path.unlink()
    with pytest.raises(InputError, match="no such file"):
        copy.record(3)
