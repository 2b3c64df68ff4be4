"""Recordings with silence, lost samples and other faults: the right number, or the true cause."""

import re

import numpy as np
import pytest
from scipy import signal

from hil.cancellation.cancellers import fit_canceller
from hil.cancellation.recording import cancel
from hil.errors import InputError
from tests.support import noise
from trials import recordings

COUNT = 4000
RIGHT = pytest.approx(40, abs=1.2)


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def tx(rng):
    values = np.fft.ifft(np.fft.fft(noise(rng, COUNT)) * (abs(np.fft.fftfreq(COUNT)) < 0.2))
    return values / values.std()


def heard(sent):
    """7 samples late, with DC, and with noise 40 dB below a signal of power 1."""
    late = np.pad(sent, (7, 0))[: len(sent)]
    return 1j * late + 0.2 + 0.01 * noise(np.random.default_rng(8), len(sent))


def one_tap(tx, rx_train, train):
    return np.polyval(np.polyfit(tx[train], rx_train, 1), tx)


def said(tx, rx, **options):
    """The refusal or the warnings."""
    try:
        return " ".join(cancel(tx, rx, **options).warnings)
    except InputError as error:
        return str(error)


def hinted_windows(text):
    first, second, third, fourth = map(int, re.search(r"--train (\d+):(\d+) --score (\d+):(\d+)", text).groups())
    return {"train": slice(first, second), "score": slice(third, fourth)}


@pytest.mark.parametrize("kind", recordings.KINDS)
def test_a_share_of_the_trial(kind):
    counts = recordings.trial(kind, range(8 if kind == "clean" else 2))
    assert counts["named"] == counts["all"] and counts["right"] == counts["due"]


@pytest.mark.parametrize("canceller", ["auto", one_tap])
@pytest.mark.parametrize("zeros", [(0, 1000), (9000, 0), (3000, 30_000)])
def test_a_padded_burst_is_scored_on_the_burst(tx, zeros, canceller):
    sent = np.pad(tx, zeros)
    result = cancel(sent, heard(sent), canceller=canceller)
    assert result.cancellation_db == RIGHT and not result.warnings
    assert result.stretch == pytest.approx((zeros[0] + 7, zeros[0] + 7 + COUNT), abs=20)
    assert "covers samples" in result.notes[0] and "--cyclic" not in result.notes[0]


@pytest.mark.parametrize("cyclic", [False, True])
def test_training_on_silence_is_refused_with_a_hint_that_works(tx, cyclic):
    sent = np.pad(tx, (300, 0))
    text = said(sent, heard(sent), train=slice(250), cyclic=cyclic)
    assert cancel(sent, heard(sent), cyclic=cyclic, **hinted_windows(text)).cancellation_db == RIGHT


def test_a_pause_is_not_scored(tx):
    sent = np.concatenate([tx[:3900], np.zeros(2000), tx[3900:]])
    result = cancel(sent, heard(sent))
    assert result.cancellation_db == RIGHT and result.score[1] < 3910


@pytest.mark.parametrize("canceller", ["auto", one_tap])
def test_a_burst_that_starts_late_and_is_cut(tx, canceller):
    result = cancel(tx, heard(np.pad(tx[:1500], (30_000, 0))), canceller=canceller)
    assert result.cancellation_db == RIGHT and result.delay_samples == pytest.approx(30_007, abs=0.05)


@pytest.mark.parametrize("cyclic", [False, True])
@pytest.mark.parametrize(("place", "lost"), [(90, 5), (1900, 20), (2600, 1), (3700, 20), (3890, 3)])
def test_lost_samples_are_placed_and_avoided(tx, place, lost, cyclic):
    result = cancel(tx, np.delete(heard(tx), slice(place, place + lost)), cyclic=cyclic)
    (cause,) = result.causes
    assert (cause.kind, cause.amount) == ("lost_samples", lost) and cause.sample == pytest.approx(place, abs=8)
    assert recordings.at_the_noise(result, 1e-4) and cause.text in result.notes[0]


def test_several_losses_and_a_transmitter_that_pauses(tx):
    rx = np.delete(heard(np.insert(tx, 3300, np.zeros(30))), [*range(500, 510), *range(1000, 1040)])
    result = cancel(tx, rx)
    found = [(cause.kind, cause.amount) for cause in result.causes]
    assert found == [("lost_samples", 10), ("lost_samples", 40), ("extra_samples", 30)]
    assert result.cancellation_db == RIGHT


