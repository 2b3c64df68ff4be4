"""One contract for every driver of a role, against the simulator; and what only some drivers promise."""

import contextlib
import json
import os
import sys
from dataclasses import asdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import instruments
from hil.analysis.replay import replay
from hil.bench.transcript import converse
from hil.errors import InputError
from instruments import DriverSettings, LinkError, RangeError, SetupError
from instruments.registry import driver_class, drivers
from instruments.sim.bench import SimulatedBench
from instruments.sim.config import Device
from instruments.sim.physics import Transmitter
from tests.support import (
    FAR_END,
    PAPER,
    QUICK,
    ROOT,
    SMALL,
    bench_and_drivers,
    db,
    measure,
    plan_for,
    scripted,
    sets,
    shared,
)
from tests.test_simulated_network import config, dbm, part, send

GENERIC = {
    "attenuator": {
        "set": ":ATT{channel} {value}",
        "get": ":ATT{channel}?",
        "max_db": 63.5,
        "step_db": 0.5,
        "reply": "OK",
    },
    "power_meter": {"read": "POW?", "unit": "dBm", "frequency": "FREQ {value}", "zero": "ZERO", "terminator": "crlf"},
    "dc_meter": {"read": "MEAS:VOLT?", "setup": ["RANGE 10"]},
}
SECTIONS = {"radio": "far_end", "attenuator": "rx_attenuator", "power_meter": "power_sensor", "dc_meter": "dc_meter"}
PROTOCOLS = dict(
    zip(SECTIONS, (instruments.Radio, instruments.Attenuator, instruments.PowerMeter, instruments.DcMeter), strict=True)
)
TONE = (8000 * np.stack([f(2 * np.pi * np.arange(1024) / 16) for f in (np.cos, np.sin)], axis=1)).astype(np.int16)


WAYS = {name: (name, {}) for name in ("socket", "vxi11", "hislip", "serial", "http")}
WAYS |= dict.fromkeys(("prologix", "prologix-usb"), ("socket", {"gpib_address": 7}))
"""The simulator's transport and the driver's options, for each way to reach an instrument."""
ADAPTERS = {"prologix": "PRLGX-TCPIP::127.0.0.1::INTFC", "prologix-usb": "PRLGX-ASRL::simulated::INTFC"}
"""These only choose the simulated adapter's model, and are never opened."""
WAY = os.environ.get("FDHIL_TRANSPORT", "")
"""trials/transports.py runs this file over each way. Without one it is a socket, and no fault that means waiting."""


def way(role, name):
    transport, options = WAYS[WAY or "socket"]
    return transport, {} if role == "radio" or name == "manual" else options


def choose(role, name):
    section = SECTIONS[role]
    return {f"{section}.driver": name, f"{section}.options": GENERIC[role] if name == "scpi" else {}}


@contextlib.contextmanager
def connected(role, name):
    transport, options = way(role, name)
    overrides = PAPER | QUICK | FAR_END | choose(role, name) | {"simulation.transport": transport}
    overrides[f"{SECTIONS[role]}.options"] = overrides[f"{SECTIONS[role]}.options"] | options
    overrides |= {f"{SECTIONS[role]}.resource": ADAPTERS[WAY]} if options else {}
    with bench_and_drivers(overrides) as (simulator, built):
        driver = built[SECTIONS[role]]
        assert isinstance(driver, PROTOCOLS[role])
        identity = driver.connect()
        driver.close()
        assert driver.connect() == identity and (identity.simulated or name == "manual")
        yield simulator, driver


def light(simulator):
    """A tone of 25 dBm, of which -11.1 dBm reach the rectifier and -20.6 dBm the sensor."""
    simulator.physics.set_transmitter("radio", Transmitter(np.ones(16, complex), -20, 1.8e9))
    simulator.physics.set_control("harvest_attenuator", 0)


def survives_faults(simulator, section, driver, operation, expected):
    """With some exchanges spoiled, an operation raises LinkError or is right."""
    if not (served := simulator.instruments.get(section)):
        return
    served.faults.kinds, served.faults.rate, right = ("garbled", "dropped", "restart", "overload"), 0.03, 0
    served.faults.kinds += ("timeout", "late", "cut") * bool(WAY)
    for _ in range(25):
        with contextlib.suppress(LinkError):
            driver.connect()
            assert operation() == expected
            right += 1
    assert right or "keithley" in served.device.driver  # Its sweep is a hundred exchanges.


