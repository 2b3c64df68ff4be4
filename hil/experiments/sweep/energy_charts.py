"""The figures of a sweep's energy: eta_E, DC power and the rectifier's efficiency."""

import statistics
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hil.experiments.sweep.curves import (
    POWER,
    RHO,
    X_LABELS,
    file_name,
    has_data,
    is_load,
    labelled_curves,
    numeric_axes,
    panels,
    point_series,
)
from hil.experiments.sweep.energy import extrapolated, has_loss, input_dbm
from hil.experiments.sweep.points import Point
from hil.experiments.sweep.tone_table import ToneTable
from hil.report.charts import Replayed, stamp
from hil.report.sections import span
from hil.report.style import Chart, Series
from hil.units import dbm_to_w, w_to_dbm

_MAX_LOAD_SWEEPS = 6
_TABLE = "its own table (a tone)"
_TABLE_CAPTION = " Dotted: the rectifier's own table, which was measured with a tone and not with this waveform."


def live_energy_charts(runs: Sequence[Replayed]) -> list[Chart]:
    return [*panels(_eta_chart, runs), *_dc_charts(runs), *_load_charts(runs)]


def energy_charts(runs: Sequence[Replayed]) -> list[Chart]:
    """What was measured comes first, and the figure with the loss divided out last."""
    lossy = any(has_loss(point) for run in runs for point in run.results.settings)
    return [
        *panels(_eta_chart, runs),
        *_dc_charts(runs),
        *panels(_beta_chart, runs),
        *_load_charts(runs),
        *(panels(_lossless_chart, runs) if lossy else []),
    ]


def _dc_charts(runs: Sequence[Replayed]) -> list[Chart]:
    against_axes = [_dc_chart(runs, key) for key in numeric_axes(runs)]
    return [*panels(_dc_chart, runs), *filter(has_data, against_axes)]


def _load_charts(runs: Sequence[Replayed]) -> list[Chart]:
    charts = [_load_chart(runs, key) for key in numeric_axes(runs) if is_load(key)]
    return list(filter(has_data, charts or [_meter_sweep_chart(runs)]))


def _harvest_x(runs: Sequence[Replayed]) -> str:
    """rho where it sets the harvest and was swept, and otherwise P."""
    captures = [run.capture for run in runs]
    if not any(one.acquisition["rho_sets_harvest"] and one.campaign.sweep.gives_rho for one in captures):
        return POWER
    return RHO if all(one.acquisition["has_receiver"] for one in captures) else "rho"


def _dc_chart(runs: Sequence[Replayed], key: str = "") -> Chart:
    """Against the axis `key`, if one is given."""
    x, has = key or _harvest_x(runs), runs[0].capture.acquisition
    series = point_series(runs, x, "dc_power_w", 1e6, lambda point: point.model_dc_power_w)
    law = "β" + " α_c" * has["has_leakage"] + " (1 - ρ)" * has["rho_sets_harvest"] + " P"
    caption = f"Dashed: the model, {law}, through this bench's loss k."
    caption += " At ρ = 1 nothing is harvested." * (x in (RHO, "rho"))
    axes = {"yscale": "log"} if series and all((y or 0) > 0 for s in series for y in s.y) else {}
    name, title, x_label = "dc_power", "Harvested DC power", X_LABELS.get(x, x)
    if key:
        name, title = f"{name}_{file_name(key)}", f"{title} against {'the load' if is_load(key) else key}"
    if is_load(key):
        axes, x_label = axes | {"xscale": "log"}, "Load (Ω)"
    series = [*series, Series("model", [], [], None, "--")]
    return Chart(name, title, x_label, "DC power (µW)", series, caption, stamp(runs), axes)


def _model_eta_e(point: Point) -> float | None:
    return point.model_dc_power_w and point.model_dc_power_w / dbm_to_w(point.tx_power_achieved_dbm)


def _eta_chart(runs: Sequence[Replayed]) -> Chart:
    x, points = _harvest_x(runs), [point for run in runs for point in run.results.settings]
    series = [*point_series(runs, x, "eta_e", 100, _model_eta_e), Series("model", [], [], None, "--")]
    caption = "DC power over P, with every loss of this bench. Dashed: the model, through the same loss k."
    if levels_dbm := [dbm for point in points if point.beta and (dbm := input_dbm(point)) is not None]:
        caption += f" The rectifier's input was {span(levels_dbm, '.0f')} dBm."
    if loads_ohm := [point.load_ohm for point in points if point.beta and point.load_ohm]:
        caption += f" Its load was {span(loads_ohm, '.0f')} Ω."
    title = "Recycled share" if runs[0].capture.acquisition["has_leakage"] else "Converted share"
    y_label = "η_E as measured (%)"
    return Chart("eta_e", f"{title} η_E, as measured", X_LABELS[x], y_label, series, caption, stamp(runs))


def _lossless_chart(runs: Sequence[Replayed]) -> Chart:
    x = _harvest_x(runs)
    series = point_series(runs, x, "eta_e_lossless", 100, lambda point: point.model_eta_e_lossless, extrapolated)
    title, note = "η_E with the loss k divided out", stamp(runs)
    caption = "Computed from the measured η_E, at the β of the real input power. Dashed: the model."
    if any(any(one.extrapolated) for one in series):
        title, note = f"{title}: an extrapolation", f"{note}; extrapolated" if note else "Extrapolated"
        caption += " Hollow points are extrapolations: without the loss the rectifier would work at another level."
    series = [*series, Series("model", [], [], None, "--")]
    y_label = "η_E without the loss k (%)" if x == POWER else "η_E with a lossless divider (%)"
    return Chart("eta_e_lossless", title, X_LABELS[x], y_label, series, caption, note)


