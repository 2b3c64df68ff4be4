"""The ways to reach an instrument. trials/transports.py runs the whole contract, and campaigns, over each."""

import contextlib
import json
import re
import socket
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib.metadata import EntryPoint

import pytest

from hil.analysis.replay import replay
from hil.bench.parts import Parts
from hil.bench.simulate import start_simulator
from hil.errors import InputError
from hil.settings.pair import example_pair
from instruments import DriverSettings, LinkError, SetupError, registry, session_for
from instruments.controls.minicircuits import Rcdat
from instruments.sim.bench import SimulatedBench
from instruments.sim.config import Device
from instruments.sim.transports.serial_line import Framing, as_heard
from instruments.transports import prologix
from tests import test_driver_contract as contract
from tests.support import PAPER, ROOT, SMALL, bench_and_drivers, measure, python, scripted, sets
from tests.test_simulated_network import config, part

needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminal")


def ways(*names):
    return [pytest.param(name, marks=[needs_pty] * (name in ("serial", "prologix-usb"))) for name in names]


@contextlib.contextmanager
def source_meter(way, own=None, timeout_s=0.15, **options):
    """A simulated 2400 whose front panel has the `own` options, and a driver that has these too unless told others."""
    transport, link = contract.WAYS[way]
    device = Device(
        "keithley-2400", "dc_meter", link | (own or {}), timeout_s=timeout_s, adapter=contract.ADAPTERS.get(way, "")
    )
    with SimulatedBench(config("tx dc", {"dc": part("rectifier")}, {"it": device}, transport=transport)) as simulator:
        settings = DriverSettings(simulator.addresses["it"], timeout_s, device.options | options)
        with contextlib.closing(registry.driver_class("dc_meter", "keithley-2400")(settings)) as driver:
            yield simulator.instruments["it"], driver, session_for(settings)


@pytest.mark.parametrize("way", ways("vxi11", "hislip", "serial", "http", "prologix", "prologix-usb"))
def test_the_contract_holds_over_each_transport(way, monkeypatch):
    monkeypatch.setattr(contract, "WAY", way)
    with contract.connected("attenuator", "rcdat") as (simulator, driver):
        faults = simulator.instruments["rx_attenuator"].faults
        for value, kind in enumerate(("timeout", "cut", "garbled", "dropped")):
            assert driver.set_attenuation_db(value) == value == simulator.physics.settings["rx_attenuator"]
            faults.script(kind, "ATT?")
            with pytest.raises(LinkError):
                driver.set_attenuation_db(12.25)
            assert driver.connect().model == "RCDAT-6000-90"


@pytest.mark.parametrize("way", ways("vxi11", "hislip", "serial", "prologix", "prologix-usb"))
def test_after_a_late_reply_the_source_meter_goes_off_at_the_first_try(way):
    with source_meter(way, {"baud_rate": 57600}) as (served, driver, session):
        driver.connect()
        session.write("OUTP 1")
        served.faults.script("late", "OUTP?")
        with pytest.raises(LinkError):
            session.query("OUTP?")
        assert served.state["output"] == "1"
        assert "2400" in driver.connect().model
        driver.stop()
        assert served.state["output"] == "0"
        assert served.clears == (0 if way == "serial" else 2)


def test_a_raw_socket_gets_nothing_but_the_commands():
    with scripted([(b"A?\r", b"1\n")]) as address:
        session = session_for(DriverSettings(address, options={"write_terminator": "cr"}))
        with contextlib.closing(session):
            session.open()
            assert session.query("A?") == "1"


@needs_pty
def test_a_reply_that_another_program_abandoned_is_not_taken():
    with source_meter("serial") as (served, _, session):
        served.faults.script("late", "OUTP?")
        with open(served.address[4:-7], "wb", buffering=0) as port:
            session.open()
            port.write(b"OUTP?\n*IDN?\n*OPC?\n")
        assert "2400" in session.query("*IDN?")
        assert session.query("OUTP?") == "0"


