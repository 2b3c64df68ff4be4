"""Whether a capture can be trusted. The run and the replay ask the same question here."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft

from hil.cancellation.flaws import lost_or_wild, stuck_or_stale, wild_noise
from hil.cancellation.periodic import Period, Powers, Singles, energy, mean_free, power, smoothed
from hil.units import Counts, to_db

UNCANCELLED_SHARE = 1e-3
"""An analog canceller may leave this much of the echo as noise and distortion, which no linear fit explains."""
_WELL_ABOVE_NOISE = 10.0
_LITTLE = 0.25
"""Of the power. Even a receiver that clips every sample keeps over 0.6 linear."""
_SILENCE_SAMPLES = 256
_LINE_BINS = 5
_OTHER_WIDTH = 1.4


@dataclass(frozen=True)
class Problem:
    kind: Literal["samples", "nothing_cancels"]
    text: str


def inspect(
    iq: Counts,
    full_scale: int,
    period: Period | None = None,
    noise: float | None = None,
    others: bool = False,
    previous: Counts | None = None,
) -> Problem | None:
    """`period` is what we sent, if anything, and `others` says that a far end sent too.

    `noise` is the power, in counts squared, that the receiver may hear without cause. Without it, a capture in which
    nothing cancels cannot be told from a weak one. `previous` is the capture before, whose buffer may come again.
    """
    if flaw := stuck_or_stale(iq, full_scale, previous):
        return Problem("samples", str(flaw))
    rx = mean_free(np.ascontiguousarray(iq, np.float32).view(np.complex64)[:, 0])
    if period is None:
        flaw = None if others else wild_noise(rx)
    elif len(rx) >= len(period) and period.samples.any():
        explained = period.explain(rx)
        flaw = lost_or_wild(period, rx, explained, others)
        left, ours = power(rx - explained.expected), energy(explained.expected) / len(rx)
        # A far end falls silent for a part of its period. One bad sample must not count as a signal.
        foreign = float(smoothed(left, _SILENCE_SAMPLES).min() if others else np.median(left) if flaw else left.mean())
        loud = noise and foreign > _WELL_ABOVE_NOISE * (noise + others * UNCANCELLED_SHARE * float(left.mean()))
        if noise and loud and ours < _LITTLE * (ours + foreign) and not (flaw and flaw.kind == "lost"):
            return Problem(
                "nothing_cancels",
                f"nothing cancels. The receiver is {to_db((ours + foreign) / noise):.0f} dB above its noise, but only "
                f"{ours / (ours + foreign):.0%} of that follows from what was sent. {_cause(period, rx)}",
            )
    return Problem("samples", str(flaw)) if flaw else None


def _cause(period: Period, rx: Singles) -> str:
    sent, heard = (power(fft.fft(one * np.hanning(len(one)))) for one in (period.samples, rx))
    if _line_share(heard) > 0.5 > _line_share(sent):
        place = fft.fftfreq(len(rx))[np.argmax(heard)]
        return (
            f"Most of it is one tone, {place:+.4f} of the sample rate from the carrier. Look for an outside signal, or "
            "a tone generator that is left on"
        )
    piece = rx[: len(period) // 16]
    if power(period.correlation(piece)).max() > 0.4 * energy(piece) * energy(period.samples) / 16:
        return (
            "Short stretches do follow. Look for a transmit buffer with another period, samples that are lost again "
            "and again, or a transmitter and a receiver on different carriers or clocks"
        )
    if not 1 / _OTHER_WIDTH < (ratio := _width(heard) / _width(sent)) < _OTHER_WIDTH:
        return (
            f"Its spectrum is {ratio:.2g} times as wide as ours. Look for a decimator or an interpolator that is left "
            "on, different sample rates in the transmitter and the receiver, or else an outside signal"
        )
    return "Look for an outside signal, another program that transmits on this radio, or a wrong sample rate"


def _line_share(spectrum: Powers) -> float:
    return float(smoothed(fft.fftshift(spectrum), _LINE_BINS).max() * _LINE_BINS / spectrum.sum())


def _width(spectrum: Powers) -> float:
    """The rms frequency."""
    return float(np.sqrt(spectrum @ fft.fftfreq(len(spectrum)) ** 2 / spectrum.sum()))
