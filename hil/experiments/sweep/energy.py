"""The energy result in words: the eta_E that was measured, and the level and load at which it was."""

from hil.experiments.sweep.points import Point
from hil.report.charts import Replayed
from hil.report.experiment import Card
from hil.report.sections import span
from hil.report.tables import number
from hil.settings.swept import swept_text
from hil.units import w_to_dbm

_SAME_SHARE = 0.01


def input_dbm(point: Point) -> float | None:
    """Into the rectifier, where a sensor measured it."""
    return w_to_dbm(point.rectifier_input_w) if point.rectifier_input_w else None


def extrapolated(point: Point) -> bool:
    return bool(point.eta_e_lossless_extrapolated)


def has_loss(point: Point) -> bool:
    """Whether there is a loss k to divide out, so that the lossless eta_E is not just the measured one."""
    if point.eta_e is None or point.eta_e_lossless is None:
        return False
    return abs(point.eta_e_lossless - point.eta_e) > _SAME_SHARE * abs(point.eta_e)


def energy_card(run: Replayed) -> Card | None:
    has = run.capture.acquisition
    points = [point for point in run.results.settings if point.eta_e is not None]
    if not points:
        return None
    subject = "Energy recycled" if has["has_leakage"] else "Energy converted"
    resolved = [point for point in points if (ends := point.intervals["eta_e"]) and ends[0] > 0]
    if not resolved:
        return Card(subject, "none measured", "At no setting does the DC power stand out from the meter's floor.")
    best = max(resolved, key=lambda point: point.eta_e or 0)
    low, high = (number(end, ".3g", 100) for end in best.intervals["eta_e"] or ())
    setting = [f"P = {best.tx_power_dbm:g} dBm"]
    setting += [f"rho = {best.rho:g}"] * run.capture.campaign.sweep.gives_rho
    setting += [f"{best.carrier_hz / 1e6:g} MHz"] * (len({point.carrier_hz for point in points}) > 1)
    setting += [swept_text(best.swept)] * bool(best.swept)
    text = (
        f"That is DC power over P as measured (95 % interval {low} to {high} %), at the best setting: "
        f"{', '.join(setting)}. {_conditions(best)}"
    )
    if len(levels := [dbm for point in resolved if (dbm := input_dbm(point)) is not None]) > 1:
        text += f" Over the sweep its input was {span(levels)} dBm."
    return Card(subject, f"eta_E = {number(best.eta_e, '.3g', 100)} %", text + _without_loss(best))


def _conditions(point: Point) -> str:
    level_dbm = input_dbm(point)
    level = "an input that no sensor measured" if level_dbm is None else f"{level_dbm:.1f} dBm"
    load = "a load that was not recorded" if point.load_ohm is None else f"{point.load_ohm:.0f} ohm"
    dc_w = point.dc_power_w or 0.0
    dc = f"{dc_w * 1e3:.3g} mW" if dc_w >= 0.9995e-3 else f"{dc_w * 1e6:.3g} uW"
    return f"There the rectifier took {level} and gave {dc} into {load}."


def _without_loss(point: Point) -> str:
    if not has_loss(point):
        return ""
    text = f" With the bench's loss k divided out, eta_E would be {number(point.eta_e_lossless, '.2g', 100)} %"
    if not extrapolated(point):
        return text + "."
    return text + ". That is an extrapolation: without the loss the rectifier would work at another level."
