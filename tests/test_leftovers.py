"""Meters and controls as other people leave them, and with their keys pressed."""

import contextlib

import pytest

from instruments import DriverSettings, LinkError, SettingsLost, SetupError
from instruments.registry import driver_class
from instruments.sim.bench import SimulatedBench
from instruments.sim.config import Device
from instruments.sim.physics import Transmitter
from tests.support import scripted
from tests.test_simulated_network import config, part, send
from trials import leftovers

SENSORS = ("u2000", "l2051xa", "u8481a", "e4418b", "n1913a", "nrp")
VOLTMETERS = ("34401a", "34461a", "34465a")
SOURCES = ("keithley-2400", "keithley-2450", "keithley-2600", "b2900")
GENERIC = {
    "power_meter": {"read": "POW?", "unit": "dBm", "zero": "ZERO", "setup": ["OFFS 0"]},
    "dc_meter": {"read": "VOLT?", "setup": ["NULL 0"], "set_load": "RES {value}", "get_load": "RES?"},
    "attenuator": {"set": "ATT {value}", "get": "ATT?", "max_db": 60, "step_db": 1},
}
METERS = [("power_meter", name) for name in SENSORS] + [("dc_meter", name) for name in VOLTMETERS + SOURCES]
TRUE_W = {"power_meter": 1e-3, "dc_meter": 0.7e-3}
"""From a tone of 0 dBm. The paper's rectifier turns 0.7 of it into DC."""


@contextlib.contextmanager
def bench(role, name, options=None, **more):
    """One instrument on a tone of 0 dBm. Yields the simulated instrument, its driver, and a way to take a reading."""
    options = (GENERIC[role] if name == "scpi" else {}) | (options or {})
    wiring, parts = {
        "power_meter": ("tx it", {"it": part("power_sensor")}),
        "dc_meter": ("tx dc", {"dc": part("rectifier")}),
        "attenuator": ("tx it, it rx", {"it": part("attenuator")}),
    }[role]
    if role == "dc_meter" and name not in SOURCES:
        options |= {"load_ohm": 2200}
    with SimulatedBench(config(wiring, parts, {"it": Device(name, role, options)}, **more)) as simulator:
        settings = DriverSettings(simulator.addresses["it"], 0.1, options, lambda text: pytest.fail(text))
        with contextlib.closing(driver_class(role, name)(settings)) as driver:
            driver.connect()
            send(simulator.physics)
            carrier_hz = simulator.physics.carrier_hz
            read = (lambda: driver.read_power_w(carrier_hz)) if role == "power_meter" else lambda: driver.read().power_w
            yield simulator.instruments["it"], driver, read


def darken(served):
    served.physics.set_transmitter("tx", Transmitter())


def mended(driver, operation):
    """As the rig does it."""
    for _ in range(10):
        with contextlib.suppress(LinkError):
            return operation()
        driver.connect()
    return operation()


@pytest.mark.parametrize(("role", "name"), METERS)
def test_no_key_makes_a_reading_wrong_and_no_command_is_unknown(role, name):
    with bench(role, name) as (served, driver, read):
        right = pytest.approx(TRUE_W[role], rel=0.005)
        driver.examine()
        assert not served.errors and read() == right and served.commands.count("SYST:ERR?") == 0
        stored = driver.snapshot()
        for key in served.hostile.keys() & served.settings.keys() - {"range"}:
            for value in served.hostile[key]:
                served.choose(key, value)
                assert mended(driver, read) == right, key
                assert driver.snapshot() == stored


@pytest.mark.parametrize(("role", "name"), [*METERS, ("power_meter", "scpi"), ("dc_meter", "scpi")])
def test_a_hostile_start_and_keys_during_readings(role, name):
    with bench(role, name, leftovers=True, seed=len(name), rectifier_polarity="negative") as (served, driver, read):
        served.press_rate = 0.03 if name in SOURCES else 0.1
        if role == "power_meter":
            darken(served)
            assert abs(served.zero_w) > 5e-9
            mended(driver, driver.zero)
            assert abs(mended(driver, lambda: driver.read_power_w(1.8e9))) < 2e-9
            send(served.physics)
        else:
            assert mended(driver, driver.read).voltage_v == pytest.approx(-((0.7e-3 * 2200) ** 0.5), rel=0.04)
        while served.presses < 3:
            assert mended(driver, read) == pytest.approx(TRUE_W[role], rel=0.005)


@pytest.mark.parametrize("name", SOURCES)
def test_a_source_meter_holds_a_load_on_a_negative_rectifier_and_stops_from_any_state(name):
    options = {"channel": 2} if name in SOURCES[2:] else {"terminals": "rear"}
    with bench("dc_meter", name, options, rectifier_polarity="negative") as (served, driver, _):
        driver.set_load_ohm(10_000)
        reading = driver.read()
        assert reading.power_w == pytest.approx(0.7e-3 * 4 * 10_000 * 2200 / 12_200**2, rel=0.005)
        assert reading.voltage_v < 0 and all(watts >= 0 for _, watts in reading.load_sweep)
        served.leave()
        served.choose("output", "1")
        before = len(served.commands)
        driver.stop()
        assert served.state["output"] == "0" and len(served.commands) == before + 1


def test_a_key_is_named_and_a_reading_takes_three_exchanges():
    with bench("power_meter", "e4418b") as (served, driver, read):
        served.choose("duty cycle", "1")
        assert "SENS:CORR:DCYC:STAT from 1 to 0" in driver.examine()[0] and served.on("duty cycle")
        read()
        before = len(served.commands)
        read()
        assert len(served.commands) == before + 3
        served.choose("offset on", "1")
        with pytest.raises(SettingsLost, match="GAIN2:STAT is 1, not 0"):
            read()


