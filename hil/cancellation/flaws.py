"""Lost and corrupt samples in a recording. Each test stays silent where it cannot tell."""

import itertools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from hil.cancellation.periodic import Explained, Period, Powers, Singles, energy, followed, power, smoothed
from hil.cancellation.slips import find_slips
from hil.cancellation.steps import Track
from hil.units import Counts

Marks = NDArray[np.bool_]

_CHANCE = 1e-12
"""Of a clean recording holding so long a run of equal or repeated samples."""
_SHORTEST_RUN = 8
_COPY_SAMPLES = 16
_GAIN_SAMPLES = 64
_WILD = 100.0
"""In variances. A sample just short of this adds 0.1 dB to a residual that is scored on 4,000."""
_LOUD, _LOUD_SAMPLES = 12.0, 128
"""The same for the mean of a stretch."""
_LEAST_VARIANCE = 0.5
"""In counts squared. Noise below a converter's step leaves most samples equal."""
_ENVELOPE_SHARES = (0, 0.5, 0.75, 0.9, 0.98, 1)
_RINGING = 1e-5
_DISTORTION = 0.03
"""Of a sample's own power: what a sharp knee in an amplifier or a limiter may do to it alone."""
_POOR_FIT = 0.1


@dataclass(frozen=True)
class Flaw:
    kind: Literal["lost", "jump", "stuck", "stale", "wild"]
    start: int
    count: int
    """Of a jump, it is not known."""

    def __str__(self) -> str:
        return {
            "lost": f"about {self.count} sample(s) were lost near sample {self.start}",
            "jump": f"the signal jumps near sample {self.start}, as if samples were lost",
            "stuck": f"{self.count} samples from sample {self.start} on are all the same",
            "stale": f"{self.count} samples from sample {self.start} on repeat earlier ones",
            "wild": f"{self.count} sample(s) from sample {self.start} on are far from what the others predict",
        }[self.kind]


def stuck_or_stale(iq: Counts, full_scale: int, previous: Counts | None = None) -> Flaw | None:
    """Noise keeps a receiver from giving the same counts for long, whatever it hears."""
    words = _words(iq)
    railed = np.ascontiguousarray((iq >= full_scale - 1) | (iq <= -full_scale))
    free = railed.view(np.uint16)[:, 0] == 0
    same = (words[1:] == words[:-1]) & free[1:]
    if len(words) > _COPY_SAMPLES and same.all():
        return Flaw("stuck", 0, len(words))
    if run := _unlikely_run(same):
        return Flaw("stuck", run[0], run[1] + 1)
    if previous is not None:
        count = min(len(iq), len(previous))
        if run := _unlikely_run((words[:count] == _words(previous)[:count]) & free[:count], same):
            return Flaw("stale", *run)
    lag = _lag_of_copy(words, free)
    if lag and (run := _unlikely_run((words[lag:] == words[:-lag]) & free[lag:], same, len(words))):
        return Flaw("stale", run[0] + lag, run[1])
    return None


def _words(iq: Counts) -> NDArray[np.uint32]:
    """I and Q of each sample as one number."""
    return np.ascontiguousarray(iq, np.int16).view(np.uint32)[:, 0]


def _unlikely_run(equal: Marks, also: Marks | None = None, tries: int = 1) -> tuple[int, int] | None:
    """The start and length of the longest run, if neither the other runs nor those in `also` make it plausible."""
    starts, lengths = _runs(equal)
    if not len(lengths) or lengths.max() < _SHORTEST_RUN:
        return None
    longest = int(np.argmax(lengths))
    groups = [np.delete(lengths, longest), *([] if also is None else [_runs(also)[1]])]
    # The chance that a run goes on. Without other runs to judge by, it is taken as one in ten.
    onward = max(float(own.sum() - len(own) + 1) / float(own.sum() + 10) for own in groups)
    chance = math.log(len(equal) * tries) + lengths[longest] * math.log(max(onward, 0.1))
    return (int(starts[longest]), int(lengths[longest])) if chance < math.log(_CHANCE) else None


