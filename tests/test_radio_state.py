"""Radios as other programs leave them, and the limits of their buffers, links and profiles."""

import contextlib
import gc
import json
import os
from dataclasses import asdict
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest

from hil.bench.transcript import converse
from hil.units import as_complex
from instruments import DriverSettings, LinkError, SettingsLost, SetupError
from instruments.registry import driver_class
from instruments.transports.iio_noise import hushed
from instruments.transports.iio_port import load_pyadi
from instruments.transports.iio_transcript import PlayedPort
from tests.support import PAPER, QUICK, ROOT, bench_and_drivers, db, python, sets, shared

pytestmark = pytest.mark.wire
TONE = (8000 * np.stack([f(2 * np.pi * np.arange(1024) / 16) for f in (np.cos, np.sin)], axis=1)).astype(np.int16)
SENT_DBM = db(8000**2 / 32768**2) - 10 + 7 + 38
HEARD_DBFS = SENT_DBM - 10 - 18 - 3.6 - 4 - 30 + 20


@contextlib.contextmanager
def bench(driver="pluto", **more):
    """The ADRV9009 can only be the far end."""
    overrides, name = PAPER | {"simulation.p_th_dbm": 28, "radio.driver": driver} | more, "radio"
    if driver == "adrv9009":
        far_end = {"driver": driver, "full_scale_dbm": 7, "max_output_dbm": 8, "max_input_dbm": 40}
        overrides |= {"radio.driver": "pluto"} | {f"far_end.{key}": value for key, value in far_end.items()}
        name = "far_end"
    with bench_and_drivers(overrides) as (simulator, drivers):
        simulator.physics.set_control("rx_attenuator", 0)
        drivers[name].connect()
        yield simulator.physics, simulator.radios[name].board, drivers[name]


def send(radio, rate_hz=15.36e6, samples=TONE, listen=True):
    radio.stop()
    radio.set_sample_rate_hz(rate_hz)
    radio.set_bandwidth_hz(8e6)
    radio.set_frequency_hz(1.8e9)
    if listen:
        radio.set_rx_gain_db(20)
    radio.transmit(samples)
    radio.set_tx_enabled(True)
    radio.set_tx_gain_db(-10)


def assert_right(physics, radio):
    assert db(physics.forward_mw()) == pytest.approx(SENT_DBM, abs=0.02)
    heard = as_complex(radio.receive(1024)) / radio.rx_full_scale
    assert db(abs(np.fft.fft(heard)[64] / 1024) ** 2) == pytest.approx(HEARD_DBFS, abs=0.05)
    assert physics.carrier_hz == pytest.approx(1.8e9, abs=10)


def test_power_and_the_receivers_scale_are_the_same_at_every_rate():
    with bench() as (physics, _, radio):
        for rate_hz in (4e6, 0.6e6, 61.44e6, 1e6, 20e6, 30.72e6, 50e6):
            send(radio, rate_hz)
            assert_right(physics, radio)


def test_pyadis_own_filter_halves_the_amplitude_up_to_20_megasamples():
    with bench() as (physics, _, radio), load_pyadi()[0].Pluto(radio._port._uri) as sdr:
        send(radio)
        for rate_hz, gain_db in ((4e6, -6.02), (20e6, -6.02), (30.72e6, 0)):
            sdr.sample_rate = int(rate_hz)
            assert db(physics.forward_mw()) - SENT_DBM == pytest.approx(gain_db, abs=0.05)
        sdr.sample_rate = 15_360_000
        with pytest.raises(SettingsLost, match="filter_fir_config"):
            radio.verify()


@pytest.mark.parametrize("driver", ["pluto", "ad9361", "adrv9002"])
def test_each_leftover_is_undone_and_each_change_is_noticed(driver):
    with bench(driver) as (physics, board, radio):
        send(radio)
        clean = radio.snapshot()
        for kind in (*board.lasting_leftovers(), *board.leftovers()):
            board.leave(kind)
            if kind in board.leftovers():
                with pytest.raises(SettingsLost):  # What cannot spoil a capture is read in turn.
                    for _ in range(20 if kind in ("manual calibration", "no tracking") else 1):
                        radio.verify()
            send(radio)
            assert_right(physics, radio)
            radio.verify()
            assert radio.snapshot() == clean, kind


