"""The simulated front end, drift and rectifier, against textbook formulas and the sources' figures."""

import math
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from hil.bench.parts import Parts
from hil.errors import InputError
from hil.formats.rectifier import RectifierTable, read_rectifier_table
from hil.settings.pair import example_pair, example_texts
from instruments.sim.config import Device, Efficiency
from instruments.sim.physics import Physics, Transmitter
from instruments.sim.radios.receiver import Stream, Tuning
from instruments.sim.rectifying import Diode, Tabulated
from tests.support import bench_and_drivers, db, noise, power
from tests.test_simulated_network import CARRIER_HZ, RATE_HZ, config, lit, part, send
from trials import front_ends

COUNT = 2**14
TWO_TONES = np.exp(2j * np.pi * np.arange(64) / 64) + np.exp(4j * np.pi * np.arange(64) / 64)
TONE = np.ones(1)
CLEAN = {"preset": "pluto", "part_errors": False, "phase_noise_deg": 0.0, "clock_offset_ppm": 0.0}
GRID = "input_dbm,load_ohm,efficiency\n-10,500,0.1\n-10,2000,0.25\n-10,8000,0.2\n0,500,0.45\n0,2000,0.55\n0,8000,0.3\n"


def capture(physics, gain_db, count=COUNT):
    """At full scale 1, from a 16-bit converter."""
    tuning = Tuning(CARRIER_HZ, RATE_HZ, 50e6, gain_db, 32768)
    counts = Stream(physics, np.random.default_rng(physics.captures), tuning, 1).read(count, tuning)
    return (counts[:, 0] + 1j * counts[:, 1]) / 32768


