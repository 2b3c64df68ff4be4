"""The repeats of one setting as a rate and an eta_R, with intervals from the scatter between records."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from scipy import special

from hil.analysis.uncertainty import Interval

MIN_RECORDS = 3
"""Fewer give no interval."""
UNSPLIT = 0.999
"""A rho above this counts as 1."""
_ALIGNED_SAMPLES = 4.0


class Rated(Protocol):
    @property
    def rate(self) -> float | None: ...

    @property
    def block_offset_samples(self) -> float | None: ...

    @property
    def offset_correction(self) -> float: ...


def offsets_vary(records: Sequence[Rated]) -> bool:
    """False where the far end's blocks start with ours in every record, as in the model."""
    return any(abs(one.block_offset_samples or 0) > _ALIGNED_SAMPLES for one in records)


def corrected_rates(records: Sequence[Rated], varying: bool) -> list[float]:
    """Of the decoded records, each less the luck of its block offset.

    The correction averages to zero over all offsets. If it is wrong, it adds scatter, which the interval then shows.
    """
    return [one.rate + varying * one.offset_correction for one in records if one.rate is not None]


def _student(freedom: float, comparisons: int = 1) -> float:
    return float(special.stdtrit(freedom, 1 - 0.025 / comparisons))


@dataclass(frozen=True)
class Mean:
    """Intervals are at 95 %. With `comparisons`, so many of them hold together at 95 % (Bonferroni)."""

    value: float
    count: int
    variance: float | None
    """Of the mean. None with too few records to know."""

    @classmethod
    def of(cls, values: Sequence[float], whole: bool = True) -> "Mean":
        """`whole` is False if records were lost: those that are left may be the lucky ones."""
        known = whole and len(values) >= MIN_RECORDS
        return cls(statistics.fmean(values), len(values), statistics.variance(values) / len(values) if known else None)

    @property
    def interval(self) -> Interval | None:
        """Student's.

        >>> [round(end, 2) for end in Mean.of([1, 2, 3]).interval]
        [-0.48, 4.48]
        """
        if self.variance is None:
            return None
        half = _student(self.count - 1) * math.sqrt(self.variance)
        return self.value - half, self.value + half

    def over(self, other: "Mean", comparisons: int = 1) -> Interval | None:
        """Fieller's interval of the ratio. None also where `other` cannot be told from zero."""
        if self.variance is None or other.variance is None or other.value <= 0:
            return None
        squared = self._quantile(other, self.value / other.value, comparisons) ** 2
        a, b = other.value**2 - squared * other.variance, self.value * other.value
        if a <= 0:
            return None
        root = math.sqrt(max(0.0, b**2 - a * (self.value**2 - squared * self.variance)))
        return (b - root) / a, (b + root) / a

    def is_below(self, other: "Mean", comparisons: int = 1) -> bool:
        """Welch's test."""
        if self.variance is None or other.variance is None:
            return False
        margin = self._quantile(other, 1.0, comparisons) * math.sqrt(self.variance + other.variance)
        return self.value < other.value - margin

    def _quantile(self, other: "Mean", weight: float, comparisons: int) -> float:
        """For self - weight * other, with Welch's degrees of freedom."""
        own, theirs = self.variance or 0.0, weight**2 * (other.variance or 0.0)
        spread = own**2 / (self.count - 1) + theirs**2 / (other.count - 1)
        return _student((own + theirs) ** 2 / spread if spread else self.count - 1, comparisons)
