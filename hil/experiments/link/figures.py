"""The measured link: rates and eta_R beside the model's, SINR by stream, constellations."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hil.analysis.records import analyse_one
from hil.analysis.samples import Method
from hil.experiments.link.pooling import MIN_RECORDS, UNSPLIT
from hil.experiments.link.results import LinkPoint, LinkSetting
from hil.model.rates import RATES_OF_PHASE
from hil.report.charts import Replayed, stamp
from hil.report.experiment import Detail, Figures
from hil.report.sections import Section, by_power, column, point_label, span
from hil.report.style import Chart, Series
from hil.report.tables import NONE, Table, number, with_axes
from hil.settings.swept import swept_text
from hil.units import from_db
from hil.waveform.link import LinkFrame
from hil.waveform.qam import constellation

_SHOWN_STREAMS = 4
_METHOD = (
    "Rates are the sum of log2(1 + SINR) over the streams, from the SINR of the decoded symbols, in bit/s/Hz. Each is "
    "the mean of a setting's records, with a 95 % interval from their scatter. The rate is a bound, since its receiver "
    "knows the data; the pilots' receiver knows only the preamble and pilots, which count as overhead. A gain or loss "
    "is claimed only where eta_R's interval excludes 1 even when widened for the number of settings, and a gain must "
    "also exceed what better power loading would give at rho = 1. The model is for "
    "the same channels at the measured SNR, with the paper's residual and aligned blocks. The symbols are uncoded and "
    "every stream has the same QAM order, so weak streams make many bit errors."
)


class LinkFigures(Figures):
    def sections(self, run: Replayed) -> list[Section]:
        return [_section(run)] if run.results.links else []

    def details(self, run: Replayed) -> list[Detail]:
        text = "A record's interval shows how far single records of its setting stray."
        return (
            [Detail("The link, record by record", _table(run.results.links), text, True)] if run.results.links else []
        )


def _section(run: Replayed) -> Section:
    settings: list[LinkSetting] = sorted(run.results.link_settings, key=lambda one: one.link)
    short = None if run.results.searches else _short_table(settings)
    return Section(
        "The link, measured", _answer(settings), _METHOD, _pooled_table(settings), lambda: _charts(run), short
    )


def _by_link(settings: Sequence[LinkSetting]) -> dict[str, list[LinkSetting]]:
    """Those that were decoded, by rising rho."""
    links: dict[str, list[LinkSetting]] = {}
    for one in sorted(settings, key=lambda one: (one.link, one.rho_achieved)):
        if one.rate is not None:
            links.setdefault(one.link, []).append(one)
    return links


def _answer(settings: Sequence[LinkSetting]) -> str:
    sentences = []
    for link, own in _by_link(settings).items():
        text = f"The {link} carries {span(column(own, 'rate'), '.2f')} bit/s/Hz"
        if shares := [100 * (one.rate or 0) / one.model_rate for one in own if one.model_rate]:
            text += f", {span(shares, '.0f')} % of the model's"
        sentences.append(f"{text}, and {span(column(own, 'pilot_rate'), '.2f')} from pilots alone.")
        if split := [one for one in own if one.rho_achieved <= UNSPLIT]:
            sentences.append(_splitting(split))
    return " ".join(sentences) or "The far end could not be decoded."


def _splitting(split: Sequence[LinkSetting]) -> str:
    if not any(one.eta_r is not None for one in split):
        return "There is no eta_R, for want of a rho = 1 that was decoded without clipping."
    if not (bounded := [one for one in split if one.eta_r_interval]):
        return (
            f"Whether splitting gains is open: eta_R has no interval. That takes {MIN_RECORDS} decoded records or more."
        )
    gaining = [one for one in bounded if one.pays]
    best = max(gaining or bounded, key=lambda one: one.eta_r or 0)
    axes = f", {swept_text(best.swept)}" if best.swept else ""
    highest = (
        f"the highest eta_R is {number(best.eta_r, interval=best.eta_r_interval)}, at P = {best.tx_power_dbm:g} dBm "
        f"and rho = {best.rho_achieved:.2f}{axes} (model: {number(best.model_eta_r)})."
    )
    if gaining:
        return f"Splitting gains at {len(gaining)} of {len(split)} settings; of those, {highest}"
    losing = sum(one.pays is False for one in split)
    loses = f", and it loses at {losing} of {len(split)} settings" if losing else ""
    if best.eta_r_interval and best.eta_r_interval[0] > 1 and round(best.eta_r_to_beat or 1, 2) > 1:
        highest += f" Better power loading alone would give {number(best.eta_r_to_beat)} at rho = 1."
    return f"No gain from splitting is shown{loses}; {highest}"


def _pooled_table(settings: Sequence[LinkSetting]) -> Table:
    header = ["MHz", "P (dBm)", "rho", "Link", "Records", "SNR (dB)", "Rate", "Model", "eta_R", "Model"]
    rows = [
        [
            f"{one.carrier_hz / 1e6:g}",
            f"{one.tx_power_dbm:g}",
            f"{one.rho_achieved:.3g}",
            one.link + ", clipped" * one.saturated,
            f"{one.repeats}" + f", {one.lost} lost" * bool(one.lost),
            number(one.snr_db, ".1f"),
            *_rate_cells(one),
            number(one.bit_error_rate, ".2g"),
            number(one.pilot_rate, interval=one.pilot_rate_interval),
            number(one.pilot_bit_error_rate, ".2g"),
        ]
        for one in settings
    ]
    return with_axes(Table([*header, "Bit error rate", "Rate, pilots", "Bit error rate, pilots"], rows), settings)


def _rate_cells(one: LinkSetting) -> list[str]:
    eta_r = number(one.eta_r, interval=one.eta_r_interval if one.rho_achieved <= UNSPLIT else None)
    return [number(one.rate, interval=one.rate_interval), number(one.model_rate), eta_r, number(one.model_eta_r)]


def _table(points: Sequence[LinkPoint]) -> Table:
    header = ["MHz", "P (dBm)", "rho", "Link", "SNR (dB)", "Rate", "Model", "eta_R", "Model"]
    rows = [
        [
            f"{p.carrier_hz / 1e6:g}",
            f"{p.tx_power_dbm:g}",
            f"{p.rho_achieved:.3g}",
            p.link + ", clipped" * p.saturated,
            number(p.snr_db, ".1f"),
            number(p.rate, interval=p.rate_interval),
            *map(number, (p.model_rate, p.eta_r, p.model_eta_r)),
            f"{statistics.median(p.evm_percent):.0f}" if p.evm_percent else NONE,
            f"{sum(p.bit_errors)}/{p.bits_per_stream * len(p.bit_errors)}" if p.bit_errors else NONE,
            number(p.clock_offset_ppm, ".1f"),
            number(p.block_offset_samples, ".0f"),
        ]
        for p in points
    ]
    return with_axes(Table([*header, "Median EVM (%)", "Bit errors", "Clock (ppm)", "Block offset"], rows), points)


def _short_table(settings: Sequence[LinkSetting]) -> Table:
    rows = [
        [
            one.link + ", clipped" * one.saturated,
            f"{one.tx_power_dbm:g}",
            f"{one.rho_achieved:.3g}",
            *_rate_cells(one),
            number(one.pilot_rate),
        ]
        for one in settings
    ]
    return with_axes(Table(["Link", "P dBm", "rho", "bit/s/Hz", "model", "eta_R", "model", "pilots"], rows), settings)


def _charts(run: Replayed) -> Iterator[Chart]:
    note = stamp([run])
    for link, settings in _by_link(run.results.link_settings).items():
        name = link.lower().replace(" ", "_")
        caption = "The means of the records, with 95 % intervals. Dashed: the model for the same channels."
        rates, gains = _against_rho(run, settings)
        yield Chart(f"link_rate_{name}", f"Rate: {link}", "ρ", "Rate (bit/s/Hz)", rates, caption, note)
        if any(one.eta_r is not None for one in settings):
            gains.append(Series("η_R = 1", [0, 1], [1, 1], None, ":", in_legend=False))
            yield Chart(f"link_eta_r_{name}", f"Measured η_R: {link}", "ρ", "η_R", gains, caption, note)
        shown = _typical(run, max(settings, key=lambda one: (one.eta_r or 0, one.rate or 0)))
        at, streams = f"The median record at {point_label(shown)}.", range(len(shown.sinr_db))
        sinr = [Series("measured", streams, shown.sinr_db), Series("model", streams, shown.model_sinr_db, None, "--")]
        yield Chart(f"sinr_{name}", f"SINR per stream: {link}", "Stream", "SINR (dB)", sinr, at, note)
        if series := _symbols(run, shown):
            caption = f"{at} The strongest streams, after the equaliser."
            title, axes = f"Constellation: {link}", {"aspect": "equal"}
            yield Chart(f"constellation_{name}", title, "I", "Q", series, caption, note, axes)


def _typical(run: Replayed, setting: LinkSetting) -> LinkPoint:
    keys = ("carrier_hz", "tx_power_dbm", "rho", "link", "swept")
    own = [p for p in run.results.links if all(getattr(p, key) == getattr(setting, key) for key in keys)]
    decoded = sorted((point for point in own if point.rate is not None), key=lambda point: point.rate or 0)
    return decoded[len(decoded) // 2]


def _against_rho(run: Replayed, settings: Sequence[LinkSetting]) -> tuple[list[Series], list[Series]]:
    """The rates, and eta_R."""
    rates, gains = [], []
    for colour, (label, own) in enumerate(by_power(settings).items()):
        rho, (model_rho, model_rates) = column(own, "rho_achieved"), _model_curve(run, own)
        model = Series(f"model, {label}", model_rho, model_rates, colour, "--", in_legend=False)
        rates += [Series(label, rho, column(own, "rate"), colour, y_intervals=column(own, "rate_interval")), model]
        gains.append(Series(label, rho, column(own, "eta_r"), colour, y_intervals=column(own, "eta_r_interval")))
        if own[-1].model_eta_r and (unsplit := own[-1].model_rate):
            gains.append(replace(model, y=[rate / unsplit for rate in model_rates]))
    key = Series("model", [], [], None, "--")
    return [*rates, key], [*gains, key]


def _model_curve(run: Replayed, own: Sequence[LinkSetting]) -> tuple[list[float], list[float]]:
    """Through the measured rho, and both sides of each step of the paper's law that lies between them."""
    records = [_typical(run, one) for one in own]
    row, campaign = run.capture.row(records[0].index), run.capture.campaign_at(records[0].index)
    channels = LinkFrame(**run.capture.waveform_and_content(row["far_waveform"])[1]).channels
    planned, power_dbm = campaign.scenario(row["carrier_hz"]), row["tx_power_achieved_dbm"]
    rho, floors_db = column(own, "rho_achieved"), [p.planned_snr_db - (p.snr_db or 0) for p in records]
    curve = list(zip(rho, column(own, "model_rate"), strict=True))
    for step in {from_db(edge_dbm - power_dbm) for edge_dbm in (campaign.model.p_th_dbm, campaign.model.p_sat_dbm)}:
        sides = [step * (1 - 1e-6), step * (1 + 1e-6)]
        if rho[0] <= sides[1] < min(rho[-1], 1.0):
            scenario = replace(planned, noise_dbm=planned.noise_dbm + float(np.interp(step, rho, floors_db)))
            rates = RATES_OF_PHASE[campaign.waveform.phase](scenario, channels, power_dbm, sides)
            both = rates.ofdma_rate if own[0].link.endswith("OFDMA") else rates.signalling_rate
            curve += zip(sides, both[0].tolist(), strict=True)
    curve.sort()
    return [x for x, _ in curve], [y for _, y in curve]


def _symbols(run: Replayed, point: LinkPoint) -> list[Series]:
    analysed = analyse_one(run.capture, point.index, Method(run.results.canceller, detail=True))
    if not analysed or point.link not in analysed.found["symbols"]:
        return []
    heard = analysed.found["symbols"][point.link][:, np.argsort(point.evm_percent)[:_SHOWN_STREAMS]].ravel()
    sent = constellation(run.capture.campaign_at(point.index).waveform.qam_order)
    return [
        Series("received", heard.real.tolist(), heard.imag.tolist(), marker="."),
        Series("sent", sent.real.tolist(), sent.imag.tolist(), None, marker="+"),
    ]
