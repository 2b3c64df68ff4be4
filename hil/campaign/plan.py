"""A campaign and a bench, checked against each other and turned into a list of steps. Touches no instrument."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.bench.budget import Load, overloads, worst_loads
from hil.bench.chain import Chain
from hil.bench.interlock import Sending, State, quiet_state, restarting, situations
from hil.bench.overview import overview
from hil.bench.parts import Parts
from hil.bench.taps import place_of, shortfall_db
from hil.campaign.axes import read_axes
from hil.campaign.order import check_size, list_steps
from hil.campaign.steering import Steering, steering_for
from hil.campaign.steps import Step
from hil.campaign.variants import Signal, Variant, last_answer, list_variants
from hil.campaign.waveforms import read_recordings, rounding_warning, with_recordings
from hil.capture import layout
from hil.errors import InputError
from hil.settings.bench import Bench
from hil.settings.campaign import Campaign
from hil.settings.swept import swept_text
from hil.tuning.tuner import most_records
from hil.waveform.frames import Waveform

# For the time estimate: USB transfer, and one exchange.
_SAMPLES_PER_S = 5.3e6
_OVERHEAD_S = 0.05
_USUAL_TUNING = 5
"""Records for each point and tap."""


@dataclass(frozen=True, eq=False)
class Plan:
    parts: Parts
    campaign: Campaign
    steps: list[Step]
    variants: list[Variant]
    steering: Sequence[Steering]
    _split: dict[tuple[float, int, float], State] = field(default_factory=dict, repr=False)

    @property
    def axes(self) -> list[str]:
        """Their keys, outermost first."""
        return list(self.variants[0].swept)

    @cached_property
    def signals(self) -> list[Signal]:
        """By their rows of /waveforms."""
        return list(dict.fromkeys(variant.signal for variant in self.variants))

    @cached_property
    def samples(self) -> int:
        """In the longest record."""
        return max(step.samples for step in self.steps)

    @property
    def waveform_shape(self) -> tuple[int, int]:
        """The number of waveforms, and the length of the longest."""
        slots = 1 + max(max(step.waveform, step.far_waveform) for step in self.steps)
        return slots, max(signal.campaign.waveform.period for signal in self.signals)

    @cached_property
    def content(self) -> np.dtype[np.void] | None:
        dtypes = [signal.stand_in.content for signal in self.signals if signal.stand_in]
        return layout.common_content(dtypes) if dtypes else None

    def signal(self, step: Step) -> Signal:
        return self.variants[step.variant].signal

    def chain(self, step: Step) -> Chain:
        return self.parts.at(step.carrier_hz, self.variants[step.variant].on_bench)

    def label(self, step: Step) -> str:
        swept = self.variants[step.variant].swept
        return f"{step}, {swept_text(swept)}" if swept else str(step)

    @cached_property
    def side_kinds(self) -> set[str]:
        return {kind for one in self.steering for kind in one.side_kinds}

    def is_prepared(self, index: int) -> bool:
        """Whether the record before this one only prepares it."""
        return index > 0 and self.steps[index - 1].kind in self.side_kinds

    @property
    def tuning_rows(self) -> int:
        """The most tuning records that the run can take."""
        taps = len(self.parts.cables.taps)
        return sum(step.waveform >= 0 for step in self.steps) * most_records(taps) if taps else 0

    def quiet(self, step: Step) -> State:
        """The bench tuned for a step, with RF off."""
        settings = self.signal(step).campaign.waveform
        return quiet_state(self.chain(step), settings.sample_rate_hz, settings.signal_hz)

    def state(self, step: Step, waveform: Waveform | None = None) -> State:
        """A far end is at the most that it can give: its level is known only once the noise has been measured."""
        if step.waveform < 0:
            return self.quiet(step)
        signal = self.signal(step)
        stand_in = signal.stand_in.waveform if signal.stand_in else signal.waveform
        waveform = waveform or (signal.waveform if step.waveform == signal.slot else stand_in)
        state = replace(self._with_split(step), radio=Sending(waveform, self._tx_gain_db(step, waveform)))
        if step.far_waveform >= 0 and self.parts.far_end:
            loudest = replace(stand_in, level_dbfs=0.0, peak_dbfs=0.0)
            return replace(state, far_end=Sending(loudest, self.parts.drivers[self.parts.far_end].tx_gain_db.high))
        return state

    def _with_split(self, step: Step) -> State:
        if (key := (step.carrier_hz, step.variant, step.rho)) not in self._split:
            try:
                split = self.chain(step).split(step.rho if self.campaign.sweep.gives_rho else None)
            except InputError:
                raise
            except ValueError as error:
                raise self.campaign.error("sweep.rho", str(error)) from None
            self._split[key] = self.quiet(step).with_split(split)
        return self._split[key]

    def _tx_gain_db(self, step: Step, waveform: Waveform) -> float:
        chain, gains = self.chain(step), self.parts.drivers[self.parts.radio].tx_gain_db
        gain_db = chain.tx_gain_db(step.tx_power_dbm, waveform.level_dbfs)
        if not gains.low <= gain_db <= gains.high:
            low, high = (chain.tx_power_dbm(waveform.level_dbfs + end) for end in (gains.low, gains.high))
            at = f" at {swept_text(swept)}" if (swept := self.variants[step.variant].swept) else ""
            raise self.campaign.error(
                "sweep.tx_power_dbm",
                f"{step.tx_power_dbm:g} dBm is out of reach{at}: with this waveform's peaks the bench gives "
                f"{low:.1f} to {high:.1f} dBm; stay within that, or change the gain after the radio",
            )
        if (top_db := chain.calibrated_up_to_db) is not None and gain_db + waveform.level_dbfs > top_db + 1:
            raise self.campaign.error(
                "sweep.tx_power_dbm",
                f"the calibration ends at {chain.tx_power_dbm(top_db):.1f} dBm; stay below that, or run "
                f"`hil calibrate` with --up-to {step.tx_power_dbm + 1:g}",
            )
        return gain_db

    def _choices(self, step: Step) -> list[Step]:
        return last_answer(one.choices(self, step) for one in self.steering) or [step]

    @cached_property
    def distinct(self) -> list[tuple[Step, State]]:
        """Each distinct state once, and all that the run could choose.

        The interlock's way between two of them does not depend on which they are.
        """
        steps = {(s.kind, s.carrier_hz, s.variant, repr((s.tx_power_dbm, s.rho))): s for s in self.steps}
        return [(chosen, self.state(chosen)) for step in steps.values() for chosen in self._choices(step)]

    def states(self) -> Iterator[tuple[State, str]]:
        return ((state, self.label(step)) for step, state in self.distinct)

    @cached_property
    def loads(self) -> list[Load]:
        return worst_loads(self.parts, situations(self.parts, self.states()))

    @property
    def safe(self) -> bool:
        return not overloads(self.loads)

    @cached_property
    def overview(self) -> dict[str, Any]:
        """The wiring, with each part's level from our own transmitter at the first point, and its worst case."""
        first = next(step for step in self.steps if step.kind not in ("noise", "reference"))
        return overview(self.parts, replace(self.state(self._choices(first)[-1]), far_end=None), self.loads)

    @cached_property
    def warnings(self) -> list[str]:
        """What the interlock lets pass but a user should know, and why the plan cannot answer its questions."""
        split = self.parts.cables.split
        cases = ((restarting(state.situation(), split), "") for _, state in self.distinct)
        exposed = [
            f"If {' or '.join(split)} loses power with RF on and opens, the {load.part} could get {load.excess_db:.1f} "
            f"dB more than it bears. To be safe from that too, {load.fix}."
            for load in (overloads(worst_loads(self.parts, cases)) if self.safe else ())
        ]
        rounded = dict.fromkeys(filter(None, (rounding_warning(one.campaign.waveform) for one in self.signals)))
        read = dict.fromkeys(note for one in self.signals for file in one.recordings.values() for note in file.notes)
        foreseen = [text for one in self.steering for text in one.warnings(self)]
        return [*exposed, *self._weak_taps(), *rounded, *read, *foreseen]

    def _weak_taps(self) -> list[str]:
        states = (state for _, state in self.distinct if state.radio and self.parts.cables.taps)
        short_db = max((shortfall_db(state.chain, state.settings) for state in states), default=0.0)
        if short_db <= 0:
            return []
        return [
            f"Wide open, the canceller's taps may be {short_db:.1f} dB weaker than the echo, and then cancel little. "
            "Couple more into them, or weaken the echo before the combiner."
        ]

    @property
    def points(self) -> int:
        return sum(step.kind not in {"noise", *self.side_kinds} for step in self.steps)

    @property
    def file_bytes(self) -> int:
        content_bytes = self.content.itemsize if self.content else 0
        tuning_bytes = self.tuning_rows * layout.tuning_dtype(len(self.parts.controls)).itemsize
        return layout.file_bytes(len(self.steps), self.samples, *self.waveform_shape, content_bytes) + tuning_bytes

    @property
    def duration_s(self) -> float:
        waiting_s = _OVERHEAD_S + self.campaign.run.settle_s
        readings_s = [self.parts.reading_s(variant.on_bench) for variant in self.variants]

        def record_s(step: Step) -> float:
            rate_hz = self.signal(step).campaign.waveform.sample_rate_hz
            capture_s = step.samples / rate_hz + step.samples / _SAMPLES_PER_S
            tuning = _USUAL_TUNING * len(self.parts.cables.taps) * (step.waveform >= 0)
            return max(capture_s, readings_s[step.variant]) + tuning * (capture_s + waiting_s)

        return 3 + sum(waiting_s + record_s(step) for step in self.steps)

    def table(self) -> NDArray[np.void]:
        return np.array([tuple(vars(step).values()) for step in self.steps], dtype=layout.PLAN)


