"""The paper's mean rates as a smooth function of what a point measures: its share of the signal, and its residual."""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate

from hil.model import MeasuredResidual, Scenario, mean_rates
from hil.model.montecarlo import Mapper
from hil.settings.campaign import Campaign
from hil.threads import one_thread
from hil.units import Reals, from_db

_NODE_SPACING_DB = 6.0
_MIN_NODES = 4
_MOST_THREADS = 4
_BELOW_NOISE_DB = 1.5
"""Scatter can put a point under its noise floor. The surface continues this far, so that no bias results."""
_PRESENT = 1e-9
"""With no residual at all the paper switches to water-filling, whose gain is not due to splitting."""
_APART = 1e-6
"""A law has one residual for each rho, so the nodes of one share lie this far apart."""


def link_rates(
    scenario: Scenario, campaign: Campaign, tx_power_dbm: float, rho: Reals, mapper: Mapper
) -> dict[str, tuple[Reals, Reals]]:
    """For each link that ends at a server, its mean rate and eta_E by rho."""
    model, phase = campaign.model, campaign.waveform.phase
    # The time goes into LAPACK, which lets other threads run; so without workers, threads share the draws.
    with one_thread(), ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        spread = pool.map if mapper is map else mapper
        seed = campaign.waveform.seed
        rates = mean_rates(scenario, phase, tx_power_dbm, rho, model.draws, seed, model.tap_decay, spread)
    links = {"signalling": rates.signalling_rate} | ({"OFDMA": rates.ofdma_rate} if phase == "backward" else {})
    return {f"{phase} {link}": (rate.value, rates.eta_e.value) for link, rate in links.items()}


class RateSurface:
    """One link's rate, with even power loading throughout."""

    def __init__(self, shares_db: Reals, residuals_db: Reals, rates: Reals) -> None:
        box = [shares_db[0], shares_db[-1], -_BELOW_NOISE_DB, residuals_db[-1]]
        logs = np.log(np.maximum(rates, 1e-300)).reshape(len(shares_db), -1)
        self._spline = interpolate.RectBivariateSpline(shares_db, residuals_db, logs, bbox=box)

    def log_rate(self, share_db: ArrayLike, residual_db: ArrayLike) -> Reals:
        """`share_db` is rho, less any rise of the noise above N0; `residual_db` is residual and noise over noise."""
        return np.asarray(self._spline.ev(share_db, residual_db))

    def sigma(self, share_db: Reals, residual_db: Reals, sigma_db: Reals, share_sigma_db: Reals) -> Reals:
        """Of the rate's logarithm."""
        by_share, by_residual = (self._spline.ev(share_db, residual_db, dx=n, dy=1 - n) for n in (1, 0))
        return np.asarray(np.hypot(by_residual * sigma_db, by_share * share_sigma_db))


def rate_surfaces(
    scenario: Scenario, campaign: Campaign, tx_power_dbm: float, least_share_db: float, most_db: float, mapper: Mapper
) -> dict[str, RateSurface]:
    """By link. The work does not grow with the number of points."""

    def nodes(span_db: float) -> Reals:
        return np.linspace(0, max(span_db, 1.0), max(_MIN_NODES, 1 + math.ceil(span_db / _NODE_SPACING_DB)))

    shares_db, residuals_db = -nodes(-least_share_db)[::-1], nodes(most_db)
    rho = np.outer(10 ** (shares_db / 10), 1 - _APART * np.arange(len(residuals_db))[::-1]).ravel()
    over_noise = np.tile(10 ** (residuals_db / 10) - 1 + _PRESENT, len(shares_db))
    law = MeasuredResidual(tuple((rho * from_db(tx_power_dbm)).tolist()), tuple(over_noise.tolist()))
    rates = link_rates(replace(scenario, residual=law), campaign, tx_power_dbm, rho, mapper)
    return {link: RateSurface(shares_db, residuals_db, rate) for link, (rate, _) in rates.items()}
