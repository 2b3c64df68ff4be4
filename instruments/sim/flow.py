"""One transmitter's signal on its way through the circuit, stage by stage."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from instruments.sim import signals
from instruments.sim.circuit import Solution
from instruments.sim.signals import Envelope, amplitude
from instruments.sim.twins.base import Matrix, Stage
from instruments.sim.waves import Recent, Signal, Wave

_NEGLIGIBLE = 1e-7
"""Cross-modulation of less than this share of a signal's power is left out."""


@dataclass(frozen=True, eq=False)
class Transmitter:
    """What a radio is sending: one period at full scale 1, or None when it is off."""

    samples: Envelope | None = None
    gain_db: float = 0.0
    carrier_hz: float = 2.45e9
    rate_hz: float = 30.72e6


class Modulator:
    """A waveform behind the DAC. Unless it is ideal, its IQ imbalance is -48 dBc."""

    def __init__(self, samples: Envelope, ideal: bool) -> None:
        self.samples = samples  # Held, so that their id stays theirs.
        analog = signals.to_analog(samples)
        self.wave, self.ideal = Wave(analog if ideal else analog + 0.004j * analog.conj()), ideal


class Emission:
    """What leaves a transmitter. Its carrier leakage falls slower than its gain."""

    def __init__(self, modulator: Modulator, gain_db: float, full_scale: float) -> None:
        self._wave, self._gain = modulator.wave, full_scale * amplitude(gain_db)
        self._leakage = 0.0 if modulator.ideal else full_scale * amplitude(-62 + 0.7 * gain_db)
        self.bound = np.sqrt([self._wave.mean_mw, self._wave.peak_mw]) * self._gain + self._leakage

    @cached_property
    def signal(self) -> Signal:
        if not self._leakage:
            return Signal.of(self._wave, self._gain)
        return Signal.of(Wave(self._wave.envelope * self._gain + self._leakage))


@dataclass(frozen=True, eq=False)
class CrossModulation:
    """What a strong signal does to a weak one, w, in the stages that they share.

    Beside the mean loss of gain, w becomes w (1 + direct) + conj(w) mirrored. Both have the strong signal's period.
    """

    direct: Wave
    mirrored: Wave


