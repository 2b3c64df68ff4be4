"""A calibration's hook-ups, found from the wiring, and the words that tell an operator how to make them."""

from collections.abc import Iterable

import numpy as np

from hil.bench.chain import Chain
from hil.bench.model import Hookup
from hil.bench.parts import Parts
from hil.network.shares import arm
from hil.network.wiring import Port, Wire

_WORTH_MOVING_DB = 6.0


def sensor_at(chain: Chain, sensor: str, place: Port | None, side: int | None = None, pad_db: float = 0.0) -> Hookup:
    """The sensor takes the cable that went into `place`. With `side`, that arm's duplexer is bypassed."""
    wires, duplexer = list(chain.parts.cables.wires), None if side is None else chain.gains.duplexers[side]

    def pull(port: Port) -> Port:
        wire = next(wire for wire in wires if port in wire)
        wires.remove(wire)
        return wire[wire[0] == port]

    if duplexer:
        wires.append((pull(duplexer.into), pull(duplexer.out_of)))
    if place and place != (sensor, 1):
        if sensor in chain.parts.cables.parts:
            pull((sensor, 1))
        wires.append((pull(place), (sensor, 1)))
    return Hookup(tuple(wires), ((sensor, pad_db),) if pad_db else ())


def walking_place(chain: Chain, sensor: str, side: int) -> Port:
    """The strongest place that sees an arm's steps as its end does. There the sensor follows them furthest down."""
    gains, route = chain.gains, chain.gains.routes[side]
    stated = (gains.arms.receive, gains.arms.harvest)[side]
    after = max((i + 1 for i, (name, _) in enumerate(route) if name in stated.controls), default=len(route))
    waves = np.abs(gains.circuit.waves(gains.circuit.wired(gains.open[side]), gains.radio))
    for i in range(after, len(route) - 1):
        capped = any(gains.wiring.parts[name].ceilings_dbm(False) for name, _ in route[i:])
        weaker_db = 20 * np.log10(waves[gains.circuit.index[route[i]]] / waves[gains.circuit.index[route[-1]]])
        if capped or weaker_db > _WORTH_MOVING_DB:
            circuit = chain.parts.wired(chain.carrier_hz, sensor_at(chain, sensor, route[i], side)).circuit
            seen = arm(circuit, gains.rest, gains.wiring.split, gains.radio, sensor)
            if list(seen.controls) == list(stated.controls):
                shallow = stated.attenuation_db < 40
                if np.allclose(seen.attenuation_db[shallow], stated.attenuation_db[shallow], 0, 0.02):
                    return route[i]
    return route[-1]


def instruction(parts: Parts, before: Hookup, after: Hookup, top_w: float) -> str:
    """What to unplug and what to connect. Empty if nothing changes."""
    old, new = (set(map(frozenset, parts.cables.wires if h.wires is None else h.wires)) for h in (before, after))
    pads, sentences = dict(after.pads_db), []

    def named(port: Port) -> str:
        name, part = port[0].split("#")[0], parts.rf_parts[port[0]]
        text = f"the {name}" if part.ports == 1 else f"port {port[1]} of the {name}"
        return text + f" (with its {part.pad_db:g} dB pad)" * bool(part.pad_db and port[1] == 1)

    def ordered(wires: Iterable[frozenset[Port]]) -> list[Wire]:
        rank = list(parts.rf_parts)
        pairs = (sorted(wire, key=lambda port: (rank.index(port[0]), port[1])) for wire in wires)
        return sorted((one, other) for one, other in pairs)

    changed = {w for w in old & new if any(dict(before.pads_db).get(n) != pads.get(n) for n, _ in w)}
    for one, other in ordered((old - new) | changed):
        sentences.append(f"Disconnect {named(one)} from {named(other)}.")
    for one, other in ordered((new - old) | changed):
        pad_db = pads.get(one[0]) or pads.get(other[0])
        through = f", through a pad of {pad_db:g} dB that bears {top_w:.2g} W" if pad_db else ""
        sentences.append(f"Connect {named(one)} to {named(other)}{through}.")
    if opened := sorted({port for wire in old for port in wire} - {port for wire in new for port in wire}):
        sentences.append(f"End what is now open with loads: {', '.join(map(named, opened))}.")
    return " ".join(sentences)
