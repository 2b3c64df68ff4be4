"""A link's results: one for each record, and one for each setting, which pools its repeats."""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from hil.analysis.uncertainty import Interval
from hil.experiments.link.pooling import UNSPLIT, Mean, corrected_rates, offsets_vary
from hil.settings.swept import Swept, swept_text


@dataclass(frozen=True)
class LinkPoint:
    """One link in one record. Rates are in bit/s/Hz. None is what the data cannot show."""

    index: int
    carrier_hz: float
    tx_power_dbm: float
    rho: float
    rho_achieved: float
    link: str
    saturated: bool
    planned_snr_db: float
    """All that the far end sends, over the model's N0."""
    snr_db: float | None = None
    rx_noise_dbm: float | None = None
    """In the signal's band, at the receiver's port and this record's gain."""
    carrier_offset_hz: float | None = None
    clock_offset_ppm: float | None = None
    block_offset_samples: float | None = None
    """How far the far end's blocks start after ours, before oversampling. The model has 0."""
    rate: float | None = None
    """Of a receiver that knows the data: a bound."""
    rate_interval: Interval | None = None
    """How far one record strays from its setting's mean, going by the repeats. None with too few."""
    offset_correction: float = 0.0
    """The rate that the measured residual predicts over all block offsets, less that at this record's offset."""
    loading_gain: float = 1.0
    """At rho = 1: the predicted factor by which water-filling, as the far end does below P_th, would raise the rate."""
    model_rate: float | None = None
    """For the same channels, at the measured SNR."""
    eta_r: float | None = None
    model_eta_r: float | None = None
    bit_error_rate: float | None = None
    pilot_rate: float | None = None
    """Of a receiver that knows only the preamble and pilots, which carry no data. Zero if it missed the frame."""
    pilot_bit_error_rate: float | None = None
    bits_per_stream: int = 0
    sinr_db: list[float | None] = field(default_factory=list)
    model_sinr_db: list[float | None] = field(default_factory=list)
    evm_percent: list[float] = field(default_factory=list)
    bit_errors: list[int] = field(default_factory=list)
    swept: Swept = field(default_factory=dict)


@dataclass(frozen=True)
class LinkSetting:
    """One link at one carrier, P, rho and value of the axes. Intervals are None with too few records to know."""

    carrier_hz: float
    tx_power_dbm: float
    swept: Swept
    link: str
    rho: float
    rho_achieved: float
    repeats: int
    lost: int
    """Records in which the far end could not be decoded. With any, there is no interval."""
    saturated: bool
    """Whether any record clipped."""
    snr_db: float | None = None
    rate: float | None = None
    """The mean over block offsets."""
    rate_interval: Interval | None = None
    model_rate: float | None = None
    eta_r: float | None = None
    """None without a rho = 1 that is free of clipping."""
    eta_r_interval: Interval | None = None
    model_eta_r: float | None = None
    eta_r_to_beat: float | None = None
    """The baseline's `loading_gain`: so much could be had without splitting."""
    pays: bool | None = None
    """Whether eta_R is above that or below 1, by intervals widened to hold for all of this link's settings at once."""
    bit_error_rate: float | None = None
    pilot_rate: float | None = None
    pilot_rate_interval: Interval | None = None
    pilot_bit_error_rate: float | None = None


def pool(points: Sequence[LinkPoint]) -> tuple[list[LinkPoint], list[LinkSetting]]:
    """The records with what they take from the others, and the settings in the order of their first records."""
    varying = offsets_vary(points)
    repeats: dict[tuple[object, ...], list[LinkPoint]] = {}
    unsplit: dict[tuple[object, ...], list[LinkPoint]] = {}
    for point in points:
        repeats.setdefault((*_curve(point), point.rho), []).append(point)
        if point.rho_achieved > UNSPLIT:
            unsplit.setdefault(_curve(point), []).append(point)
    fair = {curve: own for curve, own in unsplit.items() if not any(point.saturated for point in own)}
    compared = [own[0].link for own in repeats.values() if own[0].rho_achieved <= UNSPLIT and _curve(own[0]) in fair]

    records: dict[tuple[int, str], LinkPoint] = {}
    settings = []
    for own in repeats.values():
        baseline = fair.get(_curve(own[0]), [])
        settings.append(_setting(own, baseline, varying, compared.count(own[0].link)))
        records |= {(point.index, point.link): point for point in _records(own, baseline)}
    return [records[point.index, point.link] for point in points], settings


