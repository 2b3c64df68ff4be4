"""How the surroundings of the antenna move."""

import cmath

import numpy as np

from instruments.sim import signals

_BATCH = 1024
_MOST_NEPERS = 50.0


class EchoWalk:
    """A random walk of the logarithm of the echo's complex gain, with one step for each capture."""

    def __init__(self, rms_step: float, rng: np.random.Generator) -> None:
        self._rms_step, self._rng = rms_step, rng
        self._path = np.zeros(1, np.complex128)

    def gain(self, captures: int) -> complex:
        if not self._rms_step:
            return 1.0
        while captures >= len(self._path):
            steps = signals.gaussian(self._rng, _BATCH, self._rms_step**2)
            self._path = np.concatenate([self._path, self._path[-1] + np.cumsum(steps)])
        place = self._path[captures]
        return cmath.exp(complex(min(place.real, _MOST_NEPERS), place.imag))
