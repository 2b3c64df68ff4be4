"""P_th, P_sat, the leakage and beta from the measurements. docs/methods.md explains each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hil.analysis.uncertainty import Estimate, Interval, average
from hil.experiments.sweep.points import Measured
from hil.settings.campaign import Campaign, Model
from hil.units import Reals, from_db, to_db

_GRID_DB = 0.01
_CHI_SQUARED_95 = 3.84
_MIN_POINTS = 3
_FITS = 3.0
"""Chi-squared per point, below which a law fits."""


@dataclass(frozen=True)
class Reception:
    """What P_th belongs to: it moves with the loss before the receiver, with its gain and with the canceller."""

    part: str
    """The first active part on the way to the receiver."""
    gain_db: float | None
    """From P to that part's input at rho = 1, as wired."""
    canceller: str | None


@dataclass(frozen=True)
class CarrierThreshold:
    carrier_hz: float
    p_th_dbm: float | None
    interval: Interval | None


@dataclass(frozen=True)
class Fit:
    """None is what the sweep did not reach, or the bench cannot measure."""

    p_th_dbm: float | None
    p_sat_dbm: float | None
    leakage_db: float | None
    beta: float | None
    intervals: dict[str, Interval | None]
    p_th_at_input_dbm: float | None = None
    """The self-interference at the input of `p_th_part` when rho P = P_th."""
    p_th_part: str | None = None
    rx_gains_db: list[float] = field(default_factory=list)
    """Every receive gain that was used."""
    p_th_rx_gain_db: float | None = None
    """The one whose noise the residual reaches at P_th. None if that is each point's own."""
    canceller: str | None = None
    carriers: list[CarrierThreshold] = field(default_factory=list)


def by_carrier(points: Sequence[Measured]) -> dict[float, list[Measured]]:
    found: dict[float, list[Measured]] = {}
    for point in points:
        found.setdefault(point.row["carrier_hz"], []).append(point)
    return found


def noise_reference(points: Sequence[Measured], model: Model) -> Measured | None:
    """The point whose noise is the paper's N0. None if the paper's law holds with each point's own noise as N0.

    The paper has one noise level, and does not say what becomes of its law when the receive gain varies.
    """
    nearest = nearest_to_p_th(points, model)
    x_dbm, y_db, sigma_db, rises_db = _columns(_clean(points), nearest)
    if len(x_dbm) < _MIN_POINTS or not rises_db.any():
        return nearest
    own, absolute = (_costs(x_dbm, y_db, sigma_db, rises)[1].min() for rises in (0 * rises_db, rises_db))
    return None if own < min(absolute - _CHI_SQUARED_95, _FITS * len(x_dbm)) else nearest


def nearest_to_p_th(points: Sequence[Measured], model: Model) -> Measured | None:
    distances_db = [(abs(p.rho_p.value_db - model.p_th_dbm), p) for p in points if p.rho_p and p.noise]
    return min(distances_db, key=lambda pair: pair[0])[1] if distances_db else None


def noise_rise_db(point: Measured, reference: Measured | None) -> float:
    if not (reference and reference.noise and point.noise) or point.rx_gain_db == reference.rx_gain_db:
        return 0.0
    return point.noise.value_db - reference.noise.value_db


def over_own_noise_db(residual_db: float, rise_db: float) -> float:
    """A residual of the same power, as a point sees it whose noise is higher by `rise_db`."""
    return to_db(1 + (from_db(residual_db) - 1) * from_db(-rise_db)) if rise_db else residual_db