@pytest.mark.parametrize("name", drivers("attenuator"))
def test_attenuator(name):
    with connected("attenuator", name) as (simulator, driver):
        steps = driver.steps_db
        for value in (0, 5 * steps.step, steps.high):
            assert driver.set_attenuation_db(value) == driver.attenuation_db() == value
            assert simulator.physics.settings["rx_attenuator"] == value
        for value in (-steps.step, steps.step / 2, steps.high + steps.step, float("nan")):
            with pytest.raises(RangeError):
                driver.set_attenuation_db(value)
        assert simulator.physics.settings["rx_attenuator"] == steps.high
        survives_faults(simulator, "rx_attenuator", driver, lambda: driver.set_attenuation_db(4), 4)


@contextlib.contextmanager
def alone(role, name, options, wiring, parts, **more):
    """The driver of the part called "it", on a small bench that carries a tone of 0 dBm."""
    transport, link = way(role, name)
    options = options | link
    devices = {"it": Device(name, role, options, timeout_s=0.15, adapter=ADAPTERS.get(WAY, ""))}
    with SimulatedBench(config(wiring, parts, devices, transport=transport, **more)) as simulator:
        settings = DriverSettings(simulator.addresses.get("it", ""), 0.15, options, simulator.operators.get("it"))
        with contextlib.closing(driver_class(role, name)(settings)) as driver:
            assert driver.connect().simulated or name == "manual"
            send(simulator.physics)
            yield simulator, driver


COMMANDS = {"set": "SET{channel} {value}", "get": "SET{channel}?", "channel": 2}


@pytest.mark.parametrize(
    ("role", "name", "options", "value", "gain"),
    [
        (role, name, options | (COMMANDS if name == "scpi" else {}), value, gain)
        for role, options, value, gain in (
            ("phase_shifter", {}, 90, -1j),
            ("phase_shifter", {"min": -180, "max": 178.59375, "step": 1.40625}, -178.59375, -0.9997 + 0.02454j),
            ("switch", {"min": 1, "max": 3, "step": 1}, 2, 0.01),
            ("splitter", {}, 0.25, 0.5),
        )
        for name in drivers(role)
    ]
    + [("switch", "scpi", COMMANDS | {"max": 3, "positions": ["J1", "J2", "(@3)"], "reply": "OK"}, 3, 0.01)],
)
def test_control(role, name, options, value, gain):
    parts = {"it": part(role, 4, isolation_db=40) if role == "switch" else part(role)}
    with alone(role, name, options, "tx it, it rx", parts) as (simulator, driver):
        assert isinstance(driver, instruments.Control) and getattr(driver, "needs_operator", False) == (
            name == "manual"
        )
        steps = driver.steps
        for setting in (steps.high, steps.low, value):
            assert driver.set_value(setting) == driver.value() == simulator.physics.settings["it"] == setting
        for bad in (steps.low - steps.step, steps.low + steps.step / 2, steps.high + steps.step, float("nan")):
            with pytest.raises(RangeError):
                driver.set_value(bad)
        assert simulator.physics.arriving("rx")["tx"].envelope[0] == pytest.approx(gain, abs=1e-4)

        def there_and_back():
            return [(driver.set_value(one), simulator.physics.settings["it"]) for one in (steps.low, value)]

        survives_faults(simulator, "it", driver, there_and_back, [(steps.low, steps.low), (value, value)])


PROGRAMMABLE = {"read": "VOLT?", "load_ohm": 2200, "set_load": "RES {value}", "get_load": "RES?"}


@pytest.mark.parametrize(
    ("role", "options", "message"),
    [
        ("switch", COMMANDS | {"positions": ["A", "a"]}, "2 different words"),
        ("switch", COMMANDS | {"positions": ["A", "B\n*RST"]}, "one line"),
        ("switch", COMMANDS | {"min": 0}, "count 1, 2"),
        ("splitter", COMMANDS | {"min": -1}, "negative"),
        ("splitter", COMMANDS | {"set": "SET"}, "must hold {value}"),
        ("phase_shifter", COMMANDS | {"min": 360}, "above options.min"),
        ("dc_meter", PROGRAMMABLE | {"get_load": ""}, "get_load is missing"),
    ],
)
def test_bad_options_are_named(role, options, message):
    with pytest.raises(SetupError, match=message):
        driver_class(role, "scpi")(DriverSettings(options=options))


