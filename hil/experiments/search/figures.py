"""What a search for the best rho tried, and what it found."""

from collections.abc import Sequence

from hil.experiments.search.analysis import SearchResult
from hil.report.charts import Replayed, stamp
from hil.report.experiment import Figures
from hil.report.sections import Section, by_power, column
from hil.report.style import Chart, Series
from hil.report.tables import Table, number, with_axes

_METHODS = {
    "measured": "Each rate is measured on the link. A record that clips scores zero.",
    "computed": "Each rate is computed from the measured residual, not measured. A record that clips scores zero.",
}


class SearchFigures(Figures):
    def sections(self, run: Replayed) -> list[Section]:
        return [_section(run)] if run.results.searches else []


def _section(run: Replayed) -> Section:
    found = run.results.searches
    answers = [
        f"{label}: " + ("no rho gave a rate" if one.best_rho is None else f"rho = {one.best_rho:.2f}")
        for label, own in by_power(found).items()
        for one in own
    ]
    rows = [
        [
            f"{one.carrier_hz / 1e6:g}",
            f"{one.tx_power_dbm:g}",
            number(one.best_rho, ".3g"),
            *map(number, (one.best_rate, one.eta_r)),
            ", ".join(f"{probe.rho:.3g}" for probe in one.probes),
        ]
        for one in found
    ]
    table = Table(["MHz", "P (dBm)", "Best rho", f"Rate, {found[0].rates}", "eta_R", "Tried, in order"], rows)
    table = with_axes(table, found)
    answer = "; ".join(answers) + "."
    return Section(
        "The best rho", answer, _METHODS[found[0].rates], table, lambda: [_chart(found, stamp([run]))], table
    )


def _chart(found: Sequence[SearchResult], note: str) -> Chart:
    series = [
        Series(label, column(one.probes, "rho"), column(one.probes, "rate"), colour)
        for colour, (label, own) in enumerate(by_power(found).items())
        for one in own
    ]
    best = [one for one in found if one.best_rho is not None]
    series.append(Series("best", column(best, "best_rho"), column(best, "best_rate"), None, marker="+"))
    y_label = f"Rate, {found[0].rates} (bit/s/Hz)"
    return Chart("search", "The points that the search took", "ρ", y_label, series, "", note)
