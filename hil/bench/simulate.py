"""From a bench file to the simulated bench that stands in for it."""

import functools
import itertools
import re
from dataclasses import replace
from typing import Any

from hil.bench.drivers import Ask, Drivers, build_driver
from hil.bench.parts import Parts
from hil.bench.stand_in import rehearsal
from hil.errors import InputError
from hil.formats.tables import ControlTable, Response
from hil.network.control import Table
from hil.network.wiring import Wire
from hil.settings.bench import Bench
from hil.units import Complexes
from instruments import SetupError
from instruments.registry import built_in_base
from instruments.sim.bench import SimulatedBench
from instruments.sim.config import FAULT_KINDS, Device, Efficiency, Part, SimConfig
from instruments.sim.local_port import LocalPort
from instruments.transports.iio_port import load_pyadi

_LOOSE_DB = 25.0
_LOCAL = re.compile(
    r"(?:ip:|http://|(?:PRLGX-)?TCPIP\d*::)(?:127\.0\.0\.1|localhost)(?:[:,]+(\d+)|::hislip\d,(\d+))?(?:/|::.*)?",
    re.IGNORECASE,
)
"""An address on this machine, with its port in one of two places."""


def start_simulator(parts: Parts, stream: int = 0, own_ports: bool = False) -> SimulatedBench:
    """With `own_ports`, an instrument whose address is on 127.0.0.1 is served at that port."""
    bench, simulation = parts.bench, parts.bench.simulation
    built, wires = _miswired(parts, {name: _part(parts, name) for name in parts.rf_parts}, parts.cables.wires)
    config = SimConfig(
        parts=built,
        wires=wires,
        devices={name: _device(parts, name, own_ports) for name in bench.instruments},
        power_at=parts.cables.power_at,
        split=parts.cables.split,
        stream=stream,
        part_errors=simulation.preset != "paper" if simulation.part_errors is None else simulation.part_errors,
        faults=FAULT_KINDS if simulation.faults is None else simulation.faults,
        **simulation.model_dump(exclude={"part_errors", "faults", "miswiring"}),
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


def simulated_driver(bench: Bench, name: str, simulator: SimulatedBench, wire: bool, ask: Ask = input) -> Any:
    """The real driver, at the simulator's address. Without `wire`, a radio attaches in-process."""
    section = bench.instruments[name]
    if built_in_base(section.role, section.driver) is None:
        plan = rehearsal(bench, name, build_driver(bench, name))
        if plan.replaced:
            keys = {"driver": plan.driver, "options": plan.options, section.address_key: ""}
            bench = bench.changed({f"{name}.{key}": value for key, value in keys.items()})
    extra = {"port": LocalPort(simulator.radios[name].board)} if name in simulator.radios and not wire else {}
    return build_driver(bench, name, simulator.addresses.get(name, ""), simulator.operators.get(name, ask), **extra)


def simulated_drivers(parts: Parts, simulator: SimulatedBench, wire: bool, ask: Ask = input) -> Drivers:
    return {name: simulated_driver(parts.bench, name, simulator, wire, ask) for name in parts.bench.instruments}


# A radio boots at 2.45 GHz, where a part's file may have no data; so these two take the nearest that it has.


def _matrix(response: Response, ports: int, carrier_hz: float) -> Complexes:
    return response.at(response.nearest_hz(carrier_hz))[:ports, :ports]


def _true_value(table: ControlTable, carrier_hz: float, setting: float) -> float:
    true = Table(table.settings, table.at(table.nearest_hz(carrier_hz)))
    return float(true.at(setting) + max(0.0, setting - table.settings[-1]))


def _part(parts: Parts, name: str) -> Part:
    section, response, table = parts.rf_parts[name], parts.responses.get(name), parts.tables.get(name)
    ports = parts.cables.ports(name) if name in parts.cables.parts else section.ports
    measured = parts.rectifier_table if section.kind == "rectifier" else None
    return Part(
        section.kind,
        ports,
        section.model_dump(),
        functools.partial(_matrix, response, ports) if response else None,
        functools.partial(_true_value, table) if table else None,
        Efficiency(measured.input_dbm, measured.efficiency, measured.load_ohm) if measured else None,
    )


def _miswired(
    parts: Parts, built: dict[str, Part], wires: tuple[Wire, ...]
) -> tuple[dict[str, Part], tuple[Wire, ...]]:
    if (mistake := parts.bench.simulation.miswiring) == "none":
        return built, wires
    gains = parts.gains(None, parts.fixed(parts.bench))
    side = 0 if gains.routes[0] else 1
    route, duplexer = [name for name, _ in gains.routes[side]], gains.duplexers[side]
    pads = [name for name in route if built[name].kind == "pad"]
    if mistake == "missing_pad" and pads:
        without = replace(built[pads[-1]], keys={**built[pads[-1]].keys, "loss_db": 0.0}, matrix=None)
        return built | {pads[-1]: without}, wires
    if mistake == "loose_cable" and route:
        name = gains.circuit.across[duplexer.out_of][0] if duplexer else route[0]
        loose = replace(built[name], keys={**built[name].keys, "pad_db": built[name].keys["pad_db"] + _LOOSE_DB})
        return built | {name: loose}, wires
    if mistake == "swapped_arms" and all(gains.routes):
        after = [
            [port for before, port in itertools.pairwise(r) if before[0] in parts.cables.split] for r in gains.routes
        ]
        if all(after) and after[0][-1] != after[1][-1]:  # The cables that leave each arm's last control.
            swap = {after[0][-1]: after[1][-1], after[1][-1]: after[0][-1]}
            return built, tuple((swap.get(one, one), swap.get(other, other)) for one, other in wires)
    raise parts.bench.error("simulation.miswiring", f'this bench has no place for "{mistake}"; choose another')


def _device(parts: Parts, name: str, own_ports: bool) -> Device:
    bench, driver = parts.bench, parts.drivers[name]
    section, plan = bench.instruments[name], rehearsal(bench, name, driver)
    if plan.replaced and own_ports:
        raise bench.error(
            f"{name}.driver",
            f'"{section.driver}" has no `simulate`, so its instrument cannot be served; add one, or use --simulate',
        )
    local = _LOCAL.fullmatch(section.address)
    port = int(local[1] or local[2] or (30431 if section.source else 0)) if local and own_ports else 0
    gpib_address = section.options.get("gpib_address")
    # Without addresses, controls of one driver are channels of one box if their channels all differ.
    alike = [p for p in parts.controls.values() if (p.role, p.driver) == (section.role, section.driver)]
    one_box = 1 < len(alike) == len({part.options.get("channel", 1) for part in alike})
    box = section.address.upper() or (f"{section.driver} {section.role}s" if one_box else "")
    # Without addresses, instruments share an adapter unless their GPIB addresses collide.
    twins = [n for n, other in bench.instruments.items() if other.options.get("gpib_address") == gpib_address]
    return Device(
        plan.driver,
        section.role,
        plan.options,
        port,
        box and f"{box} {gpib_address}",
        section.timeout_s,
        getattr(driver, "accuracy", 0.0),
        adapter=section.address.upper() or str(twins.index(name)),
        http=section.address.lower().startswith("http:") and not plan.replaced,
        simulate=None if section.source else getattr(driver, "simulate", None),
    )