class Flow:
    """Nothing is done to samples until a signal is asked for.

    A stage is driven by the stages before it. What later stages feed back to it counts at their small-signal gain.
    """

    def __init__(
        self, solution: Solution, origin: int, emission: Emission, shaped: Recent[Wave], blocker: "Flow | None"
    ) -> None:
        """`blocker` is another transmitter's flow, which takes gain from this one in each stage that it compresses."""
        self.solution, self._origin, self._emission = solution, origin, emission
        self._shaped, self._blocker = shaped, blocker
        self._arriving: dict[int, Signal] = {}
        self._leaving: dict[int, Signal] = {}
        self._slopes: dict[int, tuple[Envelope, Envelope]] = {}
        self._crossed: dict[int, CrossModulation | None] = {}
        self._drives = self._order()

    @cached_property
    def bounds(self) -> NDArray[np.float64]:
        """By origin, upper bounds on the rms and the peak amplitude that it gives."""
        bounds = np.zeros((self.solution.transfer.shape[2], 2))
        bounds[self._origin] = self._emission.bound
        for index, drive in self._drives.items():
            stage = self.solution.stages[index].stage
            driven = abs(stage.gain) * stage.ripple * np.abs(drive).max(axis=0) @ bounds
            bounds[self.solution.ends + index] = np.minimum(driven, stage.ceiling)
        return bounds

    def arriving(self, port: int) -> Signal:
        if port not in self._arriving:
            self._arriving[port] = self._mix(self.solution.transfer[:, port])
        return self._arriving[port]

    def leaving(self, origin: int) -> Signal:
        if origin == self._origin:
            return self._emission.signal
        if (index := origin - self.solution.ends) not in self._drives:
            return Signal()
        if origin not in self._leaving:
            self._leaving[origin] = self._pass(index)
        return self._leaving[origin]

    def cross_modulation(self, port: int) -> CrossModulation | None:
        """Of what arrives at this port. It is None where the blocker has no effect."""
        if port not in self._crossed:
            self._crossed[port] = self._cross(port) if self._blocker and self.arriving(port) else None
        return self._crossed[port]

    def _cross(self, port: int) -> CrossModulation | None:
        gains, direct, mirrored = self.solution.small_signal, [], []
        for index, (along, across) in self._slopes.items():
            placed = self.solution.stages[index]
            through = gains[port, self.solution.ends + index] * placed.stage.gain * gains[placed.enters, self._origin]
            if through and gains[port, self._origin] and (mean := along.mean()):
                share = min(abs(through / gains[port, self._origin]), 1.0)
                direct.append(share * (along / mean - 1))
                mirrored.append(share * across / mean)
        if not direct:
            return None
        crossed = CrossModulation(Wave(np.sum(direct, axis=0)), Wave(np.sum(mirrored, axis=0)))
        return crossed if crossed.direct.mean_mw + crossed.mirrored.mean_mw > _NEGLIGIBLE else None

    def _mix(self, transfer: Matrix) -> Signal:
        origins = np.flatnonzero(transfer.any(axis=0))
        return Signal.mix((self.leaving(int(origin)), transfer[:, origin]) for origin in origins)

    def _pass(self, index: int) -> Signal:
        placed = self.solution.stages[index]
        stage, shape = placed.stage, placed.stage.shape
        driven = self._mix(self._drives[index] * stage.gain)
        if shape is None or not driven:
            return driven
        if self._blocker and not placed.echo and (slopes := _slopes(stage, self._blocker.arriving(placed.enters))):
            self._slopes[index] = slopes
            left = min(float(abs(slopes[0].mean())), 1.0)
            driven = Signal.mix([(driven, np.array([left], np.complex128))])
        if not driven or (stage.linear_below and driven.peak_mw <= stage.linear_below**2):
            return driven
        return Signal.of(self._shaped.get((stage, driven.key), lambda: Wave(shape(driven.envelope))))

    def _order(self) -> dict[int, Matrix]:
        """The stages that the signal reaches, in its order, each with its input by node and earlier origin."""
        solution, ends = self.solution, self.solution.ends
        inputs = solution.magnitudes[[placed.enters for placed in solution.stages]]
        gains = np.array([abs(placed.stage.gain) for placed in solution.stages])
        levels = np.zeros(inputs.shape[1])
        levels[self._origin] = 1.0
        for _ in solution.stages:
            levels[ends:] = gains * (inputs @ levels)
        feeds = inputs * levels
        known = np.arange(len(levels)) == self._origin
        waiting = [index for index in range(len(gains)) if levels[ends + index]]
        drives = {}
        while waiting:
            # Next is the stage whose input owes least to those still waiting: nothing, unless there is a loop.
            owed = {index: feeds[index, ~known].sum() / feeds[index].sum() for index in waiting}
            index = min(owed, key=owed.__getitem__)
            transfer = solution.closed(waiting) if owed[index] else solution.transfer
            drives[index] = transfer[:, solution.stages[index].enters] * known
            known[ends + index] = True
            waiting.remove(index)
        return drives


def _slopes(stage: Stage, blocker: Signal) -> tuple[Envelope, Envelope] | None:
    """At each instant of a strong signal, a stage's gain for a weak one and for its conjugate, over its gain alone."""
    if stage.shape is None or not blocker:
        return None
    if stage.linear_below and blocker.peak_mw * abs(stage.gain) ** 2 <= stage.linear_below**2:
        return None
    driven = blocker.envelope * stage.gain
    weak = 1e-6 * min(stage.ceiling, 1.0)
    # The same weak tone in two phases, and the gain that it would have alone.
    output, alone = stage.shape(driven), stage.shape(np.full(16, weak, np.complex128))[0]
    real, imaginary = ((stage.shape(driven + turn * weak) - output) * (1 / (2 * alone * turn)) for turn in (1, 1j))
    return real + imaginary, real - imaginary
