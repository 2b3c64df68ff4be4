"""The self-interference through a whole record, from a canceller that was trained in the far end's silence."""

import numpy as np
from scipy import ndimage

from hil.cancellation.cancellers import Canceller, Fitted
from hil.units import Complexes, mean_power

_REACH = 8
"""So many samples to each side of a peak feel it, through the canceller's taps."""
_ASTRAY = 4.0
"""Times the power that a least-squares fit leaves. Its own error at a sample that it saw is, on average, at most 1."""


def held_estimate(held: Fitted, rough: Fitted, rx: Complexes) -> Complexes:
    """What `held` predicts, except where it goes astray at a peak above any that it was trained on.

    A high-order polynomial can be 40 dB off there, and one such peak ruins a record's rate. `rough` was fitted to a
    whole period with the far end as noise, so it has seen every peak. It stands in, with the same groups of terms.
    """
    estimate = held.estimate(0, len(rx))
    unseen = np.abs(held.source.reference.piece(0, len(rx))) > held.source.ceiling
    if not (isinstance(held, Canceller) and unseen.any()):  # A user's own estimate stands as it is.
        return estimate
    seen = rough.only({branch.term.group for branch in held.branches}).estimate(0, len(rx))
    astray = np.abs(estimate - seen) ** 2 > _ASTRAY * mean_power(rx - seen)
    return np.where(astray & ndimage.maximum_filter1d(unseen, 2 * _REACH + 1), seen, estimate)
