"""A null's two records: the sounding, and the frame whose precoder is built from it."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np

from hil.campaign.course import Course
from hil.campaign.steering import Made, StandIn, Steering
from hil.campaign.steps import Step
from hil.capture.layout import as_content
from hil.experiments.null.analysis import aligned
from hil.model import Channels, draw_channels
from hil.settings.campaign import Campaign
from hil.threads import one_thread
from hil.units import Complexes, as_complex
from hil.waveform.frames import Waveform, resample, sounding_blocks, to_dac
from hil.waveform.null import emulate, null_frame
from hil.waveform.sounding import estimate_channel

_CREST_DB = 3.0
"""How much peakier than its stand-in a null frame may be, once its precoder comes from a sounding."""


class NullSteering(Steering):
    side_kinds = ("sounding",)

    def extra_records(self, campaign: Campaign, points: int) -> int:
        return points

    def arrange(self, campaign: Campaign, steps: list[Step], slots: Mapping[Hashable, int]) -> list[Step]:
        found = []
        for step in steps:
            if step.kind == "point":
                found += [replace(step, kind="sounding"), replace(step, kind="null", waveform=slots[object()])]
            else:
                found.append(step)
        return found

    def frame(self, campaign: Campaign) -> Complexes:
        return emulate(_sounding(campaign), _channels(campaign).server_to_node[0, 0, 0])

    def stand_in(self, campaign: Campaign, waveform: Waveform) -> StandIn:
        made = null_signal(campaign, as_complex(waveform.samples))
        ideal = to_dac(made.frame, campaign.waveform.oversampling)
        return StandIn(replace(ideal, level_dbfs=ideal.level_dbfs - _CREST_DB), made.content.dtype)

    def make(self, course: Course, index: int) -> Made:
        campaign = course.plan.signal(course.plan.steps[index]).campaign
        with one_thread():
            return null_signal(campaign, as_complex(course.capture.iq(index - 1)))


def null_signal(campaign: Campaign, heard: Complexes) -> Made:
    """From a record of the sounding. The estimator is not told the emulated channel."""
    assert campaign.null is not None
    settings, grid, channels = campaign.waveform, campaign.waveform.grid, _channels(campaign)
    sent = resample(_sounding(campaign).ravel(), settings.period)
    used = (campaign.null.sounding_blocks or settings.blocks) * grid.block * settings.oversampling
    estimate = estimate_channel(sent, aligned(sent, heard), used, grid.cyclic_prefix, settings.oversampling)
    frame, content = null_frame(grid, estimate, channels, settings.qam_order, settings.blocks, settings.seed)
    return Made(emulate(frame, channels.server_to_node[0, 0, 0]), as_content(vars(content)))


def _sounding(campaign: Campaign) -> Complexes:
    settings = campaign.waveform
    return sounding_blocks(settings.grid, np.random.default_rng([settings.seed, 1, 3]), settings.blocks)


def _channels(campaign: Campaign) -> Channels:
    assert campaign.null is not None
    return draw_channels(campaign.waveform.cyclic_prefix + 1, campaign.null.tap_decay, campaign.waveform.seed)
