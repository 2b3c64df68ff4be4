"""The sweep's tables. A column that needs a part which the bench lacks is left out."""

import math
from collections.abc import Callable, Mapping, Sequence

from hil.analysis.replay import Results
from hil.experiments.sweep.analysis import Group
from hil.experiments.sweep.energy import extrapolated, has_loss, input_dbm
from hil.experiments.sweep.points import Point
from hil.report.charts import Replayed
from hil.report.tables import Table, number, with_axes

Columns = list[tuple[str, Callable[[Point], str]]]


def fit_table(run: Replayed) -> Table:
    has, model, groups = run.capture.acquisition, run.capture.campaign.model, run.results.groups
    names = {
        "p_th_dbm": ("P_th (dBm)", has["has_receiver"]),
        "p_sat_dbm": ("P_sat (dBm)", has["has_receiver"]),
        "leakage_db": ("Leakage (dB)", has["has_leakage"]),
        "beta": ("beta", has["has_rectifier"]),
    }
    labels = {key: label for key, (label, present) in names.items() if present}

    def fitted(group: Group, key: str) -> str:
        if key == "p_th_dbm" and group.waveform.too_poor_to_train:
            return "waveform too poor"
        fit = group.fit
        value, missing = getattr(fit, key), "not reached" if key.startswith("p_") else "not measured"
        return missing if value is None else number(value, interval=fit.intervals[key])

    if len(groups) == 1:
        rows = [[label, fitted(groups[0], key), f"{getattr(model, key):g}"] for key, label in labels.items()]
        return Table(["", "Fitted (95 % interval)", "Model"], rows)
    header = [f"{label}; model {getattr(model, key):g}" for key, label in labels.items()]
    shown = groups if labels else []
    return with_axes(Table(header, [[fitted(group, key) for key in labels] for group in shown]), shown)


def verdict_table(results: Results, subjects: Mapping[str, str]) -> Table:
    rows = [[f"{g.findings[name].verdict}. {g.findings[name].text}" for name in subjects] for g in results.groups]
    return with_axes(Table(list(subjects.values()), rows), results.groups)


def _cell(name: str, form: str, scale: float = 1.0, interval: bool = True) -> Callable[[Point], str]:
    return lambda point: number(getattr(point, name), form, scale, point.intervals.get(name) if interval else None)


def _table(columns: Columns, points: Sequence[Point]) -> Table:
    rows = [[cell(point) for _, cell in columns] for point in points]
    return with_axes(Table([title for title, _ in columns], rows), points)


def settings_table(run: Replayed) -> Table:
    has, points = run.capture.acquisition, run.results.settings
    columns: Columns = [("MHz", _cell("carrier_hz", "g", 1e-6)), ("P (dBm)", _cell("tx_power_achieved_dbm", ".2f"))]
    if has["has_receiver"]:
        columns += [("ρ asked", _cell("rho", ".3g")), ("ρ achieved", _cell("rho_achieved", ".3g"))]
    elif run.capture.campaign.sweep.gives_rho:
        columns.append(("ρ asked", _cell("rho", ".3g")))
    columns += _gain_column("Receive gain (dB)", points)
    columns.append(("Repeats", _cell("repeats", "g")))
    if has["has_receiver"]:
        columns += [
            ("Cancellation (dB)", _cancellation),
            ("Residual (dB)", _cell("residual_over_noise_db", ".1f")),
            ("Model", _model_residual),
        ]
    columns += [(f"{name} (dBm)", _sensor(name)) for name in has["sensors"]]
    if any(point.load_ohm is not None for point in points):
        columns.append(("Load (Ω)", _cell("load_ohm", ".4g")))
    if has["has_rectifier"]:
        columns += [
            ("Into the rectifier (dBm)", lambda point: number(input_dbm(point), ".1f")),
            ("η_E measured (%)", _cell("eta_e", ".3g", 100)),
            ("DC (µW)", _cell("dc_power_w", ".2f", 1e6)),
            ("Model", _cell("model_dc_power_w", ".2f", 1e6, False)),
            ("β", _cell("beta", ".2f")),
        ]
    if any(map(has_loss, points)):
        columns.append(("η_E lossless (%)", _lossless))
    return _table(columns, points)


