"""The simulated bench as other people's programs see it."""

import json
import shutil
import subprocess

import numpy as np
import pytest
import pyvisa

from instruments.sim.rectifying import Diode
from tests.support import HIL, bench_and_drivers, db, lacking


@pytest.mark.wire
def test_hil_sim_serves_iio_info_and_plain_pyvisa(lab):
    if not shutil.which("iio_info"):
        lacking("iio_info is not installed")
    with subprocess.Popen([*HIL, "sim", "--bench", lab.bench, "--json"], stdout=subprocess.PIPE, text=True) as process:
        try:
            served = json.loads(process.stdout.readline())
            assert set(served["instruments"]) == {"rx_attenuator", "harvest_attenuator", "power_sensor", "dc_meter"}
            info = subprocess.run(["iio_info", "-u", served["radio"]], capture_output=True, text=True, check=True)
            assert "ad9361-phy" in info.stdout
            assert "ERROR" not in info.stdout + info.stderr
            with pyvisa.ResourceManager("@py").open_resource(served["instruments"]["dc_meter"]) as meter:
                meter.read_termination = "\n"
                assert abs(float(meter.query("MEASure:VOLTage:DC?"))) < 1e-4
                meter.write("volt:nplc 1000;:bogus")
                assert [meter.query("SYST:ERR?")[:4] for _ in range(3)] == ["-222", "-113", '+0,"']
        finally:
            process.terminate()
    assert process.returncode == 0


@pytest.fixture
def pluto():
    import adi

    with bench_and_drivers({"rx_attenuator.max_input_dbm": 0}) as (simulator, drivers):
        sdr = adi.Pluto(simulator.addresses["radio"])
        yield sdr, simulator, drivers
        sdr.tx_destroy_buffer()
        sdr.rx_destroy_buffer()


@pytest.mark.wire
def test_a_pyadi_script_meets_the_hardwares_traps(pluto):
    sdr, simulator, drivers = pluto
    physics = simulator.physics
    sdr.tx_hardwaregain_chan0 = -60.2
    assert sdr.tx_hardwaregain_chan0 == -60
    with pytest.raises(OSError, match="Invalid argument"):
        sdr.tx_lo = 5_800_000_000
    assert not physics.overloads
    sdr.rx_lo = sdr.tx_lo = 1_800_000_000  # The burst, despite 60 dB of attenuation.
    assert {overload.part for overload in physics.overloads} == {"rx_attenuator"}

    sdr.gain_control_mode_chan0, sdr.rx_hardwaregain_chan0, sdr.tx_hardwaregain_chan0 = "manual", 20, -20
    sdr.tx_cyclic_buffer = True
    sdr.tx(2**14 * np.exp(2j * np.pi * np.arange(1024) / 32))
    attenuator = drivers["rx_attenuator"]
    attenuator.connect()
    attenuator.set_attenuation_db(0)
    before = sdr.rx()
    assert np.argmax(np.abs(np.fft.fft(before))) == 32
    attenuator.set_attenuation_db(10)
    drops = [round(db(np.var(before) / np.var(sdr.rx()))) for _ in range(6)]
    assert drops == [0, 0, 0, 0, 10, 10]  # Four kernel buffers are stale.

    sdr.dds_scales = [0.5, 0, 0.5, 0]
    sending_mw = physics.forward_mw()
    sdr.tx_destroy_buffer()
    assert physics.forward_mw() == pytest.approx(sending_mw, rel=0.1)  # The tones have taken over.


def test_the_rectifier_turns_on_breaks_down_and_never_gives_more_than_it_gets():
    inputs_mw = 10 ** (np.arange(-50, 31, 5) / 10)
    betas = np.array([Diode(20).dc_mw(np.array([power_mw]), np.ones(1)).max() / power_mw for power_mw in inputs_mw])
    assert betas[0] < 0.01 and betas[-1] < 0.01
    assert 0.5 < betas.max() < 0.7
