"""The receiver's amplifiers and mixer, whose noise and linearity follow the gain. docs/simulator.md has the sources."""

import math

import numpy as np

from instruments.sim import signals
from instruments.sim.signals import Envelope

BEST_NOISE_FIGURE_DB = 3.0
_NOISE_KNEE_DB = 40.0
"""At this gain the later stages add as much noise as the first."""
_NOISE_SLOPE = 0.6
"""Of the later stages' noise, in dB for each dB less gain."""
_IIP3_GAINS_DB, _IIP3_DBM = (20.0, 76.0), (10.0, -18.0)


def noise_figure_db(gain_db: float) -> float:
    """Without the converter's own noise."""
    return BEST_NOISE_FIGURE_DB + 10 * math.log10(1 + 10 ** (_NOISE_SLOPE * (_NOISE_KNEE_DB - gain_db) / 10))


def iip3_dbm(gain_db: float) -> float:
    """The third-order intercept at the connector. Below the lowest quoted gain it improves no further."""
    return float(np.interp(gain_db, _IIP3_GAINS_DB, _IIP3_DBM))


def distort(envelope: Envelope, gain_db: float) -> Envelope:
    """An envelope at the connector, in sqrt(mW), with the compression that this gain's intercept implies."""
    return np.asarray(envelope * (1 / np.sqrt(1 + signals.power(envelope) * (2 / 10 ** (iip3_dbm(gain_db) / 10)))))