def _curve(point: LinkPoint) -> tuple[object, ...]:
    return point.carrier_hz, point.tx_power_dbm, point.link, swept_text(point.swept)


def _known(points: Iterable[LinkPoint], name: str) -> list[float]:
    return [value for point in points if (value := getattr(point, name)) is not None]


def _average(points: Iterable[LinkPoint], name: str) -> float | None:
    return statistics.fmean(values) if (values := _known(points, name)) else None


def _ratio(value: float | None, base: float | None) -> float | None:
    return value / base if value is not None and base is not None and base > 0 else None


def _mean_rate(points: Sequence[LinkPoint], varying: bool) -> Mean | None:
    rates = corrected_rates(points, varying)
    return Mean.of(rates, len(rates) == len(points)) if rates else None


def _records(own: Sequence[LinkPoint], baseline: Sequence[LinkPoint]) -> list[LinkPoint]:
    mean, half = _mean_rate(own, False), None
    if mean and mean.interval:
        half = (mean.interval[1] - mean.value) * math.sqrt(mean.count)
    rate, model_rate = _average(baseline, "rate"), _average(baseline, "model_rate")
    return [
        replace(
            point,
            rate_interval=None if half is None or point.rate is None else (point.rate - half, point.rate + half),
            eta_r=_ratio(point.rate, rate),
            model_eta_r=_ratio(point.model_rate, model_rate),
        )
        for point in own
    ]


def _setting(own: Sequence[LinkPoint], baseline: Sequence[LinkPoint], varying: bool, comparisons: int) -> LinkSetting:
    first, lost = own[0], sum(point.rate is None for point in own)
    setting = LinkSetting(
        first.carrier_hz,
        first.tx_power_dbm,
        first.swept,
        first.link,
        first.rho,
        first.rho_achieved,
        len(own),
        lost,
        any(point.saturated for point in own),
    )
    if not (mean := _mean_rate(own, varying)):
        return setting
    pilots = Mean.of(_known(own, "pilot_rate"), not lost)
    setting = replace(
        setting,
        snr_db=_average(own, "snr_db"),
        rate=mean.value,
        rate_interval=mean.interval,
        model_rate=_average(own, "model_rate"),
        model_eta_r=_ratio(_average(own, "model_rate"), _average(baseline, "model_rate")),
        bit_error_rate=_average(own, "bit_error_rate"),
        pilot_rate=pilots.value,
        pilot_rate_interval=pilots.interval,
        pilot_bit_error_rate=_average(own, "pilot_bit_error_rate"),
    )
    if not (base := _mean_rate(baseline, varying)) or base.value <= 0:
        return setting
    if first.rho_achieved > UNSPLIT:
        return replace(setting, eta_r=1.0, eta_r_interval=(1.0, 1.0) if base.interval else None)
    to_beat = statistics.fmean(point.loading_gain for point in baseline)
    return replace(
        setting,
        eta_r_to_beat=to_beat,
        eta_r=mean.value / base.value,
        eta_r_interval=mean.over(base),
        pays=pays(mean.over(base, comparisons), to_beat),
    )


def pays(eta_r_interval: Interval | None, to_beat: float) -> bool | None:
    """None unless the interval lies wholly above `to_beat`, or wholly below 1."""
    if eta_r_interval is None or (eta_r_interval[0] <= to_beat and eta_r_interval[1] >= 1):
        return None
    return eta_r_interval[0] > to_beat
