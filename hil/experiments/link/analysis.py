"""A record of a full-duplex link: cancel, synchronise, decode, and set the rates beside the model's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from hil.analysis.columns import ResultTable
from hil.analysis.experiment import Analysed, Analysis, Floors, Found, Task
from hil.analysis.samples import GUARD_SAMPLES, Cancelled, Method, score_canceller, windows
from hil.analysis.uncertainty import Estimate, Interval
from hil.cancellation.cancellers import fit_canceller
from hil.capture.layout import Row
from hil.capture.reader import Capture
from hil.experiments.link.decoding import Streams, decode, expected_sinr, own_covariance
from hil.experiments.link.sync import equalise, find_frame, on_its_clock
from hil.model.rates import RATES_OF_PHASE
from hil.settings.campaign import Campaign
from hil.settings.swept import Swept, swept_text
from hil.units import Complexes, Reals, as_complex, clipped, from_db, mean_power, to_db
from hil.waveform.frames import resample
from hil.waveform.link import OFDMA, SIGNALLING, LinkFrame

LINKS = {OFDMA: "OFDMA", SIGNALLING: "signalling"}
_SNR_MISS_DB = 5.0
_ALIGNED_SAMPLES = 4.0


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
    """All that the far end sends, over the noise."""
    snr_db: float | None = None
    carrier_offset_hz: float | None = None
    clock_offset_ppm: float | None = None
    block_offset_samples: float | None = None
    """How far the far end's blocks start after ours, before oversampling. The model has 0."""
    rate: float | None = None
    rate_interval: Interval | None = None
    model_rate: float | None = None
    """For the same channels, at the measured SNR."""
    eta_r: float | None = None
    model_eta_r: float | None = None
    bit_error_rate: float | None = None
    bits_per_stream: int = 0
    sinr_db: list[float | None] = field(default_factory=list)
    model_sinr_db: list[float | None] = field(default_factory=list)
    evm_percent: list[float] = field(default_factory=list)
    bit_errors: list[int] = field(default_factory=list)
    swept: Swept = field(default_factory=dict)


class LinkAnalysis(Analysis):
    tables: ClassVar[dict[str, ResultTable]] = {
        "links": ResultTable(
            LinkPoint,
            {"rate": "rate_interval"},
            per_stream=("sinr_db", "model_sinr_db", "evm_percent", "bit_errors"),
            keys=("link",),
            beside=True,
        )
    }

    def analyse(self, task: Task, so_far: Analysed) -> Analysed:
        if task.row["far_waveform"] < 0:
            return so_far
        rx, saturated = as_complex(task.iq) / task.full_scale, clipped(task.iq, task.full_scale)
        tx, frame = as_complex(task.tx), LinkFrame(**task.content)
        samples, links, symbols = measure_link(
            task.index, task.row, tx, rx, saturated, frame, task.noise, task.campaign, task.method
        )
        return replace(so_far, samples=samples, found=so_far.found | {"links": links, "symbols": symbols})

    def results(self, capture: Capture, analysed: Sequence[Analysed], noise: Floors) -> Found:
        return {"links": with_eta_r([point for one in analysed for point in one.found.get("links", ())])}

    def notes(self, capture: Capture, found: Found) -> list[str]:
        links: list[LinkPoint] = found["links"]
        notes = []
        if lost := {point.index for point in links if point.snr_db is None}:
            notes.append(f"The far end could not be decoded in {len(lost)} record(s), which give no rate.")
        if max((abs(point.block_offset_samples or 0) for point in links), default=0) > _ALIGNED_SAMPLES:
            notes.append(
                "The two radios' blocks are not aligned, as the model's are, and their offset differs between "
                "records. Against a residual that moves a rate by more than its interval; take repeats before you "
                "compare rates."
            )
        misses_db = [point.snr_db - point.planned_snr_db for point in links if point.snr_db and not point.saturated]
        if abs(worst_db := max(misses_db, key=abs, default=0.0)) > _SNR_MISS_DB:
            notes.append(
                f"The far end arrived up to {abs(worst_db):.0f} dB {'above' if worst_db > 0 else 'below'} the model's "
                f"SNR; check {capture.bench.one('far_end')}.pad_db. The model is evaluated at the measured SNR."
            )
        return notes


