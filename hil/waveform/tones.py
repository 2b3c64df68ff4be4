"""A tone and a multisine. Each tone makes a whole number of cycles in one period, so the cyclic buffer has no seam."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from hil.units import Complexes, Reals

PHASE_RULES = ("aligned", "newman", "schroeder", "random")


def comb(count: int, half_spacing: int) -> list[int]:
    """Evenly spaced numbers of cycles round the carrier, lowest first.

    They are odd multiples of `half_spacing`, so neither a tone nor an odd-order product falls on the carrier.
    """
    return [(2 * (tone - count // 2) + 1) * half_spacing for tone in range(count)]


def phases_rad(phases: str | Sequence[float], count: int, seed: int) -> Reals:
    """From one of PHASE_RULES, or from degrees."""
    tone = np.arange(count, dtype=np.float64)
    if not isinstance(phases, str):
        return np.radians(np.array(phases, np.float64))
    if phases == "random":
        return np.random.default_rng([seed, 2]).uniform(0, 2 * np.pi, count)
    return np.pi / count * {"aligned": 0 * tone, "newman": tone**2, "schroeder": -tone * (tone + 1)}[phases]


def tones(period: int, cycles: Sequence[int], phases: Reals) -> Complexes:
    """Of equal amplitude. A negative number of cycles lies below the carrier."""
    spectrum = np.zeros(period, np.complex128)
    spectrum[list(cycles)] = np.exp(1j * phases)
    return np.asarray(fft.ifft(spectrum, norm="forward"))