def test_a_far_ends_leftovers_are_undone_within_what_the_real_board_has():
    with bench("adrv9009") as (physics, board, radio):
        for kind in (*board.lasting_leftovers(), *board.leftovers()):
            board.leave(kind)
        radio.examine()
        send(radio, listen=False)
        assert abs(physics.transmitters["far_end"].samples).mean() == pytest.approx(8000 / 32768, rel=0.01)
        assert radio.snapshot()["frequency_hopping_mode_enable"] == "0"
        real = set()
        for device in ElementTree.parse(shared("data/iio/adrv9009-w.xml")).iter("device"):
            for owner in (device, *device.iter("channel")):
                place = ("", False) if owner is device else (owner.get("id"), owner.get("type") == "output")
                real |= {(device.get("name"), *place, one.get("name")) for one in owner if "attribute" in one.tag}
        assert len(board.touched) > 10 and board.touched <= real


def test_after_a_fault_everything_is_read_again():
    with bench() as (_, board, radio):
        send(radio)
        radio.verify()
        radio.close()
        board.leave("receive scale")
        radio.connect()
        with pytest.raises(SettingsLost, match="calibscale"):
            radio.verify()


def test_examining_changes_nothing_and_names_what_a_run_will_change():
    with bench() as (_, board, radio):
        board.leave("decimator")
        board.leave("loopback")
        before = repr(board.devices)
        remarks = " ".join(radio.examine())
        assert repr(board.devices) == before
        assert all(text in remarks for text in ("decimator", "loopback is 1", "altvoltage1 powerdown 0"))


@pytest.mark.parametrize(("driver", "rate_hz"), [("pluto", 4e6), ("adrv9009", 245.76e6)])
def test_an_odd_period_is_sent_and_received_whole(driver, rate_hz):
    period = np.random.default_rng(1).integers(-500, 500, (1001, 2)).astype(np.int16) * 16
    with bench(driver) as (physics, board, radio):
        send(radio, rate_hz, period, listen=False)
        assert np.allclose(physics.transmitters[board.name].samples * 32768, as_complex(period), atol=1)
        assert len(radio.receive(1001)) == 1001


def test_a_capture_may_last_longer_than_the_timeout():
    with bench(**QUICK) as (_, board, radio):
        send(radio, 0.6e6)
        assert len(radio.receive(60_000)) == 60_000
        assert board.timeout_s == 0.075


def test_a_profile_without_the_first_channel_is_refused_and_can_be_made_safe():
    with bench("adrv9002") as (physics, board, radio):
        board.disabled |= {("voltage0", False), ("voltage1", True)}
        for operation in (radio.examine, lambda: radio.set_sample_rate_hz(15.36e6)):
            with pytest.raises(SetupError, match=r"profile disables RX1.*load"):
                operation()
        radio.stop()
        assert physics.forward_mw() == 0


@pytest.mark.parametrize(
    ("served", "driver", "options", "advice"),
    [
        ("pluto", "pluto-2ch", {}, 'one channel.*driver = "pluto"'),
        ("ad9364", "ad9361", {}, 'one channel.*driver = "ad9364"'),
        ("pluto", "pluto", {"wide_range": True}, "325 to 3800 MHz.*wide_range"),
        ("pluto", "pluto", {"rx_port": "D"}, "options.rx_port"),
        ("adrv9002", "adrv9002", {"sample_rate_hz": 1.92e6}, "options.sample_rate_hz"),
    ],
)
def test_a_board_that_is_not_as_stated_is_refused_and_can_be_made_safe(served, driver, options, advice):
    with bench(served) as (physics, _, own):
        settings = DriverSettings(own._port._uri, options=options)
        with contextlib.closing(driver_class("radio", driver)(settings)) as radio:
            radio.connect()
            with pytest.raises(SetupError, match=advice):
                radio.examine()
            radio.stop()
            assert physics.forward_mw() == 0


