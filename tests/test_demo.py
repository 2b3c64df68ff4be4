"""The main job, from the command line."""

import json
import re
import subprocess

import h5py
import numpy as np
import pytest

from tests.support import HIL, PAPER, SMALL, python, sets

PLANTED = {"p_th_dbm": 18, "p_sat_dbm": 25, "leakage_db": -12, "beta": 0.55}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    done = subprocess.run([*HIL, "demo", "--out", folder, "--json"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "SIMULATED" in done.stderr
    return folder, json.loads(done.stdout)


def test_the_demo_on_the_pluto_preset(demo, hil):
    folder, live = demo
    points = live["points"]
    assert live["simulated"] and live["complete"] and len(points) >= 40
    assert {20, 28} <= {point["tx_power_dbm"] for point in points}
    strong = [point for point in points if point["rho_p_dbm"] > 24]
    assert strong and any(point["rho_p_dbm"] < 15 for point in points)
    assert all(35 < point["cancellation_db"] < 50 for point in strong)
    assert live["fit"]["p_sat_dbm"] is None
    assert hil("replay", folder / "capture.h5", "--json").json == live

    page = (folder / "report.html").read_text(encoding="utf-8")
    assert re.search(r"At rho P = [\d.]+ to [\d.]+ dBm it is [\d.]+ to [\d.]+ dB (above|below) the model", page)
    assert page.index("SIC residual: disagrees") < page.index("<img")
    assert not re.search(r'(src|href)="(?!data:)', page)

    with h5py.File(folder / "capture.h5") as file:
        assert file.attrs["simulated"] and file.attrs["format_version"] == 2
        assert file["records/iq"].dtype == file["waveforms/samples"].dtype == np.int16
        table = file["records/table"]
        assert table.attrs["dc_power_w"].startswith("W")
        assert (table["rx_attenuation_db"] == table["rx_attenuation_read_db"]).all()
        assert "[radio]" in file["setup/bench_toml"].asstr()[()]
        assert "RCDAT" in json.loads(file["setup/instruments"][()])["rx_attenuator"]["model"]

    before = (folder / "capture.h5").read_bytes()
    assert "never overwritten" in hil("demo", "--out", folder, status=2).err
    assert (folder / "capture.h5").read_bytes() == before


def test_positive_control_agrees(hil, lab):
    results = hil("run", *lab.files, "--out", lab.out, "--simulate", "--json", *sets(PAPER | {"model.draws": 2})).json
    assert results["verdict"] == {"sic_residual": "agrees", "harvested_dc": "agrees"}
    for point in results["points"]:
        ratio = point["rho_achieved"] * 10 ** ((point["tx_power_dbm"] - 20) / 10)
        assert point["residual_over_noise_db"] == pytest.approx(10 * np.log10(1 + ratio * (ratio > 1.001)), abs=0.5)
        leaked_w = 10 ** ((point["tx_power_dbm"] - 30 - 10 - 18 - 3.6 - 4 - 0.5) / 10)
        assert point["dc_power_w"] == pytest.approx(0.7 * (1 - point["rho"]) * leaked_w, rel=0.04, abs=1e-11)


def test_planted_values_disagree_and_are_found(hil, lab):
    planted = {f"simulation.{key}": value for key, value in PLANTED.items()} | {"waveform.blocks": 40, "model.draws": 2}
    results = hil("run", *lab.files, "--out", lab.out, "--simulate", "--json", *sets(PAPER | planted)).json
    assert results["verdict"] == {"sic_residual": "disagrees", "harvested_dc": "disagrees"}
    for key, tolerance in zip(PLANTED, (1, 1, 0.3, 0.03), strict=True):
        assert results["fit"][key] == pytest.approx(PLANTED[key], abs=tolerance)
    assert all(point["saturated"] == (point["rho_p_dbm"] > 25.01) for point in results["points"])


def test_without_libiio_the_radio_attaches_in_process_and_says_so(lab):
    code = "import sys; sys.modules['iio'] = None; from hil.cli.main import main; main()"
    done = python(code, "run", *lab.files, "--out", lab.out, "--simulate", "--json", *sets(SMALL))
    assert json.loads(done.stdout)["radio_link"] == "in-process"
    assert "libiio was missing" in done.stderr


def test_the_help_names_every_example(hil):
    from hil.settings.pair import EXAMPLES

    for command in ("demo", "init"):
        assert ",".join(EXAMPLES) in "".join(hil(command, "--help").out.split())


def test_help_imports_nothing_heavy():
    done = python("import sys, hil.cli.main; print(*sys.modules)")
    assert "typer" in done.stdout
    assert not {"numpy", "h5py", "matplotlib", "pydantic", "iio"} & set(done.stdout.split())
