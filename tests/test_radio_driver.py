import sys
from types import SimpleNamespace

import numpy as np
import pytest

from hil.units import as_complex
from instruments import DriverSettings, LinkError, RangeError, SettingsLost, SetupError
from instruments.radios.ad936x import Pluto
from tests.support import PAPER, QUICK, bench_and_drivers, db, python

pytestmark = pytest.mark.wire
TONE = (8000 * np.stack([f(2 * np.pi * np.arange(1024) / 16) for f in (np.cos, np.sin)], axis=1)).astype(np.int16)


def start(drivers):
    radio, attenuator = drivers["radio"], drivers["rx_attenuator"]
    radio.connect()
    attenuator.connect()
    radio.stop()
    radio.set_sample_rate_hz(2e6)  # Low enough for pyadi's other path through the FIR settings.
    assert radio.set_frequency_hz(1.8e9) == pytest.approx(1.8e9, abs=3)
    radio.set_rx_gain_db(20)
    attenuator.set_attenuation_db(0)
    radio.transmit(TONE)
    radio.set_tx_enabled(True)
    radio.set_tx_gain_db(-10)
    return radio, attenuator


def test_a_capture_shows_the_level_of_the_bench_file_and_is_never_stale():
    with bench_and_drivers(PAPER | {"simulation.p_th_dbm": 28}) as (_, drivers):
        radio, attenuator = start(drivers)
        dbfs = db(8000**2 / 32768**2) - 10 + 7 + 38 - 10 - 18 - 3.6 - 4 - 30 + 20
        assert db(np.var(as_complex(radio.receive(4096))) / 2048**2) == pytest.approx(dbfs, abs=0.05)
        attenuator.set_attenuation_db(10)
        assert db(np.var(as_complex(radio.receive(2000))) / 2048**2) == pytest.approx(dbfs - 10, abs=0.05)


def test_stop_leaves_no_tone_and_no_carrier():
    with bench_and_drivers() as (simulator, drivers):
        radio, _ = start(drivers)
        tones = [c.attributes for c in simulator.radios["radio"].board.devices[1].channels if "scale" in c.attributes]
        tones[0]["scale"] = "0.250000"
        radio.stop()
        assert simulator.physics.forward_mw() == 0
        assert {float(tone["scale"]) for tone in tones} == {0}


def test_short_buffers_and_restarts_are_noticed():
    with bench_and_drivers(QUICK) as (simulator, drivers):
        radio, _ = start(drivers)
        simulator.radios["radio"].faults.script("short", "READBUF")
        with pytest.raises(LinkError, match="short buffer"):
            radio.receive(4096)
        radio.verify()
        simulator.radios["radio"].board.restart()
        with pytest.raises(SettingsLost):
            radio.verify()


@pytest.mark.parametrize(
    ("method", "value"),
    [
        ("set_frequency_hz", 5.8e9),
        ("set_tx_gain_db", 0.25),
        ("set_tx_gain_db", -10.2),
        ("set_sample_rate_hz", 100e3),
        ("set_bandwidth_hz", 30e6),
        ("transmit", np.ones((16, 2))),
        ("receive", 0),
    ],
)
def test_values_that_the_chip_would_clamp_round_or_wrap_are_refused(method, value):
    with pytest.raises(RangeError):
        getattr(Pluto(DriverSettings("never opened")), method)(value)


@pytest.mark.parametrize("uri", ["", "ip:", "usb:", "pluto"])
def test_a_uri_that_would_make_pyadi_search_is_refused(uri, monkeypatch):
    monkeypatch.setitem(sys.modules, "iio", None)  # Should the guard fail, nothing can be contacted.
    with pytest.raises(SetupError, match="does not name one radio"):
        Pluto(DriverSettings(uri)).connect()


def test_libiio_1_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "iio", SimpleNamespace(version=(1, 0, "")))
    with pytest.raises(SetupError, match="pylibiio<1"):
        Pluto(DriverSettings("ip:127.0.0.1:1")).connect()


def test_python_exits_cleanly_even_if_the_driver_was_left_open():
    code = """
import sys, numpy as np
from instruments import DriverSettings
from instruments.radios.ad936x import Pluto
radio = Pluto(DriverSettings(sys.argv[1]))
radio.connect(); radio.stop(); radio.transmit(np.ones((64, 2), np.int16)); radio.receive(64)
"""
    with bench_and_drivers() as (simulator, _):
        assert python(code, simulator.addresses["radio"]).returncode == 0
