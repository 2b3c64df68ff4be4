"""The figures of a sweep, for one capture or several laid over each other."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hil.experiments.sweep.points import Point, model_residual_db
from hil.report.charts import Replayed, stamp
from hil.report.style import Chart, Series
from hil.settings.swept import swept_text
from hil.units import w_to_dbm

_MAX_CURVES = 8
_MAX_PANELS = 6
_P, _RHO = "tx_power_achieved_dbm", "rho_achieved"
_X_LABELS = {_P: "P (dBm)", _RHO: "ρ, as achieved", "rho": "ρ, as asked"}


def sweep_charts(runs: Sequence[Replayed]) -> list[Chart]:
    return [*residual_charts(runs), *dc_charts(runs), *_panels(_eta_chart, runs), *_panels(_beta_chart, runs)]


def residual_charts(runs: Sequence[Replayed]) -> list[Chart]:
    against_axes = [_residual_against(runs, key) for key in _numeric_axes(runs)]
    return [*_panels(_residual_chart, runs), *filter(_has_data, against_axes)]


def dc_charts(runs: Sequence[Replayed]) -> list[Chart]:
    against_axes = [_dc_chart(runs, key) for key in _numeric_axes(runs)]
    return [*_panels(_dc_chart, runs), *filter(_has_data, against_axes)]


def _has_data(chart: Chart) -> bool:
    return any(series.colour is not None and series.x for series in chart.series)


def _numeric_axes(runs: Sequence[Replayed]) -> list[str]:
    """Those that get a figure of their own: any load, and others with more than two values."""
    axes = {key: values for run in runs for key, values in run.results.axes.items()}
    return [
        key
        for key, values in axes.items()
        if all(isinstance(value, int | float) for value in values) and len(values) > (1 if _is_load(key) else 2)
    ]


def _is_load(key: str) -> bool:
    return key.endswith("load_ohm")


def _panels(make: Callable[[Sequence[Replayed]], Chart], runs: Sequence[Replayed]) -> list[Chart]:
    """One figure with a curve for each value of the axes; or, where that is too crowded, one for each value."""
    whole, groups = make(runs), runs[0].results.groups
    curves = sum(series.colour is not None and not series.line for series in whole.series)
    if len(runs) > 1 or curves <= _MAX_CURVES or not 1 < len(groups) <= _MAX_PANELS:
        return [whole] if _has_data(whole) else []
    results, charts = runs[0].results, []
    for number, group in enumerate(groups, 1):
        own = {"settings": [point for point in results.settings if point.swept == group.swept]}
        chart = make([replace(runs[0], results=replace(results, found=results.found | own))])
        charts.append(replace(chart, name=f"{chart.name}_{number}", title=f"{chart.title}, {swept_text(group.swept)}"))
    return list(filter(_has_data, charts))


def _value(point: Point, name: str) -> Any:
    return point.swept.get(name) if "." in name else getattr(point, name)


def _curves(points: Sequence[Point], x: str) -> dict[str, list[Point]]:
    """By label. A curve holds everything fixed but what its x stands for, and the label names what varies."""
    along_power = x == _P or (x not in _X_LABELS and "." not in x and len({point.rho for point in points}) == 1)

    def fixed(point: Point) -> list[str]:
        texts = [] if along_power else [f"P = {point.tx_power_dbm:.12g} dBm"]
        texts += [f"ρ = {point.rho:.12g}"] if along_power or "." in x else []
        axes = [swept_text({key: value}) for key, value in point.swept.items() if key != x]
        return [*texts, f"{point.carrier_hz / 1e6:.12g} MHz", *axes]

    texts = [fixed(point) for point in points]
    shown = [len(set(column)) > 1 for column in zip(*texts, strict=True)]
    curves: dict[str, list[Point]] = {}
    for point, own in zip(points, texts, strict=True):
        label = ", ".join(text for text, varies in zip(own, shown, strict=True) if varies or text.startswith("P = "))
        curves.setdefault(label or "measured", []).append(point)
    return curves


def _groups(runs: Sequence[Replayed], x: str) -> Iterator[tuple[str, str, int, list[Point]]]:
    """Label, detail, colour and points of each curve. In an overlay, each capture has one colour."""
    for number, run in enumerate(runs):
        curves = _curves(run.results.settings, x)
        firsts = list(dict.fromkeys(label.partition(", ")[0] for label in curves))
        for colour, (label, points) in enumerate(curves.items()):
            first, comma, rest = label.partition(", ")
            if len(runs) > 1:
                yield run.label + " (simulated)" * run.results.simulated, f", {label}", number, points
            elif len(curves) <= _MAX_CURVES:
                yield label, "", colour, points
            elif len(firsts) <= _MAX_CURVES:
                yield first, comma + rest, firsts.index(first), points
            else:
                yield "measured", f", {label}", 0, points


def _series(runs: Sequence[Replayed], x: str, y: str, scale: float = 1.0, model: str = "") -> list[Series]:
    series: list[Series] = []
    closed = {
        id(point)
        for run in runs
        for point in run.results.settings
        if run.capture.acquisition["rho_sets_harvest"] and point.rho == 1 and (point.harvest_share or 0) < 0.5
    }
    for label, detail, colour, group in _groups(runs, x):
        points = [p for p in group if _value(p, x) is not None and getattr(p, y) is not None]
        if model:  # The harvest arm cannot close, and a logarithmic axis cannot show the little that passes.
            points = [p for p in points if id(p) not in closed and getattr(p, model) is not None]
        if y == "residual_over_noise_db":
            points = [p for p in points if not p.saturated]
        if "." in x:
            points.sort(key=lambda point: point.swept[x])
        along = [_value(p, x) for p in points]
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


def _residual_chart(runs: Sequence[Replayed]) -> Chart:
    series = _series(runs, "rho_p_dbm", "residual_over_noise_db")
    points = [(point, point.rho_p_dbm) for run in runs for point in run.results.settings if point.rho_p_dbm is not None]
    if clipped := [(x_dbm, point.residual_over_noise_db) for point, x_dbm in points if point.saturated]:
        series.append(Series("receiver clipped", [x for x, _ in clipped], [y for _, y in clipped], 7, marker="x"))
    models = {(m.p_th_dbm, m.p_sat_dbm): m for m in (run.capture.campaign.model for run in runs)}
    reach_dbm = [x_dbm for point, x_dbm in points if point.rho > 0]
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
    y_label = "Residual over noise (dB)"
    return Chart("residual", "Residual against ρP", "ρP (dBm)", y_label, series, caption, stamp(runs), axes)


def _file_name(key: str) -> str:
    return "load" if _is_load(key) else re.sub(r"\W", "_", key)


def _residual_against(runs: Sequence[Replayed], key: str) -> Chart:
    series = _series(runs, key, "residual_over_noise_db")
    caption = "Over the noise at the same receiver setting. Points that clipped are left out."
    title, y_label = f"Residual against {key}", "Residual over noise (dB)"
    return Chart(f"residual_{_file_name(key)}", title, key, y_label, series, caption, stamp(runs))


def _harvest_x(runs: Sequence[Replayed]) -> str:
    """rho where it sets the harvest and was swept, and otherwise P."""
    captures = [run.capture for run in runs]
    if not any(one.acquisition["rho_sets_harvest"] and one.campaign.sweep.gives_rho for one in captures):
        return _P
    return _RHO if all(one.acquisition["has_receiver"] for one in captures) else "rho"


def _dc_chart(runs: Sequence[Replayed], key: str = "") -> Chart:
    """Against the axis `key`, if one is given."""
    x, has = key or _harvest_x(runs), runs[0].capture.acquisition
    series = _series(runs, x, "dc_power_w", 1e6, model="model_dc_power_w")
    law = "β" + " α_c" * has["has_leakage"] + " (1 - ρ)" * has["rho_sets_harvest"] + " P"
    caption = f"Dashed: the model, {law}, through this bench's loss k."
    caption += " At ρ = 1 nothing is harvested." * (x in (_RHO, "rho"))
    axes = {"yscale": "log"} if series and all((y or 0) > 0 for s in series for y in s.y) else {}
    name, title, x_label = "dc_power", "Harvested DC power", _X_LABELS.get(x, x)
    if key:
        name, title = f"{name}_{_file_name(key)}", f"{title} against {'the load' if _is_load(key) else key}"
    if _is_load(key):
        axes, x_label = axes | {"xscale": "log"}, "Load (Ω)"
    series = [*series, Series("model", [], [], None, "--")]
    return Chart(name, title, x_label, "DC power (µW)", series, caption, stamp(runs), axes)


def _eta_chart(runs: Sequence[Replayed]) -> Chart:
    x = _harvest_x(runs)
    series = _series(runs, x, "eta_e_lossless", 100, model="model_eta_e_lossless")
    best = max((point.eta_e or 0 for run in runs for point in run.results.settings), default=0)
    caption = (
        "DC power over P with the loss k divided out, at the β of the real input power. Dashed: the model. "
        f"As measured, with the loss, η_E is at most {100 * best:.3g} %; the table has both."
    )
    series = [*series, Series("model", [], [], None, "--")]
    y_label = "η_E without the loss k (%)" if x == _P else "η_E with a lossless divider (%)"
    return Chart("eta_e", "Recycled share η_E", _X_LABELS[x], y_label, series, caption, stamp(runs))


def _beta_chart(runs: Sequence[Replayed]) -> Chart:
    series = [
        replace(
            s,
            x=[w_to_dbm(x) for x in s.x],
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