@pytest.mark.parametrize("name", ["keithley-2400", "keithley-2450", "scpi"])
def test_settable_load(name):
    parts = {"dc": part("rectifier")}
    with alone("dc_meter", name, PROGRAMMABLE if name == "scpi" else {}, "tx dc", parts) as (simulator, driver):
        assert isinstance(driver, instruments.SettableLoad) and driver.settable_load
        assert driver.is_load == (name != "scpi") and driver.duration_s > 0
        for level_dbm in (-40, 0):
            assert dbm(send(simulator.physics, level_dbm), "dc") == pytest.approx(level_dbm)
            best_w = 0.7e-3 * 10 ** (level_dbm / 10)
            for ohm in (50, 1e6, 10_000):
                driver.set_load_ohm(ohm)
                reading = driver.read()
                expected = pytest.approx(best_w * 4 * ohm * 2200 / (ohm + 2200) ** 2, rel=0.011)
                assert (reading.power_w, reading.load_ohm) == (expected, ohm)
                assert len(reading.load_sweep) <= 12 and all(watts >= 0 for _, watts in reading.load_sweep)
        with pytest.raises(RangeError):
            driver.set_load_ohm(0)
        driver.set_load_ohm(None)
        reading = driver.read()
        assert (reading.power_w, reading.load_ohm) == (pytest.approx(0.7e-3, rel=0.002), pytest.approx(2200, rel=0.06))
        driver.set_load_ohm(10_000)
        survives_faults(simulator, "it", driver, lambda: driver.read().power_w, expected)


@pytest.mark.parametrize("name", ["34461a", "scpi"])
def test_a_voltmeter_across_a_resistor_cannot_set_it(name):
    options = {"load_ohm": 100} | (GENERIC["dc_meter"] if name == "scpi" else {})
    driver = driver_class("dc_meter", name)(DriverSettings(options=options))
    assert not (driver.is_load or driver.settable_load or hasattr(driver, "set_load_ohm"))


@pytest.mark.parametrize("name", drivers("power_meter"))
def test_power_meter(name):
    with connected("power_meter", name) as (simulator, driver):
        simulator.physics.set_transmitter("radio", Transmitter())
        driver.zero()
        assert abs(driver.read_power_w(1.8e9)) < driver.floor_w
        light(simulator)
        expected = pytest.approx(10**-5.06, rel=0.011)
        assert driver.read_power_w(1.8e9) == expected
        with pytest.raises(RangeError):
            driver.read_power_w(1.0)
        survives_faults(simulator, "power_sensor", driver, lambda: driver.read_power_w(1.8e9), expected)


@pytest.mark.parametrize("name", drivers("dc_meter"))
def test_dc_meter(name):
    with connected("dc_meter", name) as (simulator, driver):
        dark = driver.read()
        assert abs(dark.power_w) <= max(dark.floor_w, 1e-12)
        light(simulator)
        expected = pytest.approx(0.7 * 10**-4.11, rel=0.021)
        reading = driver.read()
        assert reading.power_w == expected
        if reading.load_sweep:  # The best point is inside the sweep, which never feeds the rectifier.
            volts, watts = np.array(reading.load_sweep).T
            assert len(volts) <= 32 and volts[0] < reading.voltage_v < volts[-1] and watts.min() >= 0
            assert reading.voltage_v == pytest.approx(simulator.physics.rectifier_source()[0] / 2, rel=0.03)
        driver.stop()
        assert getattr(simulator.instruments["dc_meter"], "state", {}).get("output", "0") == "0"
        survives_faults(simulator, "dc_meter", driver, lambda: driver.read().power_w, expected)


@pytest.mark.wire
@pytest.mark.parametrize("name", drivers("radio"))
def test_radio(name):
    with connected("radio", name) as (simulator, driver):
        driver.stop()
        assert driver.set_sample_rate_hz(15.36e6) == 15.36e6
        assert driver.set_bandwidth_hz(8e6) >= 8e6
        assert driver.set_frequency_hz(1.8e9) == pytest.approx(1.8e9, abs=10)
        for bad in (
            lambda: driver.set_tx_gain_db(1),
            lambda: driver.set_frequency_hz(7e9),
            lambda: driver.transmit(TONE / 2),
        ):
            with pytest.raises(RangeError):
                bad()
        driver.transmit(TONE)
        driver.set_tx_enabled(True)
        assert driver.set_tx_gain_db(-10) == -10
        sent = simulator.physics.transmitters["far_end"]
        assert (len(sent.samples) / sent.rate_hz, abs(sent.samples).mean()) == pytest.approx(
            (1024 / 15.36e6, 8000 / 32768), rel=0.01
        )
        assert driver.receive(2000).shape == (2000, 2)
        driver.verify()
        simulator.radios["far_end"].board.restart()
        with pytest.raises(instruments.SettingsLost):
            driver.verify()
        driver.stop()
        assert simulator.physics.transmitters["far_end"].samples is None


