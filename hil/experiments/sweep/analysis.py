"""The sweep's results: points, the means of their repeats, and a fit and verdicts for each value of the axes."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from hil.analysis.columns import ResultTable
from hil.analysis.experiment import Analysed, Analysis, Floors, Found, Task
from hil.analysis.samples import cancel_record
from hil.analysis.uncertainty import Estimate
from hil.capture.reader import Capture
from hil.experiments.sweep.fits import Fit, Reception, fit_model, noise_reference, noise_rise_db, over_own_noise_db
from hil.experiments.sweep.points import UNHEARD, WITH_INTERVALS, Measured, Point, mean_of, measure, publish
from hil.experiments.sweep.sent import Sent, poor_text, without_rates_text
from hil.experiments.sweep.splitting import does_splitting_pay, summary
from hil.experiments.sweep.verdicts import Finding, judge_dc, judge_residual, smooth_rejected_in_all
from hil.model.montecarlo import Mapper
from hil.settings.campaign import PAPERS_KIND, Model
from hil.settings.swept import Swept, swept_text

_INTERVALS = dict.fromkeys(WITH_INTERVALS, "intervals")
_NAMED_GROUPS = 4


@dataclass(frozen=True)
class Drift:
    """The spread of the reference point over the run, highest less lowest."""

    carrier_hz: float
    references: int
    received_db: float | None
    residual_db: float | None
    dc_db: float | None
    swept: Swept


@dataclass(frozen=True)
class Group:
    """The settings that share one value of every axis. Nothing is fitted or judged across groups."""

    swept: Swept
    fit: Fit
    findings: dict[str, Finding]
    waveform: Sent


class SweepAnalysis(Analysis):
    kinds = ("point", "reference")
    tables: ClassVar[dict[str, ResultTable]] = {
        "points": ResultTable(Point, _INTERVALS, counts=True),
        "settings": ResultTable(Point, _INTERVALS, repeats=False),
    }

    def analyse(self, task: Task, so_far: Analysed) -> Analysed:
        so_far = replace(so_far, found=so_far.found | {"canceller": task.method.canceller})
        if task.row["kind"] not in self.kinds or task.row["far_waveform"] >= 0:
            return so_far
        if not len(task.iq):
            return replace(so_far, samples=UNHEARD)
        oversampling = task.campaign.waveform.oversampling
        samples = cancel_record(task.tx, task.iq, task.full_scale, oversampling, task.method, task.shared)
        return replace(so_far, samples=samples)

    def results(self, capture: Capture, analysed: Sequence[Analysed], noise: Floors) -> Found:
        """Every record whose self-interference was cancelled is a point, whichever experiment took it."""
        model, calibrated = capture.campaign.model, capture.setup["calibration"] is not None
        measured = []
        for one in analysed:
            if one.samples:
                row = {key: value for key, value in capture.row(one.index).items() if "load_sweep" not in key}
                floor = noise.get(row["floor"])
                measured.append(measure(one.index, row, one.samples, floor, capture.acquisition, calibrated))
        points = [point for point in measured if point.row["kind"] != "reference"]
        means = [mean_of(repeats) for repeats in _by_setting(points)]
        by_variant = {key: list(own) for key, own in itertools.groupby(means, lambda point: point.row["variant"])}
        canceller = analysed[0].found.get("canceller") if analysed else None
        gains_db: dict[int, set[float]] = {key: set() for key in range(len(capture.variants))}
        for point in points:
            gains_db[point.row["variant"]] |= set() if point.rx_gain_db is None else {point.rx_gain_db}
        groups = [
            _group(swept, by_variant.get(key, []), capture, canceller, sorted(gains_db[key]))
            for key, swept in enumerate(capture.variants)
        ]
        published = _published(points, means, model, groups)
        flags = {point.eta_e_lossless_extrapolated for point in published} - {None}
        return {
            "points": published,
            "eta_e_lossless_extrapolated": any(flags) if flags else None,
            "settings": _published(means, means, model, groups),
            "groups": groups,
            "fit": groups[0].fit if len(groups) == 1 else fit_model([], capture.campaign),
            "findings": {name: _common_finding(name, groups) for name in groups[0].findings},
            "splitting": [] if any(group.waveform.kind == PAPERS_KIND for group in groups) else None,
            "splitting_text": "",
            "drift": [_drift(own) for own in _by_setting([p for p in measured if p.row["kind"] == "reference"])],
        }

    def finish(self, capture: Capture, found: Found, mapper: Mapper) -> Found:
        if not capture.acquisition["has_receiver"]:
            return {"splitting_text": "Cannot tell: the bench has no receiver."}
        groups = found["groups"]
        left_out = without_rates_text(group.waveform.kind for group in groups)
        if found["splitting"] is None:
            return {"splitting_text": f"Cannot tell. {left_out}"}
        settings = [one for one in found["settings"] if capture.campaign_at(one.index).waveform.kind == PAPERS_KIND]
        answers = does_splitting_pay(capture, settings, [group.fit.leakage_db for group in groups], mapper)
        text = f"{summary(answers, capture.campaign.verdict)} {left_out}".strip()
        if any(capture.campaign_at(one.index).waveform.max_papr_db != "none" for one in settings):
            text += " The rates do not count the distortion that the limit on the PAPR adds to the data."
        return {"splitting": answers, "splitting_text": text}

    def notes(self, capture: Capture, found: Found) -> list[str]:
        if not capture.acquisition["has_receiver"]:
            return []
        groups = found["groups"]
        notes = [poor_text(group.waveform, group.swept) for group in groups if group.waveform.too_poor_to_train]
        notes.append(without_rates_text(group.waveform.kind for group in groups))
        return list(dict.fromkeys(filter(None, notes)))


def _published(
    points: Sequence[Measured], means: Sequence[Measured], model: Model, groups: Sequence[Group]
) -> list[Point]:
    """The model's residual is given over each point's own noise, as the measured one is."""

    def curve(point: Measured) -> tuple[int, float]:
        return point.row["variant"], point.row["carrier_hz"]

    references = {key: noise_reference(list(own), model) for key, own in itertools.groupby(means, curve)}
    found = []
    for point in points:
        one, rise_db = publish(point, model), noise_rise_db(point, references[curve(point)])
        if rise_db and (model_db := one.model_residual_over_noise_db):
            one = replace(one, model_residual_over_noise_db=over_own_noise_db(model_db, rise_db))
        sent = groups[point.row["variant"]].waveform
        found.append(replace(one, papr_db=sent.papr_db, too_poor_to_train=bool(sent.too_poor_to_train)))
    return found


def _by_setting(points: Sequence[Measured]) -> list[list[Measured]]:
    def setting(point: Measured) -> tuple[float, ...]:
        return point.row["variant"], point.row["carrier_hz"], point.row["tx_power_dbm"], point.row["rho"]

    return [list(group) for _, group in itertools.groupby(sorted(points, key=setting), key=setting)]


def _group(
    swept: Swept, means: Sequence[Measured], capture: Capture, canceller: str | None, gains_db: Sequence[float]
) -> Group:
    campaign, heard = capture.campaign, capture.acquisition["has_receiver"]
    reception = _reception(capture, means[0], canceller) if heard and means else None
    sent = _sent(capture, swept, means)
    fitted = [replace(point, residual=None) for point in means] if sent.too_poor_to_train else means
    fit = fit_model(fitted, campaign, reception, gains_db)
    residual = Finding("inconclusive", "The bench has no receiver, so the residual is not tested.")
    if heard and sent.too_poor_to_train:
        residual = Finding("inconclusive", poor_text(sent, {}))
    elif heard:
        residual = judge_residual(means, campaign, fit)
    return Group(swept, fit, {"sic_residual": residual, "harvested_dc": judge_dc(means, campaign)}, sent)


def _sent(capture: Capture, swept: Swept, means: Sequence[Measured]) -> Sent:
    kind, slots = capture.campaign.at(swept).waveform.kind, {point.row["waveform"] for point in means}
    if len(slots) != 1 or capture.campaign.link:
        return Sent(kind, None, None)
    return Sent.of(kind, capture.waveform(slots.pop()))


def _reception(capture: Capture, point: Measured, canceller: str | None) -> Reception:
    if first := capture.acquisition.get("first_active"):
        return Reception(first["part"], first["gain_db"], canceller)
    # An older capture names no such part. There it is the receiver, behind the circulator's stated leakage.
    bench, gain_db = capture.bench, point.row["receive_gain_db"]
    if circulator := bench.one("circulator"):
        gain_db += getattr(bench, circulator).leakage_db or math.nan
    return Reception(bench.one("receiver") or "receiver", gain_db if math.isfinite(gain_db) else None, canceller)


def _common_finding(name: str, groups: Sequence[Group]) -> Finding:
    """A verdict holds for the campaign only if every group gives it."""
    findings = [group.findings[name] for group in groups]
    if len(findings) == 1:
        return findings[0]
    count, missed = sum(one.settings for one in findings), tuple(index for one in findings for index in one.missed)
    rejected = smooth_rejected_in_all(findings)
    where: dict[str, list[str]] = {}
    for group, finding in zip(groups, findings, strict=True):
        where.setdefault(finding.verdict, []).append(swept_text(group.swept))
    if len(where) == 1:
        text = f"So in each of the {len(groups)} groups, judged apart. At {swept_text(groups[0].swept)}: "
        return Finding(findings[0].verdict, text + findings[0].text, count, missed, rejected)
    told = [
        f'"{verdict}" at {"; ".join(own[:_NAMED_GROUPS])}'
        + f" and {len(own) - _NAMED_GROUPS} more" * (len(own) > _NAMED_GROUPS)
        for verdict, own in where.items()
    ]
    text = f"The groups are judged apart, and differ: {', but '.join(told)}."
    return Finding("inconclusive", text, count, missed, rejected)


def _drift(references: Sequence[Measured]) -> Drift:
    def spread(estimates: Sequence[Estimate | None]) -> float | None:
        values = [estimate.value_db for estimate in estimates if estimate]
        return max(values) - min(values) if values else None

    row = references[0].row
    received_db = spread(
        [Estimate(p.samples.received_db + p.row["rx_full_scale_dbm"]) for p in references if p.row["samples"]]
    )
    residual_db, dc_db = spread([p.left_at_input for p in references]), spread([p.dc for p in references])
    return Drift(row["carrier_hz"], len(references), received_db, residual_db, dc_db, row["swept"])
