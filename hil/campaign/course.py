"""The course of a run: what the experiments may consult and store as they decide the next record.

They decide from the capture's finished records alone, so a resumed run carries on as the first would have.
"""

import contextlib

import numpy as np
from numpy.typing import NDArray

from hil.analysis.records import noise_power
from hil.analysis.uncertainty import Estimate, average
from hil.bench.interlock import State
from hil.campaign.plan import Plan
from hil.campaign.steering import steering_for
from hil.campaign.steps import Step
from hil.campaign.variants import last_answer
from hil.capture.reader import Capture, Damaged
from hil.capture.writer import Writer
from hil.waveform.frames import Waveform, to_dac


class Course:
    def __init__(self, plan: Plan, capture: Capture, writer: Writer, done: set[int]) -> None:
        self.plan, self.capture, self.log = plan, capture, writer.log
        self._writer, self._steering = writer, steering_for(plan.campaign)
        self._stored = {slot for i in done for slot in (plan.steps[i].waveform, plan.steps[i].far_waveform)}
        self._loaded: dict[int, Waveform] = {}
        self._noise: dict[int, tuple[int, Estimate | None]] = {}

    def prepare(self, index: int) -> tuple[Step, State]:
        """Its waveforms are in the capture when this returns."""
        step = self.plan.steps[index]
        for one in self._steering:
            step = one.choose(self, index, step)
        if step.waveform < 0:
            return step, self.plan.state(step)
        in_use = (self.plan.signal(step).slot, step.waveform, step.far_waveform)
        self._loaded = {slot: waveform for slot, waveform in self._loaded.items() if slot in in_use}
        state = self.plan.state(step, self.stored(step.waveform) or self._make(index, step))
        for one in self._steering:
            state = one.complete(self, step, state)
        return step, state

    def stored(self, slot: int) -> Waveform | None:
        """The stored samples where records use them: another machine might round the same design differently."""
        if slot not in self._loaded and slot in self._stored:
            with contextlib.suppress(Damaged):
                self._loaded[slot] = Waveform.of(self.capture.waveform(slot))
        return self._loaded.get(slot)

    def store(self, slot: int, waveform: Waveform, content: NDArray[np.void] | None = None) -> Waveform:
        self._writer.add_waveform(slot, waveform.samples, content)
        self._stored.add(slot)
        self._loaded[slot] = waveform
        return waveform

    def floors(self) -> dict[int, Estimate]:
        """The noise so far, by the records' `floor`."""
        capture = Capture(self.capture.path)
        for index in capture.indices("noise"):
            if index not in self._noise:
                with contextlib.suppress(Damaged):
                    self._noise[index] = (capture.row(index)["floor"], noise_power(capture, index))
        found: dict[int, list[Estimate]] = {}
        for floor, power in self._noise.values():
            if power:
                found.setdefault(floor, []).append(power)
        return {floor: average(powers) for floor, powers in found.items()}

    def _make(self, index: int, step: Step) -> Waveform:
        signal = self.plan.signal(step)
        if step.waveform == signal.slot:
            return self.store(step.waveform, signal.waveform)
        made = last_answer(one.make(self, index) for one in self._steering)
        assert made is not None
        return self.store(step.waveform, to_dac(made.frame, signal.campaign.waveform.oversampling), made.content)
