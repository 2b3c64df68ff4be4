"""Does splitting pay? The paper's rate equations, fed with this bench's residual and rectifier."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil.capture.reader import Capture
from hil.errors import InputError
from hil.experiments.sweep.measured_laws import fit_harvester
from hil.experiments.sweep.outcome import Z_95, Comparison, Heard, Outcome, listed
from hil.experiments.sweep.points import Point
from hil.experiments.sweep.rates import link_rates, rate_surfaces
from hil.model import Scenario
from hil.model.montecarlo import Mapper
from hil.model.propositions import gain_range
from hil.settings.campaign import Campaign, Verdict
from hil.settings.swept import Swept, swept_text
from hil.units import Reals, from_db

_MAX_POWERS = 6
_GRID_POINTS = 14
UNSPLIT = 0.999
"""A rho above this is the baseline."""
_UNBOUNDED = 2.0
"""A limit on eta_R above this tells nothing."""
_CLOSED = 1e-4
"""A rho below this is a closed arm, and has no rate."""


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


@dataclass(frozen=True)
class _Case:
    """One carrier, power and value of the axes."""

    first: Point
    campaign: Campaign
    comparison: Comparison
    harvesting: Scenario | None
    """With the measured rectifier and leakage."""


def does_splitting_pay(
    capture: Capture, settings: Sequence[Point], leakages_db: Sequence[float | None], mapper: Mapper = map
) -> list[Splitting]:
    """`leakages_db` has the fitted leakage of each variant."""
    gain_key = f"{capture.bench.one('receiver')}.gain_db"
    families: dict[tuple[str, float], list[Point]] = defaultdict(list)
    for point in settings:
        others = {key: value for key, value in point.swept.items() if key != gain_key}
        families[repr(others), point.carrier_hz].append(point)
    cases = [case for family in families.values() for case in _cases(capture, family, leakages_db, gain_key)]
    cases.sort(key=lambda case: (capture.plan["variant"][case.first.index], case.first.carrier_hz))
    links = {"forward": 1, "backward": 2}
    comparisons = sum(len(case.comparison.split) * links[case.campaign.waveform.phase] for case in cases)
    return [answer for case in cases for answer in _answers(case, comparisons, mapper)]


def _cases(
    capture: Capture, family: Sequence[Point], leakages_db: Sequence[float | None], gain_key: str
) -> Iterator[_Case]:
    """`family` differs only in P, rho and the receive gain. Its lowest noise stands for the model's N0."""
    reference_dbm = min((p.rx_noise_dbm for p in family if p.rx_noise_dbm is not None), default=math.nan)

    def heard(points: Sequence[Point]) -> list[Heard]:
        found = []
        for point in points:
            ends, rho = point.intervals["residual_over_noise_db"], point.rho_achieved or 0
            if ends and not point.saturated and point.rx_noise_dbm is not None and rho > _CLOSED:
                auto = (
                    point.swept[gain_key] == "auto" if gain_key in point.swept else capture.acquisition.get("auto_gain")
                )
                found.append(
                    Heard(
                        rho,
                        point.rx_noise_dbm - reference_dbm,
                        (ends[0] + ends[1]) / 2,
                        (ends[1] - ends[0]) / (2 * Z_95),
                        capture.row(point.index)["rho_error_db"],
                        point.rx_gain_db,
                        point.rx_headroom_db or 0.0,
                        point.repeats,
                        bool(auto),
                    )
                )
        return found

    variants: dict[int, list[Point]] = defaultdict(list)
    unsplit: dict[float, list[Point]] = defaultdict(list)
    for point in family:
        variants[int(capture.plan["variant"][point.index])].append(point)
        if (point.rho_achieved or 0) > UNSPLIT:
            unsplit[point.tx_power_dbm].append(point)
    for variant, here in variants.items():
        campaign, harvesting = capture.campaign_at(here[0].index), None
        if (leakage_db := leakages_db[variant]) is not None:  # The measured leakage holds the echo too.
            with contextlib.suppress(InputError):  # No meters, or readings that no rectifier could give.
                harvester = fit_harvester(here, lossless=True)
                harvesting = replace(campaign.scenario(here[0].carrier_hz), harvester=harvester, leakage_db=leakage_db)
        powers_dbm = sorted({point.tx_power_dbm for point in here})
        for index in np.unique(np.linspace(0, len(powers_dbm) - 1, _MAX_POWERS).round().astype(int)):
            own, baselines = [p for p in here if p.tx_power_dbm == powers_dbm[index]], unsplit[powers_dbm[index]]
            split = {point.rho: point for point in heard(own) if point.rho <= UNSPLIT}
            clipped = any(point.saturated for point in baselines)
            comparison = Comparison([split[rho] for rho in sorted(split)], heard(baselines), clipped, campaign.verdict)
            yield _Case(own[0], campaign, comparison, harvesting)


