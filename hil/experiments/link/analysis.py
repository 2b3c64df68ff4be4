"""A record of a full-duplex link: cancel, synchronise, decode, and set the rates beside the model's."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from hil.analysis.columns import ResultTable
from hil.analysis.experiment import Analysed, Analysis, Floors, Found, Task
from hil.analysis.samples import GUARD_SAMPLES, Cancelled, Method, score_canceller, windows
from hil.analysis.uncertainty import Estimate
from hil.cancellation.cancellers import fit_canceller
from hil.capture.layout import Row
from hil.capture.reader import Capture
from hil.experiments.link.decoding import Streams, decode, expected_sinr, own_covariance
from hil.experiments.link.holding import held_estimate
from hil.experiments.link.pilots import PilotReceiver
from hil.experiments.link.pooling import MIN_RECORDS, UNSPLIT, offsets_vary
from hil.experiments.link.results import LinkPoint as LinkPoint
from hil.experiments.link.results import LinkSetting, pool
from hil.experiments.link.settings import RECEIVER_NOISE_DBM
from hil.experiments.link.sync import Timing, equalise, find_frame, on_its_clock
from hil.model import Grid, StepResidual
from hil.model.rates import RATES_OF_PHASE
from hil.settings.campaign import Campaign
from hil.units import Complexes, Reals, as_complex, clipped, from_db, mean_power, to_db
from hil.waveform.frames import resample
from hil.waveform.link import OFDMA, SIGNALLING, LinkFrame, link_frame

LINKS = {OFDMA: "OFDMA", SIGNALLING: "signalling"}
_SNR_MISS_DB = 5.0
_NOTED_LOADING_GAIN = 1.01
_OFFSETS = 8
"""So many block offsets, evenly spaced from a record's own, stand for all."""


