"""Figures and the table of "does splitting pay?"."""

from collections.abc import Sequence

from hil.experiments.sweep.outcome import Outcome
from hil.experiments.sweep.splitting import Splitting
from hil.report.charts import Replayed, stamp
from hil.report.sections import Section, by_power
from hil.report.style import Chart, Series
from hil.report.tables import Table, number, with_axes


def splitting_section(run: Replayed) -> Section:
    answers, model = run.results.splitting or [], run.capture.campaign.model
    method = (
        f"These rates are computed from measurements, not measured: the paper's equations over {model.draws} fading "
        "channels, with the residual and noise measured at each ρ in place of the paper's step, and with even "
        "power loading throughout. They use "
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
        caption = "Mean rate over that at ρ = 1, at each measured ρ, with 95 % intervals."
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
        if name == "eta_r":  # Points and no line, since nothing is claimed between them.
            at = [index for index, value in enumerate(measured) if value is not None]
            rho, ends = [answer.rho[i] for i in at], [answer.measured.eta_r_interval[i] for i in at]
            series.append(Series(label, rho, [measured[i] for i in at], colour, y_intervals=ends))
        else:
            series.append(Series(label, answer.rho, measured, colour, "-"))
        series.append(Series(f"paper, {label}", answer.rho, paper, colour, "--", in_legend=False))
    return [*series, Series("the paper's laws", [], [], None, "--")]


def _span(outcome: Outcome) -> str:
    return "{:.2f} to {:.2f}".format(*outcome.gain_range) if outcome.gain_range else "none"


def _measured_cells(outcome: Outcome) -> list[str]:
    if outcome.pays:
        best = number(outcome.best_eta_r, interval=outcome.best_eta_r_interval)
        return [f"yes, for ρ = {_span(outcome)}", number(outcome.best_rho), best]
    answer = f"open: {outcome.needs.text}" if outcome.needs else "no"
    return [answer, number(None), f"at most {outcome.most_eta_r:.2f}" if outcome.most_eta_r else number(None)]


def _paper_cells(outcome: Outcome) -> list[str]:
    eta_r = "ρ = 1 saturates" if outcome.pays and outcome.best_eta_r is None else number(outcome.best_eta_r)
    return [number(outcome.best_rho), eta_r, _span(outcome)]


def _table(answers: Sequence[Splitting]) -> Table:
    header = ["MHz", "P (dBm)", "Link", "Pays on this bench?", "Best ρ", "η_R (95 % interval)"]
    rows = [
        [f"{a.carrier_hz / 1e6:g}", f"{a.tx_power_dbm:g}", a.link, *_measured_cells(a.measured), *_paper_cells(a.paper)]
        for a in answers
    ]
    return with_axes(Table([*header, "Paper's laws: best ρ", "η_R", "η_R ≥ 1 for ρ"], rows), answers)
