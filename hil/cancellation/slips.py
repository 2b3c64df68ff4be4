"""Where a recording of a periodic signal jumps ahead, because samples were lost."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from hil.cancellation.periodic import Period, Powers, Singles, energy, followed, mean_free, power

_EDGES = np.array([0, 1, 4, 10, 16, 22, 28, 31, 32]) / 32
"""Of the stretches whose delays are compared. Those at the ends are short, so that a jump there shows too."""
_CLEAR_PEAK = 16.0
_SAME_PEAK = 0.997
_GAIN_SAMPLES = 512
_SIGNIFICANT = 60.0
"""In variances of what is left over. Chance gives about the logarithm of the period."""


@dataclass(frozen=True)
class Slip:
    start: int
    """The first sample after the jump."""
    lost: int
    """Whole periods cannot be seen, and are not counted."""


@dataclass(frozen=True)
class _Stretch:
    start: int
    stop: int
    lag: int


def find_slips(period: Period, rx: Singles, expected: Singles) -> list[Slip]:
    """A change of delay counts only if a signal that jumps there fits clearly better than one that does not.

    `expected` is the fit to the whole recording.
    """
    stretches = _stretches(period, rx)
    # The stretch that holds the jump may have a delay that suits neither side, so it is also left out.
    for apart in (1, 2):
        pairs = zip(stretches, stretches[apart:], strict=False)
        if found := [slip for pair in pairs if (slip := _confirmed(period, rx, expected, *pair))]:
            return found
    return []


def _stretches(period: Period, rx: Singles) -> list[_Stretch]:
    """Each has one delay. Where our signal is not heard, there is none."""
    found: list[_Stretch] = []
    for start, stop in itertools.pairwise(np.rint(_EDGES * len(rx)).astype(int).tolist()):
        heights = power(period.correlation(rx[start:stop], start))
        lag = int(np.argmax(heights))
        if found and heights[found[-1].lag] >= _SAME_PEAK * heights[lag]:
            found[-1] = replace(found[-1], stop=stop)
        # The second test is for a few tones, whose correlation has so many peaks that none stands out.
        elif heights[lag] > min(
            _CLEAR_PEAK * heights.mean(),
            0.1 * energy(rx[start:stop]) * energy(period.samples) * (stop - start) / len(period),
        ):
            found.append(_Stretch(start, stop, lag))
    return found


def _confirmed(period: Period, rx: Singles, whole: Singles, early: _Stretch, late: _Stretch) -> Slip | None:
    if early.lag == late.lag:
        return None
    heard = mean_free(rx[early.start : late.stop])
    before, after = (period.repeated(one.lag - early.start, len(heard)) for one in (early, late))

    def misfit(sent: Singles, stretch: _Stretch) -> Powers:
        own = slice(stretch.start - early.start, stretch.stop - early.start)
        return power(heard - sent * (complex(np.vdot(sent[own], heard[own])) / (energy(sent[own]) or 1.0)))

    def fitted(sent: Singles) -> Singles:
        spare = (0, fft.next_fast_len(len(heard)) - len(heard))
        expected = Period(np.pad(sent, spare)).explain(np.pad(heard, spare)).expected
        return followed(heard, expected[: len(heard)], _GAIN_SAMPLES)

    cut = 1 + int(np.argmin(np.cumsum(misfit(before, early) - misfit(after, late), dtype=float)))
    jumping = fitted(np.concatenate([before[:cut], after[cut:]]))
    unbroken = followed(heard, mean_free(whole[early.start : late.stop]), _GAIN_SAMPLES)
    steady = min(unbroken, fitted(before), fitted(after), key=lambda expected: energy(heard - expected))
    left, change = heard - jumping, jumping - steady
    gained = energy(heard - steady) - energy(left)
    # Only what is left at the signal's own frequencies can imitate a jump.
    size = fft.next_fast_len(len(heard))
    shares = power(fft.fft(before, size)).astype(float)
    variance = float(shares @ power(fft.fft(left, size))) / (shares.sum() or 1.0) / len(heard)
    if gained > max(_SIGNIFICANT * max(variance, energy(left) / len(heard)), energy(change) / 2):
        return Slip(early.start + cut, (early.lag - late.lag) % len(period))
    return None
