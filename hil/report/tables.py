"""Tables of text, for the page and the terminal alike."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

from hil.analysis.points import Point
from hil.analysis.replay import Results
from hil.cancellation.breakdown import Breakdown
from hil.capture.reader import Capture
from hil.settings.campaign import Model
from hil.settings.flat import flatten

SUBJECTS = {"sic_residual": "SIC residual", "harvested_dc": "Harvested DC"}
NONE = "-"


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]


def number(value: float | None, form: str = ".2f", scale: float = 1.0, interval: Sequence[float] | None = None) -> str:
    if value is None:
        return NONE
    text = format(value * scale, form)
    return f"{text} ({interval[0] * scale:{form}} to {interval[1] * scale:{form}})" if interval else text


def fit_table(results: Results, model: Model) -> Table:
    names = {"p_th_dbm": "P_th (dBm)", "p_sat_dbm": "P_sat (dBm)", "leakage_db": "Leakage (dB)", "beta": "beta"}
    rows = []
    for key, label in names.items():
        value, missing = getattr(results.fit, key), "not reached" if key.startswith("p_") else "not measured"
        fitted = missing if value is None else number(value, interval=results.fit.intervals[key])
        rows.append([label, fitted, f"{getattr(model, key):g}"])
    return Table(["", "Fitted (95 % interval)", "Model"], rows)


def _cell(point: Point, name: str, form: str, scale: float = 1.0) -> str:
    return number(getattr(point, name), form, scale, point.intervals.get(name))


def settings_table(points: Sequence[Point]) -> Table:
    header = [
        "MHz",
        "P (dBm)",
        "ρ asked",
        "ρ achieved",
        "Repeats",
        "Cancellation (dB)",
        "Residual (dB)",
        "Model",
    ]
    header += ["DC (µW)", "Model", "β", "η_E measured (%)", "η_E lossless (%)"]
    rows = [
        [
            f"{p.carrier_hz / 1e6:g}",
            f"{p.tx_power_achieved_dbm:.2f}",
            f"{p.rho:.3g}",
            f"{p.rho_achieved:.3g}",
            str(p.repeats),
            _cancellation(p),
            _cell(p, "residual_over_noise_db", ".1f"),
            "saturated" if p.model_residual_over_noise_db is None else f"{p.model_residual_over_noise_db:.1f}",
            _cell(p, "dc_power_w", ".3g", 1e6),
            number(p.model_dc_power_w, ".3g", 1e6),
            _cell(p, "beta", ".2f"),
            _cell(p, "eta_e", ".2g", 100),
            _cell(p, "eta_e_lossless", ".2g", 100),
        ]
        for p in points
    ]
    return Table(header, rows)


def spread(points: Sequence[Point], most: int) -> list[Point]:
    """A few of them, spread over rho P."""
    ordered = sorted(points, key=lambda point: point.rho_p_dbm)
    return (
        ordered if len(ordered) <= most else [ordered[round(i * (len(ordered) - 1) / (most - 1))] for i in range(most)]
    )


def _cancellation(point: Point) -> str:
    tracked = "" if point.tracked_cancellation_db is None else f" (tracked {point.tracked_cancellation_db:.1f})"
    return number(point.cancellation_db, ".1f") + tracked + " clipped" * point.saturated


def breakdown_table(breakdowns: Mapping[str, Breakdown]) -> Table:
    header = ["", "Linear", "Image", "Nonlinear", "Phase noise and drift", "Thermal noise", "Unexplained"]
    return Table(header, [[label, *(number(v, ".1f") for v in astuple(parts))] for label, parts in breakdowns.items()])


def short_table(points: Sequence[Point]) -> Table:
    rows = [
        [
            f"{p.tx_power_dbm:g}",
            f"{p.rho_achieved:.3g}",
            _cancellation(p),
            number(p.residual_over_noise_db, ".1f"),
            number(p.model_residual_over_noise_db, ".1f"),
            number(p.dc_power_w, ".2f", 1e6),
            number(p.model_dc_power_w, ".2f", 1e6),
        ]
        for p in spread(points, 10)
    ]
    return Table(["P dBm", "rho", "cancelled dB", "residual dB", "model", "DC uW", "model"], rows)


def drift_table(results: Results) -> Table:
    rows = [
        [f"{d.carrier_hz / 1e6:g}", str(d.references), *map(number, (d.received_db, d.residual_db, d.dc_db))]
        for d in results.drift
    ]
    return Table(["MHz", "References", "Received (dB)", "Residual (dB)", "DC (dB)"], rows)


def instruments_table(capture: Capture) -> Table:
    rows = [[name, i["model"], i["serial"], i["firmware"]] for name, i in capture.setup["instruments"].items()]
    return Table(["Instrument", "Model", "Serial", "Firmware"], rows)


def setup_table(capture: Capture) -> Table:
    settings = flatten(capture.setup["bench"]) | flatten(capture.setup["campaign"]) | capture.setup["versions"]
    shown = {k: v for k, v in settings.items() if v != "" and (capture.simulated or not k.startswith("simulation."))}
    return Table(["Key", "Value"], [[key, str(value)] for key, value in shown.items()])


def log_table(events: Sequence[Mapping[str, Any]], most: int = 200) -> Table:
    rows = [[e["time_utc"], e["event"], e.get("instrument", ""), e["text"]] for e in events[-most:] if "time_utc" in e]
    return Table(["UTC", "Event", "Instrument", ""], rows)