def fit_model(
    points: Sequence[Measured],
    campaign: Campaign,
    reception: Reception | None = None,
    rx_gains_db: Sequence[float] = (),
) -> Fit:
    own = {carrier_hz: _threshold(here, campaign) for carrier_hz, here in by_carrier(points).items()}
    reference = noise_reference(points, campaign.model)
    p_th = _common_threshold(list(own.values()))
    in_db = {"p_th_dbm": p_th, "p_sat_dbm": _saturation(points), "leakage_db": _leakage(points)}
    beta = _beta(points)
    intervals = {name: estimate.interval_db if estimate else None for name, estimate in in_db.items()}
    p_th_dbm, p_sat_dbm, leakage_db = (estimate.value_db if estimate else None for estimate in in_db.values())
    to_input_db = reception.gain_db if reception else None
    return Fit(
        p_th_dbm,
        p_sat_dbm,
        leakage_db,
        beta=beta.linear if beta else None,
        intervals=intervals | {"beta": beta.interval if beta else None},
        p_th_at_input_dbm=p_th.value_db + to_input_db if p_th and to_input_db is not None else None,
        p_th_part=reception.part if reception else None,
        rx_gains_db=list(rx_gains_db),
        p_th_rx_gain_db=reference.rx_gain_db if reference else None,
        canceller=reception.canceller if reception else None,
        carriers=[
            CarrierThreshold(carrier_hz, one.value_db if one else None, one.interval_db if one else None)
            for carrier_hz, one in own.items()
        ],
    )


def _common_threshold(thresholds: Sequence[Estimate | None]) -> Estimate | None:
    """The mean of the carriers' own, with an interval that reaches over them all. None unless each has one."""
    known = [one for one in thresholds if one]
    if not known or len(known) < len(thresholds):
        return None
    mean = average(known)
    spread_db = max(abs(one.value_db - mean.value_db) for one in known)
    return mean + Estimate(0.0, {"carriers": spread_db / 0.95})


def _threshold(points: Sequence[Measured], campaign: Campaign) -> Estimate | None:
    """Least squares of the paper's step, in dB, over the points that did not clip."""
    clean, rule = _clean(points), campaign.verdict
    usable = [(p.rho_p, p.residual) for p in clean if p.rho_p and p.residual]
    if len(usable) < _MIN_POINTS:
        return None
    x_dbm, y_db, sigma_db, rises_db = _columns(clean, noise_reference(points, campaign.model))
    grid, cost = _costs(x_dbm, y_db, sigma_db, rises_db)
    best = float(grid[np.argmin(cost)])
    above = x_dbm > best
    if above.all() or not above.any():
        return None
    misfit = max(1.0, float(cost.min()) / (len(usable) - 1))
    plausible = grid[cost <= cost.min() + _CHI_SQUARED_95 * misfit]
    sigma = (float(np.abs(plausible - best).max()) + _GRID_DB) / 1.96
    power = average([rho_p for (rho_p, _), over in zip(usable, above, strict=True) if over])
    bounds_db, ends = dict(power.bounds_db), (float(x_dbm[~above].max()), float(x_dbm[above].min()))
    if ends[1] - ends[0] > rule.max_gap_db + _GRID_DB:  # Only the law's height put it there, so the gap is its error.
        bounds_db["gap between points"] = max(best - ends[0], ends[1] - best) / 0.95
    return Estimate(best, bounds_db, math.hypot(sigma, 0.05))  # 0.05 dB: the noise floor, which all share.


def _clean(points: Sequence[Measured]) -> list[Measured]:
    return [point for point in points if point.rho_p and point.residual and not point.samples.saturated]


def _columns(clean: Sequence[Measured], reference: Measured | None) -> Reals:
    """rho P, the residual, its sigma, and the noise over the reference's."""
    rows = [
        (p.rho_p.value_db, p.residual.value_db, max(p.residual.sigma_db, 0.05), noise_rise_db(p, reference))
        for p in clean
        if p.rho_p and p.residual
    ]
    return np.array(rows, dtype=np.float64).reshape(-1, 4).T


def _costs(x_dbm: Reals, y_db: Reals, sigma_db: Reals, rises_db: Reals) -> tuple[Reals, Reals]:
    """Candidates for P_th, and the chi-squared of each."""
    # They reach beyond the sweep at both ends, so that a threshold out there is seen to be so.
    grid = np.arange(math.floor(x_dbm.min()) - 3, x_dbm.max() + 1, _GRID_DB) + _GRID_DB / 2
    return grid, np.array([np.sum(((y_db - _step_db(x_dbm, one, rises_db)) / sigma_db) ** 2) for one in grid])


def _step_db(x_dbm: Reals, threshold_dbm: float, rises_db: Reals) -> Reals:
    return np.where(x_dbm > threshold_dbm, 10 * np.log10(1 + 10 ** ((x_dbm - threshold_dbm - rises_db) / 10)), 0.0)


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