def _runs(marks: Marks) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def _lag_of_copy(words: NDArray[np.uint32], free: Marks) -> int:
    """The commonest distance between two stretches that are exactly alike; 0 if there are none."""
    hashes, width = words.astype(np.uint64), 1
    while width < _COPY_SAMPLES:
        later: NDArray[np.uint64] = hashes[width:] >> np.uint64(29)
        later ^= hashes[width:]
        hashes *= np.uint64(0x9E3779B97F4A7C15 + 2 * width)
        later += hashes[:-width]
        hashes, width = later, 2 * width
    places = np.flatnonzero(free[: len(hashes)])
    ordered = np.sort(hashes := hashes if len(places) == len(hashes) else hashes[places])
    if not (twins := ordered[1:] == ordered[:-1]).any():
        return 0
    return int(np.bincount(np.diff(places[np.argsort(hashes, kind="stable")])[twins]).argmax())


def wild_noise(rx: Singles) -> Flaw | None:
    """For a recording, in counts, with nothing on the air."""
    errors = power(rx)
    variance = _variance(errors)
    return _marked((errors > _WILD * variance) | (smoothed(errors, _LOUD_SAMPLES) > _LOUD * variance))


def lost_or_wild(period: Period, rx: Singles, explained: Explained, others: bool) -> Flaw | None:
    """`rx` is in counts. `others` says that another transmitter is meant to be heard too, perhaps in bursts."""
    left = rx - followed(rx, explained.expected, _GAIN_SAMPLES)
    flaw, track = _wild(power(left), explained, others), Track.of(rx, explained.expected, left)
    suspect = track is None or track.suspect()
    if track and suspect and not flaw and (start := track.step()) is not None:
        flaw = Flaw("jump", start, 0)
    # The search for slips is the slow part. One in the very middle leaves both halves alike, but fits badly.
    poor = not others and energy(rx - explained.expected) > _POOR_FIT * energy(rx)
    if (flaw or suspect or poor) and (slips := find_slips(period, rx, explained.expected)):
        return Flaw("lost", slips[0].start, slips[0].lost)
    return flaw


def _variance(errors: Powers) -> float:
    """From the median, which flaws do not move."""
    some = errors[:: 1 + 2 * (len(errors) // 4096)]
    return max(float(np.partition(some, len(some) // 2)[len(some) // 2]) / math.log(2), _LEAST_VARIANCE)


def _wild(errors: Powers, explained: Explained, others: bool) -> Flaw | None:
    least = _variance(errors)
    if others:
        least = max(least, float(np.quantile(smoothed(errors, _LOUD_SAMPLES)[::16], 0.9)))
    if errors.max() <= _WILD * least and smoothed(errors, _LOUD_SAMPLES).max() <= _LOUD * least:
        return None
    # Distortion and phase noise grow with the envelope, so each sample is held against those of a like envelope.
    expected, sent = power(explained.expected), power(explained.sent)
    envelope = ndimage.maximum_filter1d(np.maximum(expected, sent * (expected.mean() / sent.mean())), 9, mode="wrap")
    classes = np.argsort(envelope)
    edges = np.rint(np.array(_ENVELOPE_SHARES) * len(errors)).astype(int)
    variance, level = np.empty_like(errors), least
    for start, stop in itertools.pairwise(edges):
        own = classes[start:stop]
        variance[own] = level = max(level, float(np.quantile(errors[own], 0.95)) / 3)
    peaks, low = classes[edges[-2] :], classes[: edges[1]]
    # A limiter or the converter may cut the few highest peaks alone, and the filters ring after that.
    variance[peaks] += envelope[peaks] * (envelope[peaks] > 2 * expected.mean()) / (4 * _WILD)
    ringing = _RINGING * ndimage.maximum_filter1d(envelope, 65, mode="wrap")
    calm = np.zeros_like(errors)
    calm[low] = errors[low] / (least + ringing[low])
    wild = errors > _WILD * (variance + ringing) + _DISTORTION * expected
    return _marked(wild if wild.any() else smoothed(calm, _LOUD_SAMPLES) > _LOUD)


def _marked(marks: Marks) -> Flaw | None:
    """The first cluster."""
    if not len(places := np.flatnonzero(marks)):
        return None
    last = places[np.argmax(np.diff(places, append=places[-1] + 2 * _LOUD_SAMPLES) > _LOUD_SAMPLES)]
    return Flaw("wild", int(places[0]), int(last - places[0]) + 1)
