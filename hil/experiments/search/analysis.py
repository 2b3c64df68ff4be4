"""The search for the best rho: what a record scores, which rho to try next, and what was found."""

import itertools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hil.analysis.experiment import Analysed, Analysis, Floors, Found, Task
from hil.analysis.samples import Cancelled, cancel_record
from hil.analysis.uncertainty import Estimate, Interval
from hil.capture.layout import Row
from hil.capture.reader import Capture
from hil.experiments.link.pooling import UNSPLIT, Mean, corrected_rates, offsets_vary
from hil.experiments.link.results import LinkPoint, pays
from hil.experiments.link.settings import RECEIVER_NOISE_DBM
from hil.model import ProportionalResidual, StepResidual, draw_channels
from hil.model.propositions import PowerLaw, anchors
from hil.model.rates import RATES_OF_PHASE
from hil.settings.campaign import Campaign
from hil.settings.swept import Swept
from hil.units import from_db, to_db

_MAX_DRAWS = 8
_WORTH_TRYING = 1.003
_CLEAR_RESIDUAL = 0.7
"""Over the noise. The paper's law never gives less than 1."""
_EXPONENTS = (0.2, 1.0)


@dataclass(frozen=True)
class Probe:
    """One record of a search."""

    index: int
    carrier_hz: float
    tx_power_dbm: float
    rho: float
    rate: float | None
    """None if the receiver clipped, or the record cannot show it."""
    residual_over_noise: float | None
    swept: Swept = field(default_factory=dict)
    saturated: bool = False
    block_offset_samples: float | None = None
    offset_correction: float = 0.0
    loading_gain: float = 1.0
    """These three are a measured link's."""


@dataclass(frozen=True)
class SearchResult:
    carrier_hz: float
    tx_power_dbm: float
    rates: str
    """"measured" on the link, or "computed" from the measured residual."""
    best_rho: float | None
    best_rate: float | None
    """The mean of its records."""
    eta_r: float | None
    probes: list[Probe]
    """In the order they were taken."""
    swept: Swept
    best_rho_interval: Interval | None = None
    """The rho that cannot be told from the best: up to the nearest on each side that gave a clearly lower rate."""
    eta_r_interval: Interval | None = None
    """Widened for the number of rho that the best was picked from."""
    pays: bool | None = None
    """None unless that interval lies above what better power loading would give at rho = 1."""


class SearchAnalysis(Analysis):
    kinds = ("search",)

    def analyse(self, task: Task, so_far: Analysed) -> Analysed:
        if task.row["kind"] != "search":
            return so_far
        oversampling = task.campaign.waveform.oversampling
        samples = so_far.samples or cancel_record(task.tx, task.iq, task.full_scale, oversampling, task.method)
        probe = score(task.index, task.row, samples, so_far.found.get("links", ()), task.noise, task.campaign)
        return replace(so_far, samples=samples, found=so_far.found | {"probe": probe})

    def results(self, capture: Capture, analysed: Sequence[Analysed], noise: Floors) -> Found:
        probes = [one.found["probe"] for one in analysed if "probe" in one.found]
        return {"searches": search_results(probes, capture.campaign)}


def score(
    index: int, row: Row, samples: Cancelled, links: Sequence[LinkPoint], noise: Estimate | None, campaign: Campaign
) -> Probe:
    assert campaign.search is not None
    residual = max(0.0, (samples.residual - noise).linear - 1) if samples.residual and noise else None
    setting = (row["carrier_hz"], row["tx_power_dbm"], row["rho_achieved"])
    probe = Probe(index, *setting, None, residual, row["swept"], samples.saturated)
    if samples.saturated:
        return probe
    if link := next((point for point in links if point.link.lower().endswith(campaign.search.maximise)), None):
        return replace(
            probe,
            rate=link.rate,
            block_offset_samples=link.block_offset_samples,
            offset_correction=link.offset_correction,
            loading_gain=link.loading_gain,
        )
    if campaign.link or residual is None or noise is None:
        return probe
    over_n0_db = noise.value_db + row["rx_full_scale_dbm"] - RECEIVER_NOISE_DBM
    return replace(probe, rate=_computed_rate(row, residual, over_n0_db, campaign))


def _computed_rate(row: Row, residual: float, over_n0_db: float, campaign: Campaign) -> float:
    """The better of the paper's two loadings: even powers against a residual, or water-filling with it as noise.

    A measured residual is never exactly zero, so the paper's own rule would never water-fill. `over_n0_db` is the
    record's noise over a fixed level, so that a lower receive gain shows its cost.
    """
    assert campaign.search is not None
    model, scenario = campaign.model, campaign.scenario(row["carrier_hz"])
    scenario = replace(scenario, noise_dbm=model.noise_dbm + over_n0_db)
    power_dbm, rho = row["tx_power_achieved_dbm"], min(row["rho_achieved"], 1.0)
    draws = range(min(model.draws, _MAX_DRAWS))
    channels = draw_channels(scenario.grid.cyclic_prefix + 1, model.tap_decay, campaign.waveform.seed, draws)
    even = ProportionalResidual(power_dbm + to_db(rho / max(residual, 1e-9)), math.inf)
    as_noise = replace(
        scenario, residual=StepResidual(power_dbm, math.inf), noise_dbm=scenario.noise_dbm + to_db(1 + residual)
    )
    evaluate = RATES_OF_PHASE[campaign.waveform.phase]
    both = (evaluate(one, channels, power_dbm, rho) for one in (replace(scenario, residual=even), as_noise))
    return max(float(getattr(rates, f"{campaign.search.maximise}_rate").mean()) for rates in both)


@dataclass(frozen=True)
class _Tried:
    rho: float
    rate: float
    residual: float
    count: int
    mean: Mean | None
    """None if a record clipped, or none gave a rate. `rate` is then zero, which steers the search elsewhere."""


