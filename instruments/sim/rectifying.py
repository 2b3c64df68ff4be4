"""What a rectifier makes of a tone, and from that of any envelope. docs/simulator.md has the sources."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from instruments.sim import signals

Reals = NDArray[np.float64]

_LOADS_OHM = np.geomspace(1e-2, 1e8, 481)
_BIN_DB = 0.5
_DEEPEST_BIN = -80
_USUAL_RATING_DBM = 20.0
_LOW_LEVEL_OHM = 4500.0
_HALVING_MW = 3.0
"""At this input the best load is half of that at a low level."""
_BREAKDOWN_MW = 6.0
_ANY_LOAD_OHM = (100.0, 1e5)
"""Where a table without loads holds."""


@dataclass(frozen=True, eq=False)
class DcSource:
    """A rectifier's output at one drive: straight lines between points, from the short circuit to the open one."""

    volts: Reals
    amperes: Reals

    @classmethod
    def linear(cls, best_mw: float, ohm: float) -> Self:
        half_v = math.sqrt(best_mw * 1e-3 * ohm)
        return cls(half_v * np.array([0.0, 1.0, 2.0]), half_v / ohm * np.array([2.0, 1.0, 0.0]))

    @classmethod
    def through(cls, loads_ohm: Reals, dc_mw: Reals) -> Self:
        volts = np.sqrt(dc_mw * 1e-3 * loads_ohm)
        amperes = volts / loads_ohm
        return cls(np.r_[0.0, volts, volts[-1]], np.r_[amperes[0], amperes, 0.0])

    @cached_property
    def best(self) -> tuple[float, float]:
        """Volts and ohms at the most power."""
        top = int(np.argmax(self.volts * self.amperes))
        volts, amperes = float(self.volts[top]), float(self.amperes[top])
        return (volts, volts / amperes) if volts and amperes else (0.0, _LOW_LEVEL_OHM)

    def volts_into(self, load_ohm: float) -> float:
        spare = self.amperes - self.volts / load_ohm
        if not (spare > 0).any():
            return 0.0
        last = int(np.flatnonzero(spare > 0)[-1])
        part = spare[last] / (spare[last] - spare[last + 1])
        return float(self.volts[last] + part * (self.volts[last + 1] - self.volts[last]))

    def amperes_at(self, volts: float) -> float:
        """What it delivers. Beyond its ends it is a resistor, so a voltage above the open-circuit one feeds it."""
        rising = np.maximum.accumulate(self.volts)
        inside = min(max(volts, 0.0), float(rising[-1]))
        return float(np.interp(inside, rising, self.amperes)) - (volts - inside) / self.best[1]


class ToneLaw(ABC):
    """The DC from a tone, against its level and the load."""

    loads_ohm: Reals = _LOADS_OHM

    @abstractmethod
    def dc_mw(self, levels_mw: Reals, shares: Reals) -> Reals:
        """At each of `loads_ohm`, the mean over tones of these levels, which last these shares of the time."""

    @abstractmethod
    def reflection(self, level_mw: float, load_ohm: float) -> float:
        """It is positive for a load above the best. Its square is the share of the best DC that this load misses."""

    def source(self, power_mw: Reals) -> DcSource:
        """From an envelope's power at each instant. Instants of nearly one level count as their mean."""
        bins = np.rint(10 / _BIN_DB * np.log10(np.maximum(power_mw / power_mw.mean(), 1e-30)))
        index = (np.maximum(bins, _DEEPEST_BIN) - _DEEPEST_BIN).astype(np.intp)
        counts, sums = np.bincount(index), np.bincount(index, power_mw)
        used = sums > 0
        return DcSource.through(self.loads_ohm, self.dc_mw(sums[used] / counts[used], counts[used] / len(index)))


def _matched(load_ohm: Reals, source_ohm: Reals) -> Reals:
    """The share of a resistive source's best power that a load takes."""
    return 4 * load_ohm * source_ohm / (load_ohm + source_ohm) ** 2


