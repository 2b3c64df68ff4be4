"""From the other ways to describe a network to S-parameters at 50 ohms. Matrices are stacked by frequency."""

import numpy as np

from hil.units import Complexes, Reals

SYSTEM_OHM = 50.0
_RESULTS = {"z": [1], "y": [-1], "h": [1, -1], "g": [-1, 1]}
"""For each port, 1 if the matrix gives its voltage and -1 if it gives its current."""


def from_circuit_parameters(matrices: Complexes, parameter: str, ohms: Reals) -> Complexes:
    """Z, Y, H or G parameters as S-parameters against each port's `ohms`."""
    signs, unit = np.resize(_RESULTS[parameter], len(ohms)), np.eye(len(ohms))
    scale = ohms ** (signs / 2)
    normalised = matrices / np.outer(scale, scale)
    return np.asarray(signs[:, None] * np.linalg.solve(normalised + unit, normalised - unit))


def renormalised(s: Complexes, ohms: Reals) -> Complexes:
    """S-parameters against each port's `ohms`, as they are between cables of 50 ohms."""
    if (ohms == SYSTEM_OHM).all():
        return s
    mismatch = np.diag((SYSTEM_OHM - ohms) / (SYSTEM_OHM + ohms))
    scale = (SYSTEM_OHM + ohms) / np.sqrt(ohms)
    return np.asarray(scale[:, None] * ((s - mismatch) @ np.linalg.inv(np.eye(len(ohms)) - mismatch @ s)) / scale)