def short_table(run: Replayed) -> Table:
    has, sensed = run.capture.acquisition, any(point.rectifier_input_w for point in run.results.settings)
    columns: Columns = [("P dBm", _cell("tx_power_dbm", "g"))]
    if has["has_receiver"]:
        columns += [
            ("rho", _cell("rho_achieved", ".3g")),
            *_gain_column("gain dB", run.results.settings),
            ("cancelled dB", _cancellation),
            ("residual dB", _cell("residual_over_noise_db", ".1f", interval=False)),
            ("model", _cell("model_residual_over_noise_db", ".1f")),
        ]
    else:
        columns += [("rho", _cell("rho", ".3g"))] * run.capture.campaign.sweep.gives_rho
        columns += [(f"{name} dBm", _sensor(name)) for name in has["sensors"] if not sensed]
    if has["has_rectifier"]:
        columns += [("rectifier dBm", lambda point: number(input_dbm(point), ".1f"))] * sensed
        columns += [
            ("eta_E %", _cell("eta_e", ".3g", 100, False)),
            ("DC uW", _cell("dc_power_w", ".2f", 1e6, False)),
            ("model", _cell("model_dc_power_w", ".2f", 1e6, False)),
        ]
    shown, order = spread(run.results.settings, 10), [group.swept for group in run.results.groups]
    return _table(columns, sorted(shown, key=lambda point: order.index(point.swept)))


def _gain_column(title: str, points: Sequence[Point]) -> Columns:
    """Where the gain varies, unless it is an axis and has its column already."""
    gains = {point.rx_gain_db for point in points}
    is_axis = any(
        all(point.swept[key] == point.rx_gain_db for point in points) for key in (points[0].swept if points else ())
    )
    return [(title, _cell("rx_gain_db", "g"))] if len(gains) > 1 and not is_axis else []


def _lossless(point: Point) -> str:
    return _cell("eta_e_lossless", ".2g", 100)(point) + ", extrapolated" * extrapolated(point)


def by_rho_p(point: Point) -> float:
    """For sorting: rho P, or P on a bench without a receiver."""
    return point.tx_power_achieved_dbm if point.rho_p_dbm is None else point.rho_p_dbm


def spread(points: Sequence[Point], most: int) -> list[Point]:
    """A few of them, spread over rho P."""
    ordered = sorted(points, key=by_rho_p)
    return (
        ordered if len(ordered) <= most else [ordered[round(i * (len(ordered) - 1) / (most - 1))] for i in range(most)]
    )


def _sensor(name: str) -> Callable[[Point], str]:
    def cell(point: Point) -> str:
        power_w = point.sensors_w[name]
        return number(10 * math.log10(power_w) + 30 if power_w and power_w > 0 else None)

    return cell


def _model_residual(point: Point) -> str:
    return "saturated" if point.model_residual_over_noise_db is None else f"{point.model_residual_over_noise_db:.1f}"


def _cancellation(point: Point) -> str:
    tracked = "" if point.tracked_cancellation_db is None else f" (tracked {point.tracked_cancellation_db:.1f})"
    return number(point.cancellation_db, ".1f") + tracked + " clipped" * point.saturated


def drift_table(results: Results) -> Table:
    names = {"received_db": "Received (dB)", "residual_db": "Residual (dB)", "dc_db": "DC (dB)"}
    shown = [name for name in names if any(getattr(drift, name) is not None for drift in results.drift)]
    rows = [
        [f"{d.carrier_hz / 1e6:g}", str(d.references), *(number(getattr(d, name)) for name in shown)]
        for d in results.drift
    ]
    return with_axes(Table(["MHz", "References", *(names[name] for name in shown)], rows), results.drift)
