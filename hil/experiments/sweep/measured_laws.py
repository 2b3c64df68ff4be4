"""The model's pluggable laws, from measured points."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from hil.analysis.uncertainty import DB_PER_NEPER
from hil.errors import InputError
from hil.experiments.sweep.points import Point
from hil.experiments.sweep.step import Curve, find_step
from hil.model import MeasuredHarvester, MeasuredResidual
from hil.settings.campaign import Verdict
from hil.units import Reals, to_db

_MIN_POINTS = 3
_MISFIT = 4.0
"""Reduced chi-squared above which no formula is believed, and the points themselves are used."""
_PRESENT = 1e-9
"""A fitted residual is never exactly zero unless a step was found: zero would switch water-filling on."""


class _Candidate(NamedTuple):
    chi_squared: float
    parameters: int
    values: Reals


def fit_residual(points: Sequence[Point]) -> MeasuredResidual:
    """The simplest curve of residual against rho P that the points support.

    The candidates are a polynomial with no negative terms, and a step up to a proportional law if points close
    to both its sides reject every smooth law. The Bayesian information criterion chooses, so that scatter is
    not taken for the faster-than-proportional growth on which any gain rests.
    """
    _require_one_group(points)
    heard = [(p, p.rho_p_dbm) for p in points if p.rho_p_dbm is not None]
    clipped_dbm = min((x_dbm for p, x_dbm in heard if p.saturated), default=math.inf)
    lowest_dbm = min((p.rx_noise_dbm for p in points if p.rx_noise_dbm is not None), default=0.0)
    usable = sorted(
        (round(x_dbm, 9), _over_noise_db(p, lowest_dbm), (ends[1] - ends[0]) / 3.92)
        for p, x_dbm in heard
        if (ends := p.intervals["residual_over_noise_db"]) and p.rho > 0 and x_dbm < clipped_dbm - 1e-6
    )
    if len({x_dbm for x_dbm, _, _ in usable}) < _MIN_POINTS:
        raise InputError(f"a residual law needs {_MIN_POINTS} values of rho P that did not clip; measure more")
    x_dbm, y_db, sigma_db = np.array(usable, dtype=np.float64).T
    x, total = 10 ** (x_dbm / 10), 10 ** (y_db / 10)
    grid = np.unique(np.concatenate([x, np.geomspace(x[0], x[-1], 400)[1:-1]]))
    at_points = np.searchsorted(grid, x)
    sigma_db = np.maximum(sigma_db, max(0.05, float(np.median(sigma_db)) / 2))
    weights = DB_PER_NEPER / (total * sigma_db)

    def candidate(values: Reals, parameters: int) -> _Candidate:
        misfit = (y_db - 10 * np.log10(1 + values[at_points])) / sigma_db
        return _Candidate(float(misfit @ misfit), parameters, values)

    def fitted(*shapes: Reals) -> Reals:
        basis = np.stack(shapes, axis=1)
        return np.asarray(basis @ optimize.nnls(basis[at_points] * weights[:, None], (total - 1) * weights)[0])

    unit = grid / grid[-1]
    candidates = [candidate(fitted(*(unit**p for p in range(1, n + 1))) + _PRESENT * unit, n) for n in (1, 2, 3)]
    step = find_step(Curve(x_dbm, y_db, sigma_db, 0 * x_dbm, 0 * x_dbm), (-math.inf, math.inf), Verdict().max_gap_db)
    if step and step.smooth_rejected:  # It stands at the last point that was seen to be without it.
        candidates.append(candidate(fitted(unit * (grid > x[x_dbm <= step.below_dbm].max())), 1))
    # Where the points scatter more than their bars say, every difference in fit counts for less.
    scatter = max(1.0, min(c.chi_squared / max(1, len(x) - c.parameters) for c in candidates))
    penalty = max(math.log(len(x)), 4.0)
    values = min(candidates, key=lambda c: c.chi_squared / scatter + penalty * c.parameters).values
    if scatter > _MISFIT:
        rising_db = optimize.isotonic_regression(y_db, weights=sigma_db**-2).x
        values = np.maximum(10 ** (np.interp(np.log(grid), np.log(x), rising_db) / 10) - 1, _PRESENT)
    # Between the last clean point and the first that clipped, the law stays unknown.
    return MeasuredResidual(tuple(grid.tolist()), tuple(values.tolist()), clipped_dbm - 1e-6)


def _over_noise_db(point: Point, noise_dbm: float) -> float:
    """The model has one noise level, so what a lower receive gain adds to it counts as residual."""
    rise_db = 0.0 if point.rx_noise_dbm is None else point.rx_noise_dbm - noise_dbm
    return (point.residual_over_noise_db or 0.0) + rise_db


def fit_harvester(points: Sequence[Point], lossless: bool = False) -> MeasuredHarvester:
    """The rectifier's DC against its measured input, averaged in half-dB bins.

    With `lossless`, both are divided by the bench's loss k: the efficiency stays that of the real input power.
    """
    _require_one_group(points)
    bins: dict[int, list[tuple[float, float]]] = {}
    for point in points:
        if point.beta and point.rectifier_input_w and point.eta_e and point.eta_e_lossless:
            input_mw = 1e3 * point.rectifier_input_w * (point.eta_e_lossless / point.eta_e if lossless else 1)
            bins.setdefault(round(2 * to_db(input_mw)), []).append((input_mw, point.beta))
    if len(bins) < 2:
        raise InputError("a harvester law needs a power sensor and a DC meter, read at two input powers or more")
    rf_mw, betas = np.array([np.mean(bins[key], axis=0) for key in sorted(bins)]).T
    rf_mw[0], rf_mw[-1] = min(bins[min(bins)])[0], max(bins[max(bins)])[0]
    return MeasuredHarvester(tuple(rf_mw.tolist()), tuple((rf_mw * betas).tolist()))


def _require_one_group(points: Sequence[Point]) -> None:
    if any(point.swept != points[0].swept for point in points):
        raise InputError(
            "a law is not fitted across an axis; give the settings of one group, "
            "as [p for p in results.settings if p.swept == results.groups[0].swept]"
        )