def _beta_chart(runs: Sequence[Replayed]) -> Chart:
    series = [
        replace(
            s,
            x=[w_to_dbm(x) for x in s.x],
            x_intervals=[(w_to_dbm(e[0]), w_to_dbm(e[1])) if e else None for e in s.x_intervals],
        )
        for s in point_series(runs, "rectifier_input_w", "beta")
    ]
    caption = "DC power over the RF power that the sensor measured at the rectifier. The model's β is constant."
    if reach := [x for s in series for x in s.x]:
        tabled = _table_against_input(runs)
        series += [*_model_beta(runs, reach), *tabled]
        caption += _TABLE_CAPTION * bool(tabled)
    x_label = "Power into the rectifier (dBm)"
    return Chart("beta", "Rectifier efficiency β", x_label, "β", series, caption, stamp(runs), {"ylim": (0, 1)})


def _model_beta(runs: Sequence[Replayed], reach: Sequence[float]) -> list[Series]:
    betas = sorted({run.capture.campaign.model.beta for run in runs}) if reach else []
    return [Series(f"model, β = {beta:g}", [min(reach), max(reach)], [beta, beta], None, "-") for beta in betas]


def _table_against_input(runs: Sequence[Replayed]) -> list[Series]:
    """At each load that the campaign held; at the table's best load where the meter searched, or none fits."""
    found: list[Series] = []
    for number, run in enumerate(runs):
        if not (table := ToneTable.of(run.capture.setup)):
            continue
        name, own = f"{run.label}: {_TABLE}" if run.label else _TABLE, {}
        for _, _, colour, points in labelled_curves([run], "rectifier_input_w"):
            loads_ohm = [point.load_ohm for point in points if point.beta and point.load_ohm]
            if table.has_loads and loads_ohm and max(loads_ohm) < 1.05 * min(loads_ohm):
                load_ohm = float(f"{statistics.median(loads_ohm):.3g}")
                if curve := table.at_load(load_ohm):
                    own[f"{name}, {load_ohm:g} Ω"] = curve, colour
        own = own or {name + ", best load" * table.has_loads: (table.best(), 0)}
        for label, (curve, colour) in own.items():
            shade = number if len(runs) > 1 else colour if len(own) > 1 else None
            found.append(Series(label, list(curve), list(curve.values()), shade, ":", "."))
    return found


def _table_against_load(run: Replayed, level_dbm: float, loads_ohm: Sequence[float], colour: int) -> list[Series]:
    if not ((table := ToneTable.of(run.capture.setup)) and table.has_loads):
        return []
    along = np.geomspace(min(loads_ohm), max(loads_ohm), 30).tolist()
    values = [table.at(level_dbm, load_ohm) for load_ohm in along]
    line = Series(f"{_TABLE}, {level_dbm:.1f} dBm", along, values, colour, ":", in_legend=False)
    return [line] if any(value is not None for value in values) else []


def _load_chart(runs: Sequence[Replayed], key: str) -> Chart:
    """Against the axis `key`. Without a sensor at the rectifier there is no beta, and eta_E stands in."""
    if not (series := point_series(runs, key, "beta")):
        series, caption = (
            point_series(runs, key, "eta_e", 100),
            "DC power over P: no sensor gave the rectifier's input.",
        )
        title, y_label = "Efficiency against the load", "η_E as measured (%)"
        return Chart("eta_e_load", title, "Load (Ω)", y_label, series, caption, stamp(runs), {"xscale": "log"})
    tabled = []
    for _, _, colour, group in labelled_curves(runs, key):
        if points := [point for point in group if point.beta]:
            level_dbm = statistics.median(input_dbm(point) or 0 for point in points)
            run = runs[colour if len(runs) > 1 else 0]
            tabled += _table_against_load(run, level_dbm, [point.swept[key] for point in points], colour)
    return _efficiency_chart(runs, series, tabled, "DC power over the RF power into the rectifier.")


def _meter_sweep_chart(runs: Sequence[Replayed]) -> Chart:
    """The loads that a source meter tried within a record, for a few settings spread over the rectifier's input."""
    series: list[Series] = []
    tabled: list[Series] = []
    for run in runs:
        points = sorted((point for point in run.results.settings if point.beta), key=lambda p: p.rectifier_input_w or 0)
        count = min(len(points), max(1, _MAX_LOAD_SWEEPS // len(runs)))
        for place in np.linspace(len(points) - 1, 0, count).round().astype(int)[::-1]:
            row, input_w = run.capture.row(points[place].index), points[place].rectifier_input_w or np.nan
            pairs = zip(row["load_sweep_v"], row["load_sweep_w"], strict=True)
            tried = sorted((volts**2 / dc_w, dc_w / input_w) for volts, dc_w in pairs if dc_w > 0 and volts > 0)
            if len(tried) > 1:
                loads_ohm, betas = zip(*tried, strict=True)
                label = f"{run.label}, " * bool(run.label) + f"{w_to_dbm(input_w):.1f} dBm in"
                tabled += _table_against_load(run, w_to_dbm(input_w), loads_ohm, len(series))
                series.append(Series(label, loads_ohm, betas, len(series)))
    caption = "The loads that the meter tried in one record each, by the power into the rectifier."
    return _efficiency_chart(runs, series, tabled, caption)


def _efficiency_chart(runs: Sequence[Replayed], measured: list[Series], tabled: list[Series], caption: str) -> Chart:
    series = [*measured, *_model_beta(runs, [x for one in measured for x in one.x]), *tabled]
    if tabled:
        series, caption = [*series, Series(_TABLE, [], [], None, ":")], caption + _TABLE_CAPTION
    title, axes = "Rectifier efficiency β against the load", {"xscale": "log", "ylim": (0, 1)}
    return Chart("beta_load", title, "Load (Ω)", "β", series, caption, stamp(runs), axes)
