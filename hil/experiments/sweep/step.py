"""The paper's step against any smooth growth of the residual. docs/methods.md gives the rule."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from hil.analysis.uncertainty import DB_PER_NEPER, Interval
from hil.units import Reals

_HIGHEST_POWER = 7
"""Of rho P, in a sum of distortion terms."""
_KNEE_POWER = 3
"""Of rho P, in a growth that may level off anywhere."""
_KNEE_SPACING_DB = 0.5
_REJECTS = 5.41
"""The fall in chi-squared that a jump which is not there brings one time in a hundred."""
_LEAST_SIGMA_DB = 0.05
_SAME_DB = 0.01


@dataclass(frozen=True, eq=False)
class Curve:
    """Residual and noise over noise, at points that did not clip."""

    rho_p_dbm: Reals
    residual_db: Reals
    sigma_db: Reals
    rho_error_db: Reals
    """The bound on each point's own error in rho P. What all points share moves no gap between them."""
    noise_rise_db: Reals
    """Each point's noise over that of the others. It differs where the receive gain does."""

    @classmethod
    def of(cls, rows: Sequence[tuple[float, float, float, float, float]]) -> "Curve":
        return cls(*np.array(rows, dtype=np.float64).reshape(-1, 5).T)


@dataclass(frozen=True)
class Step:
    """The neighbouring points between which a step would lie."""

    below_dbm: float
    above_dbm: float
    smooth_rejected: bool


def narrow_gaps(levels_dbm: Iterable[float], within: Interval, max_gap_db: float) -> list[Interval]:
    """Neighbouring values of rho P that lie close together, with some of `within` between them."""
    levels = sorted(levels_dbm)
    return [
        (below, above)
        for below, above in itertools.pairwise(levels)
        if _SAME_DB < above - below <= max_gap_db + _SAME_DB and below <= within[1] + _SAME_DB and above > within[0]
    ]


def find_step(curve: Curve, within: Interval, max_gap_db: float) -> Step | None:
    """Test the narrow gap in which a step fits best. None if there is no such gap."""
    gaps = narrow_gaps(curve.rho_p_dbm.tolist(), within, max_gap_db)
    if not gaps:
        return None
    total = 10 ** (curve.residual_db / 10)
    weights = DB_PER_NEPER / (total * np.maximum(curve.sigma_db, _LEAST_SIGMA_DB))
    wanted = (total - 1) * weights
    weights = weights * 10 ** (-curve.noise_rise_db / 10)  # The laws are for the residual's power at the input.
    proportional = 10 ** ((curve.rho_p_dbm - curve.rho_p_dbm.max()) / 10) * weights

    def explained(gap: Interval) -> float:
        jump = proportional * (curve.rho_p_dbm > gap[0])
        return float(jump @ wanted / np.linalg.norm(jump))

    below_dbm, above_dbm = max(gaps, key=explained)
    above = curve.rho_p_dbm > below_dbm
    # Each point's own error is spent on widening the gap, which is what helps a smooth law most.
    levels_dbm = curve.rho_p_dbm + np.where(above, 1, -1) * curve.rho_error_db
    smooth = _smooth_shapes(levels_dbm, float(levels_dbm[above].min())) * weights[:, None]
    jumps = np.stack([proportional * above, weights * above], axis=1)
    without, _ = _fit(smooth, wanted)
    with_jump, terms = _fit(np.hstack([smooth, jumps]), wanted)
    # Where the points scatter more than their bars say, the difference counts for less.
    scatter = max(1.0, with_jump / max(1, len(wanted) - terms))
    return Step(below_dbm, above_dbm, (without - with_jump) / scatter > _REJECTS)


def _smooth_shapes(levels_dbm: Reals, first_above_dbm: float) -> Reals:
    """A smooth law is any sum of these columns with no negative term."""
    knees_dbm = np.append(np.arange(levels_dbm.min(), levels_dbm.max(), _KNEE_SPACING_DB), first_above_dbm)
    powers = 10 ** (np.outer(levels_dbm - levels_dbm.max(), np.arange(_HIGHEST_POWER + 1)) / 10)
    past_db = levels_dbm[:, None] - knees_dbm
    knees = [10 ** (np.minimum(_KNEE_POWER * past_db, after * past_db) / 10) for after in (0, 1)]
    return np.hstack([powers, *knees])


def _fit(columns: Reals, wanted: Reals) -> tuple[float, int]:
    """Chi-squared, and the number of terms that the fit uses."""
    shares, misfit = optimize.nnls(columns / np.linalg.norm(columns, axis=0), wanted, maxiter=100 * columns.shape[1])
    return float(misfit**2), int(np.count_nonzero(shares))


def points_to_add(p_th_dbm: float, powers_dbm: Sequence[float]) -> str:
    """Settings close to both sides of P_th, in words."""
    levels_dbm = [p_th_dbm + offset_db for offset_db in (-1.5, -0.5, 0.5, 1.5)]
    power_dbm = min((one for one in powers_dbm if one >= levels_dbm[-1]), default=math.ceil(levels_dbm[-1]))
    return f"rho = {rho_text(10 ** ((level - power_dbm) / 10) for level in levels_dbm)} at P = {power_dbm:g} dBm"


def rho_text(values: Iterable[float]) -> str:
    return ", ".join(dict.fromkeys(f"{value:.2g}" for value in values))
