"""The wiring with each part's level and margin, as plain data for a diagram or a capture."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from hil.bench.budget import Load
from hil.bench.expected import sources_mw
from hil.bench.interlock import State
from hil.bench.parts import Parts
from hil.network.wiring import bare_overview
from hil.units import to_db

_NOTHING_MW = 1e-25


def overview(parts: Parts, state: State, loads: Iterable[Load]) -> dict[str, Any]:
    """The levels are our own transmission's, as wired. The margin is the smaller of the mean's and the peak's."""
    circuit, found = parts.wired(state.carrier_hz).circuit, bare_overview(parts.cables)
    levels_mw = circuit.levels_mw(
        circuit.solved(circuit.wired(state.settings)), sources_mw(replace(state, far_end=None))
    )
    for name, level_mw in zip(circuit.names, levels_mw.tolist(), strict=True):
        if name in found["parts"] and level_mw > _NOTHING_MW:
            found["parts"][name]["level_dbm"] = to_db(level_mw)
    for load in loads:
        entry = found["parts"].get(load.part)
        if entry and -load.excess_db < (math.inf if entry["margin_db"] is None else entry["margin_db"]):
            entry |= {"worst_dbm": load.power_dbm, "margin_db": -load.excess_db}
    return found
