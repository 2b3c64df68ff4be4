"""The drivers' contract over each transport; and the default campaign, with a source meter and 5 % faults."""

import os
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from hil.analysis.replay import replay
from hil.bench.simulate import start_simulator
from hil.campaign.runner import run_plan
from hil.errors import RunError
from tests.support import QUICK, ROOT, is_safe, plan_for
from tests.test_driver_contract import ADAPTERS, WAYS
from trials.common import each, scratch

CONTRACT = "test_attenuator or test_control or test_settable_load or test_power_meter or test_dc_meter"
SECTIONS = ("rx_attenuator", "harvest_attenuator", "power_sensor", "dc_meter")
WITH_RADIO = "socket and radio"
SOURCE_METER = {"dc_meter.driver": "keithley-2400", "dc_meter.options.baud_rate": 57600}
"""On a serial line, the other instruments stay at 9600 baud."""


def contract(way):
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", "tests/test_driver_contract.py", "-k", CONTRACT]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | {"FDHIL_TRANSPORT": way}, capture_output=True, text=True)
    lines = done.stdout.strip().splitlines()
    return done.returncode == 0, f"  contract, {way}: " + "\n".join(lines if done.returncode else lines[-1:])


def campaign(way):
    """The radio's link is the same over every way, and its faults take long, so one run alone has those too."""
    title, radio_faults, way = f"  campaign, {way}", way == WITH_RADIO, way.split()[0]
    transport, link = WAYS[way]
    overrides = QUICK | SOURCE_METER | {"simulation.transport": transport, "simulation.fault_rate": 0.05}
    overrides["radio.timeout_s"] = 0.5 if radio_faults else 5  # A capture is computed while the others run.
    if link:  # All four on one adapter.
        overrides |= {f"{name}.options.gpib_address": number for number, name in enumerate(SECTIONS, 1)}
        overrides |= {f"{name}.resource": ADAPTERS[way] for name in SECTIONS}
    plan, began = plan_for(overrides), time.monotonic()
    with scratch() as out, start_simulator(plan.parts) as simulator:
        if not radio_faults:
            simulator.radios["radio"].faults.rate = 0
        try:
            results = replay(run_plan(plan, out, simulator), "linear")
        except RunError as error:
            return False, f"{title}: {error}"
    served = set(simulator.instruments.values())
    faults = sum((one.faults.injected for one in served), Counter()).total()
    output = simulator.instruments["dc_meter"].state["output"]
    safe = is_safe(simulator) and not simulator.physics.overloads and output == "0"
    return results.complete and safe, (
        f"{title}: {len(results.points)} points in {time.monotonic() - began:.0f} s, {faults} of "
        f"{sum(one.faults.exchanges for one in served)} exchanges faulty; complete: {results.complete}; safe: {safe}"
    )


def run():
    ways = [way for way in WAYS if way not in ("serial", "prologix-usb") or sys.platform != "win32"]
    with ThreadPoolExecutor(len(ways)) as pool:  # All of these mostly wait.
        contracts = pool.map(contract, ways)
        results = [*each(campaign, [*ways, WITH_RADIO], len(ways) + 1), *contracts]
    return all(passed for passed, _ in results), "\n".join(text for _, text in results)
