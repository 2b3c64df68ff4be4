"""One look for all figures, and their way into a page or a file. Nothing here uses pyplot or a screen."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hil.files import new_file, refuse_existing, write_text
from hil.formats.spreadsheet import csv_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#8c564b")
MARKERS = "osD^vP<>"
MODEL = "#222222"
PAGE_INCHES = (6.4, 4.0)
COLUMN_INCHES = (3.5, 2.7)


@dataclass(frozen=True)
class Series:
    label: str
    x: Sequence[float]
    y: Sequence[float | None]
    colour: int | None = 0
    """None for the model's black."""
    line: str = ""
    """A matplotlib line style; empty for markers."""
    marker: str = ""
    x_intervals: Sequence[tuple[float, float] | None] = ()
    y_intervals: Sequence[tuple[float, float] | None] = ()
    in_legend: bool = True
    right: bool = False
    """Against the chart's second y axis."""
    detail: str = ""
    """Follows the label in the CSV, where several curves share one entry of the legend."""
    extrapolated: Sequence[bool] = ()
    """For each point. Such a point is drawn hollow, and the CSV says so."""


@dataclass(frozen=True)
class Chart:
    """A figure as plain data, so that the same numbers are drawn and written to CSV."""

    name: str
    title: str
    x_label: str
    y_label: str
    series: list[Series]
    caption: str = ""
    stamp: str = ""
    """Said on the figure itself, so that it stays with a copy: "SIMULATED"."""
    axes: Mapping[str, Any] = field(default_factory=dict)
    right_label: str = ""

    def draw(self, inches: tuple[float, float] = PAGE_INCHES) -> "Figure":
        from matplotlib.figure import Figure

        size = 7 if inches[0] < 4 else 10
        figure = Figure(figsize=inches, layout="constrained")
        axes = figure.add_subplot()
        second = axes.twinx() if self.right_label else axes
        second.set_ylabel(self.right_label, fontsize=size)
        for series in self.series:
            _plot(second if series.right else axes, series, size)
        axes.set(**self.axes)
        axes.set_xlabel(self.x_label, fontsize=size)
        axes.set_ylabel(self.y_label, fontsize=size)
        axes.tick_params(which="both", labelsize=size - 1)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        if handles := [handle for each in figure.axes for handle in each.get_legend_handles_labels()[0]]:
            labels = [str(handle.get_label()).replace("$", r"\$") for handle in handles]
            wide = max(map(len, labels)) > (22 if size > 7 else 14)
            figure.legend(
                handles,
                labels,
                loc="outside lower center",
                ncols=2 if wide else 3,
                frameon=False,
                fontsize=size - 1.5,
            )
        if self.stamp:
            axes.set_title(self.stamp, loc="right", fontsize=size - 1, color="#b00020", fontweight="bold")
        return figure

    def data_uri(self) -> str:
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        buffer, figure = io.BytesIO(), self.draw()
        figure.set_dpi(140)
        # `savefig` would draw it twice, to find a layout that this one pass finds too.
        FigureCanvasAgg(figure).print_png(buffer, metadata={"Software": None})  # type: ignore[no-untyped-call]
        return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()

    def csv(self) -> str:
        rows = []
        for series in self.series:
            for i, (x, y) in enumerate(zip(series.x, series.y, strict=True)):
                ends = [(v[i] if v else None) or (None, None) for v in (series.x_intervals, series.y_intervals)]
                label = series.label + series.detail
                label += " (extrapolated)" if series.extrapolated and series.extrapolated[i] else ""
                rows.append([label, x, y, *ends[0], *ends[1], self.stamp])
        return csv_text(["series", self.x_label, self.y_label, "x_low", "x_high", "y_low", "y_high", "note"], rows)


def save_charts(
    charts: Sequence[Chart], folder: Path, formats: Sequence[str], inches: tuple[float, float]
) -> list[Path]:
    """Each chart in each format, and its data as CSV."""
    import matplotlib

    paths = [folder / f"{chart.name}.{suffix}" for chart in charts for suffix in (*formats, "csv")]
    refuse_existing(*paths, fix="choose another folder")
    for chart in charts:
        figure = chart.draw(inches)
        for suffix in formats:
            # Publishers refuse matplotlib's default Type 3 fonts.
            with (
                new_file(folder / f"{chart.name}.{suffix}") as draft,
                matplotlib.rc_context({"pdf.fonttype": 42}),
            ):
                figure.savefig(draft, format=suffix, dpi=200)
        write_text(folder / f"{chart.name}.csv", "\ufeff" + chart.csv())  # Excel needs the mark to show Greek.
    return paths


def _plot(axes: "Axes", series: Series, size: int) -> None:
    colour = MODEL if series.colour is None else COLOURS[series.colour % len(COLOURS)]
    marker = series.marker or ("" if series.line else MARKERS[(series.colour or 0) % len(MARKERS)])
    x, y = np.array(series.x, dtype=float), np.array(series.y, dtype=float)
    label = f"\u200b{series.label}" if series.label.startswith("_") else series.label  # "_" would hide it.
    axes.plot(
        x,
        y,
        color=colour,
        linestyle=series.line or "none",
        marker=marker,
        markersize=size * (0.15 if marker == "." else 0.45),
        linewidth=size * 0.13,
        label=label if series.in_legend else None,
    )
    if (hollow := np.array(series.extrapolated, dtype=bool)).any():
        axes.plot(x[hollow], y[hollow], marker, color=colour, markerfacecolor="white", markersize=size * 0.45, zorder=3)
    for intervals, draw, at in ((series.y_intervals, axes.vlines, x), (series.x_intervals, axes.hlines, y)):
        if intervals:
            ends = np.array([interval or (np.nan, np.nan) for interval in intervals])
            draw(at, ends[:, 0], ends[:, 1], color=colour, linewidth=0.8, alpha=0.5)
