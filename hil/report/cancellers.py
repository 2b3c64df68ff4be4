"""The table and the figures that compare cancellers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from hil.analysis.compared import Compared
from hil.cancellation.recording import Cancellation
from hil.report.charts import Replayed, stamp
from hil.report.sections import Section
from hil.report.style import Chart, Series
from hil.report.tables import NONE, Table, number
from hil.units import to_db

_TIMES = "A time is that of fitting and estimating on the machine that did the analysis, without alignment or scoring."


def cancellers_section(run: Replayed) -> Section | None:
    if not (compared := run.results.cancellers):
        return None
    title, count = "Cancellers compared", len(compared[0].records)
    if not count:
        answer = "Cannot tell: no record has self-interference that was received without clipping."
        return Section(title, answer, "", Table([], []), list)
    medians = ", ".join(f"{number(one.cancellation_db, '.1f')} dB with {one.canceller}" for one in compared)
    answer = f"The median over {count} record(s) is {medians}. All other results are those of {compared[0].canceller}."
    method = f"Each was trained and scored on the same samples. Records that clipped are left out. {_TIMES}"
    rows = [
        [
            one.canceller,
            number(one.cancellation_db),
            number(min(record.cancellation_db or 0.0 for record in one.records)),
            number(one.tracked_cancellation_db),
            number(one.residual_over_noise_db),
            number(one.time_s / count, ".2f", 1e3),
        ]
        for one in compared
    ]
    header = ["Canceller", "Median (dB)", "Worst (dB)", "Tracked (dB)", "Residual over noise (dB)", "A record (ms)"]
    table = _without_empty_columns(header, rows)

    def charts() -> Iterator[Chart]:
        yield _records_chart(run, compared)
        points = [(one.canceller, one.time_s / count, one.cancellation_db) for one in compared]
        chart = time_chart(points, "Time for a record (ms)", "Median cancellation (dB)")
        yield replace(chart, stamp=stamp([run]))

    return Section(title, answer, method, table, charts, table)


def cancellations_table(compared: Sequence[Cancellation]) -> Table:
    """For `hil cancel`."""
    rows = [
        [
            one.canceller,
            *map(number, (one.static_cancellation_db, one.tracked_cancellation_db, one.residual_over_noise_db)),
            number(one.time_s, ".2f", 1e3),
        ]
        for one in compared
    ]
    header = ["Canceller", "Static (dB)", "Tracked (dB)", "Residual over noise (dB)", "Time (ms)"]
    return _without_empty_columns(header, rows)


def time_chart(points: Sequence[tuple[str, float, float | None]], x_label: str, y_label: str) -> Chart:
    """A point is a canceller's name, its time in seconds and its cancellation."""
    series = [Series(name, [1e3 * time_s], [db], colour) for colour, (name, time_s, db) in enumerate(points)]
    times_ms = [max(one.x[0], 1e-6) for one in series]
    levels_db = [db for *_, db in points if db is not None] or [0.0]
    # A whole dB of margin, so that differences of hundredths do not fill the figure.
    axes = {
        "xscale": "log",
        "xlim": (min(times_ms) / 4, max(times_ms) * 4),
        "ylim": (min(levels_db) - 1, max(levels_db) + 1),
    }
    return Chart("canceller_times", "Cancellation against time", x_label, y_label, series, _TIMES, axes=axes)


def _records_chart(run: Replayed, compared: Sequence[Compared]) -> Chart:
    rows = [run.capture.row(record.index) for record in compared[0].records]
    levels_dbm = [row["tx_power_achieved_dbm"] + to_db(row["rho_achieved"]) for row in rows]
    series = [
        Series(one.canceller, levels_dbm, [record.cancellation_db for record in one.records], colour)
        for colour, one in enumerate(compared)
    ]
    caption = "Each marker is one record, scored on samples that no canceller saw."
    y_label = "Digital cancellation (dB)"
    return Chart("cancellers", "Cancellers on the same records", "ρP (dBm)", y_label, series, caption, stamp([run]))


def _without_empty_columns(header: list[str], rows: list[list[str]]) -> Table:
    kept = [place for place in range(len(header)) if any(row[place] != NONE for row in rows)]
    return Table([header[place] for place in kept], [[row[place] for place in kept] for row in rows])
