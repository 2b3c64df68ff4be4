"""Finding a far end's frame, which has its own carrier and clock. What is known of it serves as the reference."""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import fft

from hil.cancellation.align import padded, refine_peak
from hil.units import Complexes

_HEARD = 40.0
"""A tone's power over the mean of its spectrum. Noise reaches that once in 10^17 bins."""
_SEGMENTS = 8
_PHASE_BLOCKS = 20
_RESPONSE_DEGREE = 4
_RESPONSE_SPREAD = 0.2
"""How far each term of the hardware's response is expected to stray from flat."""


@dataclass(frozen=True)
class Timing:
    start: float
    """Of the far end's period, in our samples."""
    step: float
    """Our samples for each of its."""
    offset: float
    """Of its carrier, in cycles for each of our samples."""


def find_frame(heard: Complexes, frame: Complexes, data: range, sent: Complexes) -> Timing | None:
    """A whole period within `heard`. `sent` is `frame` at our rate, and `data` are its blocks that are not silent."""
    oversampling, per_block = len(sent) // frame.size, len(sent) // len(frame)
    first, known = data.start * per_block, sent[data.start * per_block : data.stop * per_block]
    spectrum = fft.fft(heard - heard.mean())
    heard = fft.ifft(np.where(np.abs(fft.fftfreq(len(heard))) <= 0.5 / oversampling, spectrum, 0))

    def turns(values: Complexes) -> Complexes:
        """From one sample to a later one. A carrier offset only gives these a common phase."""
        return np.asarray(np.roll(values, -oversampling) * values.conj())

    pattern = turns(known).reshape(len(data), per_block)
    pattern = (pattern - pattern.mean(axis=0)).ravel()  # What every block shares would match any block.
    margin = (len(heard) - 2 * len(sent)) // 2
    stretch = turns(heard)[first + margin :][: len(sent) + len(known)]
    at = first + margin + int(np.argmax(np.abs(scipy.signal.correlate(stretch, pattern, "valid", "fft"))))

    size = fft.next_fast_len(8 * len(known))
    tone = np.abs(fft.fft(heard[at : at + len(known)] * known.conj(), size)) ** 2
    if not tone.max() > _HEARD * tone.mean():
        return None
    offset = float(fft.fftfreq(size)[np.argmax(tone)])

    turned = known * np.exp(2j * np.pi * offset * np.arange(len(known)))
    length, delays = len(known) // _SEGMENTS, []
    size = fft.next_fast_len(length + 2 * margin)
    for low in range(0, _SEGMENTS * length, length):
        around = padded(heard, at + low - margin, at + low + length + margin)
        cross = fft.fft(around, size) * fft.fft(turned[low : low + length], size).conj()
        delays.append(refine_peak(cross, int(np.argmax(np.abs(fft.ifft(cross)[: 2 * margin + 1])))) - margin)
    slope, delay = np.polyfit(first + length * (np.arange(_SEGMENTS) + 0.5), delays, 1)
    return Timing(at - first + float(delay), 1 + float(slope), offset)


def on_its_clock(heard: Complexes, timing: Timing, count: int) -> Complexes:
    """`count` samples from the start of the far end's period, as it would have taken them."""
    size = fft.next_fast_len(len(heard))
    bins = np.arange(size) - size // 2
    spectrum = fft.fft(heard * np.exp(-2j * np.pi * timing.offset * np.arange(len(heard))), size)[bins] / size
    values = scipy.signal.zoom_fft(spectrum, [-timing.start, -timing.start - count * timing.step], count, fs=size)
    return np.asarray(values * np.exp(2j * np.pi * bins[0] * (timing.start + timing.step * np.arange(count)) / size))


def equalise(heard: Complexes, frame: Complexes, data: range) -> tuple[Complexes, float]:
    """Undo the slow wander of the phase and the radios' smooth response. Also gives the power gain undone.

    That is a few dozen numbers from thousands of samples, so it takes no noise with it.
    """
    products = np.sum(heard * frame.conj(), axis=1)
    groups = np.array_split(np.array(data), max(1, len(data) // _PHASE_BLOCKS))
    phases = np.unwrap([np.angle(products[group].sum()) for group in groups])
    wander = np.interp(np.arange(frame.size) / frame.shape[1], [group.mean() + 0.5 for group in groups], phases)
    got, sent = fft.fft(heard.ravel() * np.exp(-1j * wander)), fft.fft(frame.ravel())

    shapes = np.polynomial.legendre.legvander(2 * fft.fftfreq(frame.size), _RESPONSE_DEGREE)
    power = np.abs(sent) ** 2
    flat = np.vdot(sent, got) / power.sum()
    noise = np.mean(np.abs(got - flat * sent) ** 2)
    prior = np.diag([0.0, *[noise / abs(_RESPONSE_SPREAD * flat) ** 2] * _RESPONSE_DEGREE])
    response = shapes @ np.linalg.solve((shapes.T * power) @ shapes + prior, shapes.T @ (got * sent.conj()))
    return fft.ifft(got / response).reshape(frame.shape), float(power @ np.abs(response) ** 2 / power.sum())