@needs_pty
def test_a_serial_line_is_as_slow_as_its_baud_rate():
    with source_meter("serial", {"baud_rate": 2400, "terminator": "CR"}) as (_, driver, session):
        driver.connect()
        began = time.monotonic()
        characters = len(session.query("*IDN?")) + 7
        assert time.monotonic() - began >= characters * 10 / 2400 > session.timeout_s


@needs_pty
@pytest.mark.parametrize(
    ("panel", "options", "named"),
    [
        ({"baud_rate": 19200}, {"baud_rate": 38400}, "baud_rate = 38400"),
        ({"baud_rate": 19200, "terminator": "CR"}, {"terminator": "LF"}, "read_terminator = LF"),
        ({"baud_rate": 19200}, {}, "data_bits = 8, parity = none"),
    ],
)
def test_wrong_serial_settings_are_named(panel, options, named):
    with source_meter("serial", panel, **options) as (served, driver, _):
        right = served.server.framing
        if not options:
            served.server.framing = replace(right, data_bits=7, parity="even")
        with pytest.raises(LinkError, match=named):
            driver.connect()
        served.server.framing = right
        assert "2400" in type(driver)(DriverSettings(served.address, 0.15, panel)).connect().model


def test_a_uart_hears_what_the_bits_say():
    # C is 0x43, with three ones, so even parity sets the eighth bit. A has two.
    assert as_heard(b"CA", Framing(9600, 7, "even"), Framing()) == b"\xc3A"
    assert as_heard(b"*IDN?", Framing(stop_bits=2), Framing()) == b"*IDN?"
    # At twice the rate, the start bit of 0xFF also fills the first data bit.
    assert as_heard(b"\xff", Framing(9600), Framing(19200)) == b"\xfe"


def test_every_serial_option_reaches_the_port():
    options = {"baud_rate": 1200, "data_bits": 7, "parity": "Even", "stop_bits": 2, "flow_control": "DTR/DSR"}
    if sys.platform == "win32":
        pytest.skip("pyvisa-py cannot name pyserial's loopback on Windows")
    with contextlib.closing(session_for(DriverSettings("ASRLloop://::INSTR", options=options))) as session:
        session.open()
        port = session._resource.visalib.sessions[session._resource.session].interface
        assert (port.baudrate, port.bytesize, port.parity, port.stopbits, port.dsrdtr) == (1200, 7, "E", 2, True)


def test_without_a_pseudo_terminal_the_error_is_clear(monkeypatch):
    parts = Parts(example_pair({"simulation.transport": "serial"})[0])
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(InputError, match="Windows lacks"):
        start_simulator(parts)


ADAPTER = "PRLGX-TCPIP::127.0.0.1::1234::INTFC"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"dc_meter.options.baud_rate": "fast"}, "baud_rate must be a whole number"),
        ({"dc_meter.options.baudrate": 9600}, "did you mean baud_rate"),
        ({"dc_meter.options.parity": "mark"}, "none, even or odd"),
        ({"power_sensor.options.terminator": "NUL"}, "terminator must be LF"),
        ({"radio.options.baud_rate": 9600}, "does not use VISA"),
        ({"dc_meter.resource": ADAPTER}, "gpib_address is missing"),
        ({"dc_meter.resource": ADAPTER, "dc_meter.options.gpib_address": 31}, "from 0 to 30"),
        ({"dc_meter.resource": "GPIB0::7::INSTR", "dc_meter.options.gpib_address": 7}, "for a Prologix adapter"),
        (
            {
                f"{n}.{k}": v
                for n in ("dc_meter", "power_sensor")
                for k, v in (("resource", ADAPTER), ("options.gpib_address", 7))
            },
            "the same instrument",
        ),
        (
            {
                f"{n}_attenuator.{k}": v
                for n in ("rx", "harvest")
                for k, v in (("resource", "ASRL1"), ("driver", "rc4dat"))
            }
            | {"rx_attenuator.options": {"channel": 2, "baud_rate": 19200}},
            "on the same link",
        ),
        ({"rx_attenuator.resource": "http://127.0.0.1/ATT?"}, "no path"),
        ({"rx_attenuator.resource": "https://127.0.0.1"}, "must be http://HOST"),
    ],
)
def test_bad_link_options_are_refused_before_any_contact(overrides, message):
    with pytest.raises(InputError, match=message):
        Parts(example_pair(overrides)[0])


