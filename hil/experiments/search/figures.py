"""What a search for the best rho tried, and what it found."""

import itertools
from collections.abc import Sequence

from hil.experiments.search.analysis import SearchResult
from hil.report.charts import Replayed, stamp
from hil.report.experiment import Figures
from hil.report.sections import Section, by_power, column
from hil.report.style import Chart, Series
from hil.report.tables import Table, number, with_axes

_METHODS = {
    "measured": "Each rate is measured on the link.",
    "computed": "Each rate is computed from the measured residual and noise, not measured.",
}
_INTERVALS = (
    " A record that clips gives no rate. The best rho's interval reaches to the nearest rho on each side whose rate is "
    "clearly lower. It and eta_R's are at 95 %, and allow for the number of rho that were tried."
)


class SearchFigures(Figures):
    def sections(self, run: Replayed) -> list[Section]:
        return [_section(run)] if run.results.searches else []


def _section(run: Replayed) -> Section:
    found = run.results.searches
    answers = [f"{label}: {_answer(one)}" for label, own in by_power(found).items() for one in own]
    rows = [
        [
            f"{one.carrier_hz / 1e6:g}",
            f"{one.tx_power_dbm:g}",
            number(one.best_rho, ".3g", interval=one.best_rho_interval),
            number(one.best_rate),
            number(one.eta_r, interval=one.eta_r_interval),
            ", ".join(f"{rho:.3g}" for rho, _ in itertools.groupby(column(one.probes, "rho"))),
        ]
        for one in found
    ]
    table = Table(["MHz", "P (dBm)", "Best rho", f"Rate, {found[0].rates}", "eta_R", "Tried, in order"], rows)
    table = with_axes(table, found)
    answer = "; ".join(answers) + "."
    return Section(
        "The best rho",
        answer,
        _METHODS[found[0].rates] + _INTERVALS,
        table,
        lambda: [_chart(found, stamp([run]))],
        table,
    )


def _answer(one: SearchResult) -> str:
    if one.best_rho is None:
        return "no rho gave a rate"
    text = f"rho = {number(one.best_rho, interval=one.best_rho_interval)}"
    if one.best_rho_interval is None:
        text += ", with too few records for an interval"
    if one.pays:
        return f"{text}, which gains: eta_R = {number(one.eta_r, interval=one.eta_r_interval)}"
    if one.eta_r is None and any(probe.saturated for probe in one.probes):
        return f"{text}, but the receiver clipped at a higher rho, so no gain is shown"
    return f"{text}, and no gain over rho = 1 is shown"


def _chart(found: Sequence[SearchResult], note: str) -> Chart:
    series = [
        Series(label, column(one.probes, "rho"), column(one.probes, "rate"), colour)
        for colour, (label, own) in enumerate(by_power(found).items())
        for one in own
    ]
    best = [one for one in found if one.best_rho is not None]
    rho, intervals = column(best, "best_rho"), column(best, "best_rho_interval")
    series.append(Series("best", rho, column(best, "best_rate"), None, marker="+", x_intervals=intervals))
    y_label = f"Rate, {found[0].rates} (bit/s/Hz)"
    return Chart("search", "The points that the search took", "ρ", y_label, series, "", note)
