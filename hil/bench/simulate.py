"""From a bench file to the simulated bench that stands in for it."""

import functools
import math
import re
from dataclasses import replace

import numpy as np

from hil.bench.chain import PATHS, Parts
from hil.bench.drivers import Ask, Drivers, build_driver, driver_options
from hil.errors import InputError
from hil.formats.tables import AttenuatorTable
from hil.settings.bench import ARMS, RADIOS, Limited
from instruments import SetupError
from instruments.sim.bench import SimulatedBench
from instruments.sim.config import FAULT_KINDS, Device, Part, SimConfig
from instruments.sim.local_port import LocalPort
from instruments.transports.iio_port import load_pyadi


def start_simulator(parts: Parts, stream: int = 0, own_ports: bool = False) -> SimulatedBench:
    """With `own_ports`, an instrument whose address is on 127.0.0.1 is served at that port."""
    bench, simulation = parts.bench, parts.bench.simulation
    config = SimConfig(
        _parts(parts),
        {name: _device(parts, name, own_ports) for name in bench.instruments},
        stream=stream,
        saturation_dbm=bench.amplifier.saturation_dbm if bench.amplifier else math.inf,
        part_errors=simulation.preset != "paper" if simulation.part_errors is None else simulation.part_errors,
        faults=FAULT_KINDS if simulation.faults is None else simulation.faults,
        **simulation.model_dump(exclude={"leakage_db", "part_errors", "faults"}),
    )
    try:
        return SimulatedBench(config)
    except SetupError as error:
        raise InputError(f"{bench.path}: {error}") from error


def libiio_usable() -> bool:
    try:
        load_pyadi()
    except SetupError:
        return False
    return True


def simulated_drivers(parts: Parts, simulator: SimulatedBench, wire: bool, ask: Ask = input) -> Drivers:
    """The real drivers, at the simulator's addresses. Without `wire`, the radios attach in-process."""
    drivers = {}
    for name in parts.bench.instruments:
        extra = {"port": LocalPort(simulator.radios[name].board)} if name in RADIOS and not wire else {}
        drivers[name] = build_driver(
            parts.bench, name, simulator.addresses.get(name, ""), simulator.operators.get(name, ask), **extra
        )
    return drivers


def _within_data(parts: Parts, path: str, carrier_hz: float) -> float:
    """A radio boots at 2.45 GHz, where a part's file may have no data."""
    if response := parts.responses.get(PATHS[path][0]):
        carrier_hz = float(np.clip(carrier_hz, *response.frequencies_hz[[0, -1]]))
    return parts.gain_db(path, carrier_hz)


def _tabled(table: AttenuatorTable, carrier_hz: float, setting_db: float) -> float:
    values_db = table.at(float(np.clip(carrier_hz, *table.frequencies_hz[[0, -1]])))
    return float(np.interp(setting_db, table.settings_db, values_db) + max(0.0, setting_db - table.settings_db[-1]))


def _parts(parts: Parts) -> dict[str, Part]:
    bench = parts.bench
    built = {
        name: Part(0.0, section.pad_db, parts.tolerance_db(name), section.max_input_dbm, section.peak_limit_dbm)
        for name in type(bench).model_fields
        if isinstance(section := getattr(bench, name), Limited)
    }
    for path, (name, *_) in PATHS.items():
        if getattr(bench, name):
            # The divider's one error serves both its outputs, and the circulator is as the user states it.
            tolerance_db = 0.0 if name in ("divider", "circulator") else parts.tolerance_db(name)
            response = functools.partial(_within_data, parts, path)
            built[path] = replace(built.get(path, Part()), tolerance_db=tolerance_db, response_db=response)
    if bench.simulation.leakage_db is not None:
        built["leakage"] = Part(bench.simulation.leakage_db)
    for name in RADIOS:
        if radio := getattr(bench, name):
            built[name] = Part(radio.full_scale_dbm, parts.pad_db(name), radio.tolerance_db)
    if far := bench.far_end:
        built["far_end"] = replace(built["far_end"], max_mean_dbm=far.max_input_dbm, max_peak_dbm=far.peak_limit_dbm)
        built["isolation"] = Part(-far.isolation_db)
    receiver = bench.receiver
    built["receiver"] = Part(-receiver.full_scale_dbm, 0.0, receiver.tolerance_db, max_peak_dbm=receiver.max_peak_dbm)
    return built


def _device(parts: Parts, name: str, own_ports: bool) -> Device:
    bench, driver = parts.bench, parts.drivers[name]
    section, address = bench.instruments[name], bench.address(name)
    local = re.fullmatch(r"(ip:|TCPIP\d*::)(?:127\.0\.0\.1|localhost)(?::+(\d+))?(?:::SOCKET)?", address, re.IGNORECASE)
    port = int(local[2] or (30431 if name in RADIOS else 0)) if local and own_ports else 0
    options = driver_options(bench, name)
    device = Device(section.driver, options, port, address.upper(), section.timeout_s, getattr(driver, "accuracy", 0.0))
    if name in ARMS:
        channels = {driver_options(bench, arm).get("channel", 1) for arm in ARMS}
        one_box = len(channels) == 2 and len({bench.instruments[arm].driver for arm in ARMS}) == 1
        table = parts.tables.get(name)
        device = replace(
            device,
            box=device.box or ("attenuators" if one_box else ""),
            step_tolerance=getattr(bench, name).step_tolerance_percent / 100,
            table_db=functools.partial(_tabled, table) if table else None,
        )
    return device
