"""Before a run: why a sweep will not be able to decide, and the points that would let it."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hil.bench.expected import windows
from hil.campaign.steps import Step
from hil.experiments.sweep.sent import Sent, poor_text, without_rates_text
from hil.experiments.sweep.step import narrow_gaps, points_to_add, rho_text
from hil.settings.campaign import PAPERS_KIND
from hil.units import to_db

if TYPE_CHECKING:
    from hil.campaign.plan import Plan

_UNSPLIT = 0.999
_LOWEST_RHO = 0.1
"""Below this, splitting costs so much signal that gaps in rho seldom hide a gain."""
_USUAL_RHO = (0.1, 0.2, 0.3, 0.45, 0.6, 0.75, 0.9)
_AUTO = 'set {}.gain_db = "auto"'


def undecidable(plan: "Plan") -> list[str]:
    """Each reason once. Another experiment's points, and a bench without a receiver, are not for these questions."""
    if not plan.parts.receiver:
        return []
    groups: dict[tuple[float, int], list[Step]] = defaultdict(list)
    for step in plan.steps:
        if step.kind == "point" and step.far_waveform < 0 and step.repeat == 0:
            groups[step.carrier_hz, step.variant].append(step)
    found: dict[str, None] = {}
    baselines = []
    kinds = {signal: signal.campaign.waveform.kind for signal in plan.signals}
    own = {signal: Sent.of(kind, signal.waveform.samples) for signal, kind in kinds.items() if kind != PAPERS_KIND}
    for steps in groups.values():
        chain, gives_rho = plan.chain(steps[0]), plan.campaign.sweep.gives_rho
        rho = [chain.split(step.rho if gives_rho else None).rho for step in steps]
        sent = own.get(plan.signal(steps[0]))
        if sent and sent.too_poor_to_train:
            found[poor_text(sent, plan.variants[steps[0].variant].swept)] = None
        else:
            found |= dict.fromkeys(_about_the_step(plan, steps, rho))
        if sent:
            found[without_rates_text(kinds.values())] = None
            continue
        found |= dict.fromkeys(_about_rho(plan, rho))
        if unsplit := [step for step, share in zip(steps, rho, strict=True) if share > _UNSPLIT]:
            baselines += [max(unsplit, key=lambda step: step.tx_power_dbm)] * (min(rho) <= _UNSPLIT)
    return [*found, *_about_the_baseline(plan, baselines)]


def _about_the_step(plan: "Plan", steps: Sequence[Step], rho: Sequence[float]) -> Iterator[str]:
    p_th_dbm, max_gap_db = plan.campaign.model.p_th_dbm, plan.campaign.verdict.max_gap_db
    levels_dbm = {step.tx_power_dbm + to_db(share) for step, share in zip(steps, rho, strict=True) if share > 0}
    if not narrow_gaps(levels_dbm, (p_th_dbm, p_th_dbm), max_gap_db):
        powers_dbm = plan.campaign.sweep.tx_power_dbm
        beyond = ", or set model.p_th_dbm to a level that this bench reaches" * (max(powers_dbm) < p_th_dbm)
        yield (
            f"No two points lie within {max_gap_db:g} dB of each other on both sides of rho P = P_th = {p_th_dbm:g} "
            f"dBm, so the residual cannot be found to agree; add {points_to_add(p_th_dbm, powers_dbm)}{beyond}."
        )


def _about_rho(plan: "Plan", rho: Sequence[float]) -> Iterator[str]:
    if max(rho) <= _UNSPLIT:
        yield "Without rho = 1 there is no baseline, so the sweep cannot tell whether splitting pays; add rho = 1."
    ends = sorted({_LOWEST_RHO, 1.0, *(share for share in rho if share > _LOWEST_RHO)})
    wide = [(a, b) for a, b in itertools.pairwise(ends) if to_db(b / a) > plan.campaign.verdict.max_gap_db + 0.1]
    if wide:
        added = [one for a, b in wide for one in _USUAL_RHO if a <= one < b and not np.isclose(rho, one, 0.1).any()]
        yield (
            "The values of rho are too few to exclude a gain between them; "
            f"add rho = {rho_text(added or [(a * b) ** 0.5 for a, b in wide])}."
        )


def _about_the_baseline(plan: "Plan", baselines: Sequence[Step]) -> Iterator[str]:
    """Where the gain is swept, its lowest value serves as the baseline."""
    receiver = plan.parts.receiver or ""
    families: dict[tuple[float, str], list[tuple[float, float, Step]]] = defaultdict(list)
    for step in baselines:
        chain, state = plan.chain(step), replace(plan.state(step), far_end=None)
        if not state.radio:
            continue
        level_dbm = to_db(windows(state, [receiver])[receiver].high_w) + 30
        headroom_db = np.inf if chain.auto_gain else chain.rx_full_scale_dbm - level_dbm
        peak_db = state.radio.waveform.peak_dbfs - state.radio.waveform.level_dbfs
        others = {key: value for key, value in chain.swept.items() if key != f"{receiver}.gain_db"}
        families[step.carrier_hz, repr(others)].append((headroom_db, peak_db, step))
    best = [max(family, key=lambda entry: entry[0]) for family in families.values()]
    if not best:
        return
    headroom_db, peak_db, step = min(best, key=lambda entry: entry[0])
    if headroom_db < peak_db:
        yield (
            f"At {plan.label(step)}, the peaks will be {peak_db - headroom_db:.1f} dB above the receiver's full scale, "
            f"and a clipped baseline decides nothing; {_AUTO.format(receiver)}."
        )
    elif headroom_db < plan.campaign.verdict.headroom_db:
        yield (
            f"At {plan.label(step)}, the level will be only {headroom_db:.1f} dB below the receiver's full scale, "
            f"so a gain from splitting could be due to the fixed receive gain; {_AUTO.format(receiver)}."
        )
