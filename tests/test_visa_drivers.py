"""Exact exchanges as the manuals give them, then the traps, against the simulator's servers."""

import socket

import pytest

from instruments import DriverSettings, LinkError, RangeError, SetupError
from instruments.controls.minicircuits import Rc4dat, Rcdat
from instruments.meters.dmm import Keysight3446x
from instruments.meters.power import KeysightU2000
from tests.support import QUICK, bench_and_drivers, scripted


def test_rcdat_exchange_with_greeting_and_blank_lines():
    script = [
        (b":MN?\r\n", b"MN=RCDAT-6000-90\r\n"),
        (b":SN?\r\n", b"\r\nSN=11604210008\r\n"),
        (b":FIRMWARE?\r\n", b"C4\r\n"),
        (b":SETATT=12.25\r\n", b"1\r\n"),
        (b":ATT?\r\n", b"12.25\r\n"),
    ]
    with scripted(script, greeting=b"\n") as address:
        driver = Rcdat(DriverSettings(address))
        identity = driver.connect()
        assert (identity.model, identity.serial, identity.simulated) == ("RCDAT-6000-90", "11604210008", False)
        assert driver.set_attenuation_db(12.25) == 12.25
        driver.close()


def test_rc4dat_exchange_and_a_refused_set():
    script = [
        (b":MN?\r\n", b"MN=RC4DAT-6G-95\r\n"),
        (b":SN?\r\n", b"SN=1\r\n"),
        (b":FIRMWARE?\r\n", b"B1\r\n"),
        (b":CHAN:3:SETATT:3.5\r\n", b"1\r\n"),
        (b":ATT?\r\n", b" 95.00  0.00 3.50 95.00\r\n"),
        (b":CHAN:3:SETATT:95\r\n", b"2\r\n"),
    ]
    with scripted(script) as address:
        driver = Rc4dat(DriverSettings(address, options={"channel": 3}))
        driver.connect()
        assert driver.set_attenuation_db(3.5) == 3.5
        with pytest.raises(LinkError, match="max_db"):
            driver.set_attenuation_db(95)


def setting(header, value, reply):
    return [(f"{header} {value}\n".encode(), b""), (f"{header}?\n".encode(), f"{reply}\n".encode())]


def test_dmm_exchange_gives_v_squared_over_r():
    script = [
        (b"*IDN?\n", b"Agilent Technologies,34410A,MY1,2.35\n"),
        (b"*CLS\n", b""),
        *setting("SENS:VOLT:IMP:AUTO", 1, 1),
        *setting("SENS:FUNC", '"VOLT"', '"VOLT"'),
        *setting("SENS:VOLT:RANG:AUTO", 1, 1),
        *setting("SENS:VOLT:NPLC", 10, "+1.00000000E+01"),
        *setting("TRIG:SOUR", "IMM", "IMM"),
        *setting("SAMP:COUN", 1, "+1"),
        (b"READ?\n", b"+2.00000000E+00\n"),
        (b"FETC?\n", b"+2.00000000E+00\n"),
        (b"SENS:VOLT:IMP:AUTO?\n", b"1\n"),
        (b"SYST:ERR?\n", b'+0,"No error"\n'),
    ]
    with scripted(script) as address:
        driver = Keysight3446x(DriverSettings(address, options={"load_ohm": 1000}))
        driver.connect()
        assert driver.read().power_w == pytest.approx(4e-3)
        driver.close()


def test_u2000_exchange_keeps_a_negative_reading():
    script = [
        (b"*IDN?\n", b"Agilent Technologies,U2001A,MY2,A1.03\n"),
        (b"*CLS\n", b""),
        *setting("UNIT:POW", "W", "W"),
        *setting("FORM", "ASC", "ASC"),
        *setting("INIT:CONT", 0, 0),
        *setting("TRIG:SOUR", "IMM", "IMM"),
        *setting("TRIG:DEL:AUTO", 1, 1),
        *setting("SENS:CORR:GAIN2:STAT", 0, 0),
        *setting("SENS:AVER:COUN:AUTO", 0, 0),
        *setting("SENS:AVER:COUN", 4, "+4"),
        *setting("SENS:FREQ", 1800000000, "+1.80000000E+009"),
        (b"READ?\n", b"-2.5E-010\n"),
        (b"FETC?\n", b"-2.5E-010\n"),
        (b"UNIT:POW?\n", b"W\n"),
        (b"SENS:FREQ?\n", b"+1.80000000E+009\n"),
        (b"SYST:ERR?\n", b'+0,"No error"\n'),
    ]
    with scripted(script) as address:
        driver = KeysightU2000(DriverSettings(address))
        driver.connect()
        assert driver.read_power_w(1.8e9) == -2.5e-10
        driver.close()


@pytest.mark.parametrize("value", [-0.25, 90.25, 1.1, float("nan")])
def test_a_bad_attenuation_is_refused_before_anything_is_sent(value):
    with pytest.raises(RangeError):
        Rcdat(DriverSettings("never opened")).set_attenuation_db(value)


def test_no_address_and_the_wrong_instrument_are_refused():
    with pytest.raises(SetupError, match="never searches"):
        Rcdat(DriverSettings("")).connect()
    with bench_and_drivers() as (simulator, _), pytest.raises(SetupError, match="34461A"):
        KeysightU2000(DriverSettings(simulator.addresses["dc_meter"])).connect()


@pytest.mark.parametrize("fault", ["timeout", "late", "cut", "garbled", "dropped", "overload"])
def test_a_spoiled_reading_raises_and_the_next_is_right(fault):
    with bench_and_drivers(QUICK | {"power_sensor.options.averages": 1}) as (simulator, drivers):
        sensor, served = drivers["power_sensor"], simulator.instruments["power_sensor"]
        served.faults.timeout_s = 0.2
        sensor.connect()
        served.faults.script(fault, "READ?")
        with pytest.raises(LinkError):
            sensor.read_power_w(1.8e9)
        with pytest.raises(LinkError, match="not connected"):  # The late reply can reach no later query.
            sensor.read_power_w(1.8e9)
        sensor.connect()
        assert abs(sensor.read_power_w(1.8e9)) < 3e-9


def test_a_silent_restart_does_not_pass_dbm_for_watts():
    with bench_and_drivers(QUICK) as (simulator, drivers):
        sensor, served = drivers["power_sensor"], simulator.instruments["power_sensor"]
        sensor.connect()
        sensor.read_power_w(1.8e9)
        served.restart()
        with pytest.raises(LinkError):
            sensor.read_power_w(1.8e9)
        sensor.connect()
        assert abs(sensor.read_power_w(1.8e9)) < 3e-9


def test_nagle_is_off_and_channels_of_a_box_share_one_link():
    one_box = {"rx_attenuator.driver": "rc4dat", "harvest_attenuator.driver": "RC4DAT"}
    with bench_and_drivers(one_box | {"harvest_attenuator.options.channel": 2}) as (simulator, drivers):
        first, second = drivers["rx_attenuator"], drivers["harvest_attenuator"]
        first.connect()
        first.set_attenuation_db(3)
        second.set_attenuation_db(7)
        assert simulator.physics.settings == {"rx_attenuator": 3, "harvest_attenuator": 7}
        resource = first._session._resource
        link = resource.visalib.sessions[resource.session].interface
        assert link.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
