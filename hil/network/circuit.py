"""The parts and their wires as one linear system, and the waves that arrive at each port.

With a the waves arriving at the ports, S the parts' matrices side by side, and C the wires, a = C (S a + sources).
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.network.control import Control
from hil.network.element import Element, Setting, amplitude
from hil.network.wiring import Port, Wire
from hil.units import Complexes, Reals

Settings = Mapping[str, Setting]
"""Of every control."""
_ROUNDS = 300


@dataclass(frozen=True, eq=False)
class Solved:
    """A circuit that is cut at each port with a ceiling, so that what leaves there can be capped."""

    arriving: NDArray[np.inexact]
    """At each port, for a unit wave from each source and then from each cut."""
    driving: NDArray[np.inexact]
    """The same, for what would leave each cut."""
    ceilings: Reals

    def leaving(self, sources: Reals) -> NDArray[np.inexact]:
        """From each source and each cut, for each column of `sources`.

        It starts from the ceilings and falls, so with magnitudes every round is an upper bound.
        """
        cuts: NDArray[np.inexact] = np.repeat(self.ceilings[:, None], sources.shape[1], axis=1)
        for _ in range(_ROUNDS):
            before, cuts = cuts, self.driving @ np.vstack([sources, cuts])
            cuts = cuts * (self.ceilings[:, None] / np.maximum(np.abs(cuts), self.ceilings[:, None]))
            if np.all(np.abs(cuts - before) <= 1e-9 * np.abs(cuts) + 1e-20):
                break
        return np.vstack([sources, cuts])


class Circuit:
    """Amplitudes are in sqrt(mW). A port without a wire is matched."""

    def __init__(self, elements: Mapping[str, Element], wires: Iterable[Wire], pads_db: Mapping[str, float] = {}):
        """`pads_db` are further pads before one-port parts."""
        self.elements, self.names = elements, list(elements)
        self.ports: list[Port] = [(name, n) for name, one in elements.items() for n in range(1, one.ports + 1)]
        self.index = {port: i for i, port in enumerate(self.ports)}
        self.starts = np.array([self.index[name, 1] for name in elements])
        self.cables = np.zeros((len(self.ports), len(self.ports)))
        self.across: dict[Port, Port] = {}
        for one, other in wires:
            self.cables[self.index[one], self.index[other]] = self.cables[self.index[other], self.index[one]] = 1
            self.across |= {one: other, other: one}
        self.inward = np.ones(len(self.ports))
        """From each port's cable to where its part's level counts; zero where it does not count."""
        for name, element in elements.items():
            self.inward[self.span(name)] = not element.part.active
            self.inward[self.index[name, 1]] = amplitude(-element.part.inward_loss_db - pads_db.get(name, 0.0))
        self.sources = [name for name, element in elements.items() if element.part.source]
        self.feeds = np.zeros((len(self.ports), len(self.sources)))
        for column, name in enumerate(self.sources):
            self.feeds[self.index[name, 1], column] = amplitude(-elements[name].part.pad_db)
        self.cuts = [(name, port) for name, element in elements.items() for port in element.part.ceilings_dbm(False)]
        self._fixed = {
            top: self._placed(np.zeros(self.cables.shape, float if top else complex), top, dict.fromkeys(fixed, 0.0))
            for top in (False, True)
            if (fixed := [name for name, element in elements.items() if not isinstance(element.part, Control)])
        }

    def span(self, name: str) -> slice:
        return slice(start := self.index[name, 1], start + self.elements[name].ports)

    def wired(self, settings: Settings) -> Complexes:
        return np.asarray(self._placed(self._fixed[False].copy(), False, settings))

    def top(self, settings: Settings) -> Reals:
        return np.asarray(self._placed(self._fixed[True].copy(), True, settings))

    def waves(self, matrix: NDArray[np.inexact], source: str) -> Complexes:
        """Arriving at each port for a unit wave from the source, with nothing saturated."""
        feed = self.cables @ self.feeds[:, self.sources.index(source)]
        return np.asarray(np.linalg.solve(np.eye(len(matrix)) - self.cables @ matrix, feed), np.complex128)

    def at_parts(self, waves: NDArray[np.inexact]) -> Reals:
        """Each part's level as an amplitude: the largest at any of its ports. Further axes are kept."""
        return np.asarray(np.maximum.reduceat((np.abs(waves).T * self.inward).T, self.starts))

    def input_of(self, name: str, waves: NDArray[np.inexact]) -> int:
        """The index of the port at which a part gets the most."""
        span = self.span(name)
        return int(span.start + np.argmax(np.abs(waves[span]) * self.inward[span]))

    def cut(self, matrix: NDArray[np.inexact], cuts: Sequence[Port]) -> tuple[NDArray[np.inexact], Reals]:
        """From wave to wave, with nothing leaving by the cuts; and where each source and then each cut feeds in."""
        rows = [self.index[port] for port in cuts]
        rest = matrix.copy()
        rest[rows] = 0
        return self.cables @ rest, np.hstack([self.cables @ self.feeds, self.cables[:, rows]])

    def solved(self, matrix: NDArray[np.inexact], arriving: NDArray[np.inexact] | None = None) -> Solved:
        """With `arriving` given, the ceilings are at the top of their tolerances too."""
        worst = arriving is not None
        if arriving is None:
            loop, feeds = self.cut(matrix, self.cuts)
            arriving = np.linalg.solve(np.eye(len(loop)) - loop, feeds)
        ceilings = [amplitude(self.elements[name].part.ceilings_dbm(worst)[port]) for name, port in self.cuts]
        return Solved(arriving, matrix[[self.index[port] for port in self.cuts]] @ arriving, np.array(ceilings))

    def levels_mw(self, solved: Solved, sources_mw: Mapping[str, float]) -> Reals:
        """The mean power at each part. The sources are unrelated, so their powers add."""
        sources = np.diag([math.sqrt(sources_mw.get(name, 0.0)) for name in self.sources])
        return self.at_parts(np.linalg.norm(solved.arriving @ solved.leaving(sources), axis=1)) ** 2

    def strongest(self, matrix: NDArray[np.inexact], source: str) -> tuple[Reals, NDArray[np.intp]]:
        """The amplitude of the strongest single path to each port, and the port that it came from (-1: the source)."""
        step = self.cables @ np.abs(matrix)
        best, before = self.cables @ self.feeds[:, self.sources.index(source)], np.full(len(step), -1)
        fresh = np.flatnonzero(best)
        for _ in range(len(step)):
            if not len(fresh):
                break
            offers = step[:, fresh] * best[fresh]
            better = np.flatnonzero(offers.max(axis=1) > best * (1 + 1e-9))
            best[better], before[better] = offers[better].max(axis=1), fresh[offers[better].argmax(axis=1)]
            fresh = better
        return best, before

    def route(self, matrix: NDArray[np.inexact], source: str, target: str) -> list[Port]:
        """The ports at which the strongest path arrives, up to the target's. Empty if there is none."""
        best, before = self.strongest(matrix, source)
        found, at = list[Port](), self.input_of(target, best)
        while at >= 0 and best[at] > 0 and self.ports[at] not in found:
            found.append(self.ports[at])
            at = int(before[at])
        return found[::-1]

    def _placed(self, matrix: Any, top: bool, settings: Settings) -> Any:
        for name, setting in settings.items():
            span, element = self.span(name), self.elements[name]
            matrix[span, span] = element.top(setting) if top else element.wired(setting)
        return matrix