class LinkAnalysis(Analysis):
    tables: ClassVar[dict[str, ResultTable]] = {
        "links": ResultTable(
            LinkPoint,
            {"rate": "rate_interval"},
            per_stream=("sinr_db", "model_sinr_db", "evm_percent", "bit_errors"),
            keys=("link",),
            beside=True,
        ),
        "link_settings": ResultTable(
            LinkSetting,
            {name: f"{name}_interval" for name in ("rate", "eta_r", "pilot_rate")},
            keys=("link",),
            repeats=False,
            beside=True,
        ),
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
        links, settings = pool([point for one in analysed for point in one.found.get("links", ())])
        return {"links": links, "link_settings": settings}

    def notes(self, capture: Capture, found: Found) -> list[str]:
        links: list[LinkPoint] = found["links"]
        settings: list[LinkSetting] = found["link_settings"]
        notes = []
        if lost := {point.index for point in links if point.snr_db is None}:
            notes.append(
                f"The far end could not be decoded in {len(lost)} record(s). They give no rate, and their settings "
                "no interval."
            )
        if offsets_vary(links):
            notes.append(
                "The two radios' blocks are not aligned, as the model's are, and their offset moves a record's rate. "
                "A setting's rate is the mean over all offsets."
            )
        if (loading := max((point.loading_gain for point in links), default=1.0)) > _NOTED_LOADING_GAIN:
            notes.append(
                "The far end water-fills its streams only below the model's P_th. At rho = 1 that would raise the rate "
                f"by up to {100 * (loading - 1):.0f} %, going by the measured residual. So much of eta_R is not due to "
                "splitting, and a gain is claimed only beyond it."
            )
        if any(one.repeats < MIN_RECORDS for one in settings):
            notes.append(f"A setting with fewer than {MIN_RECORDS} records has no interval; raise sweep.repeats.")
        if any(one.saturated and one.rho_achieved > UNSPLIT for one in settings):
            notes.append(
                "The receiver clipped at rho = 1, so that power has no eta_R: a radio would turn its gain down. Set "
                f'{capture.bench.one("receiver")}.gain_db = "auto".'
            )
        return notes + _snr_notes(capture, links)


def _snr_notes(capture: Capture, links: Sequence[LinkPoint]) -> list[str]:
    misses = [
        (point.snr_db - point.planned_snr_db, point.rx_noise_dbm)
        for point in links
        if point.snr_db is not None and not point.saturated
    ]
    miss_db, noise_dbm = max(misses, key=lambda miss: abs(miss[0]), default=(0.0, None))
    if abs(miss_db) <= _SNR_MISS_DB:
        return []
    return [
        f"The SNR is up to {abs(miss_db):.0f} dB {'above' if miss_db > 0 else 'below'} the model's. There the noise at "
        f"the receiver's port is {noise_dbm:.0f} dBm, and the default link.noise_dbm suits {RECEIVER_NOISE_DBM:g} dBm. "
        f"If that does not explain it, check link.noise_dbm and {capture.bench.one('far_end')}.pad_db. The model is "
        "evaluated at the measured SNR."
    ]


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
    left, receiver = rx - rough.estimate(0, len(rx)), PilotReceiver(frame, settings)
    timing, by_pilots = find_frame(left, blocks, data, resample(blocks.ravel(), period)), receiver.acquire(left)
    if by_pilots and not (timing and abs(by_pilots.start - timing.start) < GUARD_SAMPLES):
        by_pilots = None  # It locked to something else, and would decode nothing.
    first = by_pilots or timing  # So that the data do not help the pilots' receiver through the canceller.
    silent = data.start * period // settings.blocks - GUARD_SAMPLES
    train, score = windows(silent, round(first.start) + GUARD_SAMPLES) if first else windows(period)
    # A drift that was fitted in the silence would not hold through the data.
    canceller = fit_canceller(tx, rx, train, True, method.canceller).only(("linear", "image", "nonlinear"))
    samples = score_canceller(canceller, rx, score, settings.oversampling, method, saturated)
    if not (timing and noise and samples.residual):
        if not timing:  # Whatever the far end sent would count as residual.
            samples = replace(samples, cancellation_db=None, residual=None, tracked_cancellation_db=None)
        return samples, [replace(blank, link=name) for name in names.values()], {}

    left = rx - held_estimate(canceller, rough, rx)
    heard, gain = equalise(
        resample(on_its_clock(left, timing, period), blocks.size).reshape(blocks.shape), blocks, data
    )
    floor, residual = noise.linear / gain, max(0.0, (samples.residual - noise).linear - 1)

    def lag_of(timing: Timing) -> float:
        middle = timing.start + timing.step * ((data.start + data.stop) // 2) * period / settings.blocks
        return (middle - canceller.source.reference.delay) / settings.oversampling

    def disturbance(timing: Timing, later: float = 0.0) -> Complexes:
        """The covariance of noise and residual in a far end's block, over the noise."""
        own = own_covariance(frame.own, lag_of(timing) + later, timing.offset * settings.oversampling)
        return np.asarray(np.eye(grid.block) + residual * own)

    at_offsets = [floor * disturbance(timing, k * grid.block / _OFFSETS) for k in range(_OFFSETS)]
    found = decode(grid, frame, heard[data.start : data.stop], at_offsets[0], settings.qam_order)
    predicted = _predicted_rates(grid, frame, at_offsets)
    reloaded = predicted
    if row["rho_achieved"] > UNSPLIT:
        reloaded = _predicted_rates(grid, _water_filled(row, frame, campaign), at_offsets)
    unaided = receiver.receive(left, by_pilots, noise.linear * disturbance(by_pilots)) if by_pilots else {}

    model_rates, model_sinr = _model(row, frame, floor, campaign)
    shared = replace(
        blank,
        snr_db=planned_db - to_db(floor),
        rx_noise_dbm=noise.value_db + row["rx_full_scale_dbm"],
        carrier_offset_hz=timing.offset * settings.sample_rate_hz,
        clock_offset_ppm=(1 / timing.step - 1) * 1e6,
        block_offset_samples=(lag_of(timing) + grid.block / 2) % grid.block - grid.block / 2,
    )
    points = [
        replace(
            _with_streams(shared, streams, unaided.get(role), campaign),
            link=names[role],
            offset_correction=float(predicted[role].mean() - predicted[role][0]),
            loading_gain=max(1.0, float(reloaded[role].sum() / predicted[role].sum())),
            model_rate=model_rates[role],
            model_sinr_db=_in_db(model_sinr[role]),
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


def _rate(sinr: Reals, grid: Grid) -> float:
    return float(np.log1p(sinr).sum()) / (math.log(2) * grid.block)


def _predicted_rates(grid: Grid, frame: LinkFrame, at_offsets: Sequence[Complexes]) -> dict[int, Reals]:
    """By role, for each of these covariances."""
    predicted = [expected_sinr(grid, frame, noise) for noise in at_offsets]
    return {role: np.array([_rate(sinr[role], grid) for sinr in predicted]) for role in predicted[0]}


def _water_filled(row: Row, frame: LinkFrame, campaign: Campaign) -> LinkFrame:
    """The frame as the far end would have loaded it, had the paper's law promised no residual."""
    settings, power_dbm, rho = campaign.waveform, row["tx_power_achieved_dbm"], min(row["rho_achieved"], 1.0)
    scenario = replace(campaign.scenario(row["carrier_hz"]), residual=StepResidual(power_dbm + 1, math.inf))
    return link_frame(scenario, frame.channels, settings.phase, power_dbm, rho, settings.qam_order, 1, settings.seed)


def _with_streams(point: LinkPoint, aided: Streams, unaided: Streams | None, campaign: Campaign) -> LinkPoint:
    grid, bits = campaign.waveform.grid, round(math.log2(campaign.waveform.qam_order))

    def error_rate(streams: Streams) -> float:
        return float(streams.bit_errors.mean()) / (len(streams.symbols) * bits)

    return replace(
        point,
        rate=_rate(aided.sinr, grid),
        bit_error_rate=error_rate(aided),
        pilot_rate=_rate(unaided.sinr, grid) * len(unaided.symbols) / len(aided.symbols) if unaided else 0.0,
        pilot_bit_error_rate=error_rate(unaided) if unaided else None,
        bits_per_stream=len(aided.symbols) * bits,
        sinr_db=_in_db(aided.sinr),
        evm_percent=(100 * aided.evm).tolist(),
        bit_errors=aided.bit_errors.tolist(),
    )
