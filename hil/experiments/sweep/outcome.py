"""Whether the points of one carrier and power show a gain in rate, exclude one, or leave it open."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from hil.analysis.uncertainty import Interval
from hil.experiments.sweep.rates import RateSurface
from hil.experiments.sweep.step import rho_text
from hil.settings.campaign import Verdict
from hil.units import Reals, to_db

Z_95 = 1.96
_MOST_ADDED = 6
_MOST_FACTOR = 16
_WIDE_DB = 1.3
"""A gap in rho that is narrower than this is better served by repeats than by another point."""


@dataclass(frozen=True)
class Needs:
    """What would settle an open answer, at its carrier and power."""

    text: str
    rho: list[float] = field(default_factory=list)
    """Values to add."""
    repeats: int | None = None
    auto_gain: bool = False


@dataclass(frozen=True)
class Outcome:
    """By rho. None was not measured, or is a ratio to a rate that is zero or unknown."""

    rate: list[float | None]
    eta_r: list[float | None]
    eta_e: list[float | None]
    pays: bool | None
    """None if the points neither show a gain nor exclude one."""
    best_rho: float | None
    best_eta_r: float | None
    gain_range: tuple[float, float] | None
    """The paper's: where eta_R >= 1. The bench's: the lowest and highest measured rho that show a gain."""
    eta_r_interval: list[Interval | None] = field(default_factory=list)
    """95 %, for each rho by itself. The paper's laws have none."""
    best_eta_r_interval: Interval | None = None
    most_eta_r: float | None = None
    """The most that the intervals allow, at the measured rho and between them."""
    baseline_rx_gain_db: float | None = None
    needs: Needs | None = None


@dataclass(frozen=True)
class Heard:
    """A setting that did not clip, against the noise that all settings of its carrier are referred to."""

    rho: float
    noise_rise_db: float
    residual_db: float
    """Residual and noise, over the noise at this setting's own gain."""
    sigma_db: float
    rho_error_db: float
    rx_gain_db: float | None
    headroom_db: float
    repeats: int
    auto_gain: bool

    @property
    def share_db(self) -> float:
        return to_db(self.rho) - self.noise_rise_db


def listed(values: Reals) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


