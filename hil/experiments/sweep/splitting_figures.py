"""Figures and the table of "does splitting pay?"."""

from collections.abc import Sequence

from hil.experiments.sweep.splitting import Outcome, Splitting
from hil.report.charts import Replayed, stamp
from hil.report.sections import Section, by_power
from hil.report.style import Chart, Series
from hil.report.tables import Table, number, with_axes


def splitting_section(run: Replayed) -> Section:
    answers, model = run.results.splitting, run.capture.campaign.model
    method = (
        f"These rates are computed from measurements, not measured: the paper's equations over {model.draws} fading "
        "channels, with this bench's residual over noise in place of the paper's step. They use "
        f"N0 = {model.noise_dbm:g} dBm, P_A = {model.node_power_dbm:g} dBm and Ts/τ = {model.tap_decay:g}. The paper "
        "states none of the three; the defaults are fitted to its results."
    )
    answer = f"{run.results.splitting_text} (Computed from measurements.)"
    return Section(
        "Does splitting pay?",
        answer,
        method,
        _table(answers),
        lambda: _charts(answers, stamp([run]), run.capture.acquisition["has_rectifier"]),
    )


def _charts(answers: Sequence[Splitting], stamp: str, has_rectifier: bool) -> list[Chart]:
    stamp = f"{stamp}; " * bool(stamp) + "computed from measurements"
    links = list(dict.fromkeys(answer.link for answer in answers))
    charts = []
    for link in links:
        series = _curves([answer for answer in answers if answer.link == link], "eta_r", 1)
        series.append(Series("η_R = 1", [0, 1], [1, 1], None, ":", in_legend=False))
        caption = "Mean rate over that at ρ = 1. The measured curves stop where the measurements do."
        name = "eta_r_" + link.lower().replace(" ", "_")
        charts.append(Chart(name, f"Rate gain η_R: {link}", "ρ", "η_R", series, caption, stamp))
    if links and has_rectifier:
        series = _curves([answer for answer in answers if answer.link == links[0]], "eta_e", 100)
        caption = "With a lossless divider, at the β that the rectifier showed at its real input power."
        charts.append(Chart("eta_e_laws", "Recycled share η_E", "ρ", "η_E (%)", series, caption, stamp))
    return charts


def _curves(answers: Sequence[Splitting], name: str, scale: float) -> list[Series]:
    series = []
    labelled = [(label, answer) for label, own in by_power(answers).items() for answer in own]
    for colour, (label, answer) in enumerate(labelled):
        measured, paper = (
            [None if value is None else value * scale for value in getattr(outcome, name)]
            for outcome in (answer.measured, answer.paper)
        )
        series.append(Series(label, answer.rho, measured, colour, "-"))
        series.append(Series(f"paper, {label}", answer.rho, paper, colour, "--", in_legend=False))
    return [*series, Series("the paper's laws", [], [], None, "--")]


def _cells(outcome: Outcome) -> list[str]:
    span = "{:.2f} to {:.2f}".format(*outcome.gain_range) if outcome.gain_range else "none"
    eta_r = "ρ = 1 saturates" if outcome.pays and outcome.best_eta_r is None else number(outcome.best_eta_r)
    return [number(outcome.best_rho), eta_r, "not measured" if outcome.pays is None else span]


def _table(answers: Sequence[Splitting]) -> Table:
    header = ["MHz", "P (dBm)", "Link", "Measured laws: best ρ", "η_R", "η_R ≥ 1 for ρ"]
    rows = [
        [f"{a.carrier_hz / 1e6:g}", f"{a.tx_power_dbm:g}", a.link, *_cells(a.measured), *_cells(a.paper)]
        for a in answers
    ]
    return with_axes(Table([*header, "Paper's laws: best ρ", "η_R", "η_R ≥ 1 for ρ"], rows), answers)
