"""Exact exchanges as the manuals give them, then the traps, against the simulator's servers."""

import socket

import pytest

from instruments import DriverSettings, LinkError, RangeError, SetupError
from instruments.controls.minicircuits import Rc4dat, Rcdat, Ztdat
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
        *[(b":CHAN:3:SETATT:95\r\n", b"2\r\n")] * 3,
    ]
    with scripted(script) as address:
        driver = Rc4dat(DriverSettings(address, options={"channel": 3}))
        driver.connect()
        assert driver.set_attenuation_db(3.5) == 3.5
        with pytest.raises(SetupError, match="max_db"):
            driver.set_attenuation_db(95)


def test_ztdat_exchange_addresses_a_block():
    script = [
        (b":MN?\r\n", b"ZTDAT-16-6G95A\r\n"),
        (b":MN?\r\n", b"ZTDAT-16-6G95A\r\n"),
        (b":SN?\r\n", b"1\r\n"),
        (b":FIRMWARE?\r\n", b"A1\r\n"),
        (b":02:CHAN:3:SETATT:3.5\r\n", b":02:1\r\n"),
        (b":02:CHAN:3:ATT?\r\n", b":02:3.50\r\n"),
    ]
    with scripted(script) as address:
        driver = Ztdat(DriverSettings(address, options={"channel": 7}))
        driver.connect()
        assert driver.set_attenuation_db(3.5) == 3.5
        driver.close()


def lines(*pairs):
    return [(f"{line}\n".encode(), f"{reply}\n".encode()) for line, reply in pairs]


def test_34401a_exchange_undoes_a_null_and_gives_v_squared_over_r():
    ask = "FUNC?;:VOLT:DC:RANG:AUTO?;:VOLT:DC:NPLC?;:TRIG:SOUR?;:TRIG:COUN?;:TRIG:DEL:AUTO?;:SAMP:COUN?;"
    ask += ":INP:IMP:AUTO?;:ZERO:AUTO?;:CALC:STAT?"
    right = '"VOLT";1;+1.00000000E+01;IMM;+1.00000000E+00;1;+1;1;1;0'
    script = lines(
        *[("*IDN?", "HEWLETT-PACKARD,34401A,0,11-5-2")] * 2,
        ("ROUT:TERM?", "FRON"),
        (ask, '"VOLT:AC";1;+1.00000000E+01;IMM;+1.00000000E+00;1;+1;0;1;1'),
        ('*CLS;:FUNC "VOLT";:INP:IMP:AUTO 1;:CALC:STAT 0;:SYST:ERR?', '+0,"No error"'),
        (ask, right),
        ("*CLS;:INIT;:FETC?;:FETC?", "-2.00000000E+00;-2.00000000E+00"),
        (f"{ask};:ROUT:TERM?;:SYST:ERR?", f'{right};FRON;+0,"No error"'),
    )
    with scripted(script) as address:
        driver = Keysight3446x(DriverSettings(address, options={"load_ohm": 1000}))
        driver.connect()
        reading = driver.read()
        assert (reading.voltage_v, reading.power_w) == (-2, pytest.approx(4e-3))
        driver.close()


def test_u2000_exchange_keeps_a_negative_reading_and_leaves_out_what_the_sensor_denies():
    ask = "SENS:MRAT?;:TRIG:COUN?;:SENS:DET:FUNC?;:SENS:POW:AC:RANG:AUTO?;:INIT:CONT?;:TRIG:SOUR?;:UNIT:POW?;:FORM?;"
    ask += ":TRIG:DEL:AUTO?;:SENS:CORR:GAIN2:STAT?;:SENS:CORR:DCYC:STAT?;:SENS:AVER:STAT?"
    rest = "SENS:AVER:COUN:AUTO?;:SENS:AVER:COUN?;:SENS:FREQ?"
    right, fine = "NORM;+1;AVER;1;0;IMM;W;ASC;1;0;0;1", '+0,"No error"'
    denial = [("*OPC?;:SENS:CORR:CSET2:STAT?", "1"), ("SYST:ERR?", '-113,"Undefined header"'), ("SYST:ERR?", fine)]
    script = lines(
        *[("*IDN?", "Agilent Technologies,U2001A,MY2,A1.01")] * 2,
        ("*OPC?;:SENS:DET:FUNC?", "1;AVER"),
        ("*OPC?;:SENS:POW:AC:RANG:AUTO?", "1;1"),
        ("*OPC?;:SENS:CORR:DCYC:STAT?", "1;0"),
        *denial * 2,
        (ask, right),
        (rest, "0;+4;+1.80000000E+009"),
        ("*CLS;:INIT:CONT 0;:READ?;:FETC?", "-2.5E-010;-2.5E-010"),
        (ask, right),
        (f"{rest};:SYST:ERR?", f"0;+4;+1.80000000E+009;{fine}"),
    )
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


def test_a_garbled_model_does_not_choose_the_commands():
    script = lines(("*IDN?", "Agilent,U2041A,MY2,A1"), ("*IDN?", "Agilent,U2001A,MY2,A1"))
    with scripted(script) as address, pytest.raises(LinkError, match="garbled identity"):
        KeysightU2000(DriverSettings(address)).connect()