def line(samples, cycles_in_64):
    return abs(np.fft.fft(samples)[cycles_in_64 * len(samples) // 64] / len(samples)) ** 2


def sending(physics, samples, level_dbm, name="tx"):
    physics.set_transmitter(name, Transmitter(samples, level_dbm, CARRIER_HZ, RATE_HZ))
    return physics


@pytest.mark.parametrize(("gain_db", "figure_db"), [(71, 3.06), (40, 6.01), (20, 15.27)])
def test_the_noise_figure_follows_the_gain(gain_db, figure_db):
    physics = Physics(config("tx rx", {"rx": part("receiver", full_scale_dbm=-10)}, **CLEAN))
    front_end = np.var(capture(physics, gain_db, 2**17)) - 10**-6.2
    assert db(front_end) - gain_db - 10 == pytest.approx(-174 + db(RATE_HZ) + figure_db, abs=0.1)


@pytest.mark.parametrize(("gain_db", "iip3_dbm"), [(5, 10), (20, 10), (48, -4), (76, -18)])
def test_two_tones_find_the_quoted_intercept(gain_db, iip3_dbm):
    tone_dbm = iip3_dbm - 25
    receiver = part("receiver", full_scale_dbm=tone_dbm + gain_db + 10)
    samples = capture(sending(Physics(config("tx rx", {"rx": receiver}, **CLEAN)), TWO_TONES, tone_dbm), gain_db)
    assert tone_dbm + db(line(samples, 2) / line(samples, 3)) / 2 == pytest.approx(iip3_dbm, abs=0.3)


def test_no_gain_control_undoes_an_lnas_distortion():
    parts = {"lna": part("amplifier", gain_db=15, saturation_dbm=0), "p": part("pad", loss_db=25)}
    physics = sending(Physics(config("tx lna, lna p, p rx", parts, **CLEAN)), TWO_TONES, -23)
    high, low = (db(line(x, 3) / line(x, 2)) for x in (capture(physics, 20), capture(physics, 5)))
    assert -35 < high < -20
    assert low == pytest.approx(high, abs=0.2)


@pytest.mark.parametrize("stage", [part("amplifier", gain_db=0, saturation_dbm=-20), part("limiter", leakage_dbm=-20)])
def test_the_far_end_fares_in_a_compressed_stage_as_if_both_signals_went_through_it_together(stage):
    parts = {"far": part("far_end"), "d": part("divider"), "s": stage}
    physics = Physics(config("tx d.2, far d.3, d.1 s, s rx", parts, **CLEAN))
    weak = np.exp(2j * np.pi * 9 * np.arange(64) / 64)
    apart = capture(sending(sending(physics, weak, -50, "far"), TWO_TONES, -24), 10)
    physics.set_transmitter("far", Transmitter())
    together = capture(sending(physics, TWO_TONES + weak * 10 ** (-26 / 20), -24), 10)
    assert db(line(apart, 9)) < -40 - 1
    for cycles in (9, 8, 10, -6):  # The far end's tone, its sidebands, and its mirror about ours.
        assert db(line(apart, cycles) / line(together, cycles)) == pytest.approx(0, abs=0.7)


@pytest.mark.parametrize(
    ("sender", "rms_deg", "shared", "expected_deg"),
    [
        ("tx", None, 0, 0.37 / 2.4 * 2**0.5),
        ("tx", 2, 0, 2 * 2**0.5),
        ("tx", 2, 0.75, 2**0.5),
        ("tx", 2, 1, 0),
        ("far", 2, 1, 2 * 2**0.5),
    ],
)
def test_shared_phase_noise_drops_out_of_the_radios_own_signal_alone(sender, rms_deg, shared, expected_deg):
    settings = CLEAN | {"phase_noise_deg": rms_deg, "phase_noise_shared": shared}
    physics = send(Physics(config(f"{sender} rx", {"far": part("far_end")}, **settings)), -22, name=sender)
    samples = capture(physics, 20, 2**17)
    assert np.degrees(np.angle(samples / samples.mean()).std()) == pytest.approx(expected_deg, rel=0.15, abs=0.06)


def echoes(count, antenna, **settings):
    parts = {"c": part("circulator", leakage_db=-200), "a": antenna}
    physics = lit("tx c, c a, c.3 rx", parts, echo_db=-20, **settings)
    gains = []
    for physics.captures in range(count):
        gains.append(physics.received("rx")["tx"][0].envelope[0])
    return np.array(gains)


@pytest.mark.parametrize("antenna", [part("antenna"), part("antenna", reflection_db=-20)])
def test_the_echo_walks_repeatably_with_the_captures(antenna):
    gains = echoes(200, antenna, echo_drift=0.02)
    assert math.sqrt(power(np.diff(gains) / gains[:-1])) == pytest.approx(0.02, rel=0.15)
    assert np.array_equal(gains[:5], echoes(5, antenna, echo_drift=0.02, stream=3))
    assert np.array_equal(gains[:1].repeat(5), echoes(5, antenna))


@pytest.mark.parametrize("stated", [{}, {"reflection_db": -20}])
def test_a_drifting_echo_stays_within_the_worst_reflection(stated):
    walks = [echoes(30, part("antenna", worst_reflection_db=-18, **stated), echo_drift=0.5, seed=s) for s in range(3)]
    most = max(0.1 * abs(gains / gains[0]).max() for gains in walks)  # Each walk starts at -20 dB.
    assert 0.9 * 10 ** (-18 / 20) < most < 1.001 * 10 ** (-18 / 20)


def efficiency(law, level_dbm, shape=TONE, load_ohm=None):
    source = law.source(shape / shape.mean() * 10 ** (level_dbm / 10))
    volts, ohm = source.best if load_ohm is None else (source.volts_into(load_ohm), load_ohm)
    return volts**2 / ohm * 1e3 / 10 ** (level_dbm / 10)


@pytest.mark.parametrize(
    ("level_dbm", "measured", "ohm"), [(-10, 0.269, 3261), (-5, 0.454, 4389), (0, 0.591, 4009), (5, 0.636, 2057)]
)
def test_the_rectifier_is_in_the_range_of_a_measured_one(level_dbm, measured, ohm):
    """An SMS7621 at 2450 MHz, from AMBIENT-6G/dataset-harvesters."""
    assert efficiency(Diode(20), level_dbm) == pytest.approx(measured, abs=0.03)
    assert 1 / 1.5 < Diode(20).source(np.array([10 ** (level_dbm / 10)])).best[1] / ohm < 1.5


def test_peaks_help_at_a_low_level_and_hurt_at_a_high_one():
    peaky = abs(noise(np.random.default_rng(0), 8192)) ** 2
    assert efficiency(Diode(20), -35, peaky) / efficiency(Diode(20), -35) == pytest.approx(2, rel=0.08)
    assert efficiency(Diode(20), 9, peaky) < 0.8 * efficiency(Diode(20), 9)


def test_the_recyclers_load_suits_its_rectifier():
    bench = example_pair({}, "recycler")[0]
    law, peaky = Diode(bench.rectifier.max_input_dbm), abs(noise(np.random.default_rng(0), 8192)) ** 2
    assert 0.5 < 0.97 * efficiency(law, 16, peaky) < efficiency(law, 16, peaky, bench.dc_meter.load_ohm) < 0.68


@pytest.mark.parametrize(
    ("load_ohm", "worst_db", "preset", "reflected"),
    [(1000, 0, "pluto", 0.25), (3000, 0, "pluto", 0), (1000, -15, "pluto", 10**-1.5), (1000, 0, "paper", 0)],
)
def test_the_rectifier_reflects_what_its_load_misses(load_ohm, worst_db, preset, reflected):
    measured = Efficiency((-10, -10, 10, 10), (0.3, 0.4, 0.3, 0.4), (1000, 3000, 1000, 3000))
    rectifier = replace(part("rectifier", worst_reflection_db=worst_db), efficiency=measured)
    parts = {"c": part("circulator", leakage_db=-200), "dc": rectifier}
    devices = {"meter": Device("34461a", "dc_meter", {"load_ohm": load_ohm})}
    physics = lit("tx c, c dc, c.3 rx", parts, devices=devices, preset=preset)
    assert physics.power_mw("rx") / physics.power_mw("dc") == pytest.approx(reflected, abs=0.003)


def test_a_table_is_averaged_over_the_envelope():
    law = Tabulated([-10, 0], [0.2, 0.6], [1000, 1000])
    assert efficiency(law, db(0.55), np.array([0.1, 1.0]), 1000) == pytest.approx((0.02 + 0.6) / 1.1)


@pytest.mark.parametrize("driver", ["34461a", "keithley-2400", "keithley-2450"])
@pytest.mark.parametrize(
    ("text", "load_ohm", "expected"),
    [
        (GRID, 500, (0.1, 0.45)),
        (GRID, 8000, (0.2, 0.3)),
        ("Efficiency (%);input_dbm\n50;0\n21,5;-10", 470, (0.215, 0.5)),
    ],
)
def test_every_meter_reads_the_tables_efficiency_from_a_tone(tmp_path, driver, text, load_ohm, expected):
    (path := tmp_path / "rectifier.csv").write_text(text)
    overrides = {"rectifier.table": str(path), "dc_meter.driver": driver, "dc_meter.load_ohm": load_ohm}
    with bench_and_drivers(overrides | {"simulation.part_errors": False}) as (simulator, drivers):
        physics, meter = simulator.physics, drivers["dc_meter"]
        physics.rewire(((("radio", 1), ("rectifier", 1)),))
        meter.connect()
        if meter.settable_load:
            meter.set_load_ohm(load_ohm)
        for level_dbm, share in zip((-10, 0), expected, strict=True):
            send(physics, level_dbm - 7, cycles=1, name="radio")
            assert meter.read().power_w * 1e3 == pytest.approx(share * 10 ** (level_dbm / 10), rel=1e-3)


def test_a_table_is_loaded_with_its_hash_and_may_have_other_loads_at_each_level(tmp_path):
    (path := tmp_path / "rectifier.csv").write_text("load_ohm,efficiency_percent,input_dbm\n900,50,0\n4000,25,-10\n")
    parts = Parts(example_pair({"rectifier.table": str(path)})[0])
    assert parts.rectifier_table == RectifierTable((-10, 0), (0.25, 0.5), (4000, 900))
    assert len(parts.files["rectifier.table"]) == 64


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("input_dbm,efficiency\n-10,0.5\n0,59", "at 0 dBm, the efficiency 59 is above 1; .* efficiency_percent"),
        ("input_dbm,efficiency %\n-10,5\n0,159", "above 100 %"),
        ("input_dbm,efficiency\n-10,-0.1\n0,0.5", "negative"),
        (GRID + "0,500,0.4", "two rows for 0 dBm and 500 ohm"),
        (GRID + "0.01,700,0.4", "form no grid"),
        (GRID + "5,,0.4", "line 8"),
        (GRID + "5,0,0.4", "the load is outside"),
        ("input_dbm,efficiency,load_ohm\n0,0.5,100\n0,0.4,200", "only the level 0 dBm"),
        ("input_mw,efficiency\n1,0.5\n2,0.4", "no column input_dbm"),
        ("input_dbm,efficiency,load_kohm\n1,0.5,1\n2,0.4,1", "give it in ohms"),
        ("-10,0.2\n0,0.5", "no header"),
        ('input_dbm,efficiency,load_ohm\n1,0.5,470\n2,0.4,"2,200"', "line 3: the load '2,200' can be read in two ways"),
        ("input_dbm;efficiency;load_ohm\n1;0,5;2.200\n2;0,4;470", "line 2: the load '2.200' can be read in two ways"),
        ("input_dbm,efficiency\nn/a,0.1\n0,0.5\n5,0.6", "line 2: input_dbm is 'n/a'"),
        ("input_dbm,efficiency\n#DIV/0!,0.1\n0,0.5\n5,0.6", "line 2: input_dbm is '#DIV/0!'"),
        ("input_dbm,efficiency\n-10,0,2\n0,0,5", "line 2 has more cells"),
        ("input_dbm,efficiency\n-10,0.5\n0,50%", "line 2: the efficiency has no % sign"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, text, said):
    (path := tmp_path / "rectifier.csv").write_text(text)
    with pytest.raises(InputError, match=said):
        read_rectifier_table(path)


@pytest.mark.parametrize(
    "text",
    [
        "Efficiency\n\ndiode,input_dbm,load_ohm,efficiency,note\nA,-10,2200.000,0.25,\nA,0,470.000,0.5,warm\n",
        "Input;Load;Efficiency\ndBm;ohm;%\n-10;2 200;25,0\n0;470;50,0\n",
        "input_dbm\tload_ohm\tefficiency\n-10 dBm\t2200 ohm\t25%\n0 dBm\t470 ohm\t50%\n",
        "# input_dbm load_ohm efficiency\n-1.0e+01 2.200e+03 2.5e-01\n0 4.700e+02 5e-01\n",
    ],
)
def test_a_table_is_read_as_people_save_it(tmp_path, text):
    (path := tmp_path / "rectifier.csv").write_text(text)
    assert read_rectifier_table(path) == RectifierTable((-10, 0), (0.25, 0.5), (2200, 470))


@pytest.mark.parametrize(("example", "pays"), [("lna-compressing", True), ("lna-linear", False)])
def test_splitting_pays_only_before_an_lna_that_compresses(example, pays):
    answer = front_ends.campaign(example, seed=1)
    assert answer.pays is pays
    assert max(answer.eta_r.values()) > 1.15 if pays else answer.eta_r[min(answer.eta_r)] < 0.85


def test_the_two_controls_differ_only_in_the_lna():
    (one, campaign), (other, same) = (map(tomllib.loads, example_texts(example)) for example in front_ends.RIGHT)
    assert campaign == same and [key for key in one | other if one[key] != other[key]] == ["lna"]
    assert one["receiver"]["gain_db"] == "auto" and one["simulation"]["preset"] == "pluto"
