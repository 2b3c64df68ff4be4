"""Following the leakage's gain and the DC offset from past samples. This also eats a wanted signal."""

import numpy as np
import scipy

from hil.cancellation.align import Signal, padded
from hil.cancellation.cancellers import Fitted
from hil.cancellation.shared import SharedFit
from hil.errors import InputError
from hil.units import Complexes

_GAIN_MEMORIES = (32, 64, 128, 256, 512, 1024, 4096, 16384)
_DC_MEMORIES = (256, 1024, 4096, 16384)
"""In samples. Shorter ones would predict oversampled noise, and pass that off as cancellation."""


class _PastMean:
    """The exponentially weighted mean of the samples before each one, continued from call to call."""

    def __init__(self, memory: int, initial: float = 0.0) -> None:
        self._filter = ([0.0, 1 / memory], [1.0, 1 / memory - 1])
        self._state = np.array([initial], np.complex128)

    def __call__(self, values: Complexes) -> Complexes:
        means, self._state = scipy.signal.lfilter(*self._filter, values, zi=self._state)
        return np.asarray(means)


class Tracker:
    """Call it on consecutive pieces. A memory of 0 leaves that quantity alone."""

    def __init__(self, gain_memory: int, dc_memory: int, level: complex, power: float) -> None:
        self.gain_memory, self.dc_memory, self._level, self._power = gain_memory, dc_memory, level, power
        self._cross, self._own = _PastMean(gain_memory or 1), _PastMean(gain_memory or 1, 1.0)
        self._offset = _PastMean(dc_memory or 1)

    @classmethod
    def trained(cls, estimate: Complexes, residual: Complexes) -> "Tracker":
        """With the memories that do best on these training samples."""
        level, power = complex(estimate.mean()), float(np.var(estimate)) or 1.0

        def left(gain_memory: int, dc_memory: int) -> float:
            return float(np.linalg.norm(cls(gain_memory, dc_memory, level, power)(estimate, residual)))

        gain_memory = min((0, *_GAIN_MEMORIES), key=lambda memory: left(memory, 0))
        return cls(gain_memory, min((0, *_DC_MEMORIES), key=lambda memory: left(gain_memory, memory)), level, power)

    def __call__(self, estimate: Signal, residual: Signal) -> Complexes:
        if self.gain_memory:
            leakage = (estimate - self._level) / self._power**0.5
            # The small constant keeps the gain bounded through a pause in the transmission.
            gain = self._cross(residual * leakage.conj()) / (self._own(leakage * leakage.conj()) + 0.01)
            residual = residual - gain * leakage
        return residual - self._offset(residual) if self.dc_memory else residual


def tracker_for(canceller: Fitted | SharedFit, rx: Signal) -> Tracker:
    """Trained on the end of the canceller's training window. It works on signals over the canceller's scale."""
    window = canceller.train[-(2**16) :]
    estimate = np.asarray(canceller.estimate(window.start, window.stop), np.complex128) / canceller.scale
    return Tracker.trained(estimate, padded(rx, window.start, window.stop) / canceller.scale - estimate)


def is_tracked(mode: str) -> bool:
    if (mode := mode.strip().lower()) not in ("static", "tracked"):
        raise InputError(f"no mode is called {mode!r}; choose static or tracked")
    return mode == "tracked"
