"""The signal processing of the simulated hardware, on periodic complex envelopes in sqrt(mW)."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

Envelope = NDArray[np.complex128]

ANALOG_RATE = 2
"""The analog parts run at this multiple of the sample rate, so that distortion does not alias."""
THERMAL_MW_PER_HZ = 10**-17.4
DIODE_EFFICIENCY = 0.68
_FINE = 256


def amplitude(gain_db: float) -> float:
    return float(10 ** (gain_db / 20))


def power(envelope: Envelope) -> NDArray[np.float64]:
    return envelope.real**2 + envelope.imag**2


def to_analog(samples: Envelope) -> Envelope:
    return np.asarray(signal.resample(samples, ANALOG_RATE * len(samples)), dtype=np.complex128)


def circular_filter(envelope: Envelope, taps: dict[int, complex]) -> Envelope:
    """Taps are keyed by their delay in analog samples."""
    total = np.zeros_like(envelope)
    for delay, tap in taps.items():
        total += tap * np.roll(envelope, delay)
    return total


def compress(envelope: Envelope, saturation_dbm: float) -> Envelope:
    """Rapp's amplifier with smoothness 2, and a few degrees of AM-to-PM conversion."""
    drive = power(envelope) / 10 ** (saturation_dbm / 10)
    return np.asarray(envelope * np.exp(0.08j * drive / (1 + drive)) / (1 + drive**2) ** 0.25)


def limit(envelope: Envelope, knee: float, ceiling: float) -> Envelope:
    """Amplitudes above the knee bend smoothly towards the ceiling."""
    size = np.maximum(np.abs(envelope), knee)
    return np.asarray(envelope * ((knee + (ceiling - knee) * np.tanh((size - knee) / (ceiling - knee))) / size))


def receive_spectrum(spectrum: Envelope, rate_hz: float, bandwidth_hz: float | None) -> Envelope:
    """From an analog envelope's FFT, the Fourier coefficients that pass the receiver's filters, lowest first."""
    count = len(spectrum) // ANALOG_RATE
    below = count // 2
    coefficients = np.concatenate([spectrum[len(spectrum) - below :], spectrum[: count - below]]) * (1 / len(spectrum))
    return coefficients if bandwidth_hz is None else coefficients * _receive_filter(count, rate_hz, bandwidth_hz)


@lru_cache(4)
def _receive_filter(count: int, rate_hz: float, bandwidth_hz: float) -> Envelope:
    bins = np.arange(count) - count // 2
    s = 1j * bins / count * rate_hz / (0.7 * bandwidth_hz)
    butterworth = 1 / ((s + 1) * (s * s + s + 1))
    edge = np.clip((np.abs(bins) / count - 0.38) / 0.12, 0, 1)  # The decimation filter's transition band.
    return np.asarray(butterworth * np.cos(edge * np.pi / 2) ** 2)


def _ramp(angle: float, first: int, count: int) -> Envelope:
    """exp(j angle n) from n = `first`, as the product of a coarse and a fine ramp, which is much faster."""
    coarse = np.exp(1j * angle * np.arange(first, first + count, _FINE))
    return np.asarray(np.outer(coarse, np.exp(1j * angle * np.arange(_FINE))).ravel()[:count])


def sample(coefficients: Envelope, start: float, count: int, step: float = 1.0) -> Envelope:
    """The periodic signal at the times `start + step * n`, in samples of its own clock."""
    period = len(coefficients)
    bins = np.arange(period) - period // 2
    shifted = coefficients * _ramp(2 * np.pi * (start % period) / period, int(bins[0]), period)
    if step == 1.0:
        return np.resize(fft.ifft(fft.ifftshift(shifted)) * period, count)
    values = signal.czt(shifted, count, np.exp(2j * np.pi * step / period))
    return np.asarray(values * np.exp(2j * np.pi * bins[0] * step * np.arange(count) / period))


def phase_noise(
    rng: np.random.Generator, count: int, rate_hz: float, carrier_hz: float, rms_deg: float | None = None
) -> NDArray[np.float64]:
    """One synthesizer, flat up to a loop corner of 10 kHz. Unless stated, it has 0.37 degrees rms at 2.4 GHz."""
    pole = np.exp(-2 * np.pi * 10e3 / rate_hz)
    rms = np.radians(0.37 * carrier_hz / 2.4e9 if rms_deg is None else rms_deg)
    drive = rng.standard_normal(count) * np.sqrt(1 - pole**2)
    return np.asarray(rms * signal.lfilter([1.0], [1.0, -pole], drive, zi=[pole * rng.standard_normal()])[0])


def gaussian(rng: np.random.Generator, count: int, variance: float) -> Envelope:
    return np.asarray(rng.standard_normal(2 * count).view(np.complex128) * np.sqrt(variance / 2))


def diode_efficiency(power_mw: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of a Schottky rectifier with a tone and its best load, short of breakdown. It is half its most at -8 dBm."""
    return DIODE_EFFICIENCY * power_mw / (power_mw + 0.16)