@pytest.mark.wire
@pytest.mark.parametrize(
    ("radio", "dump", "others"),
    [
        ("pluto", "pluto", ("weinschel-8320", "e4418b", "keithley-2400")),
        ("pluto-2ch", "adrv9361-z7035", ("j7211", "nrp", "keithley-2450")),
        ("adrv9361-z7035", "adrv9361-z7035", ("scpi", "scpi", "scpi")),
        ("adrv9364-z7020", "adrv9364-z7020", ("manual", "n1913a", "34465a")),
        ("adrv9002", "adrv9002", ("rc4dat", "u2000", "34461a")),
    ],
)
def test_a_campaign_runs_and_touches_only_what_the_real_board_has(tmp_path, radio, dump, others):
    overrides = SMALL | PAPER | {"radio.driver": radio, "sweep.tx_power_dbm": [23, 26], "sweep.rho": [0.1, 0.4, 0.63]}
    for role, name in zip(list(SECTIONS)[1:], others, strict=True):
        overrides |= choose(role, name)
    capture, simulator = measure(tmp_path / "a.h5", overrides)
    results = replay(capture, "linear")
    assert results.verdict == {"sic_residual": "agrees", "harvested_dc": "agrees"}
    residuals = {point.tx_power_dbm + db(point.rho) > 20: point.residual_over_noise_db for point in results.points}
    assert residuals[False] < 1 < residuals[True]
    assert not simulator.physics.overloads
    real = set()
    for device in ElementTree.parse(shared(f"data/iio/{dump}.xml")).iter("device"):
        for owner in (device, *device.iter("channel")):
            place = ("", False) if owner is device else (owner.get("id"), owner.get("type") == "output")
            real |= {(device.get("name"), *place, one.get("name")) for one in owner if "attribute" in one.tag}
    touched = simulator.radios["radio"].board.touched
    assert len(touched) > 10 and touched <= real


def test_the_adrv9009_is_refused_as_the_full_duplex_node():
    with pytest.raises(InputError, match=r"TDD.*far_end"):
        plan_for({"radio.driver": "ADRV9009"})


@pytest.mark.parametrize(
    ("role", "name", "script", "operate"),
    [
        (
            "attenuator",
            "weinschel-8320",
            [
                (b"*IDN?\r\n", b">Weinschel, 8320, 1, V1\r\n>"),
                (b"ATTN 1 10\r\n", b">"),
                (b"ATTN? 1\r\n", b"10.00\r\n>"),
            ],
            10,
        ),
        (
            "attenuator",
            "j7211",
            [(b"*IDN?\r", b"Agilent Technologies,J7211A,MY1,1\r"), (b"ATT 010\r", b""), (b"ATT?\r", b"10\r")],
            10,
        ),
    ],
)
def test_exact_exchanges(role, name, script, operate):
    with scripted(script) as address, contextlib.closing(driver_class(role, name)(DriverSettings(address))) as driver:
        driver.connect()
        assert driver.set_attenuation_db(operate) == operate


def test_a_generic_command_stays_one_line():
    with pytest.raises(InputError, match="one line"):
        plan_for(choose("attenuator", "scpi") | {"rx_attenuator.options": GENERIC["attenuator"] | {"get": "A?\n*RST"}})


def test_a_driver_from_another_package(tmp_path, monkeypatch):
    (tmp_path / "acme.py").write_text(
        "from instruments.controls.minicircuits import Rcdat\nclass Box(Rcdat):\n    default_max_db = 42.0"
    )
    (info := tmp_path / "acme-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: acme\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[fdhil.attenuator]\nAcme = acme:Box\nbroken = acme:Gone\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert plan_for({"rx_attenuator.driver": "acme"}).parts.drivers["rx_attenuator"].steps_db.high == 42
    with pytest.raises(SetupError, match="cannot be loaded"):
        driver_class("attenuator", "broken")
    del sys.modules["acme"]


def play_back(path):
    """The drivers must say exactly what the transcript holds, and read the same from the replies."""
    played = 0
    for record in json.loads(Path(path).read_text())["instruments"].values():
        if record["exchanges"] and "error" not in record:
            build = driver_class(record["role"], record["driver"])
            record["options"].pop("gpib_address", None)  # The adapter's own commands are not recorded.
            session = (probe := build(DriverSettings("TCPIP::::SOCKET", options=record["options"])))._session
            script = [
                ((command + session.write_end).encode(), b"" if reply is None else (reply + session.read_end).encode())
                for command, reply in record["exchanges"]
            ]
            with (
                scripted(script) as address,
                contextlib.closing(type(probe)(DriverSettings(address, options=record["options"]))) as driver,
            ):
                identity, result = converse(record["role"], driver)
            assert (asdict(identity), result) == (record["identity"], record["result"])
            played += 1
    return played


@pytest.mark.wire
def test_a_recorded_transcript_becomes_a_test(hil, lab):
    path = lab.folder / "transcript.json"
    hil("doctor", "--bench", lab.bench, "--simulate", "--record", path, *sets(choose("dc_meter", "keithley-2450")))
    assert "127.0.0.1" not in path.read_text()
    assert play_back(path) == 4
    for sent_in in (ROOT / "tests" / "transcripts").glob("*.json"):
        assert play_back(sent_in)
