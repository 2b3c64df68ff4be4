"""Files as people save them, bad input, and `hil doctor`."""

import h5py
import pytest
from hypothesis import given, strategies

from hil.bench.simulate import start_simulator
from hil.quantities import parse_quantity
from instruments import SetupError
from tests.support import QUICK, SMALL, addresses, measure, plan_for, sets


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_as_people_save_them(hil, lab, encoding):
    clean = hil("check", *lab.files, "--json").json
    for path in (lab.bench, lab.campaign):
        text = path.read_text().replace('"pluto"', '"PLUTO"').replace('"rcdat"', '"RCDAT"') + "# Prüfstand, 25 °C\n"
        text = text.replace("start = 20", 'start = "100 mW"').replace("gain_db = 38.0", 'gain_db = "38 dB"')
        path.write_bytes(text.replace("1.8 GHz", "1800MHz").replace("\n", "\r\n").encode(encoding))
    assert hil("check", *lab.files, "--json").json == clean


@given(strategies.integers(1, 6000), strategies.sampled_from(["{} MHz", "{}mhz", "{}e-3 GHz", "{}000 kHz", "{},0 MHz"]))
def test_quantities(megahertz, form):
    assert parse_quantity(form.format(megahertz), "Hz") == megahertz * 1e6


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("repeats = 1", "repeets = 1", "sweep.repeets: unknown key; did you mean repeats?"),
        ("repeats = 1", "beta = 1", "it belongs in [model]"),
        ("repeats = 1", "repeats = 1000000000", "past the limit of 100,000"),
        ("step = 2", "step = 1e-9", "take a larger step"),
        ('"1.8 GHz"', "1.8 GHz", "straight quotes"),
        ('"1.8 GHz"', '"1.8 dBm"', "sweep.carrier_hz[0]: must be a number in Hz"),
        ('"1.8 GHz"', '"5.8 GHz"', "is outside"),
        ("0.9, 1.0]", "0.9, nan]", "sweep.rho[9]"),
        ("stop = 28", "stop = 50", "out of reach"),
        ("version = 1", "version = 7", "upgrade fdhil"),
    ],
)
def test_bad_settings_name_the_file_the_key_and_the_fix(hil, lab, old, new, message):
    lab.campaign.write_text(lab.campaign.read_text().replace(old, new, 1))
    err = hil("check", *lab.files, status=2).err
    assert message in err and "campaign.toml" in err


def test_foreign_cut_and_newer_captures(hil, tmp_path):
    path = measure(tmp_path / "a.h5", SMALL | {"sweep.tx_power_dbm": 24, "name": "<script>alert(1)</script>"})[0].path
    hil("replay", path, "--report", tmp_path / "a.html")
    assert "<script>" not in (page := (tmp_path / "a.html").read_text()) and "&lt;script&gt;" in page
    (tmp_path / "cut.h5").write_bytes(path.read_bytes()[:300_000])
    with h5py.File(tmp_path / "foreign.h5", "w") as foreign, h5py.File(path, "r+") as newer:
        foreign["x"], newer.attrs["format_version"] = [1], 99
    for name, message in (
        ("cut.h5", "cut short"),
        ("foreign.h5", "no fdhil capture"),
        ("a.h5", "upgrade"),
        ("a.html", "not an HDF5"),
    ):
        assert message in hil("replay", tmp_path / name, status=2).err


@pytest.mark.wire
def test_doctor_names_each_problem_and_changes_nothing(hil, lab):
    with start_simulator(plan_for({}).parts) as simulator:
        where = addresses(simulator) | QUICK
        assert hil("doctor", "--bench", lab.bench, "--json", *sets(where)).json["ok"]
        assert all(command.endswith("?") for box in simulator.instruments.values() for command in box.commands)
        where["power_sensor.resource"], where["dc_meter.resource"] = where["dc_meter.resource"], ""
        simulator.instruments["rx_attenuator"].faults.script("timeout", "MN?")
        checks = hil("doctor", "--bench", lab.bench, "--json", *sets(where), status=1).json["checks"]
    found = {check["name"]: check["found"] + "".join(check["fix"]) for check in checks if not check["ok"]}
    assert list(found) == ["rx_attenuator", "power_sensor", "dc_meter"]
    assert "cable" in found["rx_attenuator"] and "34461A" in found["power_sensor"] and "resource" in found["dc_meter"]


def test_doctor_says_how_to_install_libiio_everywhere(hil, monkeypatch):
    def missing():
        raise SetupError("libiio cannot be loaded")

    monkeypatch.setattr("hil.bench.doctor.load_pyadi", missing)
    out = hil("doctor", status=1).out
    assert all(word in out for word in ("Linux: sudo apt install libiio0", "macOS:", "Windows:", "pylibiio<1"))
