"""The measured link: rates and eta_R beside the model's, SINR by stream, constellations."""

import statistics
from collections.abc import Iterator, Sequence

import numpy as np

from hil.analysis.records import analyse_one
from hil.analysis.samples import Method
from hil.experiments.link.analysis import LinkPoint
from hil.report.charts import Replayed, stamp
from hil.report.experiment import Figures
from hil.report.sections import Section, by_power, column, point_label, span
from hil.report.style import Chart, Series
from hil.report.tables import NONE, Table, number, with_axes
from hil.settings.swept import swept_text
from hil.waveform.qam import constellation

_SHOWN_STREAMS = 4
_METHOD = (
    "Rates are the sum of log2(1 + SINR) over the streams, from the SINR of the decoded symbols, in bit/s/Hz. The "
    "model is for the same channels at the measured SNR, with the paper's residual. Intervals cover the noise of one "
    "record. The symbols are uncoded and every stream has the same QAM order, so weak streams make many bit errors."
)


class LinkFigures(Figures):
    def sections(self, run: Replayed) -> list[Section]:
        return [_section(run)] if run.results.links else []


def _section(run: Replayed) -> Section:
    points = run.results.links
    short = None if run.results.searches else _short_table(points)
    return Section("The link, measured", _answer(points), _METHOD, _table(points), lambda: _charts(run), short)


def _by_link(points: Sequence[LinkPoint]) -> dict[str, list[LinkPoint]]:
    """Those that were decoded, by rising rho."""
    links: dict[str, list[LinkPoint]] = {}
    for point in sorted(points, key=lambda point: point.rho_achieved):
        if point.rate is not None:
            links.setdefault(point.link, []).append(point)
    return links


def _best(points: Sequence[LinkPoint]) -> LinkPoint:
    return max(points, key=lambda point: (point.eta_r or 0, point.rate or 0))


def _answer(points: Sequence[LinkPoint]) -> str:
    sentences = []
    for link, own in _by_link(points).items():
        text = f"The {link} carries {span(column(own, 'rate'), '.2f')} bit/s/Hz"
        if shares := [100 * (p.rate or 0) / p.model_rate for p in own if p.model_rate]:
            text += f", {span(shares, '.0f')} % of the model's"
        if split := [p for p in own if p.eta_r is not None and p.rho_achieved < 0.999]:
            best = _best(split)
            axes = f", {swept_text(best.swept)}" if best.swept else ""
            text += (
                f". The highest eta_R of a record below rho = 1 is {best.eta_r:.2f}, at "
                f"P = {best.tx_power_dbm:g} dBm and rho = {best.rho_achieved:.2f}{axes} "
                f"(model: {number(best.model_eta_r)})"
            )
        sentences.append(f"{text}.")
    return " ".join(sentences) or "The far end could not be decoded."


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


def _short_table(points: Sequence[LinkPoint]) -> Table:
    points = sorted(points, key=lambda point: point.link)
    rows = [
        [
            p.link,
            f"{p.tx_power_dbm:g}",
            f"{p.rho_achieved:.3g}",
            *map(number, (p.rate, p.model_rate, p.eta_r, p.model_eta_r)),
        ]
        for p in points
    ]
    return with_axes(Table(["Link", "P dBm", "rho", "bit/s/Hz", "model", "eta_R", "model"], rows), points)


def _charts(run: Replayed) -> Iterator[Chart]:
    note = stamp([run])
    for link, points in _by_link(run.results.links).items():
        name, best = link.lower().replace(" ", "_"), _best(points)
        caption = "Measured. Dashed: the model for the same channels."
        rates = _against_rho(points, "rate")
        yield Chart(f"link_rate_{name}", f"Rate: {link}", "ρ", "Rate (bit/s/Hz)", rates, caption, note)
        if any(point.eta_r is not None for point in points):
            gains = [*_against_rho(points, "eta_r"), Series("η_R = 1", [0, 1], [1, 1], None, ":", in_legend=False)]
            yield Chart(f"link_eta_r_{name}", f"Measured η_R: {link}", "ρ", "η_R", gains, caption, note)
        at, streams = f"{point_label(best)}.", range(len(best.sinr_db))
        sinr = [Series("measured", streams, best.sinr_db), Series("model", streams, best.model_sinr_db, None, "--")]
        yield Chart(f"sinr_{name}", f"SINR per stream: {link}", "Stream", "SINR (dB)", sinr, at, note)
        if series := _symbols(run, best):
            caption = f"{at} The strongest streams, after the equaliser."
            title, axes = f"Constellation: {link}", {"aspect": "equal"}
            yield Chart(f"constellation_{name}", title, "I", "Q", series, caption, note, axes)


def _against_rho(points: Sequence[LinkPoint], name: str) -> list[Series]:
    series = []
    for colour, (label, own) in enumerate(by_power(points).items()):
        rho, intervals = column(own, "rho_achieved"), column(own, "rate_interval") if name == "rate" else ()
        series.append(Series(label, rho, column(own, name), colour, y_intervals=intervals))
        series.append(Series(f"model, {label}", rho, column(own, f"model_{name}"), colour, "--", in_legend=False))
    return [*series, Series("model", [], [], None, "--")]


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
