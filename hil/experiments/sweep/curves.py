"""From a sweep's settings to the curves and panels of a figure."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hil.experiments.sweep.points import Point
from hil.report.charts import Replayed
from hil.report.style import Chart, Series
from hil.settings.swept import swept_text

_MAX_CURVES = 8
_MAX_PANELS = 6
POWER, RHO = "tx_power_achieved_dbm", "rho_achieved"
X_LABELS = {POWER: "P (dBm)", RHO: "ρ, as achieved", "rho": "ρ, as asked"}


def has_data(chart: Chart) -> bool:
    return any(series.colour is not None and series.x for series in chart.series)


def numeric_axes(runs: Sequence[Replayed]) -> list[str]:
    """Those that get a figure of their own: any load, and others with more than two values."""
    axes = {key: values for run in runs for key, values in run.results.axes.items()}
    return [
        key
        for key, values in axes.items()
        if all(isinstance(value, int | float) for value in values) and len(values) > (1 if is_load(key) else 2)
    ]


def is_load(key: str) -> bool:
    return key.endswith("load_ohm")


def panels(make: Callable[[Sequence[Replayed]], Chart], runs: Sequence[Replayed]) -> list[Chart]:
    """One figure with a curve for each value of the axes; or, where that is too crowded, one for each value."""
    whole, groups = make(runs), runs[0].results.groups
    curves = sum(series.colour is not None and not series.line for series in whole.series)
    if len(runs) > 1 or curves <= _MAX_CURVES or not 1 < len(groups) <= _MAX_PANELS:
        return [whole] if has_data(whole) else []
    results, charts = runs[0].results, []
    for number, group in enumerate(groups, 1):
        own = {"settings": [point for point in results.settings if point.swept == group.swept]}
        chart = make([replace(runs[0], results=replace(results, found=results.found | own))])
        charts.append(replace(chart, name=f"{chart.name}_{number}", title=f"{chart.title}, {swept_text(group.swept)}"))
    return list(filter(has_data, charts))


def _value(point: Point, name: str) -> Any:
    return point.swept.get(name) if "." in name else getattr(point, name)


def _curves(points: Sequence[Point], x: str) -> dict[str, list[Point]]:
    """By label. A curve holds everything fixed but what its x stands for, and the label names what varies."""
    along_power = x == POWER or (x not in X_LABELS and "." not in x and len({point.rho for point in points}) == 1)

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


def labelled_curves(runs: Sequence[Replayed], x: str) -> Iterator[tuple[str, str, int, list[Point]]]:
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


def point_series(
    runs: Sequence[Replayed],
    x: str,
    y: str,
    scale: float = 1.0,
    model: Callable[[Point], float | None] | None = None,
    hollow: Callable[[Point], bool] | None = None,
) -> list[Series]:
    """The settings' `y` against `x`, with a dashed line for the `model` beside each curve."""
    series: list[Series] = []
    closed = {
        id(point)
        for run in runs
        for point in run.results.settings
        if run.capture.acquisition["rho_sets_harvest"] and point.rho == 1 and (point.harvest_share or 0) < 0.5
    }
    for label, detail, colour, group in labelled_curves(runs, x):
        points = [p for p in group if _value(p, x) is not None and getattr(p, y) is not None]
        if model:  # The harvest arm cannot close, and a logarithmic axis cannot show the little that passes.
            points = [p for p in points if id(p) not in closed and model(p) is not None]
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
                    extrapolated=[hollow(p) for p in points] if hollow else (),
                )
            )
        if points and model:
            expected = [(model(p) or 0) * scale for p in points]
            series.append(Series(f"model, {label}{detail}", along, expected, colour, "--", in_legend=False))
    # Curves that share one model line would paint it in the last one's colour.
    lines = [one for one in series if one.line]
    if len(lines) > 1 and all(_coincide(one, lines[0]) for one in lines):
        return [replace(one, colour=None) if one.line else one for one in series]
    return series


def _coincide(one: Series, other: Series) -> bool:
    mine, theirs = (np.array([each.x, each.y], dtype=float) for each in (one, other))
    return mine.shape == theirs.shape and np.allclose(mine, theirs, rtol=0.01, atol=0)


def file_name(key: str) -> str:
    return "load" if is_load(key) else re.sub(r"\W", "_", key)
