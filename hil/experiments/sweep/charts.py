"""The figures of a sweep's residual, for one capture or several laid over each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hil.experiments.sweep.curves import (
    file_name,
    has_data,
    numeric_axes,
    panels,
    point_series,
)
from hil.experiments.sweep.points import model_residual_db
from hil.report.charts import Replayed, stamp
from hil.report.style import Chart, Series


def residual_charts(runs: Sequence[Replayed]) -> list[Chart]:
    against_axes = [_residual_against(runs, key) for key in numeric_axes(runs)]
    return [*panels(_residual_chart, runs), *filter(has_data, against_axes)]


def _residual_chart(runs: Sequence[Replayed]) -> Chart:
    series = point_series(runs, "rho_p_dbm", "residual_over_noise_db")
    points = [(point, point.rho_p_dbm) for run in runs for point in run.results.settings if point.rho_p_dbm is not None]
    if clipped := [(x_dbm, point.residual_over_noise_db) for point, x_dbm in points if point.saturated]:
        series.append(Series("receiver clipped", [x for x, _ in clipped], [y for _, y in clipped], 7, marker="x"))
    models = {(m.p_th_dbm, m.p_sat_dbm): m for m in (run.capture.campaign.model for run in runs)}
    reach_dbm = [x_dbm for point, x_dbm in points if point.rho > 0]
    for number, ((p_th_dbm, p_sat_dbm), model) in enumerate(models.items()):
        low, high = min([*reach_dbm, p_th_dbm - 1]), min(max([*reach_dbm, p_th_dbm + 1]), p_sat_dbm)
        along = [low, p_th_dbm, *np.linspace(p_th_dbm + 1e-6, high, 40).tolist()] if high > p_th_dbm else [low, high]
        label = f"model, P_th = {p_th_dbm:g} dBm"
        series.append(Series(label, along, [model_residual_db(model, x) for x in along], None, "-:"[number > 0]))
    caption = (
        "All that is left after cancellation, over the noise with the transmitter off, in the signal's band. "
        "The model has no residual up to P_th. Bars are 95 % intervals."
    )
    rescaled = [
        (x_dbm, point.model_residual_over_noise_db)
        for run in runs
        for point in run.results.settings
        if (x_dbm := point.rho_p_dbm) is not None
        and point.model_residual_over_noise_db
        and abs(point.model_residual_over_noise_db - model_residual_db(run.capture.campaign.model, x_dbm)) > 0.1
    ]
    if rescaled:
        at_dbm, model_db = zip(*rescaled, strict=True)
        series.append(Series("model, over that point's noise", at_dbm, model_db, None, marker="_"))
        caption += " Where the receive gain moves the noise, a dash marks the value that the verdict compares with."
    axes: dict[str, Any] = {"xlim": (min(reach_dbm) - 2, max(reach_dbm) + 2)} if reach_dbm else {}
    y_label = "Residual over noise (dB)"
    return Chart("residual", "Residual against ρP", "ρP (dBm)", y_label, series, caption, stamp(runs), axes)


def _residual_against(runs: Sequence[Replayed], key: str) -> Chart:
    series = point_series(runs, key, "residual_over_noise_db")
    caption = "Over the noise at the same receiver setting. Points that clipped are left out."
    title, y_label = f"Residual against {key}", "Residual over noise (dB)"
    return Chart(f"residual_{file_name(key)}", title, key, y_label, series, caption, stamp(runs))
