"""Measured values with their errors, kept apart by source so that shared ones neither average away nor count twice."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy import fft, special

from hil.units import Reals

DB_PER_NEPER = 10 / math.log(10)
Interval = tuple[float, float]
_LEAST_FREEDOM = 3.0
"""With fewer degrees of freedom, Student's t has no variance."""


@dataclass(frozen=True)
class Estimate:
    """A value in dB. Stated accuracies are bounds, taken as uniform; noise is Gaussian."""

    value_db: float
    bounds_db: Mapping[str, float] = field(default_factory=dict)
    """By source, with the sign of its effect."""
    sigma_db: float = 0.0

    def __add__(self, other: "Estimate") -> "Estimate":
        return combine([self, other], [1, 1])

    def __sub__(self, other: "Estimate") -> "Estimate":
        return combine([self, other], [1, -1])

    @property
    def half_width_db(self) -> float:
        """Of the 95 % interval."""
        return _half_width(_rounded(tuple(self.bounds_db.values())), round(self.sigma_db, 4))

    @property
    def interval_db(self) -> Interval:
        half_width_db = self.half_width_db
        return self.value_db - half_width_db, self.value_db + half_width_db

    @property
    def linear(self) -> float:
        return float(10 ** (self.value_db / 10))

    @property
    def interval(self) -> Interval:
        low, high = self.interval_db
        return 10 ** (low / 10), 10 ** (high / 10)


def combine(estimates: Sequence[Estimate], weights: Sequence[float]) -> Estimate:
    """A weighted sum: bounds of one source add up, and noise adds in power."""
    bounds: dict[str, float] = {}
    value_db = variance = 0.0
    for estimate, weight in zip(estimates, weights, strict=True):
        value_db += weight * estimate.value_db
        variance += (weight * estimate.sigma_db) ** 2
        for source, bound in estimate.bounds_db.items():
            bounds[source] = bounds.get(source, 0.0) + weight * bound
    return Estimate(value_db, bounds, math.sqrt(variance))


def average(estimates: Sequence[Estimate], weights: Sequence[float] | None = None) -> Estimate:
    """The mean. Its noise is the estimates' own, or their scatter where that is larger."""
    shares = np.ones(len(estimates)) if weights is None else np.array(weights, dtype=np.float64)
    shares /= shares.sum()
    mean = combine(estimates, shares.tolist())
    concentration = float(shares @ shares)
    if concentration > 0.999:
        return mean
    variance = float(shares @ (np.array([e.value_db for e in estimates]) - mean.value_db) ** 2) / (1 - concentration)
    return Estimate(mean.value_db, mean.bounds_db, max(mean.sigma_db, math.sqrt(variance * concentration)))


def power_sigma_db(batches: Reals, averaged: int) -> float:
    """The noise of the mean of `averaged` consecutive powers, from a longer run of them, `batches`.

    It is widened so that 1.96 times it is a 95 % interval, also where slow noise correlates and skews the powers.
    """
    count, spread = len(batches), batches / batches.mean() - 1
    covariance = np.correlate(spread, spread, "full")[count - 1 :] / count
    if not covariance[0]:
        return 0.0
    # Neighbours count for as long as their correlation stands out from its own standard error.
    lags = int(np.cumprod(covariance[1 : count // 4] > covariance[0] / math.sqrt(count)).sum())
    window = 2 * lags + 1
    variance = float(covariance[0] + 2 * covariance[1 : lags + 1].sum()) * count / (count - window)
    # A variance is known less well if it sums many lags, or rests on a few bursts.
    kurtosis = float(np.mean(spread**4) / covariance[0] ** 2)
    freedom = max(_LEAST_FREEDOM, count / max(window, variance / covariance[0] * (kurtosis - 1) / 2))
    relative = math.sqrt(variance / averaged)
    # A power's scatter grows with the power, so a record that came out low understates it by that same share.
    return DB_PER_NEPER * relative * (1 + relative) * float(special.stdtrit(freedom, 0.975)) / 1.96


@lru_cache(maxsize=4096)
def _rounded(bounds: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted(round(abs(bound), 4) for bound in bounds if abs(bound) >= 1e-4))


@lru_cache(maxsize=4096)
def _half_width(bounds: tuple[float, ...], sigma: float) -> float:
    """From the distribution of the sum itself: two standard deviations would overstate a uniform error."""
    if not bounds:
        return 1.96 * sigma
    count, reach = 1024, 1.05 * sum(bounds) + 6 * sigma
    frequencies = fft.rfftfreq(count, 2 * reach / count)
    characteristic = np.exp(-2 * (np.pi * frequencies * max(sigma, 4 * reach / count)) ** 2)
    for bound in bounds:
        characteristic *= np.sinc(2 * bound * frequencies)
    density = fft.irfft(characteristic, count)[: count // 2]
    inside = 2 * np.cumsum(density) - density[0]
    return float(np.interp(0.95, np.maximum.accumulate(inside), (np.arange(count // 2) + 0.5) * 2 * reach / count))
