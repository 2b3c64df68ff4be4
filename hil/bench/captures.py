"""Looks at each capture as it is taken, so that a spoiled one can be taken again."""

from hil.bench.expected import windows
from hil.bench.interlock import State
from hil.cancellation.inspection import UNCANCELLED_SHARE, Problem, inspect
from hil.cancellation.periodic import Period
from hil.threads import one_thread
from hil.units import Counts, as_complex, dbm_to_w
from hil.waveform.frames import Waveform


class CaptureCheck:
    def __init__(self, full_scale: int) -> None:
        self._full_scale = full_scale
        self._sent: tuple[Waveform, Period] | None = None
        self._previous: Counts | None = None

    def problem(self, state: State, iq: Counts, noise_w: float) -> Problem | None:
        """`noise_w` is at the receiver's input."""
        parts, period = state.chain.parts, None
        if state.radio:
            if not self._sent or self._sent[0] is not state.radio.waveform:
                self._sent = state.radio.waveform, Period(as_complex(state.radio.waveform.samples))
            period = self._sent[1]
        if parts.cables.taps and parts.receiver:
            noise_w += UNCANCELLED_SHARE * windows(state, [parts.receiver])[parts.receiver].high_w
        noise = noise_w / dbm_to_w(state.chain.rx_full_scale_dbm) * self._full_scale**2
        previous, self._previous = self._previous, iq
        with one_thread():
            return inspect(iq, self._full_scale, period, noise, state.far_end is not None, previous)
