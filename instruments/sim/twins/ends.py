"""Simulated parts with one port."""

import math
from functools import cached_property

from instruments.sim import signals
from instruments.sim.rectifying import DcSource, Diode, Tabulated, ToneLaw
from instruments.sim.signals import amplitude
from instruments.sim.twins.base import Paths, Twin
from instruments.sim.waves import Signal

_PAPER_OHM = 2200.0
_REFLECTION_STEP = 0.005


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
    @cached_property
    def stated_ohm(self) -> float | None:
        """The load that the bench file gives its meter."""
        meters = [device.options for device in self.config.devices.values() if device.role == "dc_meter"]
        return next((float(options["load_ohm"]) for options in meters if options.get("load_ohm")), None)

    @cached_property
    def law(self) -> ToneLaw:
        if table := self.part.efficiency:
            return Tabulated(table.input_dbm, table.share, table.load_ohm, filter(None, [self.stated_ohm]))
        return Diode(self.max_mean_dbm)

    def source(self, signal: Signal, mean_mw: float) -> DcSource:
        """From a signal of this shape and mean power. The paper's rectifier is matched to its load."""
        if self.config.ideal:
            return DcSource.linear(self.config.beta * mean_mw, self.stated_ohm or _PAPER_OHM)
        return self.law.source(signals.power(signal.envelope) * (mean_mw / signal.mean_mw))

    def reflection(self, level_mw: float, load_ohm: float) -> float:
        """Behind its pad. It moves in steps, so that nearby levels share one solution of the circuit."""
        worst = amplitude(self.part.number("worst_reflection_db"))
        stepped = round(self.law.reflection(level_mw, load_ohm) / _REFLECTION_STEP) * _REFLECTION_STEP
        return min(max(stepped, -worst), worst)
