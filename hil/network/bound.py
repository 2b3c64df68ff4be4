"""The most that can arrive at each part, whatever the phases, reflections and tolerances.

The circuit is solved with magnitudes at the top of their tolerances, which adds every path in phase. That sum can
exceed what a passive network was fed, or never end, so it is bounded in two ways. No part gets more than the
sources and amplifiers that feed it give, times what reflections that return to it can build up. And a wave counts
for at most twice the voltage that was fed, as in a standing wave.
"""

import contextlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hil.network.circuit import Circuit, Solved
from hil.network.control import Control
from hil.network.element import ANY, Setting
from hil.units import Reals

_STANDING_WAVE = 2.0
_ROUNDS = 400


@dataclass(frozen=True, eq=False)
class Exposure:
    """In mW, by part and case."""

    mw: Reals
    summed_mw: Reals
    """Before the bound of what was fed. A pad before the part lowers this by its own loss."""


class Bound:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._solved = lru_cache(4096)(self._solve)
        controls = [name for name, element in circuit.elements.items() if isinstance(element.part, Control)]
        matrix = circuit.top(dict.fromkeys(controls, ANY))
        active = self._active = [cut for cut in circuit.cuts if circuit.elements[cut[0]].part.active]
        arriving = _summed(*circuit.cut(matrix, active))
        columns = [*range(len(circuit.sources)), *(len(circuit.sources) + circuit.cuts.index(cut) for cut in active)]
        self._fed_by = np.zeros((len(circuit.names), len(circuit.sources) + len(circuit.cuts)))
        self._fed_by[:, columns] = circuit.at_parts(arriving) > 1e-15
        self._amplifiers = [name for name, _ in active]
        self._round_trips = matrix[[circuit.index[cut] for cut in active]] @ arriving[:, len(circuit.sources) :]

    def oscillation(self) -> tuple[str, float] | None:
        """An amplifier in a loop whose gain can reach 1 at some setting, and that gain in dB."""
        if not self._amplifiers:
            return None
        gains, modes = np.linalg.eig(self._round_trips)
        if abs(gains[worst := np.argmax(np.abs(gains))]) < 1:
            return None
        # An amplifier after the loop is in the mode too; one in the loop also feeds it.
        back_gains, back_modes = np.linalg.eig(self._round_trips.T)
        inside = np.abs(modes[:, worst] * back_modes[:, np.argmax(np.abs(back_gains))])
        return self._amplifiers[int(np.argmax(inside))], 20 * float(np.log10(abs(gains[worst])))

    def exposure(self, settings: tuple[tuple[str, Setting], ...], sources_mw: Reals, peak: bool) -> Exposure:
        """`sources_mw` is by source and case. Unrelated signals add in mean power, and in peak voltage."""
        (solved, built_up), sources = self._solved(settings), np.sqrt(sources_mw)
        alone = [sources] if peak else [sources * row[:, None] for row in np.eye(len(sources))]
        leaving = [np.abs(solved.leaving(columns)) for columns in alone]
        summed = self._circuit.at_parts(sum((solved.arriving @ waves) ** 2 for waves in leaving) ** 0.5) ** 2
        fed = (self._fed_by @ leaving[0]) ** 2 if peak else sum(self._fed_by @ waves**2 for waves in leaving)
        return Exposure(np.minimum(summed, fed * built_up[:, None] ** 2), summed)

    def _solve(self, settings: tuple[tuple[str, Setting], ...]) -> tuple[Solved, Reals]:
        matrix = self._circuit.top(dict(settings))
        solved = self._circuit.solved(matrix, _summed(*self._circuit.cut(matrix, self._circuit.cuts)))
        return solved, np.maximum.reduceat(_built_up(self._circuit.cut(matrix, self._active)[0]), self._circuit.starts)


def _built_up(loop: NDArray[np.inexact]) -> Reals:
    """At each port, 1 / (1 - g), where g is the share of a wave that comes back to it."""
    with contextlib.suppress(np.linalg.LinAlgError):
        if (total := np.linalg.inv(np.eye(len(loop)) - loop).real).min() > -1e-12:
            return np.asarray(np.minimum(total.diagonal(), _STANDING_WAVE))
    return np.full(len(loop), _STANDING_WAVE)


def _summed(loop: NDArray[np.inexact], feeds: Reals) -> Reals:
    """The sum over all paths from each feed to each port."""
    try:
        total = np.asarray(np.linalg.solve(np.eye(len(loop)) - loop, feeds), float)
        if total.min() > -1e-12 and total.max() <= _STANDING_WAVE:
            return np.asarray(np.maximum(total, 0))
    except np.linalg.LinAlgError:
        pass
    reached = feeds > 0
    while not np.array_equal(reached, wider := reached | (loop @ reached > 0)):
        reached = wider
    total = _STANDING_WAVE * reached
    for _ in range(_ROUNDS):  # From above, so that every round is a bound.
        before, total = total, np.minimum((loop @ total).real + feeds, _STANDING_WAVE)
        if np.allclose(before, total, 1e-6, 0):
            break
    return np.asarray(total)
