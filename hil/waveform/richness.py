"""Whether a waveform can train a canceller that would hold for other samples than its own."""

import numpy as np
import scipy
from scipy import fft

from hil.units import Complexes, Reals, mean_power

_LEAST_LINES = 25
"""The linear canceller has so many taps."""
_MOST_POWER = 0.999
_FLAT = 0.02
"""The envelope's standard deviation over its mean."""
_FAINT = 0.01
_UNSEEN_SHARE = 0.05
_BINS = 64


def why_too_poor(period: Complexes, train: range, score: range) -> str | None:
    """The reason as a clause, or None if the waveform is rich enough."""
    powers = np.abs(fft.fftshift(fft.fft(period - period.mean()))) ** 2
    order = np.argsort(powers)[::-1]
    lines = order[: 1 + np.searchsorted(np.cumsum(powers[order]), _MOST_POWER * powers.sum())]
    if len(lines) < _LEAST_LINES:
        at = "one frequency" if len(lines) == 1 else f"{len(lines)} frequencies"
        return f"its power lies at {at}, and a linear canceller alone has {_LEAST_LINES} taps"
    if (repeats := int(np.gcd.reduce(lines - lines[0]))) > 1:
        return f"it repeats {repeats} times in a period, so the scored samples are those that were trained on"
    if (envelope := np.abs(period)).std() < _FLAT * envelope.mean():
        return "its envelope is constant, so it shows nothing of how the amplifier's gain changes with the level"
    trained, scored = period[train.start : train.stop], period[score.start : score.stop]
    for name, part in (("training", trained), ("scored", scored)):
        if mean_power(part) < _FAINT * mean_power(period):
            return f"it is nearly silent in the {name} samples"
    seen, asked = _spectrum(trained), _spectrum(scored)
    if (unseen := asked[seen < _FAINT * asked].sum() / asked.sum()) > _UNSEEN_SHARE:
        return f"{unseen:.0%} of the scored power lies at frequencies that the training samples lack"
    return None


def _spectrum(values: Complexes) -> Reals:
    return np.asarray(scipy.signal.welch(values, nperseg=_BINS, detrend=False, return_onesided=False)[1])
