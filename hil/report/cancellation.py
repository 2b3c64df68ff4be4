"""The breakdown of a residual, and the page of `hil cancel`."""

from dataclasses import replace

import numpy as np

from hil.analysis.samples import spectrum_db
from hil.cancellation.align import Signal
from hil.cancellation.recording import Cancellation
from hil.report.cancellers import cancellations_table, time_chart
from hil.report.charts import spectra_chart
from hil.report.page import render
from hil.report.style import Chart
from hil.report.tables import Table, breakdown_table, number
from hil.units import Reals

_SHOWN = 2**20


def summary_table(result: Cancellation) -> Table:
    rows = [
        ["Static cancellation (dB)", number(result.static_cancellation_db)],
        ["Tracked cancellation (dB)", number(result.tracked_cancellation_db)],
        ["Residual over noise (dB)", number(result.residual_over_noise_db)],
        ["Canceller", result.canceller + f", {result.coefficients} coefficients" * bool(result.coefficients)],
        ["Delay (samples)", number(result.delay_samples)],
        ["Trained on", "{}:{}".format(*result.train)],
        ["Scored on", "{}:{}".format(*result.score)],
    ]
    return Table(["", ""], [row for row in rows if row[1] != "-"])


def cancellation_html(result: Cancellation, rx: Signal, noise: Signal | None, title: str) -> str:
    scored = slice(result.score[0], min(result.score[1], result.score[0] + _SHOWN))
    signals = {"received": rx[scored], "residual": result.residual[scored]}
    signals |= {} if noise is None else {"noise": noise[:_SHOWN]}
    peak = float(np.abs(signals["received"]).max())
    unit = peak * float(np.std(signals["received"] / peak))
    spectra = {name: spectrum_db(np.asarray(values, np.complex128) / unit) for name, values in signals.items()}
    chart = spectra_chart(spectra, None, "dB of received", f"On the scored samples, in {result.mode} mode.", "")
    charts = [chart]
    if result.cancellers:
        left = {one.canceller: spectrum_db(one.residual[scored] / unit) for one in result.cancellers}
        points = [(one.canceller, one.time_s, one.cancellation_db) for one in result.cancellers]
        y_label = f"{result.mode.capitalize()} cancellation (dB)"
        charts = [_with_residuals(chart, left), time_chart(points, "Time (ms)", y_label)]
    return render(
        "cancel.html",
        title=title,
        result=result,
        warnings=list(dict.fromkeys(text for one in result.cancellers or [result] for text in one.warnings)),
        charts=charts,
        summary=summary_table(result),
        split=breakdown_table({"Scored samples": result.breakdown}) if result.breakdown else None,
        compared=cancellations_table(result.cancellers) if result.cancellers else None,
    )


def _with_residuals(spectra: Chart, residuals: dict[str, Reals]) -> Chart:
    """A curve for each canceller, in place of the one residual."""
    received, residual, *noise = spectra.series
    each = [
        replace(residual, label=name, y=values.tolist(), colour=colour)
        for colour, (name, values) in enumerate(residuals.items())
    ]
    return replace(spectra, series=[replace(received, colour=None, line="--"), *each, *noise])
