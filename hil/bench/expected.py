"""What a sensor or the receiver should read in a state, if the bench is as its file says."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hil.bench.interlock import State
from hil.network.circuit import Circuit, Solved
from hil.network.element import Setting
from hil.units import Reals, from_db

_SOFT_DB = 10.0
"""An amplifier or a limiter may give this much less than its ceiling."""


@dataclass(frozen=True)
class Window:
    """Where paths of unknown phase meet, anything from their difference to their sum is right."""

    low_w: float
    high_w: float
    margin_db: float

    def deviation_db(self, read_w: float, floor_w: float) -> float:
        """From the nearer end, with no level counted as lower than the floor."""
        nearest_w = min(max(read_w, self.low_w), self.high_w)
        return 10 * math.log10(max(read_w, floor_w, 1e-30) / max(nearest_w, floor_w, 1e-30))


@dataclass(frozen=True, eq=False)
class _Paths:
    summed: Solved
    least: dict[str, Reals]
    """By source and part: the least share of the sum's power that other phases can leave."""


def sources_mw(state: State) -> dict[str, float]:
    """The radios' mean outputs, with any calibration of P."""
    chain, found = state.chain, {}
    for name, sent in state.sending.items():
        if sent and name == chain.parts.radio:
            found[name] = from_db(chain.tx_power_dbm(sent.drive_db) - chain.gains.stated.transmit_db)
        elif sent:
            found[name] = from_db(sent.drive_db + getattr(chain.bench, name).full_scale_dbm)
    return found


def windows(state: State, detectors: list[str]) -> dict[str, Window]:
    parts = state.chain.parts
    circuit, settings = parts.wired(state.carrier_hz, state.hookup).circuit, parts.in_order(state.settings.items())
    paths, sources = _paths(circuit, settings), sources_mw(state)
    high_mw = circuit.levels_mw(paths.summed, sources)
    soft = replace(paths.summed, ceilings=paths.summed.ceilings * from_db(-_SOFT_DB / 2))
    low_mw = sum((circuit.levels_mw(soft, {n: mw}) * paths.least[n] for n, mw in sources.items()), 0 * high_mw)
    source, found = next(iter(sources), parts.radio), {}
    cancelling = any(state.settings.get(name) != parts.safe[name] for name, _ in parts.cables.taps)
    for name in detectors:
        at = circuit.names.index(name)
        margin_db = parts.bench.interlock.level_margin_db + _tolerance_db(circuit, settings, source, name)
        low_w = 0.0 if cancelling and name == parts.receiver else 1e-3 * float(low_mw[at])
        found[name] = Window(low_w, 1e-3 * float(high_mw[at]), margin_db)
    return found


@lru_cache(256)
def _paths(circuit: Circuit, settings: tuple[tuple[str, Setting], ...]) -> _Paths:
    matrix, least = np.abs(circuit.wired(dict(settings))), {}
    for source in circuit.sources:
        total, best = (
            circuit.at_parts(w) for w in (circuit.waves(matrix, source), circuit.strongest(matrix, source)[0])
        )
        least[source] = np.clip(2 * best / np.maximum(total, 1e-300) - 1, 0, 1) ** 2
    return _Paths(circuit.solved(matrix), least)


@lru_cache(1024)
def _tolerance_db(circuit: Circuit, settings: tuple[tuple[str, Setting], ...], source: str, target: str) -> float:
    names = {source, *(name for name, _ in circuit.route(circuit.wired(dict(settings)), source, target))}
    return math.hypot(*(circuit.elements[name].part.gain_tolerance_db for name in sorted(names)))
