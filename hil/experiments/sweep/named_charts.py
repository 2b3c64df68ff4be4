"""Figures against an axis whose values are names, such as the kind of waveform."""

from collections.abc import Sequence
from dataclasses import replace

from hil.experiments.sweep.curves import file_name, has_data, labelled_curves
from hil.experiments.sweep.points import Point
from hil.report.charts import Replayed, stamp
from hil.report.sections import span
from hil.report.style import Chart, Series
from hil.settings.swept import value_text

_LABEL_CHARACTERS = 72
"""So many fit side by side under a figure."""
_SPREAD = 0.3
"""The settings stand side by side over this share of the space between names, so that their bars do not overlap."""
_EQUAL = "Each colour is one setting, at the same mean power throughout. Bars are 95 % intervals."
_POOR = " A waveform marked * is too poor to train a canceller: its residual holds for those samples alone."


def named_charts(runs: Sequence[Replayed]) -> list[Chart]:
    axes: dict[str, list[str]] = {}
    for run in runs:
        for key, values in run.results.axes.items():
            if any(isinstance(value, str) for value in values):
                axes[key] = list(dict.fromkeys([*axes.get(key, ()), *map(value_text, values)]))
    charts = [chart for key, names in axes.items() if len(names) > 1 for chart in _charts(runs, key, names)]
    return list(filter(has_data, charts))


def _charts(runs: Sequence[Replayed], key: str, names: list[str]) -> list[Chart]:
    points = [point for run in runs for point in run.results.settings]
    under = {name: [point for point in points if _name(point, key) == name] for name in names}
    poor = {name for name in names if any(point.too_poor_to_train for point in under[name])}

    def chart(name: str, title: str, y_label: str, series: list[Series], marked: set[str]) -> Chart:
        labels = [_shortened(one, len(names)) + "*" * (one in marked) + _papr(under[one]) for one in names]
        axes = {"xticks": range(len(names)), "xticklabels": labels, "xlim": (-0.5, len(names) - 0.5)}
        name, caption = f"{name}_{file_name(key)}", _EQUAL + _POOR * bool(marked)
        return Chart(name, f"{title} against {key}", key, y_label, series, caption, stamp(runs), axes)

    dc = chart("dc", "Harvested DC", "DC power (µW)", _series(runs, key, names, "dc_power_w", 1e6), set())
    series = _series(runs, key, names, "residual_over_noise_db", 1.0)
    residual = chart("residual", "Residual", "Residual over noise (dB)", series, poor)
    return [replace(dc, axes={**dc.axes, "yscale": "log"}), residual]


def _name(point: Point, key: str) -> str | None:
    return value_text(point.swept[key]) if key in point.swept else None


def _shortened(name: str, count: int) -> str:
    room = max(_LABEL_CHARACTERS // count, 9)
    return name if len(name) <= room else f"…{name[1 - room :]}"


def _papr(points: Sequence[Point]) -> str:
    known = [point.papr_db for point in points if point.papr_db is not None]
    return f"\nPAPR {span(known)} dB" if known else ""


def _series(runs: Sequence[Replayed], key: str, names: list[str], y: str, scale: float) -> list[Series]:
    """One for each point, so that its row in the CSV carries the value's name."""
    series: list[Series] = []
    curves = list(labelled_curves(runs, key))
    for number, (label, detail, colour, points) in enumerate(curves):
        aside = _SPREAD * ((number + 0.5) / len(curves) - 0.5)
        for point in points:
            value, ends, name = getattr(point, y), point.intervals[y], _name(point, key)
            unusable = (value or 0) <= 0 if y == "dc_power_w" else value is None or point.saturated
            if name is not None and not unusable:
                series.append(
                    Series(
                        label,
                        [round(names.index(name) + aside, 3)],
                        [value * scale],
                        colour,
                        y_intervals=[(ends[0] * scale, ends[1] * scale) if ends else None],
                        in_legend=all(label != other.label for other in series),
                        detail=f"{detail}, {key} = {name}",
                    )
                )
    return series