@pytest.mark.parametrize(
    ("place", "options"),
    [
        (3700, {"canceller": one_tap}),
        (3300, {"train": slice(3000)}),
        (1500, {"train": slice(3000), "score": slice(3000, None)}),
    ],
)
def test_windows_that_may_not_move_get_a_hint_that_works(tx, place, options):
    rx = np.delete(heard(tx), slice(place, place + 20))
    text = said(tx, rx, **options)
    assert "20 sample(s) were lost" in text
    followed = cancel(tx, rx, **options | hinted_windows(text))
    assert recordings.at_the_noise(followed, 1e-4)


@pytest.mark.parametrize("period", [392, 350, 400])
def test_another_period_is_named_and_used(tx, period):
    rx = heard(np.resize(np.pad(tx[:393], (0, 7))[:period], 8000))
    result = cancel(tx[:393], rx, cyclic=True)
    assert [(cause.kind, cause.amount) for cause in result.causes] == [("period", period)]
    assert result.cancellation_db == RIGHT and f"period of {period}" in result.notes[0]


def test_cyclic_is_advised_for_a_signal_that_repeats(tx):
    rx = heard(np.resize(tx[:1000], 8000))
    assert "give --cyclic" in cancel(tx[:1000], rx).notes[0]
    assert cancel(tx[:1000], rx, cyclic=True).cancellation_db == RIGHT


@pytest.mark.parametrize("cyclic", [False, True])
@pytest.mark.parametrize(("up", "down"), [(2, 1), (4, 5), (125, 96), (5001, 5000)])
def test_the_hint_for_another_sample_rate_works(tx, up, down, cyclic):
    rx = signal.resample_poly(heard(np.tile(tx, 1 + cyclic)), up, down, window=("kaiser", 8))
    hint = re.search(r"scipy\.signal\.(resample_poly\(.*?\)\[.*?\])", said(tx, rx, cyclic=cyclic))[1]
    followed = cancel(tx, eval(hint, {"resample_poly": signal.resample_poly, "rx": rx}), cyclic=cyclic)
    assert followed.cancellation_db > 39 and not followed.warnings


def test_the_hints_for_an_offset_a_mirror_and_interleaving_work(tx):
    rx, n = heard(tx), np.arange(COUNT)
    turned = (rx - 0.2) * np.exp(2j * np.pi * 0.00123 * n)
    offset = float(re.search(r"exp\(-2j pi \((.*?)\) n\)", said(tx, turned))[1])
    assert cancel(tx, turned * np.exp(-2j * np.pi * offset * n)).cancellation_db == RIGHT
    swapped = rx.imag + 1j * rx.real
    assert "swap I and Q" in said(tx, swapped)
    assert cancel(tx.imag + 1j * tx.real, swapped).cancellation_db == RIGHT
    hint = re.search(r"use (x.*) in its place", said(tx, rx.view(float)))[1]
    assert cancel(tx, eval(hint, {"x": rx.view(float)})).cancellation_db == RIGHT


def test_half_a_complex_signal_is_named_but_real_signals_are_not(tx):
    assert "rx is real" in said(tx, heard(tx).real)
    assert "tx is real" in said(tx.real, heard(tx))
    assert not cancel(tx.real, heard(tx.real)).notes and not cancel(tx.real, heard(tx.real).imag).notes


def test_a_score_on_silence_warns_everywhere(hil, tmp_path, tx):
    np.save(tmp_path / "tx.npy", sent := np.pad(tx, (0, 1000)))
    np.save(tmp_path / "rx.npy", heard(sent))
    files = ["--tx", tmp_path / "tx.npy", "--rx", tmp_path / "rx.npy", "--score", "4200:"]
    done = hil("cancel", *files, "--json", "--report", tmp_path / "r.html")
    (warning,) = done.json["warnings"]
    assert "silent" in warning and warning in done.json["notes"] and f"Warning: {warning}" in done.err
    assert warning in (tmp_path / "r.html").read_text("utf-8")


def test_interference_is_not_avoided_but_warned_of(rng, tx):
    rx = heard(tx)
    rx[3650:] += 0.5 * noise(rng, 350)
    result = cancel(tx, rx)
    assert result.score == cancel(tx, heard(tx)).score and not result.causes
    assert "in the training window, but only" in result.warnings[0]


def test_a_multisine_has_no_echoes():
    n = np.arange(12_000)
    tones = sum(np.exp(2j * np.pi * k * n / 200) for k in range(-7, 8, 2)) / 8
    rx = tones - 0.1 * tones * abs(tones) ** 2 + 1e-3 * noise(np.random.default_rng(1), len(n))
    rx *= np.exp(0.02j * np.sin(n / 900))
    fit = fit_canceller(tones, rx, range(9000), True)
    assert max(abs(lag) for _, lags in fit.branches for lag in lags) <= 16
    assert not cancel(tones, rx).causes