@pytest.mark.parametrize("way", ways("prologix", "prologix-usb"))
def test_instruments_share_an_adapter_and_outlast_its_longest_read(way, monkeypatch):
    monkeypatch.setattr(prologix, "_LONGEST_READ_S", 0.02)
    overrides = {}
    for name, number in (("dc_meter", 22), ("power_sensor", 13)):
        overrides |= {f"{name}.resource": contract.ADAPTERS[way], f"{name}.options.gpib_address": number}
    with bench_and_drivers(overrides) as (simulator, drivers):
        assert simulator.addresses["dc_meter"] == simulator.addresses["power_sensor"]
        assert ("ASRL" in simulator.addresses["dc_meter"]) == (way == "prologix-usb")
        pair = drivers["dc_meter"], drivers["power_sensor"]

        def models(driver):
            return {(driver.connect().model, driver.close())[0] for _ in range(10)}

        with ThreadPoolExecutor(2) as pool:
            (meter,), (sensor,) = pool.map(models, pair)
        assert "3446" in meter and "U20" in sensor
        served = simulator.instruments["dc_meter"]
        served.faults.timeout_s = 0.2
        served.faults.script("late", "*IDN?")
        assert pair[0].connect().model == meter
        pair[0]._session.write("VOLT:NPLC +1E+1")
        assert pair[0]._session.query("*OPC?") == "1" and "VOLT:NPLC +1E+1" in served.commands
        assert served.server.saves == 0


@pytest.mark.parametrize(
    ("address", "resource"),
    [
        ("PRLGX-TCPIP0::host::INTFC", "TCPIP::host::1234::SOCKET"),
        ("prlgx-asrl::COM3::INTFC", "ASRL3::INSTR"),
        ("PRLGX-ASRL::/dev/ttyUSB0::INTFC", "ASRL/dev/ttyUSB0::INSTR"),
    ],
)
def test_an_adapter_is_named_as_pyvisa_names_it(address, resource):
    assert prologix.adapter_resource(address) == resource


@contextlib.contextmanager
def web_server(response):
    """Gives every request this response. Yields its URL, and the first line of each request."""
    requests = []

    def serve():
        with contextlib.suppress(OSError):
            while True:
                with listener.accept()[0] as link:
                    requests.append(link.recv(4096).split(b"\r\n")[0])
                    link.sendall(response)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}", requests


def test_http_takes_no_proxy_and_follows_no_redirect(monkeypatch):
    with web_server(b"HTTP/1.0 200 OK\r\n\r\n") as (elsewhere, strays):
        for name in ("http_proxy", "HTTP_PROXY", "all_proxy"):
            monkeypatch.setenv(name, elsewhere)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        with web_server(b"HTTP/1.0 200 OK\r\n\r\n1") as (address, requests):
            driver = Rcdat(DriverSettings(address))
            driver._session.open()
            assert driver.set_attenuation_db(1) == 1
            assert requests == [b"GET /SETATT=1 HTTP/1.1", b"GET /ATT? HTTP/1.1"]
        moved = f"HTTP/1.0 302 Found\r\nLocation: {elsewhere}/\r\n\r\n".encode()
        with web_server(moved) as (address, _), pytest.raises(SetupError, match="302"):
            Rcdat(DriverSettings(address)).connect()
        assert not strays


def test_hil_sim_keeps_the_ports_of_the_bench_file():
    with contextlib.ExitStack() as stack:
        ports = [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(3)]
    wanted = {
        "rx_attenuator": f"http://127.0.0.1:{ports[0]}",
        "power_sensor": f"TCPIP::127.0.0.1::hislip0,{ports[1]}::INSTR",
        "dc_meter": f"PRLGX-TCPIP::127.0.0.1::{ports[2]}::INTFC",
    }
    overrides = {f"{name}.resource": address for name, address in wanted.items()}
    overrides |= {"simulation.transport": "hislip", "dc_meter.options.gpib_address": 3}
    with start_simulator(Parts(example_pair(overrides)[0]), own_ports=True) as simulator:
        assert wanted.items() <= simulator.addresses.items()


