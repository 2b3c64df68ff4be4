"""The measured CIA null: its depth, and what the signalling does to the OFDMA's EVM."""

from collections.abc import Sequence
from dataclasses import replace

from hil.experiments.null.analysis import NullPoint
from hil.report.charts import Replayed, stamp
from hil.report.experiment import Figures
from hil.report.sections import Section, column, span
from hil.report.style import Chart, Series
from hil.report.tables import Table, number, with_axes
from hil.settings.swept import swept_text
from hil.units import to_db

_METHOD = (
    "The radio's own receiver stands in for the attached node. A depth is what unshaped signalling of the same power "
    "would put on the node's subcarriers, over all that is there, noise included. The prediction adds the noise to the "
    "leak that the channel estimate's error causes. Even a wrong precoder shows a few dB: "
    "part of its signal lies in the prefix."
)


class NullFigures(Figures):
    def sections(self, run: Replayed) -> list[Section]:
        return [_section(run)] if run.results.nulls else []


def _section(run: Replayed) -> Section:
    points = run.results.nulls
    answer = (
        f"The null is {span(column(points, 'depth_db'))} dB deep; with a precoder for a wrong channel, "
        f"{span(column(points, 'wrong_channel_depth_db'))} dB. Signalling changes the OFDMA's EVM by "
        f"{span((p.evm_on_db - p.evm_off_db for p in points), '+.1f')} dB."
    )
    table = _table(points)
    return Section("The CIA null, measured", answer, _METHOD, table, lambda: _charts(points, stamp([run])), table)


def _table(points: Sequence[NullPoint]) -> Table:
    header = ["MHz", "P (dBm)", "rho", "Depth (dB)", "Predicted", "Estimate allows", "Wrong channel"]
    names = ("predicted_depth_db", "estimate_limit_db", "wrong_channel_depth_db", "evm_off_db", "evm_on_db")
    rows = [
        [
            f"{p.carrier_hz / 1e6:g}",
            f"{p.tx_power_dbm:g}",
            f"{p.rho_achieved:.3g}",
            number(p.depth_db, ".1f", interval=p.depth_interval_db) + " clipped" * p.saturated,
            *(number(getattr(p, name), ".1f") for name in (*names, "predicted_evm_on_db")),
        ]
        for p in points
    ]
    return with_axes(Table([*header, "EVM off (dB)", "On", "Predicted"], rows), points)


def _charts(points: Sequence[NullPoint], note: str) -> list[Chart]:
    """A pair of panels for each value of the axes."""
    groups: dict[str, list[NullPoint]] = {}
    for point in points:
        groups.setdefault(swept_text(point.swept), []).append(point)
    return [
        replace(chart, name=f"{chart.name}_{number}", title=f"{chart.title}, {label}") if len(groups) > 1 else chart
        for number, (label, own) in enumerate(groups.items(), 1)
        for chart in _panels(own, note)
    ]


def _panels(points: Sequence[NullPoint], note: str) -> list[Chart]:
    along = [point.tx_power_dbm + to_db(point.rho_achieved) for point in points]
    depth = [
        Series("measured", along, column(points, "depth_db"), y_intervals=column(points, "depth_interval_db")),
        Series("wrong channel", along, column(points, "wrong_channel_depth_db"), 1),
        Series("predicted", along, column(points, "predicted_depth_db"), None, marker="+"),
    ]
    evm = [
        Series("signalling off", along, column(points, "evm_off_db")),
        Series("signalling on", along, column(points, "evm_on_db"), 1),
        Series("predicted, on", along, column(points, "predicted_evm_on_db"), None, marker="+"),
    ]
    caption = "The own receiver stands in for the attached node."
    return [
        Chart("null_depth", "Depth of the null", "ρP (dBm)", "Depth (dB)", depth, caption, note),
        Chart("null_evm", "The OFDMA's EVM", "ρP (dBm)", "EVM (dB)", evm, caption, note),
    ]
