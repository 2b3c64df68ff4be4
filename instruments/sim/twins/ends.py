"""Simulated parts with one port."""

import math

from instruments.sim import signals
from instruments.sim.signals import amplitude
from instruments.sim.twins.base import Paths, Twin
from instruments.sim.waves import Signal


class Radio(Twin):
    @property
    def full_scale(self) -> float:
        """The amplitude of a full-scale tone at 0 dB gain, in sqrt(mW)."""
        return amplitude(self.part.number("full_scale_dbm") + self.error_db)


class Echoing(Twin):
    """A part from which a circulator hears the surroundings' echo."""

    def echo(self, wanted: float) -> float:
        """The reflection behind the part's pad, if this one is wanted of it."""
        return min(wanted, amplitude(self.part.number("worst_reflection_db")))

    def drifted(self, gain: complex, reflection: float) -> complex:
        """As much of this gain as keeps a reflection of that size within the worst that is stated."""
        most = max(self.echo(math.inf) or amplitude(self.part.number("worst_reflection_db")), reflection)
        return gain * most / max(abs(gain) * reflection, most)


class FarEnd(Radio, Echoing):
    def pads_db(self) -> tuple[float, float]:
        pad_db = self.part.number("pad_db")
        return pad_db + self.part.number("isolation_db"), pad_db

    def echo(self, wanted: float) -> float:
        """Its pad stands for the air between two antennas, and the echo arises before that."""
        return super().echo(wanted) * amplitude(sum(self.pads_db()))


class Antenna(Echoing):
    @property
    def delay_s(self) -> float:
        return self.part.number("delay_s") if self._stated and not self.part.matrix else 0.0

    def paths_db(self) -> Paths:
        return {(1, 1): self.part.number("reflection_db", -math.inf)}

    def echo(self, wanted: float) -> float:
        return 0.0 if self._stated else super().echo(wanted)

    @property
    def _stated(self) -> bool:
        return self.part.keys.get("reflection_db") is not None or self.part.matrix is not None


class Rectifier(Twin):
    source_ohm = 2200.0

    def best_mw(self, signal: Signal, mean_mw: float) -> float:
        """DC power into the best load, from a signal of this shape and mean power.

        Up to a rating of 20 dBm it breaks down at 6 mW of DC. Each dB of rating above that adds 2.5 dB.
        """
        breakdown_mw = 6.0 * 10 ** (0.25 * min(max(self.max_mean_dbm - 20, 0.0), 40.0))
        return signals.rectify_mw(signals.power(signal.envelope) * (mean_mw / signal.mean_mw), breakdown_mw)
