"""The sweep's points, its reference point, and the paper's signal."""

import itertools
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hil.campaign.steering import Steering
from hil.campaign.steps import Step
from hil.experiments.sweep.foresight import undecidable
from hil.settings.campaign import Campaign
from hil.units import Complexes
from hil.waveform.frames import server_frame

if TYPE_CHECKING:
    from hil.campaign.plan import Plan


class SweepSteering(Steering):
    def warnings(self, plan: "Plan") -> list[str]:
        return undecidable(plan)

    def count(self, campaign: Campaign) -> int:
        return len(campaign.sweep.tx_power_dbm) * len(campaign.sweep.rho) * campaign.sweep.repeats

    def extra_records(self, campaign: Campaign, points: int) -> int:
        return 1 - (-points // every) if (every := campaign.sweep.reference_every) else 0

    def points(self, campaign: Campaign, start: Step) -> list[Step]:
        sweep = campaign.sweep
        settings = list(itertools.product(range(sweep.repeats), sweep.tx_power_dbm, sweep.rho))
        if sweep.shuffle:
            settings = [settings[i] for i in np.random.default_rng(sweep.seed).permutation(len(settings))]
        return [replace(start, tx_power_dbm=power_dbm, rho=rho, repeat=repeat) for repeat, power_dbm, rho in settings]

    def arrange(self, campaign: Campaign, steps: list[Step], slots: Mapping[Hashable, int]) -> list[Step]:
        """Each variant has its own reference: before its first point, after every so many, and after its last."""
        sweep = campaign.sweep
        if not (every := sweep.reference_every):
            return steps
        middle_dbm = sorted(sweep.tx_power_dbm)[len(sweep.tx_power_dbm) // 2]
        middle_rho = min(sweep.rho, key=lambda rho: abs(rho - 0.5))
        total, taken, found = Counter(step.variant for step in steps), Counter[int](), []
        for step in steps:
            reference = replace(step, kind="reference", tx_power_dbm=middle_dbm, rho=middle_rho, repeat=0)
            count = taken[step.variant] = taken[step.variant] + 1
            found += [reference, step] if count == 1 else [step]
            if count % every == 0 or count == total[step.variant]:
                found.append(replace(reference, repeat=-(-count // every)))
        return found

    def frame(self, campaign: Campaign) -> Complexes:
        settings = campaign.waveform
        return server_frame(
            settings.grid, settings.phase, settings.qam_order, settings.blocks, settings.seed, campaign.model.tap_decay
        )