def _answers(case: _Case, comparisons: int, mapper: Mapper) -> Iterator[Splitting]:
    first, campaign, split = case.first, case.campaign, case.comparison.split
    power_dbm, paper = first.tx_power_achieved_dbm, campaign.scenario(first.carrier_hz)
    edges_mw = [from_db(campaign.model.p_th_dbm), from_db(campaign.model.p_sat_dbm)]
    edges = np.outer(edges_mw, [1, 1.001]).ravel() / from_db(power_dbm)
    measured = [point.rho for point in split]
    grid = np.linspace(0, 1, _GRID_POINTS + 1)[1:] ** 1.5
    grid = np.unique(np.concatenate([grid, edges[edges < UNSPLIT], measured[:1]]))
    rho = np.union1d(grid, measured)
    surfaces = {}
    if points := [*split, *case.comparison.baselines]:
        least_db, most_db = min(p.share_db for p in points), max(p.residual_db for p in points)
        surfaces = rate_surfaces(paper, campaign, power_dbm, least_db, most_db, mapper)
    eta_e = np.full(len(rho), np.nan)
    if case.harvesting:
        eta_e = case.harvesting.approximate_recycled_mw(power_dbm, rho) / from_db(power_dbm)
    for link, (rate, paper_eta_e) in link_rates(paper, campaign, power_dbm, grid, mapper).items():
        promised = _promised(rho, np.interp(np.log(rho), np.log(grid), rate), np.interp(rho, grid, paper_eta_e))
        found = case.comparison.outcome(surfaces.get(link), rho, eta_e, comparisons)
        yield Splitting(first.carrier_hz, first.tx_power_dbm, link, rho.tolist(), promised, found, first.swept)


def _promised(rho: Reals, rate: Reals, eta_e: Reals) -> Outcome:
    """Under the paper's own laws, in which a saturated receiver has a rate of zero."""
    unsplit = float(rate[-1])
    eta_r = listed(rate / (unsplit or math.nan))
    if not rate.max() > 0:
        return Outcome(listed(rate), eta_r, listed(eta_e), None, None, None, None, [None] * len(rho))
    gain = gain_range(rho, rate, unsplit)
    best = int(np.argmax(rate)) if gain else -1
    values = listed(rate), eta_r, listed(eta_e)
    return Outcome(*values, gain is not None, float(rho[best]), eta_r[best], gain, [None] * len(rho))


def summary(answers: Sequence[Splitting], rule: Verdict) -> str:
    """The answer in plain words."""
    if not answers:
        return "Cannot tell: no residual was measured."
    carriers = len({answer.carrier_hz for answer in answers})

    def place(answer: Splitting) -> str:
        carrier = f", {answer.carrier_hz / 1e6:g} MHz" * (carriers > 1)
        return f"P = {answer.tx_power_dbm:g} dBm{carrier}" + f" ({swept_text(answer.swept)})" * bool(answer.swept)

    paying, losing, unsure = ([a for a in answers if a.measured.pays is pays] for pays in (True, False, None))
    promised = max(answer.paper.best_eta_r or 1 for answer in answers)
    paper = f" The paper's laws promise a gain of up to {promised - 1:.0%}." if promised > 1 else ""
    excluded = f"the intervals exclude a gain above {rule.negligible_gain:.0%}, at the measured rho and between them"
    if paying:
        best = max(paying, key=lambda answer: answer.measured.best_eta_r or 0)
        gain, (low, high) = best.measured.best_eta_r or 1, best.measured.best_eta_r_interval or (1, 1)
        return (
            f"Yes, in {len(paying)} of {len(answers)} cases. At best, at {place(best)} and the measured "
            f"rho = {best.measured.best_rho:.2f}, the {best.link} gains {gain - 1:.0%} "
            f"(95 % interval {low - 1:.0%} to {high - 1:.0%}).{paper}"
        )
    if not unsure:
        return f"No, not in rate: in each of the {len(answers)} case(s), {excluded}.{paper}"
    widest = max(unsure, key=lambda answer: (answer.measured.most_eta_r or math.inf, answer.tx_power_dbm))
    needs = widest.measured.needs
    text = f"Cannot tell: no gain is shown, but in {len(unsure)} of {len(answers)} case(s) none is excluded either."
    text += f" In the other {len(losing)}, {excluded}." * bool(losing)
    text += f" At {place(widest)}, {_what_is_open(widest)}."
    return f"{text} To settle it: {needs.text if needs else 'measure more'}.{paper}"


def _what_is_open(answer: Splitting) -> str:
    found = answer.measured
    rows = zip(found.eta_r, found.eta_r_interval, answer.rho, strict=True)
    split = [(eta_r, ends, rho) for eta_r, ends, rho in rows if eta_r and ends and rho <= UNSPLIT]
    if not (split and found.most_eta_r):
        return "there is no eta_R"
    eta_r, (low, high), rho = max(split)
    rest = f"a gain of up to {found.most_eta_r - 1:.0%} stays possible"
    rest = rest if found.most_eta_r < _UNBOUNDED else "the points set no useful limit where none was measured"
    return f"the best measured split, rho = {rho:.2g}, has eta_R = {eta_r:.2f} ({low:.2f} to {high:.2f}), and {rest}"
