"""Does splitting pay? The paper's rate equations, fed with this bench's residual and rectifier."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil.errors import InputError
from hil.experiments.sweep.measured_laws import fit_harvester, fit_residual
from hil.experiments.sweep.points import Point
from hil.model import MeasuredHarvester, MeasuredResidual, Scenario, mean_rates
from hil.model.montecarlo import Mapper
from hil.model.propositions import gain_range
from hil.settings.campaign import Campaign
from hil.settings.swept import Swept, swept_text
from hil.units import Reals, from_db

_MAX_POWERS = 6
_GRID_POINTS = 14
_OWN_LAW_POINTS = 4


@dataclass(frozen=True)
class Outcome:
    """Under one pair of laws, by rho. None is outside the measured range, or a ratio to a rate of zero."""

    rate: list[float | None]
    eta_r: list[float | None]
    eta_e: list[float | None]
    pays: bool | None
    """None if the rate at rho = 1 is unknown."""
    best_rho: float | None
    best_eta_r: float | None
    gain_range: tuple[float, float] | None
    """Where eta_R >= 1, if any rho beats 1."""


@dataclass(frozen=True)
class Splitting:
    """Computed from measurements, not measured: mean rates over the model's fading channels."""

    carrier_hz: float
    tx_power_dbm: float
    link: str
    rho: list[float]
    paper: Outcome
    measured: Outcome
    swept: Swept


def does_splitting_pay(
    settings: Sequence[Point], leakage_db: float | None, campaign: Campaign, mapper: Mapper = map
) -> list[Splitting]:
    """`settings` share one value of every axis."""
    answers: list[Splitting] = []
    for carrier_hz in sorted({point.carrier_hz for point in settings}):
        here = [point for point in settings if point.carrier_hz == carrier_hz]
        harvester = None
        with contextlib.suppress(InputError):  # No meters, or readings that no rectifier could give.
            harvester = fit_harvester(here, lossless=True)
        powers_dbm = sorted({point.tx_power_dbm for point in here})
        for index in np.unique(np.linspace(0, len(powers_dbm) - 1, _MAX_POWERS).round().astype(int)):
            own = [point for point in here if point.tx_power_dbm == powers_dbm[index]]
            answers += _at_power(own, _residual_law(own, here), harvester, leakage_db, campaign, mapper)
    return answers


def _residual_law(own: Sequence[Point], every: Sequence[Point]) -> MeasuredResidual | None:
    """From this power's points where they suffice. The amplifier's distortion grows with P and not with rho,
    so a law pooled over powers would promise a gain that splitting cannot bring."""
    whole = len(own) >= _OWN_LAW_POINTS and max(point.rho_achieved or 0 for point in own) > 0.999
    for points in ([own] if whole else []) + [every]:
        with contextlib.suppress(InputError):
            return fit_residual(points)
    return None


def _at_power(
    own: Sequence[Point],
    residual: MeasuredResidual | None,
    harvester: MeasuredHarvester | None,
    leakage_db: float | None,
    campaign: Campaign,
    mapper: Mapper,
) -> Iterator[Splitting]:
    model, phase, first = campaign.model, campaign.waveform.phase, own[0]
    power_dbm = first.tx_power_achieved_dbm
    edges_mw = [from_db(model.p_th_dbm), from_db(model.p_sat_dbm)]
    if residual:
        free_mw = [x for x, y in zip(residual.rho_p_mw, residual.residual_over_noise, strict=True) if y == 0]
        edges_mw += [residual.rho_p_mw[0], residual.rho_p_mw[-1], *free_mw[-1:]]
    edges = np.outer(edges_mw, [1, 1.001]).ravel() / from_db(power_dbm)
    rho = np.unique(np.concatenate([np.linspace(0, 1, _GRID_POINTS + 1)[1:] ** 1.5, edges[edges < 0.999]]))

    def outcomes(scenario: Scenario) -> dict[str, tuple[Reals, Reals]]:
        rates = mean_rates(
            scenario, phase, power_dbm, rho, model.draws, campaign.waveform.seed, model.tap_decay, mapper
        )
        links = {"signalling": rates.signalling_rate} | ({"OFDMA": rates.ofdma_rate} if phase == "backward" else {})
        return {f"{phase} {link}": (rate.value, rates.eta_e.value) for link, rate in links.items()}

    paper = campaign.scenario(first.carrier_hz)
    unknown = np.full(len(rho), np.nan)
    by_paper, by_bench = outcomes(paper), outcomes(replace(paper, residual=residual)) if residual else {}
    eta_e = unknown
    if harvester and leakage_db is not None:  # The measured leakage holds the echo too.
        bench = replace(paper, harvester=harvester, leakage_db=leakage_db)
        eta_e = bench.approximate_recycled_mw(power_dbm, rho) / from_db(power_dbm)
    for link, (rate, paper_eta_e) in by_paper.items():
        measured = _outcome(rho, by_bench[link][0] if by_bench else unknown, eta_e)
        yield Splitting(
            first.carrier_hz,
            first.tx_power_dbm,
            link,
            rho.tolist(),
            _outcome(rho, rate, paper_eta_e),
            measured,
            first.swept,
        )


def _outcome(rho: Reals, rate: Reals, eta_e: Reals) -> Outcome:
    def listed(values: Reals) -> list[float | None]:
        return [value if math.isfinite(value) else None for value in values.tolist()]

    unsplit = float(rate[-1])
    eta_r = listed(rate / (unsplit or math.nan))
    if math.isnan(unsplit) or not np.nanmax(rate) > 0:
        return Outcome(listed(rate), eta_r, listed(eta_e), None, None, None, None)
    gain = gain_range(rho, rate, unsplit)
    best = int(np.nanargmax(rate)) if gain else -1
    return Outcome(listed(rate), eta_r, listed(eta_e), gain is not None, float(rho[best]), eta_r[best], gain)


def summary(answers: Sequence[Splitting]) -> str:
    """The answer in plain words."""
    known = [answer for answer in answers if answer.measured.pays is not None]
    if not known:
        return "Cannot tell: the residual was not measured at rho = 1 and two lower values, and is not extrapolated."
    paying = [answer for answer in known if answer.measured.pays]
    promised = max((answer.paper.best_eta_r or 1 for answer in known), default=1)
    paper = f" The paper's laws promise a gain of up to {promised - 1:.0%}." if promised > 1 else ""
    if not paying:
        return f"No, not in rate: with this bench's residual, no rho below 1 beats rho = 1 at any power tried.{paper}"
    best = max(paying, key=lambda answer: answer.measured.best_eta_r or math.inf)
    gain = best.measured.best_eta_r
    size = f"gains {gain - 1:.0%}" if gain else "decodes, while at rho = 1 the receiver saturates"
    axes = f" ({swept_text(best.swept)})" if best.swept else ""
    return (
        f"Yes, in {len(paying)} of {len(known)} cases. At best, at P = {best.tx_power_dbm:g} dBm and "
        f"rho = {best.measured.best_rho:.2f}{axes}, the {best.link} {size}.{paper}"
    )
