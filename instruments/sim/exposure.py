"""What the parts have to bear: the levels that exceed their limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from instruments.sim.circuit import Circuit
from instruments.sim.flow import Flow
from instruments.sim.waves import Signal

_ROUNDING = 1 + 1e-9
"""A limiter whose leakage is exactly the next part's limit does not overload it."""


@dataclass(frozen=True)
class Overload:
    part: str
    kind: str
    power_dbm: float
    limit_dbm: float

    def __str__(self) -> str:
        return f"{self.power_dbm:+.1f} dBm {self.kind} at the {self.part}, whose limit is {self.limit_dbm:+.1f} dBm"


def find_overloads(circuit: Circuit, flows: Sequence[Flow], kinds: tuple[str, ...]) -> list[Overload]:
    """Bounds clear most ports. Only the others' envelopes are looked at."""
    if not flows:
        return []
    solution = flows[0].solution
    magnitudes = np.max([flow.solution.magnitudes for flow in flows], axis=0)
    given = np.sum([flow.bounds for flow in flows], axis=0)
    if len(flows) > 1:  # Two signals share each stage's ceiling.
        for _ in solution.stages:
            for index, placed in enumerate(solution.stages):
                gain = max(abs(flow.solution.stages[index].stage.gain) for flow in flows) * placed.stage.ripple
                driven = np.minimum(gain * magnitudes[placed.enters] @ given, placed.stage.ceiling)
                given[solution.ends + index] = np.minimum(given[solution.ends + index], driven)
    bounds = magnitudes @ given
    suspect = bounds > np.stack([circuit.max_rms, circuit.max_peak], axis=1)
    found = []
    for name, twin in circuit.twins.items() if suspect.any() else ():
        for column, (kind, limit_dbm) in enumerate((("mean", twin.max_mean_dbm), ("peak", twin.max_peak_dbm))):
            power_mw = 0.0
            for port in circuit.inputs[name]:
                if kind in kinds and suspect[port, column]:
                    # Stated matrices can give more than they take, which no real part does.
                    supply_mw = sum(
                        min(_joint_mw([flow.leaving(origin) for flow in flows], kind), given[origin, column] ** 2)
                        for origin in _suppliers(flows[0], magnitudes, port)
                    )
                    exact_mw = _joint_mw([flow.arriving(port) for flow in flows], kind)
                    power_mw = max(power_mw, min(exact_mw, bounds[port, column] ** 2, supply_mw))
            if power_mw > 10 ** (limit_dbm / 10) * _ROUNDING:
                found.append(Overload(name, kind, 10 * math.log10(power_mw), limit_dbm))
    return found


def _joint_mw(signals: list[Signal], kind: str) -> float:
    """The transmitters' means add, and so do their peak voltages."""
    if kind == "mean":
        return sum(signal.mean_mw for signal in signals)
    return sum(math.sqrt(signal.peak_mw) for signal in signals) ** 2


def _suppliers(flow: Flow, magnitudes: NDArray[np.float64], port: int) -> list[int]:
    """The transmitters and amplifiers from which passive paths lead to this port."""
    ends, stages = flow.solution.ends, flow.solution.stages
    seen: set[int] = set()
    suppliers, ports = [], [port]
    while ports:
        for origin in sorted(set(map(int, np.flatnonzero(magnitudes[ports.pop()]))) - seen):
            seen.add(origin)
            if origin < ends or stages[origin - ends].stage.powered:
                suppliers.append(origin)
            else:
                ports.append(stages[origin - ends].enters)
    return suppliers