def _averaged(probes: Sequence[Probe]) -> list[_Tried]:
    """By rising rho."""
    tried, varying = [], offsets_vary(probes)
    for rho, group in itertools.groupby(sorted(probes, key=lambda probe: probe.rho), key=lambda probe: probe.rho):
        own = list(group)
        rates = [] if any(probe.saturated for probe in own) else corrected_rates(own, varying)
        mean = Mean.of(rates, len(rates) == len(own)) if rates else None
        residual = statistics.fmean(probe.residual_over_noise or 0.0 for probe in own)
        tried.append(_Tried(rho, max(mean.value, 0.0) if mean else 0.0, residual, len(own), mean))
    return tried


def next_rho(options: Sequence[float], probes: Sequence[Probe], tx_power_dbm: float, campaign: Campaign) -> float:
    """One of `options`, which rise: the paper's anchors, then the gap that could hold the most, then repeats."""
    tried, ordered = _averaged(probes), np.array(options)
    law = StepResidual(campaign.model.p_th_dbm, campaign.model.p_sat_dbm)
    threshold, half, *_ = anchors(tx_power_dbm, law)
    for rho in (threshold, half, min(1.0, from_db(law.p_sat_dbm - tx_power_dbm))):
        option = float(ordered[max(0, np.searchsorted(ordered, rho * (1 + 1e-9)) - 1)])
        if all(option != one.rho for one in tried):
            return option

    exponent, best = _exponent(tried), max(one.rate for one in tried)
    gaps = []
    for below, above in zip([None, *tried], [*tried, None], strict=True):
        inside = ordered[(ordered > (below.rho if below else 0)) & (ordered < (above.rho if above else math.inf))]
        if len(inside):
            gaps.append((_ceiling(below, above, inside[-1], exponent), _split(below, above, inside.tolist())))
    if gaps and max(gaps)[0] >= _WORTH_TRYING * best:
        return max(gaps)[1]
    return min(sorted(tried, key=lambda one: -one.rate)[:2], key=lambda one: one.count).rho


def _exponent(tried: Sequence[_Tried]) -> float:
    """phi of the paper's two-point fit, through the two points with the least residual."""
    clean = sorted((one for one in tried if one.rate > 0), key=lambda one: one.residual)[:2]
    if len(clean) < 2:
        return _EXPONENTS[1]
    law = PowerLaw.through([one.rho for one in clean], [one.rate for one in clean])
    return float(np.clip(law.phi, *_EXPONENTS)) if clean[1].residual < _CLEAR_RESIDUAL else _EXPONENTS[1]


def _ceiling(below: _Tried | None, above: _Tried | None, top: float, exponent: float) -> float:
    """The most that a gap could give, if the residual grows at least in proportion to rho."""
    if below and below.rate > 0:
        grown = top / below.rho
        clear = below.residual * (below.residual > _CLEAR_RESIDUAL)
        known, factor = below, grown * (1 + clear) / (1 + clear * grown)
    elif above and above.rate > 0:
        known, factor = above, top / above.rho * (1 + above.residual)
    else:  # Nothing decodes at either end. Below a receiver that clips, something may.
        return 0.0 if below else math.inf
    return math.log2(1 + (2**known.rate - 1) * factor**exponent)


def _split(below: _Tried | None, above: _Tried | None, inside: list[float]) -> float:
    """Where the paper's law puts the threshold, given the residual above it; failing that, midway in dB."""
    aim = math.sqrt(inside[0] * inside[-1]) if above else inside[-1]
    if (
        above
        and above.rate > 0
        and above.residual > _CLEAR_RESIDUAL
        and not (below and below.residual > _CLEAR_RESIDUAL)
    ):
        aim = above.rho / above.residual
    return min(inside, key=lambda rho: abs(math.log(rho / aim)))


def search_results(probes: Sequence[Probe], campaign: Campaign) -> list[SearchResult]:
    results = []
    for (carrier_hz, power_dbm, swept), group in itertools.groupby(
        probes, lambda probe: (probe.carrier_hz, probe.tx_power_dbm, probe.swept)
    ):
        own = list(group)
        rates = "measured" if campaign.link else "computed"
        blank = SearchResult(carrier_hz, power_dbm, rates, None, None, None, own, swept)
        results.append(_with_best(blank, _averaged(own), campaign))
    return results


def _with_best(result: SearchResult, tried: Sequence[_Tried], campaign: Campaign) -> SearchResult:
    best, top = max(tried, key=lambda one: one.rate), tried[-1]
    if not (best.mean and best.rate):
        return result
    result, others = replace(result, best_rho=best.rho, best_rate=best.rate), max(1, len(tried) - 1)
    if best.mean.interval:
        # A rho that clipped is not shown to be worse: at a lower gain it might be the best.
        worse = [one.rho for one in tried if one.mean and one.mean.is_below(best.mean, others)]
        rest = [one.rho for one in tried if one.rho not in worse]
        low = max((rho for rho in worse if rho < rest[0]), default=min(*campaign.sweep.rho, rest[0]))
        high = min((rho for rho in worse if rho > rest[-1]), default=max(*campaign.sweep.rho, rest[-1]))
        result = replace(result, best_rho_interval=(low, high))
    if not (top.rho > UNSPLIT and top.mean and top.rate):
        return result
    interval = best.mean.over(top.mean, others) if best is not top else (1.0, 1.0) if best.mean.interval else None
    to_beat = statistics.fmean(probe.loading_gain for probe in result.probes if probe.rho == top.rho)
    return replace(result, eta_r=best.rate / top.rate, eta_r_interval=interval, pays=pays(interval, to_beat))