def test_a_timeout_shows_the_error_queue():
    with bench("dc_meter", "keithley-2400") as (served, _, read):
        take = served.operating_point

        def with_the_output_off():
            served.choose("output", "0")
            return take()

        served.operating_point = with_the_output_off
        with pytest.raises(LinkError, match=r'TMO.*queue holds 803,"Not permitted with OUTPUT off"'):
            read()


def test_an_old_error_is_not_held_against_a_lost_command():
    with bench("dc_meter", "34461a") as (served, _, read):
        served.errors = ['-113,"Undefined header"'] * 3
        served.faults.script("timeout", "ROUT:TERM?")
        assert read() == pytest.approx(0.7e-3, rel=0.005)


@pytest.mark.parametrize(
    ("role", "name", "options", "changes", "message"),
    [
        ("dc_meter", "34401a", {}, {"identity": "HP,34410A"}, "refuses .*Undefined header"),
        ("dc_meter", "34461a", {}, {"switch": "REAR"}, "Front/Rear switch"),
        ("power_meter", "e4418b", {}, {"sensor": ""}, "Hardware missing.*plugged in"),
        ("power_meter", "e4418b", {}, {"sensor": "A"}, "options.cal_factor_percent"),
        ("attenuator", "rcdat", {}, {"max_db": 60}, "options.max_db = 60"),
        ("attenuator", "j7211", {"max_db": 120}, {"max_db": 100}, "reaches 101 dB"),
        ("attenuator", "weinschel-8320", {"channel": 5}, {}, "options.channel"),
        ("attenuator", "scpi", {}, {"respond": lambda line: "a,b,c,d"}, "options.get"),
        ("power_meter", "scpi", {"setup": []}, {"respond": lambda line: "3 dB"}, "value in W.*options.read"),
    ],
)
def test_examine_refuses_what_would_fail(role, name, options, changes, message):
    with bench(role, name, options) as (served, driver, _):
        vars(served).update(changes)
        driver.connect()
        with pytest.raises(SetupError, match=message):
            driver.examine()


def test_rf_during_zeroing_and_a_carrier_out_of_range_are_named():
    with bench("power_meter", "nrp") as (served, driver, _):
        with pytest.raises(SetupError, match=r"ZERO ERROR.*turn off"):
            driver.zero()
        header, value, _ = served.settings["frequency"]
        served.settings = served.settings | {"frequency": (header, value, served.settings["averages"][2])}
        with pytest.raises(SetupError, match=r"SENS:FREQ is .*out of range"):
            driver.read_power_w(1.8e9)


def test_a_sensor_without_cal_factors_takes_the_option():
    with bench("power_meter", "e4418b", {"cal_factor_percent": 80}) as (served, _, read):
        served.sensor = "A"
        served.choose("cal table", "1")
        assert read() == pytest.approx(1e-3 / 0.8, rel=0.005)


def test_a_sensor_in_dbm_reads_no_signal_but_not_an_overload_as_zero():
    with bench("power_meter", "scpi", {"zero": ""}) as (served, driver, read):
        respond = served.respond
        answers = iter(['-231,"Data questionable;Input Overload"', '+0,"No error"'])
        served.respond = lambda line: {"POW?": "9.91E37"}.get(line) or (next(answers) if "ERR" in line else None)
        with pytest.raises(LinkError, match="Overload"):
            read()
        served.respond = respond
        driver.connect()
        darken(served)
        driver.zero()  # It reads zero already, so nobody is asked.
        assert all(0 <= driver.read_power_w(1.8e9) < 2e-9 for _ in range(12))
        served.zero_w = -1.5e-9
        assert driver.read_power_w(1.8e9) == 0


@pytest.mark.parametrize(
    ("role", "reply", "expected"),
    [
        ("attenuator", "60.00 dB", 60),
        ("attenuator", "ATT=12.5dB", 12.5),
        ("power_meter", "-30.0 dBm", 1e-6),
        ("power_meter", "2.5 uW", 2.5e-6),
        ("dc_meter", "-220 mV", 0.22**2 / 2200),
    ],
)
def test_replies_with_units_from_an_instrument_without_idn(role, reply, expected):
    options = {
        "attenuator": GENERIC["attenuator"] | {"get": "Q?"},
        "power_meter": {"read": "Q?", "unit": "dBm"},
        "dc_meter": {"read": "Q?", "load_ohm": 2200},
    }[role]
    with scripted([(b"Q?\n", f"{reply}\n".encode())] * (2 if role == "attenuator" else 3)) as address:
        driver = driver_class(role, "scpi")(DriverSettings(address, options=options | {"identify": "", "model": "X"}))
        assert driver.connect().model == "X"
        if role == "dc_meter":
            value = driver.read().power_w
        else:
            value = driver.attenuation_db() if role == "attenuator" else driver.read_power_w(1e9)
        assert value == pytest.approx(expected)
        driver.close()


@pytest.mark.parametrize(
    ("name", "channel"), [("rcdat", 1), ("rc8dat", 7), ("ztdat", 14), ("weinschel-8320", 2), ("j7211", 0), ("scpi", 1)]
)
def test_an_attenuator_is_left_anywhere_and_shows_a_key(name, channel):
    with bench("attenuator", name, {"channel": channel} if channel else {}, leftovers=True) as (served, driver, _):
        served.press_rate = 0
        assert driver.attenuation_db() == served.physics.settings["it"] < driver.steps_db.high
        assert driver.set_attenuation_db(10) == served.physics.settings["it"] == 10
        served.press()
        assert float(driver.snapshot()["attenuation_db"]) == served.physics.settings["it"] > 10


@pytest.mark.parametrize("seed", [1, 2])
def test_a_whole_run_on_leftovers_matches_the_clean_one(seed):
    assert leftovers.judged(seed)[:2] == ("", [])
