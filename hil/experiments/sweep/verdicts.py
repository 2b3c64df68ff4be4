"""Does the bench agree with the campaign's model? The rule is in docs/methods.md."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from hil.analysis.uncertainty import Estimate
from hil.experiments.sweep.points import Measured, model_dc, model_residual_db
from hil.settings.campaign import Campaign
from hil.units import from_db, to_db

_MIN_SETTINGS = 3
_MISS_SHARE = 0.05


@dataclass(frozen=True)
class Finding:
    verdict: str
    text: str
    settings: int = 0
    """That could be compared."""
    missed: tuple[int, ...] = ()
    """The `index` of each setting that misses."""


@dataclass(frozen=True)
class _Comparison:
    point: Measured
    misses: bool
    half_width_db: float
    difference_db: float | None = None
    """Measured less model; None where one of them is saturated or zero."""


def judge_residual(points: Sequence[Measured], campaign: Campaign) -> Finding:
    model, tolerance_db = campaign.model, campaign.verdict.tolerance_db
    compared = []
    for point in points:
        assert point.rho_p is not None
        # The model anywhere in the interval of rho P: a point that straddles a step may be on either side.
        low_db, high_db = (model_residual_db(model, end) for end in point.rho_p.interval_db)
        width_db = point.rho_p.half_width_db
        if point.samples.saturated or math.isinf(low_db):
            agrees = point.samples.saturated and math.isinf(high_db)
            compared.append(_Comparison(point, not agrees, width_db))
        elif residual := point.residual:
            least_db, most_db = residual.interval_db
            misses = least_db > high_db + tolerance_db or most_db < low_db - tolerance_db
            difference_db = residual.value_db - model_residual_db(model, point.rho_p.value_db)
            finite_db = difference_db if math.isfinite(difference_db) else None
            compared.append(_Comparison(point, misses, math.hypot(width_db, residual.half_width_db), finite_db))
    levels = [_rho_p(comparison) for comparison in compared]
    sides = {x.value_db > model.p_th_dbm for x in levels if abs(x.value_db - model.p_th_dbm) > x.half_width_db}
    gap = "" if len(sides) == 2 else f"the sweep does not reach clearly to both sides of P_th = {model.p_th_dbm:g} dBm"
    return _decide(compared, campaign, "The residual", gap, _where_residual(compared))


def judge_dc(points: Sequence[Measured], campaign: Campaign) -> Finding:
    model, tolerance_db = campaign.model, campaign.verdict.tolerance_db
    compared = []
    for point in points:
        if not (expected := model_dc(model, point)):
            continue
        if point.dc:
            differences = [point.dc - expected]
            if point.beta:  # Measured by the two meters alone, so it is the sharper test.
                differences.append(point.beta - Estimate(to_db(model.beta)))
            misses = any(abs(d.value_db) > d.half_width_db + tolerance_db for d in differences)
            compared.append(_Comparison(point, misses, differences[0].half_width_db, differences[0].value_db))
        elif point.dc_interval_w and point.dc_interval_w[1] < expected.interval[0] * from_db(-tolerance_db):
            compared.append(_Comparison(point, True, expected.half_width_db))  # Too little to resolve.
    if not any(point.dc_interval_w for point in points):
        return Finding("inconclusive", "No DC power was measured, so the harvester is not tested.")
    compared = [c for c in compared if c.point.harvests]  # Elsewhere both are zero, but for the closed arm.
    return _decide(compared, campaign, "The harvested DC power", "", _where_dc(compared, model.beta))


def _rho_p(comparison: _Comparison) -> Estimate:
    assert comparison.point.rho_p is not None
    return comparison.point.rho_p


def _decide(compared: list[_Comparison], campaign: Campaign, subject: str, gap: str, where: str) -> Finding:
    count, missed = len(compared), tuple(c.point.index for c in compared if c.misses)
    rule = campaign.verdict
    if len(missed) >= max(2, _MISS_SHARE * count):
        text = f"{subject} does not follow the model: {len(missed)} of {count} settings miss it. {where}"
        return Finding("disagrees", text, count, missed)
    if count < _MIN_SETTINGS:
        gap = f"only {count} setting(s) can be compared"
    elif missed:
        gap = f"{len(missed)} of {count} settings miss the model, too few to rule it out"
    elif (width_db := statistics.median(c.half_width_db for c in compared)) > rule.max_uncertainty_db:
        gap = f"the comparison is uncertain by {width_db:.1f} dB; calibrate the bench"
    if gap:
        return Finding("inconclusive", f"{subject} cannot be judged: {gap}. {where}".strip(), count, missed)
    text = f"{subject} follows the model: all {count} settings are within {rule.tolerance_db:g} dB of it, "
    return Finding("agrees", text + "given their 95 % intervals.", count)


def _span(values: Sequence[float], digits: int = 1) -> str:
    low, high = f"{min(values):.{digits}f}", f"{max(values):.{digits}f}"
    return low if low == high else f"{low} to {high}"


def _where_residual(compared: list[_Comparison]) -> str:
    groups: dict[str, list[_Comparison]] = {}
    for comparison in filter(lambda c: c.misses, compared):
        if comparison.difference_db is None:
            clipped = comparison.point.samples.saturated
            kind = (
                "the receiver clips, below the model's P_sat"
                if clipped
                else "it does not clip, above the model's P_sat"
            )
        else:
            kind = "above" if comparison.difference_db > 0 else "below"
        groups.setdefault(kind, []).append(comparison)
    sentences = []
    for kind, group in groups.items():
        if sizes := [abs(c.difference_db) for c in group if c.difference_db is not None]:
            kind = f"it is {_span(sizes)} dB {kind} the model"
        sentences.append(f"At rho P = {_span([_rho_p(c).value_db for c in group])} dBm {kind}.")
    return " ".join(sentences)


def _where_dc(compared: list[_Comparison], model_beta: float) -> str:
    missed = [c for c in compared if c.misses]
    sentences = []
    for side, sign in (("below", -1), ("above", 1)):
        if sizes := [abs(c.difference_db) for c in missed if c.difference_db and sign * c.difference_db > 0]:
            sentences.append(f"At {len(sizes)} of them it is {_span(sizes)} dB {side} the model.")
    if silent := sum(c.difference_db is None for c in missed):
        sentences.append(f"At {silent} of them there is none to measure.")
    pairs = [(c.point.beta, c.point.rectifier_input) for c in missed]
    if known := [(beta.linear, power.value_db + 30) for beta, power in pairs if beta and power]:
        betas, inputs_dbm = zip(*known, strict=True)
        sentences.append(
            f"There beta is {_span(betas, 2)} at {_span(inputs_dbm, 0)} dBm into the rectifier; "
            f"the model has {model_beta:g}."
        )
    return " ".join(sentences)
