"""Does the bench agree with the campaign's model? The rule is in docs/methods.md."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

from hil.analysis.uncertainty import Estimate
from hil.experiments.sweep.fits import (
    Fit,
    by_carrier,
    nearest_to_p_th,
    noise_reference,
    noise_rise_db,
    over_own_noise_db,
)
from hil.experiments.sweep.points import Measured, is_extrapolated, model_dc, model_residual_db, papers_input_dbm
from hil.experiments.sweep.step import Curve, find_step, points_to_add
from hil.settings.campaign import Campaign, Model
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
    smooth_rejected: bool | None = None
    """Of the residual: whether the points round P_th reject every smooth law, at each carrier. None was not tested."""


@dataclass(frozen=True)
class _Comparison:
    point: Measured
    misses: bool
    half_width_db: float
    difference_db: float | None = None
    """Measured less model; None where one of them is saturated or zero."""


def judge_residual(points: Sequence[Measured], campaign: Campaign, fit: Fit) -> Finding:
    """Each carrier is judged by itself, so that one's points neither fill another's gaps nor dilute its misses."""
    own = {carrier_hz: _judge_carrier(here, campaign) for carrier_hz, here in by_carrier(points).items()}
    if not own:
        return _judge_carrier([], campaign)
    order = ("disagrees", "inconclusive", "agrees")
    carrier_hz, worst = min(own.items(), key=lambda item: order.index(item[1].verdict))
    text = worst.text
    if len(own) > 1:
        alike = sum(one.verdict == worst.verdict for one in own.values())
        text = f"So at {alike} of the {len(own)} carriers, judged apart. At {carrier_hz / 1e6:g} MHz: {text}"
    return Finding(
        worst.verdict,
        f"{text} {_what_p_th_belongs_to(fit)}".strip(),
        sum(one.settings for one in own.values()),
        tuple(index for one in own.values() for index in one.missed),
        smooth_rejected_in_all(list(own.values())),
    )


def smooth_rejected_in_all(findings: Sequence[Finding]) -> bool | None:
    tests = {one.smooth_rejected for one in findings}
    return False if False in tests else None if None in tests else True


def _what_p_th_belongs_to(fit: Fit) -> str:
    if not fit.rx_gains_db:
        return ""
    chain = f"a receive gain of {_span(fit.rx_gains_db, 0)} dB"
    if len(fit.rx_gains_db) > 1 and fit.p_th_rx_gain_db is not None:
        chain = f"the noise at a receive gain of {fit.p_th_rx_gain_db:g} dB (of {_span(fit.rx_gains_db, 0)} dB used)"
    elif len(fit.rx_gains_db) > 1:
        chain = f"each point's own noise as N0, at {chain}"
    chain += f' and the "{fit.canceller}" canceller' * bool(fit.canceller)
    if fit.p_th_dbm is None or fit.p_th_at_input_dbm is None:
        return f"This holds for {chain}."
    return (
        f"The paper's law fits best with P_th = {fit.p_th_dbm:.1f} dBm, which is {fit.p_th_at_input_dbm:.1f} dBm at "
        f"the input of the {fit.p_th_part}, with {chain}."
    )


def _judge_carrier(points: Sequence[Measured], campaign: Campaign) -> Finding:
    model, tolerance_db = campaign.model, campaign.verdict.tolerance_db
    reference, compared = noise_reference(points, model), []

    def expected_db(point: Measured, rho_p_dbm: float) -> float:
        return over_own_noise_db(model_residual_db(model, rho_p_dbm), noise_rise_db(point, reference))

    for point in points:
        assert point.rho_p is not None
        # The model anywhere in the interval of rho P: a point that straddles a step may be on either side.
        low_db, high_db = (expected_db(point, end) for end in point.rho_p.interval_db)
        width_db = point.rho_p.half_width_db
        if point.samples.saturated or math.isinf(low_db):
            agrees = point.samples.saturated and math.isinf(high_db)
            compared.append(_Comparison(point, not agrees, width_db))
        elif residual := point.residual:
            least_db, most_db = residual.interval_db
            misses = least_db > high_db + tolerance_db or most_db < low_db - tolerance_db
            difference_db = residual.value_db - expected_db(point, point.rho_p.value_db)
            finite_db = difference_db if math.isfinite(difference_db) else None
            compared.append(_Comparison(point, misses, math.hypot(width_db, residual.half_width_db), finite_db))
    levels = [_rho_p(comparison) for comparison in compared]
    sides = {x.value_db > model.p_th_dbm for x in levels if abs(x.value_db - model.p_th_dbm) > x.half_width_db}
    # The step is always sought in the residual's power at the input, so that a change of gain cannot pass for one.
    nearest = nearest_to_p_th(points, model)
    rows = [
        (p.rho_p.value_db, p.residual.value_db, p.residual.sigma_db, p.row["rho_error_db"], noise_rise_db(p, nearest))
        for p in points
        if p.rho_p and p.residual and not p.samples.saturated and p.row["rho"] > 0
    ]
    # The error of P is common to all points: it moves the place of the step, and no gap between them.
    shared_db = max((point.tx_power.half_width_db for point in points), default=0.0)
    within = model.p_th_dbm - shared_db, model.p_th_dbm + shared_db
    step = find_step(Curve.of(rows), within, campaign.verdict.max_gap_db)
    p_th, gap = f"P_th = {model.p_th_dbm:g} dBm", ""
    add = f"add {points_to_add(model.p_th_dbm, campaign.sweep.tx_power_dbm)}"
    if len(sides) < 2:
        gap = f"the sweep does not reach clearly to both sides of {p_th}; {add}"
    elif not step:
        gap = f"no two points within {campaign.verdict.max_gap_db:g} dB of each other lie round {p_th}; {add}"
    elif not step.smooth_rejected:
        gap = f"a smooth law fits the points round {p_th} as well as a step does; {add}, with more repeats"
    finding = _decide(compared, campaign, "The residual", gap, _where_residual(compared))
    text = finding.text
    if step and step.smooth_rejected:
        text += f" It steps between rho P = {step.below_dbm:.1f} and {step.above_dbm:.1f} dBm, as no smooth law does."
    elif step and finding.verdict == "disagrees":
        text += f" No step is seen at {p_th}: a smooth law fits as well."
    elif finding.verdict == "disagrees":
        text += f" That holds for the levels measured. The step itself is not tested: {gap}."
    return replace(finding, text=text, smooth_rejected=step.smooth_rejected if step else None)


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
            missing = [d for d in differences if abs(d.value_db) > d.half_width_db + tolerance_db]
            shown_db = (missing or differences)[0].value_db
            compared.append(_Comparison(point, bool(missing), differences[0].half_width_db, shown_db))
        elif point.dc_interval_w and point.dc_interval_w[1] < expected.interval[0] * from_db(-tolerance_db):
            compared.append(_Comparison(point, True, expected.half_width_db))  # Too little to resolve.
    if not any(point.dc_interval_w for point in points):
        return Finding("inconclusive", "No DC power was measured, so the harvester is not tested.")
    compared = [c for c in compared if c.point.harvests]  # Elsewhere both are zero, but for the closed arm.
    finding = _decide(compared, campaign, "The harvested DC power", "", _where_dc(compared, model.beta))
    return replace(finding, text=f"{finding.text} {_level_caveat([c.point for c in compared], model)}".strip())


def _level_caveat(points: Sequence[Measured], model: Model) -> str:
    far = [point for point in points if is_extrapolated(model, point)]
    if not far:
        return ""
    got_dbm = [point.rectifier_input.value_db + 30 for point in far if point.rectifier_input]
    papers_dbm = [level for point in far if (level := papers_input_dbm(model, point)) is not None]
    if got_dbm and papers_dbm:
        levels = f"its input was {_span(got_dbm, 0)} dBm, where the paper's gets {_span(papers_dbm, 0)} dBm"
    else:
        levels = f"the bench loses {_span([-p.harvest_gain.value_db for p in far if p.harvest_gain], 0)} dB on the way"
    return (
        f"At {len(far)} of {len(points)} settings the rectifier worked far from the paper's level: {levels}. "
        "The verdict holds for this level only, and eta_e_lossless is an extrapolation."
    )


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