def test_a_usb_address_that_is_gone_is_explained(monkeypatch):
    def gone(uri):
        raise OSError(19, "No such device")

    monkeypatch.setattr("instruments.transports.iio_port.load_pyadi", lambda: (None, SimpleNamespace(Context=gone)))
    with pytest.raises(LinkError, match=r"changes whenever the radio restarts.*iio_info -s"):
        driver_class("radio", "pluto")(DriverSettings("usb:1.2.5")).connect()


def test_libiios_own_lines_stay_off_the_terminal():
    code = """
import sys
from instruments import DriverSettings, LinkError
from instruments.radios.ad936x import Pluto
radio = Pluto(DriverSettings(sys.argv[1]))
radio.connect()
try:
    radio.stop()
except LinkError:
    print("ours", file=sys.stderr)
radio.close()
"""
    with bench_and_drivers() as (simulator, _):
        simulator.radios["radio"].faults.script("dropped", "WRITE")
        assert python(code, simulator.addresses["radio"]).stderr == "ours\n"


def test_an_error_that_is_kept_holds_no_buffer():
    """One that outlived its context would crash Python when it is collected."""
    with bench() as (_, board, radio):
        board.timeout_s = 1e-6
        with pytest.raises(LinkError, match="receiving") as kept:
            radio.receive(1024)
        buffer = load_pyadi()[1].Buffer
        assert kept.value and buffer not in map(type, gc.get_objects())


def test_what_others_print_meanwhile_still_shows(capfd):
    with hushed():
        os.write(2, b"ERROR: READ LINE: -32\nSet the attenuator, then press Enter: ")
    assert capfd.readouterr().err == "Set the attenuator, then press Enter: "


@pytest.mark.parametrize(
    ("driver", "pyadi_class", "dump"),
    [
        ("pluto", "Pluto", "pluto"),
        ("adrv9361-z7035", "ad9361", "adrv9361-z7035"),
        ("adrv9364-z7020", "ad9364", "adrv9364-z7020"),
        ("adrv9002", "adrv9002", "adrv9002"),
        ("adrv9009", "adrv9009", "adrv9009-w"),
    ],
)
def test_pyadi_reads_from_the_simulator_all_that_the_real_board_has(driver, pyadi_class, dump, monkeypatch):
    def is_there(sdr, name):
        try:
            getattr(sdr, name)
        except OSError:  # A dump has the attribute, but libiio reads no value from a file.
            return sdr is real
        except Exception:
            return False
        return True

    build = getattr(load_pyadi()[0], pyadi_class)
    with bench(driver) as (_, _, radio), build(radio._port._uri) as simulated:
        monkeypatch.setattr("iio.Context.set_timeout", lambda *_: None)  # A file has none.
        real = build(f"xml:{shared(f'data/iio/{dump}.xml')}")
        names = [name for name in dir(build) if isinstance(getattr(build, name), property) and is_there(real, name)]
        assert len(names) > 20 and [name for name in names if not is_there(simulated, name)] == []
        assert driver != "pluto" or "loopback" in str(simulated)


def play_back(path):
    """Each radio driver must ask exactly what the transcript holds, and read the same from the replies."""
    records = [one for one in json.loads(path.read_text())["instruments"].values() if one.get("attributes")]
    for record in (record for record in records if "error" not in record):
        port = PlayedPort(record["attributes"])
        radio = driver_class("radio", record["driver"])(DriverSettings(options=record["options"]), port)
        identity, result = converse("radio", radio)
        assert (asdict(identity), result, list(port.left)) == (record["identity"], record["result"], [])
    return len(records)


@pytest.mark.parametrize("driver", ["pluto", "adrv9002"])
def test_a_radios_transcript_becomes_a_test(hil, lab, driver):
    path = lab.folder / "transcript.json"
    overrides = {"radio.driver": driver, "simulation.leftovers": True}
    hil("doctor", "--bench", lab.bench, "--simulate", "--record", path, *sets(overrides))
    assert "127.0.0.1" not in path.read_text() and play_back(path) == 1
    path.write_text(path.read_text().replace("hardwaregain = -", "hardwaregain = -1"))
    with pytest.raises(SetupError, match="the transcript has"):
        play_back(path)
    for sent_in in (ROOT / "tests" / "transcripts").glob("*.json"):
        play_back(sent_in)