FOREIGN = """
import pyvisa
from instruments import Identity, Steps
from instruments.controls.minicircuits import Rcdat

class Extended(Rcdat):
    default_max_db = 70.0

class Unsimulated:
    steps_db, accuracy, floor_w, frequency_hz = Steps(0, 63, 0.5), 0.01, 1e-9, Steps(1e6, 6e9)
    def __init__(self, settings): pass

class Meter:
    accuracy = 0.01
    def __init__(self, settings): pass

class Sensor(Meter):
    floor_w, frequency_hz = 1e-9, Steps(1e6, 6e9)

class Direct(Sensor):
    def __init__(self, settings): self.address = settings.address
    def connect(self):
        self.link = pyvisa.ResourceManager().open_resource(self.address, read_termination="\\n")
        self.link.write("HELLO")
        return Identity("direct", "1", self.link.query("FW?"))
    def close(self): self.link.close()
    def zero(self): pass
    def read_power_w(self, frequency_hz): return float(self.link.query("W?"))
    @staticmethod
    def simulate(command, part): return {"FW?": part.firmware, "W?": part.power_w()}.get(command)
"""


@pytest.fixture
def foreign(tmp_path, monkeypatch):
    """Drivers as another package lists them. One is the example of the manual."""
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/adding-an-instrument.md").read_text(), re.DOTALL)[1]
    (tmp_path / "acme_lab.py").write_text(example + FOREIGN)
    monkeypatch.syspath_prepend(tmp_path)
    names = ("AcmeAttenuator", "Extended", "Unsimulated", "Meter", "Sensor", "Direct")
    monkeypatch.setattr(registry, "entry_points", lambda group: [EntryPoint(n, f"acme_lab:{n}", group) for n in names])
    yield lambda *drivers: {
        f"{section}.{key}": value
        for section, driver in zip(
            ("rx_attenuator", "harvest_attenuator", "power_sensor", "dc_meter"), drivers, strict=False
        )
        for key, value in (("driver", driver), ("options", {}))
    }
    sys.modules.pop("acme_lab", None)


def test_drivers_from_another_package_are_rehearsed(foreign, tmp_path):
    overrides = SMALL | PAPER | foreign("AcmeAttenuator", "Unsimulated", "Sensor", "Meter")
    capture, simulator = measure(tmp_path / "a.h5", overrides)
    assert replay(capture, "linear").verdict["harvested_dc"] == "agrees"
    assert "LEVEL?" in simulator.instruments["rx_attenuator"].commands and not simulator.physics.overloads
    with pytest.raises(InputError, match="has no `simulate`"):
        start_simulator(Parts(example_pair(overrides)[0]), own_ports=True)


def test_drivers_from_another_package_are_recorded(foreign, hil, lab):
    path, chosen = lab.folder / "transcript.json", foreign("AcmeAttenuator", "Extended", "Direct", "Meter")
    printed = hil("doctor", "--bench", lab.bench, "--simulate", "--record", path, *sets(chosen)).out
    records = json.loads(path.read_text())["instruments"]
    assert records["rx_attenuator"]["exchanges"][-2:] == [["LEVEL 60", None], ["LEVEL?", "60.0"]]
    assert [":SETATT=70", "1"] in records["harvest_attenuator"]["exchanges"]
    assert records["power_sensor"]["exchanges"][:2] == [["HELLO", None], ["FW?", "fdhil-sim"]]
    assert "stand-in for meter" in " ".join(printed.split())


def test_the_simulator_imports_without_terminals():
    code = "import sys, instruments.sim.transports.line; sys.modules.update(termios=None, tty=None)\n"
    assert python(code + "sys.platform = 'win32'; import instruments.sim.transports.prologix").returncode == 0
