"""What the sweep puts on the page and in the terminal. Whatever needs a part that the bench lacks is left out."""

from collections.abc import Sequence

from hil.experiments.sweep import tables
from hil.experiments.sweep.charts import residual_charts
from hil.experiments.sweep.energy import energy_card
from hil.experiments.sweep.energy_charts import energy_charts, live_energy_charts
from hil.experiments.sweep.fall import fall_section
from hil.experiments.sweep.named_charts import named_charts
from hil.experiments.sweep.spectra import breakdowns, point_spectra
from hil.experiments.sweep.splitting_figures import splitting_section
from hil.report.charts import Replayed
from hil.report.experiment import Card, Detail, Figures
from hil.report.sections import Section
from hil.report.style import Chart
from hil.report.tables import BREAKDOWN_TEXT, BREAKDOWN_TITLE, Table, breakdown_table

_SUBJECTS = {"sic_residual": ("SIC residual", "has_receiver"), "harvested_dc": ("Harvested DC", "has_rectifier")}


class SweepFigures(Figures):
    def overview(self, runs: Sequence[Replayed]) -> list[Chart]:
        charts, run = [*named_charts(runs), *residual_charts(runs), *energy_charts(runs)], runs[0]
        if len(runs) == 1 and run.results.points and run.capture.acquisition["has_receiver"]:
            loudest = max(
                run.results.points,
                key=lambda point: (not point.saturated, tables.by_rho_p(point), point.residual_over_noise_db or 0),
            )
            charts.append(point_spectra(run, loudest))
        return charts

    def live(self, run: Replayed) -> list[Chart]:
        charts = [*named_charts([run]), *residual_charts([run]), *live_energy_charts([run])]
        if run.results.points and run.capture.acquisition["has_receiver"]:
            latest = max(run.results.points, key=lambda point: run.capture.row(point.index)["time_utc"])
            charts.append(point_spectra(run, latest, "The latest spectrum"))
        return charts

    def cards(self, run: Replayed) -> list[Card]:
        if run.results.point_count and not run.results.points:  # Another experiment has all the points.
            return []
        findings = run.results.findings
        verdicts = [Card(_SUBJECTS[name][0], findings[name].verdict, findings[name].text) for name in self.judged(run)]
        return [*filter(None, [energy_card(run)]), *verdicts]

    def judged(self, run: Replayed) -> list[str]:
        return [name for name, (_, part) in _SUBJECTS.items() if run.capture.acquisition[part]]

    def sections(self, run: Replayed) -> list[Section]:
        return [*filter(None, [fall_section(run)]), *([splitting_section(run)] if run.results.splitting else [])]

    def details(self, run: Replayed) -> list[Detail]:
        results, found = run.results, []
        if not results.points:
            return []
        if split := breakdowns(run):
            found.append(Detail(BREAKDOWN_TITLE, breakdown_table(split), BREAKDOWN_TEXT))
        if (fits := tables.fit_table(run)).rows:
            found.append(Detail("Fitted values", fits))
        if len(results.groups) > 1:
            subjects = {name: _SUBJECTS[name][0] for name in self.judged(run)}
            found.append(Detail("Verdicts for each value of the axes", tables.verdict_table(results, subjects)))
        if results.drift:
            found.append(
                Detail("Drift", tables.drift_table(results), "The spread of the reference point over the run.")
            )
        return [*found, Detail("Every setting, with 95 % intervals", tables.settings_table(run), folded=True)]

    def terminal(self, run: Replayed, alone: bool) -> list[Table]:
        found = []
        if run.results.settings:
            found += [tables.short_table(run)] if alone and not run.results.links else []
            found.append(tables.fit_table(run))
        return [table for table in (*found, tables.drift_table(run.results)) if table.rows]
