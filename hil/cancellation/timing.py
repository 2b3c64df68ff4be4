"""A receiver that hears another period, or runs at another sample rate, than the transmit file has."""

from fractions import Fraction

import numpy as np
import scipy
from scipy import fft

from hil.cancellation.align import Reference, Signal, centred, find_delay, padded, refine_peak
from hil.cancellation.causes import Cause
from hil.cancellation.diagnosis import unexplained
from hil.cancellation.periodic import power
from hil.cancellation.presence import loud_starts
from hil.units import Complexes, Reals

_LOOK = 2**21
_SEARCHED = 2**16
"""The transmit samples in which the start of a signal at another rate is looked for."""
_PROBE = 192
_COMMON = sorted({up / down for up in range(1, 11) for down in range(1, 11)})
_LEAST_DRIFT = 0.1
"""In samples over the recording."""
_FRACTIONS = ((10, 0.1), (200, 0.02), (10**4, 0.002), (10**5, 0.002))
"""The largest denominator, and by how many samples such a fraction may drift from the estimate."""


def other_period(tx: Signal, rx: Signal, window: range) -> Signal | None:
    """`tx`, cut or filled up to the period with which `rx[window]` repeats, if that explains it clearly better."""
    window = window[: min(_LOOK, max(8 * len(tx), 2**14))]
    heard = centred(padded(rx, window.start, window.stop)).astype(np.complex64)
    lags = np.arange(len(heard) // 2)
    alike = np.abs(fft.ifft(power(fft.fft(heard, fft.next_fast_len(2 * len(heard)))))[lags]) / (len(heard) - lags)
    peaks = scipy.signal.find_peaks(alike, 0.3 * alike[0])[0]
    if not len(peaks := peaks[peaks >= 8]):
        return None
    peaks = peaks[alike[peaks] >= 0.9 * alike[peaks].max()]

    def left(period: Signal) -> float:
        return unexplained(period, rx, window, True, find_delay(period, rx, window, True))

    options = []
    for count in {int(peaks[0]), int(peaks[np.argmin(np.abs(peaks - len(tx)))])} - {len(tx)}:
        more = (0, count - len(tx))
        options += [tx[:count], tx[-count:]] if count < len(tx) else [np.pad(tx, more)]
        if len(tx) < count < 1.5 * len(tx):  # Several periods less a few samples would be a loss.
            options.append(np.pad(tx, more, "wrap"))
    if not options:
        return None
    least, best = min(((left(option), option) for option in options), key=lambda pair: pair[0])
    stretched = scipy.signal.resample(np.asarray(tx, np.complex128), len(best))  # What another sample rate would give.
    return best if least < min(0.5, left(tx) / 2, left(stretched)) else None


def other_rate(tx: Signal, rx: Signal, cyclic: bool, sent: range, delay: float | None) -> Cause | None:
    """Given a `delay` at which the signals are related, only rates that nearly agree are tried."""
    start = min(loud_starts(rx, range(len(rx)), 1) or [0])
    if start < 256 or delay is not None:
        start = 0 if delay is None or cyclic else max(0, sent.start + round(delay))
    source, count = Reference(tx, cyclic), min(len(tx) + _PROBE * cyclic, _SEARCHED)
    first = 0 if cyclic else sent.start if delay is None else max(0, start - round(delay) - _SEARCHED // 2)
    part = centred(source.piece(first, first + count))
    ratios = list(1 + 0.003 * np.arange(-4, 5))
    if delay is None:
        guess = _width(part) / _width(centred(padded(rx, start, min(len(rx), start + _SEARCHED))))
        ratios += [*_COMMON, *guess * (1 + 0.004 * np.arange(-25, 26)), *1 + 0.004 * np.arange(-25, 26)]
    spectrum, start = fft.fft(part.astype(np.complex64), fft.next_fast_len(count + _PROBE)), start + 80
    found = []
    for ratio in (one for one in ratios if start + one * _PROBE < len(rx)):
        heard = _resampled(rx, start, ratio, _PROBE).astype(np.complex64)
        heights = power(fft.ifft(spectrum * fft.fft(heard, len(spectrum)).conj()))[:count]
        found.append((float(heights.max() / (power(heard).sum() or 1.0)), ratio, first + int(heights.argmax())))
    if not found:
        return None
    _, ratio, place = max(found)
    if not (fitted := _followed(source, rx, start, ratio, place, sent)):
        return None
    ratio, span = fitted
    if abs(ratio - 1) * span < _LEAST_DRIFT:
        return None
    # A simple fraction is likely to be the true ratio. Any other must follow the estimate closely.
    simple = ((Fraction(ratio).limit_denominator(most), drift) for most, drift in _FRACTIONS)
    near = next(
        (one for one, drift in simple if abs(one / ratio - 1) * span < drift), Fraction(ratio).limit_denominator()
    )
    size = f"{float(near):.5g} times" if abs(ratio - 1) > 2e-3 else f"{(ratio - 1) * 1e6:+.3g} ppm from"
    text = (
        f"the received sample rate is about {size} the transmitted one; record with one rate and one clock, or use "
        f"scipy.signal.resample_poly(rx, {near.denominator}, {near.numerator})[32:-32] as the received signal"
    )
    return Cause("sample_rate", text, amount=float(near))


def _followed(
    source: Reference, rx: Signal, start: int, ratio: float, place: float, sent: range
) -> tuple[float, float] | None:
    """The exact ratio, and over how many transmit samples it holds. `rx[start]` is near `place` in the transmit signal.

    Probes are matched over ever longer spans. Their places must lie on a line, which lost samples do not give.
    """
    span = _PROBE / 2
    while True:
        longest = min((len(rx) - 32 - start) / ratio, np.inf if source.cyclic else sent.stop - 32 - place) - _PROBE
        if longest < _PROBE:
            return None
        span = min(3 * span, longest)
        steps = np.linspace(0, span, 13)
        errors, shares = np.array([_match(source, rx, start + at * ratio, ratio, place + at) for at in steps]).T
        if np.median(shares) < 0.35:
            return None
        heard = shares > np.median(shares) / 2
        slope, offset = np.polyfit(steps[heard], errors[heard], 1)
        ratio, place = ratio / (1 + slope), place + offset
        if span == longest:
            scatter = np.abs(errors - offset - slope * steps)[heard].max()
            return (ratio, span) if heard.sum() > 9 and scatter < min(0.3, 0.12 * abs(ratio - 1) * span) else None


def _match(source: Reference, rx: Signal, start: float, ratio: float, place: float) -> tuple[float, float]:
    """How far beyond `place` the probe at `start` lies, and the share of its power that is explained there."""
    taper = scipy.signal.windows.tukey(_PROBE, 0.3)
    heard, sent = _resampled(rx, start, ratio, _PROBE), centred(source.piece(round(place), round(place) + _PROBE))
    cross = fft.fft(sent * taper, 2 * _PROBE) * fft.fft(heard * taper, 2 * _PROBE).conj()
    near = np.arange(-6, 7)
    heights = np.abs(fft.ifft(cross)[near])
    share = heights.max() / (np.linalg.norm(sent * taper) * np.linalg.norm(heard * taper) or 1.0)
    return refine_peak(cross, int(near[heights.argmax()])) + round(place) - place, float(share**2)


def _resampled(rx: Signal, start: float, step: float, count: int) -> Complexes:
    times = start + step * np.arange(count)
    places = np.floor(times).astype(int)[:, None] + np.arange(-11, 13)
    offsets: Reals = places - times[:, None]
    values = centred(padded(rx, int(places[0, 0]), int(places[-1, -1]) + 1))[places - places[0, 0]]
    return centred((values * np.sinc(offsets) * np.cos(np.pi * offsets / 24) ** 2).sum(axis=1))


def _width(values: Complexes) -> float:
    """The band that holds the middle four fifths of the power."""
    shares = np.cumsum(np.abs(fft.fftshift(fft.fft(values))) ** 2)
    low, high = np.searchsorted(shares, [0.1 * shares[-1], 0.9 * shares[-1]])
    return max(int(high - low), 1) / len(values)
