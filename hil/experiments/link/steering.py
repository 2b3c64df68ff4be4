"""What the far end sends at each point, and how loudly."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace

from hil.bench.interlock import Sending, State
from hil.campaign.course import Course
from hil.campaign.plan import Plan
from hil.campaign.steering import Made, StandIn, Steering
from hil.campaign.steps import Step
from hil.capture.layout import as_content
from hil.experiments.link.level import drive_for_n0_db
from hil.experiments.link.pooling import MIN_RECORDS, UNSPLIT
from hil.model import draw_channels
from hil.settings.campaign import Campaign
from hil.threads import one_thread
from hil.waveform.frames import Waveform, to_dac
from hil.waveform.link import link_frame


class LinkSteering(Steering):
    def warnings(self, plan: Plan) -> list[str]:
        sweep, found = plan.campaign.sweep, []
        if sweep.repeats < MIN_RECORDS:
            found.append(
                f"With sweep.repeats = {sweep.repeats} a link's rates get no interval, so no gain can be claimed; "
                f"take {MIN_RECORDS} at the least, and 6 or more for narrow ones."
            )
        if max(sweep.rho) <= UNSPLIT:
            found.append("Without rho = 1 a link has no baseline, and so no eta_R; add 1 to sweep.rho.")
        return found

    def record_samples(self, campaign: Campaign) -> int:
        """A far end's period starts anywhere, and must lie whole in one record, whatever its clock's drift."""
        period = campaign.waveform.period
        return 2 * period + 2 * (128 + period // 2000)

    def arrange(self, campaign: Campaign, steps: list[Step], slots: Mapping[Hashable, int]) -> list[Step]:
        def slot(step: Step) -> int:
            """Repeats send the same. A point whose rho is still open needs a waveform of its own."""
            setting = (step.carrier_hz, step.variant, step.tx_power_dbm, step.rho)
            return slots[object() if math.isnan(step.rho) else setting]

        return [step if step.kind == "reference" else replace(step, far_waveform=slot(step)) for step in steps]

    def stand_in(self, campaign: Campaign, waveform: Waveform) -> StandIn:
        sweep = campaign.sweep
        made = far_signal(campaign, sweep.carrier_hz[0], max(sweep.tx_power_dbm), max(sweep.rho))
        return StandIn(to_dac(made.frame, campaign.waveform.oversampling), made.content.dtype)

    def complete(self, course: Course, step: Step, state: State) -> State:
        if step.far_waveform < 0:
            return state
        with one_thread():
            return replace(state, far_end=_sending(course, step, state))


def far_signal(campaign: Campaign, carrier_hz: float, tx_power_dbm: float, rho: float) -> Made:
    """At our receiver, in units of the level that stands for N0."""
    assert campaign.link is not None
    settings = campaign.waveform
    content = link_frame(
        campaign.scenario(carrier_hz),
        draw_channels(settings.cyclic_prefix + 1, campaign.model.tap_decay, settings.seed),
        settings.phase,
        tx_power_dbm,
        rho,
        settings.qam_order,
        campaign.link.data_blocks(settings.blocks),
        settings.seed,
    )
    return Made(content.blocks(settings.blocks, settings.qam_order), as_content(vars(content)))


def _sending(course: Course, step: Step, state: State) -> Sending:
    plan, slot = course.plan, step.far_waveform
    assert state.radio is not None and plan.parts.far_end is not None
    campaign, chain = plan.signal(step).campaign, plan.chain(step)
    split, oversampling = chain.split_of(state), campaign.waveform.oversampling
    power_dbm = chain.tx_power_dbm(state.radio.waveform.level_dbfs + state.radio.gain_db)
    made = far_signal(campaign, step.carrier_hz, power_dbm, min(split.rho, 1.0))
    drive_db = made.power_db + drive_for_n0_db(course, step, split)
    gains = plan.parts.drivers[plan.parts.far_end].tx_gain_db
    if not (waveform := course.stored(slot)):
        # What the gain's steps cannot give, the DAC does. Otherwise their rounding would show in eta_R.
        needed_db = drive_db - to_dac(made.frame, oversampling).level_dbfs
        back_off_db = (gains.low - needed_db) % gains.step if needed_db < gains.high else 0.0
        waveform = course.store(slot, to_dac(made.frame, oversampling, back_off_db), made.content)
    gain_db = gains.nearest(drive_db - waveform.level_dbfs)
    if (held_db := min(max(gain_db, gains.low), gains.high)) != gain_db:
        course.log(
            "far end at its limit", f"{plan.label(step)} needs a gain of {gain_db:g} dB, and gets {held_db:g} dB"
        )
    return Sending(waveform, held_db)