@dataclass(frozen=True)
class Comparison:
    """The settings of one carrier, power and value of the axes, and those at rho = 1 that they must beat."""

    split: Sequence[Heard]
    """Those with rho below 1, rising."""
    baselines: Sequence[Heard]
    """One for each receive gain that was tried and did not clip."""
    baseline_clipped: bool
    rule: Verdict

    def outcome(self, surface: RateSurface | None, rho: Reals, eta_e: Reals, comparisons: int) -> Outcome:
        """`rho` holds every measured value, and ends at 1. `comparisons` counts the campaign's tries at a gain."""
        rate = np.full(len(rho), np.nan)
        at = np.searchsorted(rho, [point.rho for point in self.split])
        intervals: list[Interval | None] = [None] * len(rho)
        if surface and self.split:
            rate[at] = np.exp(_log_rates(surface, self.split))
        if not (surface and self.baselines):
            unknown = listed(rate * np.nan)
            return Outcome(listed(rate), unknown, listed(eta_e), None, None, None, None, intervals, needs=self._unmet())
        base = self.baselines[int(np.argmax(_log_rates(surface, self.baselines)))]
        base_log = float(_log_rates(surface, [base])[0])
        rate[-1], intervals[-1] = math.exp(base_log), (1.0, 1.0)
        eta_r = listed(rate / rate[-1])

        def answer(pays: bool | None, best: int | None, most: float | None, needs: Needs | None = None) -> Outcome:
            return Outcome(
                listed(rate),
                eta_r,
                listed(eta_e),
                pays,
                best_rho=None if best is None else float(rho[best]),
                best_eta_r=None if best is None else eta_r[best],
                gain_range=(float(rho[at[shown][0]]), float(rho[at[shown][-1]])) if pays else None,
                eta_r_interval=intervals,
                best_eta_r_interval=None if best is None else intervals[best],
                most_eta_r=most,
                baseline_rx_gain_db=base.rx_gain_db,
                needs=needs,
            )

        if not self.split:
            return answer(None, None, None, needs=Needs("add rho = 0.1, 0.2, 0.3, 0.5, 0.7", [0.1, 0.2, 0.3, 0.5, 0.7]))
        gains = _log_rates(surface, self.split) - base_log
        own, base_sigma = _sigmas(surface, self.split), float(_sigmas(surface, [base])[0])
        by_gain = self._gain_sigma(surface, base)
        sigmas = np.sqrt(own**2 + base_sigma**2 + by_gain**2)
        for index, gain, sigma in zip(at, gains, sigmas, strict=True):
            intervals[index] = math.exp(gain - Z_95 * sigma), math.exp(gain + Z_95 * sigma)
        # Of many tries, one in forty would clear its own interval by chance, so the intervals must hold all at once.
        needed = -float(special.ndtri(0.025 / max(comparisons, 1)))
        shown = gains > needed * sigmas
        reach = self._between(surface) - base_log
        margins = Z_95 * np.append(math.hypot(base_sigma, by_gain[0]), sigmas)
        most = math.exp(max((reach + margins).max(), (gains + Z_95 * sigmas).max()))
        if shown.any():
            if self._fair(base):
                return answer(True, int(at[np.argmax(np.where(shown, gains, -np.inf))]), most)
            text = 'a lower gain might serve rho = 1 better, so set receiver.gain_db = "auto"'
            return answer(None, None, most, needs=Needs(text, auto_gain=True))
        if most <= 1 + self.rule.negligible_gain:
            return answer(False, len(rho) - 1, most)
        return answer(None, None, most, needs=self._needs(reach, margins, float((gains / sigmas).max()) / needed))

    def _gain_sigma(self, surface: RateSurface, base: Heard) -> Reals:
        """A point at another gain than the baseline's is off by the error of the receiver's gain steps."""
        differs = np.array([point.rx_gain_db != base.rx_gain_db for point in self.split])
        shares_db, residuals_db = _coordinates(self.split)
        return surface.sigma(shares_db, residuals_db, 0 * shares_db, differs * self.rule.gain_error_db / math.sqrt(3))

    def _between(self, surface: RateSurface) -> Reals:
        """The most that the rate's logarithm can be below the first point, and from each point to the next.

        Residual and noise cannot fall as rho rises. At best they stay as they are, right up to the next point.
        """
        upper_db = 10 * np.log10([*(point.rho for point in self.split), 1.0])
        rises_db = np.array([0.0, *(point.noise_rise_db for point in self.split)])
        return surface.log_rate(upper_db - rises_db, [0.0, *(point.residual_db for point in self.split)])

    def _fair(self, base: Heard) -> bool:
        """Whether no lower gain could have done better at rho = 1."""
        lower = any((other.rx_gain_db or 0) < (base.rx_gain_db or 0) for other in self.baselines)
        return base.auto_gain or lower or base.headroom_db >= self.rule.headroom_db

    def _unmet(self) -> Needs:
        if self.baseline_clipped:
            text = 'rho = 1 clipped, which decides nothing; set receiver.gain_db = "auto", or add loss if it is so set'
            return Needs(text, auto_gain=True)
        return Needs("add rho = 1, which is the baseline", [1.0])

    def _needs(self, reach: Reals, margins: Reals, evidence: float) -> Needs:
        """`evidence` is the best gain, as a share of what would have shown it."""
        limit = math.log1p(self.rule.negligible_gain)
        ends = [self.split[0].rho / 4, *(point.rho for point in self.split), 1.0]
        added: list[float] = []
        for gap in np.argsort(-reach):
            low, high = ends[gap], ends[gap + 1]
            if reach[gap] > 0 and reach[gap] + margins[gap] > limit and to_db(high / low) > _WIDE_DB:
                count = min(_MOST_ADDED - len(added), math.ceil(to_db(high / low) / (2 * _WIDE_DB)))
                added += np.geomspace(low, high, count + 2)[1:-1].tolist()
        added = sorted({float(f"{value:.2g}") for value in added})
        # Margins fall with the root of the repeats, until they exclude a gain or show the one that is seen.
        factor = float(((margins / np.maximum(limit - np.minimum(reach, limit / 2), 1e-3)) ** 2).max())
        factor = min(_MOST_FACTOR, max(factor, evidence**-2 if evidence > 0.5 else 0, 0 if added else 2))
        repeats = math.ceil(factor * min(point.repeats for point in self.split)) if factor > 1 else None
        words = [f"add rho = {rho_text(added)}"] * bool(added) + [f"take about {repeats} repeats"] * bool(repeats)
        return Needs(" and ".join(words), added, repeats)


def _coordinates(points: Sequence[Heard]) -> tuple[Reals, Reals]:
    return np.array([point.share_db for point in points]), np.array([point.residual_db for point in points])


def _log_rates(surface: RateSurface, points: Sequence[Heard]) -> Reals:
    return surface.log_rate(*_coordinates(points))


def _sigmas(surface: RateSurface, points: Sequence[Heard]) -> Reals:
    errors_db = np.array([point.rho_error_db for point in points]) / math.sqrt(3)
    return surface.sigma(*_coordinates(points), np.array([point.sigma_db for point in points]), errors_db)
