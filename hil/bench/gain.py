"""`receiver.gain_db = "auto"`: for each point, the highest gain that leaves the peaks their headroom."""

from dataclasses import replace

import numpy as np

from hil.bench.expected import windows
from hil.bench.interlock import State
from hil.bench.levels import LevelCheck
from hil.bench.rig import Readings
from hil.units import clipped, to_db, w_to_dbm

_SLACK_DB = 2.0
"""A record whose peaks are this near to their aim is kept."""
_CLIPPED_STEP_DB = 10.0
"""A clipped record does not show by how much."""
_TRIES = 12


class AutoGain:
    def __init__(self) -> None:
        self._surprise_db = 0.0
        """The last record's peak over the one that the wiring gives."""
        self.own_w: float | None = None
        """Our own transmission at the receiver, where tuning has measured it."""
        self._chosen_db: dict[object, float] = {}

    def guess(self, state: State) -> State:
        """At the gain that the levels as wired call for."""
        full_scale_dbm = state.chain.rx_full_scale_dbm
        return _moved(state, full_scale_dbm - self._expected_peak_dbm(state) - self._surprise_db - _headroom_db(state))

    def take(
        self, check: LevelCheck, state: State, samples: int, label: str, setting: object
    ) -> tuple[State, Readings, int]:
        """Repeats of one `setting` keep their gain if they can. Returns the state that was kept, and the faults."""
        parts, faults = state.chain.parts, 0
        full_scale = parts.drivers[parts.radio].rx_full_scale
        state = state.with_rx_gain(self._chosen_db[setting]) if setting in self._chosen_db else self.guess(state)
        ceiling_db = np.inf
        for left in reversed(range(_TRIES)):
            lower = _moved(state, -_CLIPPED_STEP_DB)
            lowest = lower.chain.rx_gain_db == state.chain.rx_gain_db
            readings, count = check.take(state, samples, label, confirm_clipping=lowest)
            faults += count
            if clipped(readings.iq, full_scale):
                # Once may be a passing overload. Twice, and that gain is not tried again.
                ceiling_db, following = (state.chain.rx_gain_db - 1 if left < _TRIES - 2 else ceiling_db), lower
            else:
                peak_dbfs = 2 * to_db(max(float(np.abs(readings.iq.astype(float)).max()), 1.0) / full_scale)
                self._surprise_db = peak_dbfs + state.chain.rx_full_scale_dbm - self._expected_peak_dbm(state)
                wanted_db = min(-_headroom_db(state) - peak_dbfs, ceiling_db - state.chain.rx_gain_db)
                following = _moved(state, wanted_db) if abs(wanted_db) > _SLACK_DB and left > 1 else state
            if following.chain.rx_gain_db == state.chain.rx_gain_db or not left:
                break
            state = following
        self._chosen_db[setting] = state.chain.rx_gain_db
        return state, readings, faults

    def _expected_peak_dbm(self, state: State) -> float:
        assert state.radio is not None and state.chain.parts.receiver is not None
        receiver, waveform = state.chain.parts.receiver, state.radio.waveform
        stated = state if self.own_w is None else replace(state, radio=None)
        mean_dbm = w_to_dbm(max(windows(stated, [receiver])[receiver].high_w + (self.own_w or 0.0), 1e-20))
        return mean_dbm + waveform.peak_dbfs - waveform.level_dbfs


def _headroom_db(state: State) -> float:
    return float(state.chain.receiver.headroom_db)


def _moved(state: State, by_db: float) -> State:
    chain = state.chain
    steps = chain.parts.drivers[chain.parts.radio].rx_gain_db(chain.carrier_hz)
    return state.with_rx_gain(steps.nearest(min(max(chain.rx_gain_db + by_db, steps.low), steps.high)))
