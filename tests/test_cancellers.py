"""The cancellers, against published figures, planted impairments and a dense solver."""

import numpy as np
import pytest
from scipy import signal

from hil.cancellation.align import Reference
from hil.cancellation.cancellers import NAMES, fit_canceller
from hil.cancellation.recording import cancel
from hil.cancellation.solver import normal_equations
from hil.cancellation.terms import IMAGE, LINEAR, Branch, Source, Term
from hil.errors import InputError
from hil.formats.sources import read_source
from tests.support import db, noise, power, shared

COUNT = 12_000


@pytest.fixture
def rng():
    return np.random.default_rng(4)


@pytest.fixture
def tx(rng):
    narrow = signal.lfilter(signal.firwin(101, 0.4), 1, noise(rng, COUNT + 100))[100:]
    return narrow / narrow.std()


@pytest.mark.parametrize(
    ("options", "low", "high"),
    [
        ([], 45.7, 48.05),
        (["--mode", "tracked"], 47.3, 48.05),
        (["--canceller", "linear"], 37.75, 38.05),  # Published: 37.9.
        (["--canceller", "Memory Polynomial"], 44.65, 45.9),
    ],
)
def test_fdnn(hil, tmp_path, options, low, high):
    mat, out = shared("data/fdnn/fdTestbedData20MHz10dBm.mat"), tmp_path / "left.npy"
    files = ["--tx", f"{mat}:txSamples", "--rx", f"{mat}:analogResidual", "--noise", f"{mat}:noiseSamples"]
    result = hil(
        "cancel", *files, "--train", "0:18432", "--score", "18445:", "--residual", out, *options, "--json"
    ).json
    assert low <= result["cancellation_db"] <= high
    assert result["breakdown"]["thermal_noise_db"] == pytest.approx(-48.05, abs=0.15)
    rx, left = read_source(f"{mat}:analogResidual"), np.load(out)
    assert len(left) == len(rx)
    assert db(np.var(rx[18445:]) / power(left[18445:])) == pytest.approx(result["cancellation_db"])


def test_pa():
    tx, rx = (
        [read_source(str(shared(f"data/pa/{part}_{side}.csv"))) for part in ("train", "test")]
        for side in ("input", "output")
    )
    split = len(tx[0])
    assert cancel(np.hstack(tx), np.hstack(rx), train=slice(split), score=slice(split, None)).cancellation_db >= 38


def test_pluto(hil):
    files = ["--tx", shared("data/pluto/tx_period.csv"), "--rx", shared("data/pluto/rx.csv"), "--cyclic"]
    result = hil("cancel", *files, "--mode", "tracked", "--json").json
    assert result["static_cancellation_db"] >= 35.5
    assert result["cancellation_db"] >= 42


def test_normal_equations_are_those_of_the_dense_basis(rng):
    tx, rx, window = noise(rng, 900), noise(rng, 900), range(20, 850)
    branches = [Branch(LINEAR, (-3, 0, 7)), Branch(IMAGE, range(2)), Branch(Term(envelope=2, lag=1), (-1, 4))]
    rows = [tx, tx.conj(), tx * abs(np.roll(tx, 1)) ** 2]
    basis = np.array([np.roll(row, lag)[20:850] for row, b in zip(rows, branches, strict=True) for lag in b.lags]).T
    normal = normal_equations(Source(Reference(tx, False), window), branches, rx, window)
    np.testing.assert_allclose(normal.gram, basis.conj().T @ basis, atol=1e-9)
    np.testing.assert_allclose(normal.solve(0), np.linalg.lstsq(basis, rx[20:850])[0], atol=1e-12)


@pytest.mark.parametrize("name", NAMES)
def test_noise_alone_gains_nothing(rng, tx, name):
    rx = signal.lfilter(signal.firwin(41, 0.4), 1, noise(rng, COUNT))
    left = rx[9000:] - fit_canceller(tx, rx, range(9000), False, name).estimate(9000, COUNT)
    assert -0.5 < db(np.var(rx[9000:]) / power(left)) < 0.2


def test_breakdown_finds_planted_parts(rng, tx):
    cubic = tx * (abs(tx) ** 2 - 2)  # Orthogonal to a Gaussian x, and of power 2.
    phase = 10 ** (-35 / 20) * np.sqrt(2) * np.sin(2 * np.pi * np.arange(COUNT) / 3000)
    rx = (tx + 10 ** (-20 / 20) * tx.conj() + 10 ** (-25 / 20) * cubic / np.sqrt(2)) * np.exp(1j * phase)
    parts = cancel(tx, rx + 0.01 * noise(rng, COUNT), noise=0.01 * noise(rng, 4000), train=slice(6000)).breakdown
    found = [
        parts.linear_db,
        parts.image_db,
        parts.nonlinear_db,
        parts.phase_noise_and_drift_db,
        parts.thermal_noise_db,
    ]
    assert found == pytest.approx([0, -20, -25, -35, -40], abs=1)


