"""P_th, P_sat, the leakage and beta from the measurements. docs/methods.md explains each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.analysis.uncertainty import Estimate, Interval, average
from hil.experiments.sweep.points import Measured
from hil.units import Reals, to_db

_GRID_DB = 0.01
_CHI_SQUARED_95 = 3.84
_MIN_POINTS = 3


@dataclass(frozen=True)
class Fit:
    """None is what the sweep did not reach, or the bench cannot measure."""

    p_th_dbm: float | None
    p_sat_dbm: float | None
    leakage_db: float | None
    beta: float | None
    intervals: dict[str, Interval | None]


def fit_model(points: Sequence[Measured]) -> Fit:
    in_db = {"p_th_dbm": _threshold(points), "p_sat_dbm": _saturation(points), "leakage_db": _leakage(points)}
    beta = _beta(points)
    intervals = {name: estimate.interval_db if estimate else None for name, estimate in in_db.items()}
    return Fit(
        **{name: estimate.value_db if estimate else None for name, estimate in in_db.items()},
        beta=beta.linear if beta else None,
        intervals=intervals | {"beta": beta.interval if beta else None},
    )


def _threshold(points: Sequence[Measured]) -> Estimate | None:
    """Least squares of the paper's step, in dB, over the points that did not clip."""
    usable = [(p.rho_p, p.residual) for p in points if p.rho_p and p.residual and not p.samples.saturated]
    if len(usable) < _MIN_POINTS:
        return None
    x_dbm = np.array([rho_p.value_db for rho_p, _ in usable])
    y_db = np.array([residual.value_db for _, residual in usable])
    sigma_db = np.array([max(residual.sigma_db, 0.05) for _, residual in usable])
    # Candidates reach beyond the sweep at both ends, so that a threshold out there is seen to be so.
    grid = np.arange(math.floor(x_dbm.min()) - 3, x_dbm.max() + 1, _GRID_DB) + _GRID_DB / 2
    cost = np.array([np.sum(((y_db - _step_db(x_dbm, threshold)) / sigma_db) ** 2) for threshold in grid])
    best = float(grid[np.argmin(cost)])
    above = x_dbm > best
    if above.all() or not above.any():
        return None
    misfit = max(1.0, float(cost.min()) / (len(usable) - 1))
    plausible = grid[cost <= cost.min() + _CHI_SQUARED_95 * misfit]
    sigma = (float(np.abs(plausible - best).max()) + _GRID_DB) / 1.96
    power = average([rho_p for (rho_p, _), over in zip(usable, above, strict=True) if over])
    return Estimate(best, power.bounds_db, math.hypot(sigma, 0.05))  # 0.05 dB: the noise floor, which all share.


def _step_db(x_dbm: Reals, threshold_dbm: float) -> Reals:
    return np.where(x_dbm > threshold_dbm, 10 * np.log10(1 + 10 ** ((x_dbm - threshold_dbm) / 10)), 0.0)


def _saturation(points: Sequence[Measured]) -> Estimate | None:
    """Midway across the gap in rho P that best separates the points that clipped from the others."""
    heard = [(point.rho_p, point.samples.saturated) for point in points if point.rho_p]
    ordered = sorted(heard, key=lambda pair: (pair[0].value_db, pair[1]))
    clipped = np.array([saturated for _, saturated in ordered], dtype=bool)
    if clipped.all() or not clipped.any():
        return None
    misplaced = np.cumsum(clipped)[:-1] + np.cumsum(~clipped[::-1])[::-1][1:]
    below, above = (rho_p for rho_p, _ in ordered[int(np.argmin(misplaced)) :][:2])
    gap = {"gap between points": (above.value_db - below.value_db) / 2}
    return Estimate((below.value_db + above.value_db) / 2, dict(average([below, above]).bounds_db) | gap)


def _leakage(points: Sequence[Measured]) -> Estimate | None:
    """Weighted towards the points where the arm is nearly open, whose attenuation is known best."""
    usable = [(point.leakage, point) for point in points if point.leakage]
    if not usable:
        return None
    shares = [point.row["harvest_share" if point.rectifier_input else "rho_achieved"] for _, point in usable]
    return average([leakage for leakage, _ in usable], shares)


def _beta(points: Sequence[Measured]) -> Estimate | None:
    """All the DC power over all the RF power into the rectifier."""
    usable = [(p.beta, p.rectifier_input.linear) for p in points if p.beta and p.rectifier_input]
    if not usable:
        return None
    mean = average([beta for beta, _ in usable], [input_w for _, input_w in usable])
    total = sum(beta.linear * input_w for beta, input_w in usable) / sum(input_w for _, input_w in usable)
    return Estimate(to_db(total), mean.bounds_db, mean.sigma_db)
