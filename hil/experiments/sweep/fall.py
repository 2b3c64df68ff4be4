"""On a bench with an analog canceller: the whole fall from P to the noise floor, and how the tuning went."""

import math
import statistics
from collections.abc import Iterator

from hil.analysis.records import analyse_one
from hil.analysis.samples import Method
from hil.experiments.sweep.points import Point
from hil.experiments.sweep.tables import spread
from hil.report.charts import Replayed, stamp
from hil.report.sections import Section, point_label, span
from hil.report.style import Chart, Series
from hil.report.tables import Table, number
from hil.units import to_db, w_to_dbm

_STAGES = ("P", "circulator", "splitter", "analog", "linear", "nonlinear")
_NEAR_NOISE_DB = 3.0
_CURVES = 4
_COLUMNS = {
    "analog_cancellation_db": "Analog (dB)",
    "cancellation_db": "Digital (dB)",
    "total_cancellation_db": "Total (dB)",
}
_METHOD = (
    "Analog cancellation is the received power with the taps closed over that with the taps tuned. The total is P over "
    "the residual and noise in the signal's band, less what rho and the fixed parts take from a wanted signal too."
)


def fall_section(run: Replayed) -> Section | None:
    results = run.results
    points = [p for p in results.points if p.analog_cancellation_db is not None and p.total_cancellation_db is not None]
    if not points:
        return None
    analog_db, total_db = zip(
        *((p.analog_cancellation_db or 0, p.total_cancellation_db or 0) for p in points), strict=True
    )
    quiet = sum(p.residual_over_noise_db is not None and p.residual_over_noise_db < _NEAR_NOISE_DB for p in points)
    answer = (
        f"The analog canceller takes {statistics.median(analog_db):.0f} dB in the median ({span(analog_db, '.0f')}), "
        f"and all stages together {statistics.median(total_db):.0f} dB ({span(total_db, '.0f')}). At {quiet} of "
        f"{len(points)} points, what is left is within {_NEAR_NOISE_DB:g} dB of the receiver's noise. "
        f"Tuning took {sum(p.tuning_records for p in results.points)} records."
    )
    if len({point.rho for point in points}) > 1 and (range_db := max(analog_db) - min(analog_db)) > _NEAR_NOISE_DB:
        answer += (
            f" The analog depth differs by {range_db:.0f} dB between points, as the taps' steps happen to fall. "
            "Any gain or loss from splitting includes that difference."
        )
    rows = [
        [
            point_label(point),
            *(number(getattr(point, name), ".1f", interval=point.intervals.get(name)) for name in _COLUMNS),
            str(point.tuning_records),
        ]
        for point in results.settings
    ]

    def charts() -> Iterator[Chart]:
        yield fall_chart(run, points)
        yield tuning_chart(run)

    return Section(
        "How deep does it cancel?", answer, _METHOD, Table(["", *_COLUMNS.values(), "Tuning records"], rows), charts
    )


def fall_chart(run: Replayed, points: list[Point]) -> Chart:
    """At the highest P, for a few values of rho."""
    top_dbm, series, floors_dbm = max(point.tx_power_dbm for point in points), [], []
    for colour, point in enumerate(
        spread([p for p in points if p.tx_power_dbm == top_dbm and not p.repeat] or points, 3)
    ):
        row, linear = run.capture.row(point.index), analyse_one(run.capture, point.index, Method("linear"))
        echo_dbm, rho_db = point.tx_power_achieved_dbm + row["echo_db"], to_db(row["rho_achieved"])
        left = linear.samples.residual if linear and linear.samples and not point.too_poor_to_train else None
        levels_dbm = [
            point.tx_power_achieved_dbm,
            echo_dbm,
            echo_dbm + rho_db,
            echo_dbm + rho_db - (point.analog_cancellation_db or 0),
            left.value_db + row["rx_full_scale_dbm"] - row["receive_gain_db"] if left else None,
            point.tx_power_achieved_dbm + rho_db - (point.total_cancellation_db or 0),
        ]
        series.append(Series(point_label(point), range(len(_STAGES)), levels_dbm, colour, "-", "o"))
        if point.rx_noise_dbm is not None:
            floors_dbm.append(noise_dbm := point.rx_noise_dbm - row["receive_gain_db"])
            series.append(
                Series("noise floor", [3.5, 5.3], [noise_dbm] * 2, colour, ":", in_legend=len(floors_dbm) == 1)
            )
    caption = (
        "The self-interference after each stage. The gains and losses of the fixed parts before the receiver are taken "
        "out of every level, and of the noise floor, which is that of each point's own receive gain."
    )
    axes = {"xticks": range(len(_STAGES)), "xticklabels": _STAGES}
    return Chart(
        "fall", "From P to the noise floor", "After the stage", "Level (dBm)", series, caption, stamp([run]), axes
    )


def tuning_chart(run: Replayed) -> Chart:
    """The first point, and the others that took the most records."""
    heard: dict[int, list[float]] = {}
    for row in run.capture.tuning():
        if not math.isnan(row["tx_power_dbm"]):
            level_db = w_to_dbm(sum(row["band_w"])) - row["tx_power_dbm"] - row["path_gain_db"]
            heard.setdefault(row["record"], []).append(level_db)
    order = [index for index in heard if index in run.capture.done]
    shown, series = order[:1] + sorted(order[1:], key=lambda index: -len(heard[index]))[: _CURVES - 1], []
    for colour, index in enumerate(shown):
        row = run.capture.row(index)
        label = f"P = {row['tx_power_dbm']:g} dBm, ρ = {row['rho_achieved']:.2f}" + ", from cold" * (not colour)
        left_db = [level_db - row["echo_db"] for level_db in heard[index]]
        counts = range(1, len(left_db) + 1)
        series.append(Series(label, counts, left_db, colour, marker="o"))
        least_db = [min(left_db[:count]) for count in counts]
        series.append(Series(label, counts, least_db, colour, "-", in_legend=False, detail=" (best so far)"))
    caption = (
        "Each marker is one setting that was tried, and the line is the best so far. "
        "Shown are the first point and those that took the most records."
    )
    y_label = "Received, against the taps closed (dB)"
    return Chart("tuning", "The tuning", "Tuning record", y_label, series, caption, stamp([run]))