@pytest.mark.parametrize("delay", [-300, 0, 17.4, 2500])
@pytest.mark.parametrize("scale", [1e-160, 1.0, 1e160])
def test_any_delay_scale_and_length_reach_the_noise(rng, tx, delay, scale):
    late = np.fft.ifft(np.fft.fft(tx, 2 * COUNT) * np.exp(-2j * np.pi * delay * np.fft.fftfreq(2 * COUNT)))[:11_000]
    result = cancel(tx / scale, scale * (late + 0.5 + 0.01 * noise(rng, len(late))))
    assert result.delay_samples == pytest.approx(delay, abs=0.05)
    assert result.cancellation_db == pytest.approx(40, abs=0.6)


def test_a_burst_is_found_in_a_long_recording(rng, tx):
    rx = 0.01 * noise(rng, 400_000)
    rx[7000 : 7000 + COUNT] += tx
    result = cancel(tx, rx)
    assert result.cancellation_db == pytest.approx(40, abs=0.6)
    assert "covers samples 7000:19000" in result.notes[0]


def test_auto_follows_hard_compression_and_a_far_echo(rng, tx):
    channel = np.zeros(91, complex)
    channel[[0, 1, 3, 90]] = 1, 0.4j, -0.2, 0.03
    rx = signal.lfilter(channel, 1, tx / (1 + abs(tx) ** 6) ** (1 / 6))
    rx = rx / rx.std() + 10 ** (-45 / 20) * noise(rng, COUNT)
    assert cancel(tx, rx).cancellation_db > 43
    assert cancel(tx, rx, canceller="mp").cancellation_db < 32


@pytest.mark.parametrize("mode", ["static", "tracked"])
def test_no_mode_reads_what_it_must_not(rng, tx, mode):
    rx = tx * np.exp(0.1j * np.sin(np.arange(COUNT) / 300)) + 0.01 * noise(rng, COUNT)
    changed = rx.copy()
    changed[10_000:] += 3 * noise(rng, COUNT - 10_000)
    estimates = [heard - cancel(tx, heard, train=slice(8000), mode=mode).residual for heard in (rx, changed)]
    same = COUNT if mode == "static" else 10_001
    np.testing.assert_allclose(estimates[0][:same], estimates[1][:same], atol=1e-9)
    assert mode == "static" or abs(estimates[0][same] - estimates[1][same]) > 1e-6


@pytest.mark.parametrize(
    ("make", "options", "cause"),
    [
        (lambda tx, rng: noise(rng, COUNT), {}, "unrelated"),
        (lambda tx, rng: tx * np.exp(2j * np.pi * 1e-4 * np.arange(COUNT)), {}, r"offset of \+0.0001 cycles"),
        (lambda tx, rng: np.roll(tx, 33) * np.exp(-2j * np.pi * 0.02 * np.arange(COUNT)), {}, "offset of -0.02 cycles"),
        (lambda tx, rng: tx.conj(), {}, "swap I and Q"),
        (lambda tx, rng: np.where(np.arange(COUNT) == 77, np.nan, tx), {}, "rx: sample 77 is NaN"),
        (lambda tx, rng: tx[:50], {}, "too few samples"),
        (lambda tx, rng: 0 * tx, {}, "is constant"),
        (lambda tx, rng: tx, {"train": slice(9000), "score": slice(8000, None)}, "overlap"),
        (lambda tx, rng: tx, {"score": slice(9000, 20_000)}, "has samples 0:12000"),
        (lambda tx, rng: tx, {"train": slice(4000, None), "mode": "tracked"}, "past samples only"),
        (lambda tx, rng: tx, {"canceller": "neural"}, "choose one of auto"),
    ],
)
def test_the_cause_is_named(rng, tx, make, options, cause):
    with pytest.raises(InputError, match=cause):
        cancel(tx, make(tx, rng), **options)


def test_a_long_signal_is_searched_where_it_is_loud_and_keeps_its_slow_drift(monkeypatch):
    monkeypatch.setattr("hil.cancellation.selection._SEARCHED", 2**13)
    rng, count = np.random.default_rng(3), 100_000
    tx = noise(rng, count) * np.where(np.arange(count) < 40_000, 0.02, 0.3)
    bent = tx - 0.1 * tx * abs(tx) ** 2 + 0.05 * tx * abs(tx) ** 4
    floor = 1e-4 * noise(rng, count)
    rx = np.convolve(bent, [1, 0.2j])[:count] + 2e-3j * tx * np.linspace(-1, 1, count) + floor
    assert cancel(tx, rx).cancellation_db > db(power(rx[90_000:]) / power(floor)) - 0.3