def make_plan(bench: Bench, campaign: Campaign) -> Plan:
    for name, section in campaign.experiments.items():
        for kind, purpose in section.needs.items():
            if not bench.one(kind):
                raise bench.error(
                    kind, f"is missing, and [{name}] in {campaign.path} needs {purpose}; add the part and wire it"
                )
    parts, steering = Parts(bench), steering_for(campaign)
    axes = read_axes(parts, campaign)
    # The capture keeps the parsed values, so that a resumed run may write the same ones in another way.
    sweep = campaign.sweep.model_copy(update={"axes": {axis.key: list(axis.values) for axis in axes}})
    campaign = _at_the_radios_rate(parts, campaign.model_copy(update={"sweep": sweep}))
    check_size(campaign, axes, steering, 0, False)
    recordings = read_recordings(parts, campaign, axes)
    campaign = with_recordings(campaign, recordings)
    variants = list_variants(parts, campaign, axes, steering, recordings)
    if parts.receiver:
        auto_gain = parts.at(campaign.sweep.carrier_hz[0], variants[0].on_bench).auto_gain
        check_size(campaign, axes, steering, max(variant.signal.samples for variant in variants), auto_gain)
    _check_carriers(parts, campaign, variants)
    return Plan(parts, campaign, list_steps(parts, campaign, axes, variants, steering), variants, steering)


def _at_the_radios_rate(parts: Parts, campaign: Campaign) -> Campaign:
    """The default sample rate gives way to a radio that has only one."""
    if "sample_rate_hz" in campaign.waveform.model_fields_set:
        return campaign
    rates = [parts.drivers[name].sample_rate_hz for name in parts.radios]
    rate_hz = next((steps.low for steps in rates if steps.low == steps.high), campaign.waveform.sample_rate_hz)
    return campaign.model_copy(update={"waveform": campaign.waveform.model_copy(update={"sample_rate_hz": rate_hz})})


def _check_carriers(parts: Parts, campaign: Campaign, variants: Sequence[Variant]) -> None:
    for carrier_hz in campaign.sweep.carrier_hz:
        for variant in variants:
            try:
                (chain := parts.at(carrier_hz, variant.on_bench)).check_ranges()
                if parts.cables.taps:
                    place_of(chain, chain.gains.open[0])  # It refuses a tap that leads nowhere.
            except InputError:
                raise
            except ValueError as error:
                raise campaign.error("sweep.carrier_hz", str(error)) from None