def measure_link(
    index: int,
    row: Row,
    tx: Complexes,
    rx: Complexes,
    saturated: bool,
    frame: LinkFrame,
    noise: Estimate | None,
    campaign: Campaign,
    method: Method,
) -> tuple[Cancelled, list[LinkPoint], dict[str, Complexes]]:
    """The cancellation while the far end is silent; each link; and with `method.detail`, its equalised symbols."""
    settings, grid, period = campaign.waveform, campaign.waveform.grid, len(tx)
    blocks, data = frame.blocks(settings.blocks, settings.qam_order), frame.data_blocks(settings.blocks)
    names = {role: f"{settings.phase} {name}" for role, name in LINKS.items() if role in frame.roles}
    planned_db = to_db(mean_power(blocks[data.start : data.stop].ravel()))
    setting = {key: row[key] for key in ("carrier_hz", "tx_power_dbm", "rho", "rho_achieved", "swept")}
    blank = LinkPoint(index, **setting, link="", saturated=saturated, planned_snr_db=planned_db)

    # Where the silence lies is not known yet. To a first canceller the far end is noise.
    rough = fit_canceller(tx, rx, range(period), True, "memory-polynomial")
    timing = find_frame(rx - rough.estimate(0, len(rx)), blocks, data, resample(blocks.ravel(), period))
    silent = data.start * period // settings.blocks - GUARD_SAMPLES
    train, score = windows(silent, round(timing.start) + GUARD_SAMPLES) if timing else windows(period)
    # A drift that was fitted in the silence would not hold through the data.
    canceller = fit_canceller(tx, rx, train, True, method.canceller).only(("linear", "image", "nonlinear"))
    samples = score_canceller(canceller, rx, score, settings.oversampling, method, saturated)
    if not (timing and noise and samples.residual):
        if not timing:  # Whatever the far end sent would count as residual.
            samples = replace(samples, cancellation_db=None, residual=None, tracked_cancellation_db=None)
        return samples, [replace(blank, link=name) for name in names.values()], {}

    heard = resample(on_its_clock(rx - canceller.estimate(0, len(rx)), timing, period), blocks.size)
    heard, gain = equalise(heard.reshape(blocks.shape), blocks, data)
    floor = noise.linear / gain
    middle = timing.start + timing.step * ((data.start + data.stop) // 2) * period / settings.blocks
    lag = (middle - canceller.source.reference.delay) / settings.oversampling
    own = own_covariance(frame.own, lag, timing.offset * settings.oversampling)
    residual = max(0.0, (samples.residual - noise).linear - 1)
    found = decode(
        grid, frame, heard[data.start : data.stop], floor * (np.eye(grid.block) + residual * own), settings.qam_order
    )

    model_rates, model_sinr = _model(row, frame, floor, campaign)
    shared = replace(
        blank,
        snr_db=planned_db - to_db(floor),
        carrier_offset_hz=timing.offset * settings.sample_rate_hz,
        clock_offset_ppm=(1 / timing.step - 1) * 1e6,
        block_offset_samples=(lag + grid.block / 2) % grid.block - grid.block / 2,
    )
    points = [
        _with_streams(
            replace(shared, link=names[role], model_rate=model_rates[role], model_sinr_db=_in_db(model_sinr[role])),
            streams,
            campaign,
        )
        for role, streams in found.items()
    ]
    return samples, points, {names[role]: streams.symbols for role, streams in found.items() if method.detail}


def _model(row: Row, frame: LinkFrame, floor: float, campaign: Campaign) -> tuple[dict[int, float], dict[int, Reals]]:
    """Rates and SINR by role. `floor` is the measured noise over the noise that the frame was made for."""
    planned, power_dbm, rho = campaign.scenario(row["carrier_hz"]), row["tx_power_achieved_dbm"], row["rho_achieved"]
    scenario = replace(planned, noise_dbm=planned.noise_dbm + to_db(floor))
    evaluate = RATES_OF_PHASE[campaign.waveform.phase]
    rates = evaluate(scenario, frame.channels, power_dbm, min(rho, 1.0))
    residual = float(scenario.residual.over_noise(rho * from_db(power_dbm)))
    noise = floor * (np.eye(scenario.grid.block) + residual * own_covariance(frame.own, 0.0, 0.0))
    by_role = {OFDMA: rates.ofdma_rate.item(), SIGNALLING: rates.signalling_rate.item()}
    return by_role, expected_sinr(scenario.grid, frame, noise)


def _in_db(ratios: Reals) -> list[float | None]:
    return [to_db(ratio) if ratio > 0 else None for ratio in ratios.tolist()]


def _with_streams(point: LinkPoint, streams: Streams, campaign: Campaign) -> LinkPoint:
    count, per_nat = len(streams.symbols), 1 / (math.log(2) * campaign.waveform.grid.block)
    rate = per_nat * float(np.log1p(streams.sinr).sum())
    variance = np.sum(1 - 1 / (1 + np.maximum(streams.sinr, 0)) ** 2) / count  # Of the sum of log(1 + SINR).
    half_width = 1.96 * per_nat * math.sqrt(variance)
    bits = count * round(math.log2(campaign.waveform.qam_order))
    return replace(
        point,
        rate=rate,
        rate_interval=(rate - half_width, rate + half_width),
        bit_error_rate=float(streams.bit_errors.mean()) / bits,
        bits_per_stream=bits,
        sinr_db=_in_db(streams.sinr),
        evm_percent=(100 * streams.evm).tolist(),
        bit_errors=streams.bit_errors.tolist(),
    )


def with_eta_r(points: Sequence[LinkPoint]) -> list[LinkPoint]:
    """Each rate over the mean of those measured at rho = 1, with the same carrier, P and value of every axis."""

    def setting(point: LinkPoint) -> tuple[float, float, str, str]:
        return point.carrier_hz, point.tx_power_dbm, point.link, swept_text(point.swept)

    unsplit: dict[tuple[float, float, str, str], list[LinkPoint]] = {}
    for point in points:
        if point.rho_achieved > 0.999 and point.rate is not None:
            unsplit.setdefault(setting(point), []).append(point)

    def ratio(point: LinkPoint, name: str) -> float | None:
        others = [getattr(other, name) for other in unsplit.get(setting(point), [])]
        value: float | None = getattr(point, name)
        return value * len(others) / float(sum(others)) if value is not None and sum(others) > 0 else None

    return [replace(point, eta_r=ratio(point, "rate"), model_eta_r=ratio(point, "model_rate")) for point in points]
