"""The true rho: the receiver's gain over the most that the `split` controls can give it."""

from collections.abc import Callable, Mapping
from itertools import product

import numpy as np

from instruments.sim.circuit import Circuit
from instruments.sim.twins.adjustable import Adjustable
from instruments.sim.twins.ends import Echoing

_COARSE = 8
"""Settings that are tried across a range before it is narrowed."""
_ROUNDS = 8

Gain = Callable[[Mapping[str, float]], float]


def receiver_gains(circuit: Circuit, receiver: str, carrier_hz: float) -> list[Gain]:
    """The power gain to the receiver from each end: first the antennas and the far end, then the radio."""

    def from_end(name: str) -> Gain:
        place = circuit.index[receiver, 1], circuit.ends.index(name)
        return lambda settings: float(abs(circuit.solve(carrier_hz, settings).small_signal[place]) ** 2)

    names = sorted(circuit.ends, key=lambda name: not isinstance(circuit.twins[name], Echoing))
    return [from_end(name) for name in names]


def most_gain(gain: Gain, settings: Mapping[str, float], controls: list[Adjustable]) -> float:
    """Tries every position of the switches. For each, it turns the other controls one at a time until none helps."""
    switches = [control for control in controls if not control.ordered]
    dials = {control.name: control.steps.values() for control in controls if control.ordered}
    most = 0.0
    for positions in product(*(switch.steps.values() for switch in switches)):
        best = {**settings, **{name: float(values[0]) for name, values in dials.items()}}
        best |= {switch.name: float(position) for switch, position in zip(switches, positions, strict=True)}
        for _ in range(_ROUNDS):
            before = gain(best)
            for name, values in dials.items():
                while True:
                    picks = np.unique(np.linspace(0, len(values) - 1, _COARSE + 1).round().astype(int))
                    gains = [gain(best | {name: float(values[pick])}) for pick in picks]
                    top = int(np.argmax(gains))
                    if gains[top] > gain(best) * (1 + 1e-12):
                        best[name] = float(values[picks[top]])
                    if len(picks) == len(values) or min(gains) >= gains[top] * (1 - 1e-12):
                        break
                    values = values[picks[max(top - 1, 0)] : picks[min(top + 1, len(picks) - 1)] + 1]
            if gain(best) <= before * (1 + 1e-9):
                break
        most = max(most, gain(best))
    return most