class Diode(ToneLaw):
    """A Schottky rectifier. One with a higher rating is like several of the usual ones side by side."""

    def __init__(self, rating_dbm: float) -> None:
        above_db = min(max(rating_dbm - _USUAL_RATING_DBM, 0.0), 40.0)
        self._size = 10 ** (above_db / 10) if math.isfinite(rating_dbm) else 1.0
        self._breakdown_mw = _BREAKDOWN_MW * 10 ** (0.25 * above_db)

    def dc_mw(self, levels_mw: Reals, shares: Reals) -> Reals:
        best_mw = np.minimum(levels_mw * signals.diode_efficiency(levels_mw / self._size), self._breakdown_mw)
        return np.asarray((shares * best_mw) @ _matched(self.loads_ohm, self._best_ohm(levels_mw)[:, None]))

    def reflection(self, level_mw: float, load_ohm: float) -> float:
        best_ohm = float(self._best_ohm(np.array([level_mw]))[0])
        return (1 - best_ohm / load_ohm) / (1 + best_ohm / load_ohm)

    def _best_ohm(self, levels_mw: Reals) -> Reals:
        rectified_mw = np.minimum(levels_mw, self._breakdown_mw / signals.DIODE_EFFICIENCY)
        return _LOW_LEVEL_OHM / (self._size + rectified_mw / _HALVING_MW)


class Tabulated(ToneLaw):
    """A measured rectifier. Its efficiency is linear in dBm and in the load's logarithm between the table's points."""

    def __init__(
        self,
        input_dbm: Sequence[float],
        efficiency: Sequence[float],
        load_ohm: Sequence[float] | None,
        stated_ohm: Iterable[float] = (),
    ) -> None:
        """`stated_ohm` are the bench's own loads, at which a table without loads holds too."""
        levels, shares = np.array(input_dbm, float), np.array(efficiency, float)
        if load_ohm is None:
            known = np.array([*_ANY_LOAD_OHM, *stated_ohm])
            levels, shares = np.repeat(levels, len(known)), np.repeat(shares, len(known))
            loads = np.resize(known, len(levels))
        else:
            loads = np.array(load_ohm, float)
        self.loads_ohm = np.unique(np.r_[_LOADS_OHM, loads])
        self._levels_dbm = np.unique(levels)
        self._efficiency = np.array([self._row(loads[levels == x], shares[levels == x]) for x in self._levels_dbm])

    def dc_mw(self, levels_mw: Reals, shares: Reals) -> Reals:
        """Below the table, the efficiency falls in proportion to the level. Above it, the DC rises no further."""
        levels_dbm, known = 10 * np.log10(levels_mw), self._levels_dbm
        outside_db = np.abs(levels_dbm - np.clip(levels_dbm, known[0], known[-1]))
        weights = shares * levels_mw * 10 ** (-outside_db / 10)
        place = np.interp(levels_dbm, known, np.arange(len(known)))
        nearness = np.maximum(1 - np.abs(place[:, None] - np.arange(len(known))), 0.0)
        return np.asarray(weights @ nearness @ self._efficiency)

    def reflection(self, level_mw: float, load_ohm: float) -> float:
        dc_mw = self.dc_mw(np.array([level_mw]), np.ones(1))
        if not (best_mw := float(dc_mw.max())):
            return 0.0
        missed = 1 - float(np.interp(math.log(load_ohm), np.log(self.loads_ohm), dc_mw)) / best_mw
        return math.copysign(math.sqrt(max(missed, 0.0)), load_ohm - self.loads_ohm[np.argmax(dc_mw)])

    def _row(self, loads_ohm: Reals, efficiency: Reals) -> Reals:
        """Beyond the measured loads, it is a resistive source that the nearest of them matches."""
        order = np.argsort(loads_ohm)
        nearest_ohm = np.clip(self.loads_ohm, loads_ohm.min(), loads_ohm.max())
        inside = np.interp(np.log(nearest_ohm), np.log(loads_ohm[order]), efficiency[order])
        return np.asarray(inside * _matched(self.loads_ohm, nearest_ohm))
