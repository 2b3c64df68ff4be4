"""The figures of a sweep, for one capture or several laid over each other."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hil.analysis.points import Point, model_residual_db
from hil.analysis.records import analyse_one
from hil.analysis.replay import Results
from hil.analysis.samples import SPECTRUM_BINS, Cancelled, Method, spectrum_db
from hil.cancellation.breakdown import Breakdown
from hil.capture.reader import Capture
from hil.report.sections import by_power
from hil.report.style import Chart, Series
from hil.report.tables import spread
from hil.units import Complexes, as_complex, w_to_dbm

_MAX_GROUPS = 8


@dataclass(frozen=True, eq=False)
class Replayed:
    capture: Capture
    results: Results
    label: str = ""
    """Tells it from the others in an overlay."""


def stamp(runs: Sequence[Replayed]) -> str:
    simulated = [run.results.simulated for run in runs]
    return "SIMULATED" if all(simulated) else "PARTLY SIMULATED" if any(simulated) else ""


def sweep_charts(runs: Sequence[Replayed]) -> list[Chart]:
    """Those that have data."""
    charts = [residual_chart(runs), dc_chart(runs), _eta_chart(runs), _beta_chart(runs)]
    return [chart for chart in charts if any(s.colour is not None and s.x for s in chart.series)]


def _groups(runs: Sequence[Replayed]) -> Iterator[tuple[str, str, int, list[Point]]]:
    """Label, detail, colour and points of each curve: one a power and carrier. In an overlay, a colour a capture."""
    for number, run in enumerate(runs):
        curves = by_power(run.results.settings)
        for colour, (label, points) in enumerate(curves.items()):
            if len(runs) > 1:
                yield run.label + " (simulated)" * run.results.simulated, f", {label}", number, points
            elif len(curves) > _MAX_GROUPS:
                yield "measured", f", {label}", 0, points
            else:
                yield label, "", colour, points


def _series(runs: Sequence[Replayed], x: str, y: str, scale: float = 1.0, model: str = "") -> list[Series]:
    series: list[Series] = []
    for label, detail, colour, group in _groups(runs):
        points = [p for p in group if getattr(p, x) is not None and getattr(p, y) is not None]
        if model:  # The harvest arm cannot close, and a logarithmic axis cannot show the little that passes.
            points = [p for p in points if p.rho < 1]
        if y == "residual_over_noise_db":
            points = [p for p in points if not p.saturated]
        along = [getattr(p, x) for p in points]
        if points:
            series.append(
                Series(
                    label,
                    along,
                    [getattr(p, y) * scale for p in points],
                    colour,
                    x_intervals=[p.intervals.get(x) for p in points],
                    y_intervals=[(e[0] * scale, e[1] * scale) if (e := p.intervals[y]) else None for p in points],
                    in_legend=all(label != other.label for other in series),
                    detail=detail,
                )
            )
        if points and model:
            expected = [getattr(p, model) * scale for p in points]
            series.append(Series(f"model, {label}{detail}", along, expected, colour, "--", in_legend=False))
    return series


def residual_chart(runs: Sequence[Replayed]) -> Chart:
    series = _series(runs, "rho_p_dbm", "residual_over_noise_db")
    points = [point for run in runs for point in run.results.settings]
    if clipped := [point for point in points if point.saturated]:
        levels = [point.residual_over_noise_db for point in clipped]
        series.append(Series("receiver clipped", [point.rho_p_dbm for point in clipped], levels, 7, marker="x"))
    models = {(m.p_th_dbm, m.p_sat_dbm): m for m in (run.capture.campaign.model for run in runs)}
    reach_dbm = [point.rho_p_dbm for point in points if point.rho > 0]
    for number, ((p_th_dbm, p_sat_dbm), model) in enumerate(models.items()):
        low, high = min([*reach_dbm, p_th_dbm - 1]), min(max([*reach_dbm, p_th_dbm + 1]), p_sat_dbm)
        along = [low, p_th_dbm, *np.linspace(p_th_dbm + 1e-6, high, 40).tolist()] if high > p_th_dbm else [low, high]
        label = f"model, P_th = {p_th_dbm:g} dBm"
        series.append(Series(label, along, [model_residual_db(model, x) for x in along], None, "-:"[number > 0]))
    caption = (
        "All that is left after cancellation, over the noise with the transmitter off, in the signal's band. "
        "The model has no residual up to P_th. Bars are 95 % intervals."
    )
    axes: dict[str, Any] = {"xlim": (min(reach_dbm) - 2, max(reach_dbm) + 2)} if reach_dbm else {}
    return Chart(
        "residual",
        "Residual against ρP",
        "ρP (dBm)",
        "Residual over noise (dB)",
        series,
        caption,
        stamp(runs),
        axes,
    )


def dc_chart(runs: Sequence[Replayed]) -> Chart:
    series = _series(runs, "rho_achieved", "dc_power_w", 1e6, model="model_dc_power_w")
    caption = "Dashed: the model, β α_c (1 - ρ) P, through this bench's loss k. At ρ = 1 nothing is harvested."
    axes = {"yscale": "log"} if series and all((y or 0) > 0 for s in series for y in s.y) else {}
    series = [*series, Series("model", [], [], None, "--")]
    return Chart(
        "dc_power", "Harvested DC power", "ρ, as achieved", "DC power (µW)", series, caption, stamp(runs), axes
    )


def _eta_chart(runs: Sequence[Replayed]) -> Chart:
    series = _series(runs, "rho_achieved", "eta_e_lossless", 100, model="model_eta_e_lossless")
    best = max((point.eta_e or 0 for run in runs for point in run.results.settings), default=0)
    caption = (
        "DC power over P with the loss k divided out, at the β of the real input power. Dashed: the model. "
        f"As measured, with the loss, η_E is at most {100 * best:.3g} %; the table has both."
    )
    series = [*series, Series("model", [], [], None, "--")]
    y_label = "η_E with a lossless divider (%)"
    return Chart("eta_e", "Recycled share η_E", "ρ, as achieved", y_label, series, caption, stamp(runs))


def _beta_chart(runs: Sequence[Replayed]) -> Chart:
    series = [
        Series(
            s.label,
            [w_to_dbm(x) for x in s.x],
            s.y,
            s.colour,
            y_intervals=s.y_intervals,
            in_legend=s.in_legend,
            detail=s.detail,
            x_intervals=[(w_to_dbm(e[0]), w_to_dbm(e[1])) if e else None for e in s.x_intervals],
        )
        for s in _series(runs, "rectifier_input_w", "beta")
    ]
    if reach := [x for s in series for x in s.x]:
        for beta in sorted({run.capture.campaign.model.beta for run in runs}):
            series.append(Series(f"model, β = {beta:g}", [min(reach), max(reach)], [beta, beta], None, "-"))
    caption = "DC power over the RF power that the sensor measured at the rectifier. The model's β is constant."
    x_label = "Power into the rectifier (dBm)"
    return Chart("beta", "Rectifier efficiency β", x_label, "β", series, caption, stamp(runs), {"ylim": (0, 1)})


def spectra_chart(spectra: dict[str, Any], rate_hz: float | None, unit: str, caption: str, note: str) -> Chart:
    along = ((np.arange(SPECTRUM_BINS) / SPECTRUM_BINS - 0.5) * (rate_hz / 1e6 if rate_hz else 1)).tolist()
    looks = {
        "received": ("before cancellation", 0),
        "residual": ("after cancellation", 1),
        "noise": ("noise floor", None),
    }
    series = [Series(looks[name][0], along, values.tolist(), looks[name][1], "-") for name, values in spectra.items()]
    x_label = "Offset from the carrier (MHz)" if rate_hz else "Frequency (cycles a sample)"
    return Chart("spectra", "Spectra", x_label, f"Power per bin ({unit})", series, caption, note)


def noise_samples(capture: Capture, carrier_hz: float) -> Complexes | None:
    for index in capture.indices("noise"):
        if capture.row(index)["carrier_hz"] == carrier_hz and capture.intact(index):
            return np.asarray(as_complex(capture.iq(index)) / capture.setup["acquisition"]["rx_full_scale"])
    return None


def _in_detail(run: Replayed, point: Point) -> Cancelled | None:
    noise = noise_samples(run.capture, point.carrier_hz)
    method = Method(run.results.canceller, detail=True, noise_rms=None if noise is None else float(noise.std()))
    analysed = analyse_one(run.capture, point.index, method)
    return analysed.samples if analysed else None


def breakdowns(run: Replayed, most: int = 5) -> dict[str, Breakdown]:
    """Of a few points that did not clip, spread over rho P."""
    found = {}
    for point in spread([p for p in run.results.points if not p.saturated and p.cancellation_db is not None], most):
        if (samples := _in_detail(run, point)) and samples.breakdown:
            found[f"P = {point.tx_power_dbm:g} dBm, ρ = {point.rho_achieved:.2f}"] = samples.breakdown
    return found


def point_spectra(run: Replayed, point: Point, title: str = "Spectra") -> Chart:
    capture, samples = run.capture, _in_detail(run, point)
    spectra = dict(samples.spectra) if samples else {}
    if (noise := noise_samples(capture, point.carrier_hz)) is not None:
        spectra["noise"] = spectrum_db(noise)
    caption = f"P = {point.tx_power_dbm:g} dBm, ρ = {point.rho_achieved:.2f}, on samples that the canceller never saw."
    chart = spectra_chart(spectra, capture.campaign.waveform.sample_rate_hz, "dBFS", caption, stamp([run]))
    return replace(chart, title=title)


def overview_charts(runs: Sequence[Replayed]) -> list[Chart]:
    charts = sweep_charts(runs)
    if len(runs) == 1 and (points := runs[0].results.points):
        charts.append(point_spectra(runs[0], max(points, key=lambda point: (not point.saturated, point.rho_p_dbm))))
    return charts
