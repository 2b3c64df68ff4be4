"""A calibration's measurements at one carrier."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hil.bench.budget import overloads, require_safe, worst_loads
from hil.bench.calibration import Arm, AtCarrier, Curve
from hil.bench.expected import windows
from hil.bench.hookups import sensor_at, walking_place
from hil.bench.interlock import Sending, State, quiet_state, situations
from hil.bench.model import Hookup
from hil.bench.parts import Parts
from hil.bench.rig import Rig
from hil.cancellation.inspection import inspect
from hil.errors import InputError, RunError
from hil.network.circuit import Settings
from hil.settings import campaign
from hil.units import Counts, as_complex, clipped, dbm_to_w, from_db, to_db, w_to_dbm
from hil.waveform.frames import server_frame, to_dac

RESOLVED = 300.0
"""Readings count from this many times the sensor's floor: it is then 0.015 dB of them."""
_DEEPEST_DB = 40.0
_MOST_STATES = 512
_MAX_DRIFT_DB = 0.1
_LINEAR_DB = 10.0
"""In an arm, peaks stay this far below an amplifier's or a limiter's ceiling."""
_ARMS = ("receive_db", "harvest_db")


class Measurements:
    """Building it checks that they are safe, and touches nothing.

    Each reading is compared with what the bench file gives for the same hook-up, and the differences are the result.
    """

    def __init__(self, parts: Parts, carrier_hz: float, up_to_dbm: float) -> None:
        self._parts, self._chain, settings = parts, parts.at(carrier_hz), campaign.Waveform()
        chain, gains, radio = self._chain, self._chain.gains, parts.drivers[parts.radio]
        self.sensor = parts.bench.calibration.sensor or gains.sensor or parts.sensors[0]
        try:
            chain.check_ranges()
            parts.drivers[self.sensor].frequency_hz.check(carrier_hz, "for the sensor,")
        except ValueError as error:
            raise InputError(f"--carrier {carrier_hz / 1e6:g} MHz: {error}") from None
        rate_hz = min(max(settings.sample_rate_hz, radio.sample_rate_hz.low), radio.sample_rate_hz.high)
        self.quiet = replace(quiet_state(chain, rate_hz, rate_hz / settings.oversampling), settings=gains.rest)
        frame = server_frame(settings.grid, "forward", settings.qam_order, settings.blocks, settings.seed, 3.0)
        self._waveform = to_dac(frame, settings.oversampling)
        self._least_dbm = w_to_dbm(RESOLVED * parts.drivers[self.sensor].floor_w)
        top_db = min(chain.tx_gain_db(up_to_dbm, self._waveform.level_dbfs), radio.tx_gain_db.high)
        self._gains_db = [float(gain) for gain in np.arange(top_db, radio.tx_gain_db.low, -1.0)[::-1]]
        if not self._gains_db:
            raise InputError("--up-to is below the least power that the radio gives; raise it")
        self._errors_db: list[float] = []
        """Of P, at each gain of the sweep."""
        self._found_db: dict[str, float] = {}
        self._steps: dict[int, tuple[list[dict[str, float]], list[float]]] = {}
        self.drift_db = 0.0

        transmit = self._plan_transmit()
        self.stages: list[tuple[Hookup, Callable[[Rig], None]]] = [
            (transmit, functools.partial(self._transmit, transmit))
        ]
        for side, route in enumerate(gains.routes):
            if route and route[-1][0] != parts.cables.power_at:
                walk, end = walking_place(chain, self.sensor, side), route[-1]
                for place in dict.fromkeys([walk, end]):
                    self._add(self._arm, sensor_at(chain, self.sensor, place, side), side, place == walk, place == end)
        if self.sensor == gains.sensor:
            self._add(self._own_place, sensor_at(chain, self.sensor, None, 1), 1)
        if gains.routes[0]:
            self._add(self._scale, sensor_at(chain, self.sensor, None, 0), 0)

    def result(self) -> AtCarrier:
        chain, found_db, stated = self._chain, self._found_db, self._chain.gains.stated
        drives_db = tuple(gain_db + self._waveform.level_dbfs for gain_db in self._sweep_db)
        values_db = tuple(chain.stated_tx_dbm() + error_db for error_db in self._errors_db)
        to_rectifier_db = None
        if "sensor" in found_db:
            to_rectifier_db = stated.sensor_to_rectifier_db + found_db.get(_ARMS[1], 0.0) - found_db["sensor"]
        return AtCarrier(
            carrier_hz=chain.carrier_hz,
            transmit=Curve(settings_db=drives_db, values_db=values_db),
            rx_attenuator=self._arm_result(0),
            harvest_attenuator=self._arm_result(1),
            sensor_to_rectifier_db=to_rectifier_db,
            rx_gain_db=chain.rx_gain_db if chain.receiver else None,
            rx_full_scale_dbm=found_db.get("full scale"),
        )

    def _arm_result(self, side: int) -> Arm | None:
        if side not in self._steps:
            return None
        states, values_db = self._steps[side]
        # Where phases are not as stated, another state may give the most.
        gained_db = -min(values_db) if min(values_db) < -_MAX_DRIFT_DB else 0.0
        single = len(states[0]) == 1
        settings = [next(iter(state.values())) for state in states] if single else range(len(states))
        return Arm(
            gain_db=getattr(self._chain.gains.stated, _ARMS[side]) + self._found_db[_ARMS[side]] + gained_db,
            steps=Curve(settings_db=tuple(settings), values_db=tuple(value + gained_db for value in values_db)),
            states=() if single else tuple(states),
        )

    # What is safe

    def _plan_transmit(self) -> Hookup:
        """Unless the file states the sensor's pad, a radio that is too weak for the usual one is measured without."""
        gains, stated = self._chain.gains, self._parts.bench.calibration
        place = gains.circuit.route(gains.circuit.wired(gains.open[0]), gains.radio, gains.wiring.power_at)[-1]
        self.pad_db = stated.sensor_pad_db
        top_dbm = self._chain.tx_power_dbm(self._gains_db[-1] + self._waveform.level_dbfs)
        if "sensor_pad_db" not in stated.model_fields_set and top_dbm - self.pad_db < self._least_dbm + 10:
            self.pad_db = 0.0
        hookup = sensor_at(self._chain, self.sensor, place, pad_db=self.pad_db)
        states = (self._state(hookup, gains.rest, gain_db) for gain_db in self._safe(hookup, gains.rest))
        self._sweep_db = [s.radio.gain_db for s in states if s.radio and self._stated_dbm(s) > self._least_dbm]
        if not self._sweep_db:
            raise self._parts.bench.error(
                "calibration.sensor_pad_db", "leaves the sensor too little power; use a smaller pad, or raise --up-to"
            )
        return hookup

    def _add(self, measure: Callable[..., None], hookup: Hookup, side: int, *more: bool) -> None:
        settings, arms = self._chain.gains.open[side], self._chain.arms
        moving = (arms.receive, arms.harvest)[side].controls if more and more[0] else ()
        safe_db = self._safe(hookup, {name: value for name, value in settings.items() if name not in moving})
        states = [self._state(hookup, settings, gain_db) for gain_db in safe_db if gain_db <= self._sweep_db[-1]]
        detector = self._parts.receiver if measure == self._scale else self.sensor
        linear = [state for state in states if self._is_linear(state, detector or "")] or states[:1]
        self.stages.append((hookup, lambda rig: measure(rig, linear, side, *more)))

    def _safe(self, hookup: Hookup, settings: Settings) -> list[float]:
        """The gains that are safe in this hook-up, with the way to them. With none, the calibration is refused."""
        anywhere = dict(self._parts.in_order(settings.items()))
        for count in range(len(self._gains_db), 0, -1):
            states = [(self._state(hookup, anywhere, self._gains_db[count - 1]), self._where(hookup))]
            # The radio may be retuned in any hook-up, and a control left out of `settings` may be anywhere.
            if not overloads(loads := worst_loads(self._parts, situations(self._parts, states))):
                return self._gains_db[:count]
        require_safe(self._parts, loads)
        raise AssertionError("an overload was not refused")

    def _is_linear(self, state: State, detector: str) -> bool:
        """Whether nothing between P and the detector compresses."""
        circuit = self._parts.wired(state.carrier_hz, state.hookup).circuit
        matrix, radio, gains = circuit.wired(state.settings), self._parts.radio, self._chain.gains
        before = {
            name for name, _ in gains.circuit.route(gains.circuit.wired(state.settings), radio, gains.wiring.power_at)
        }
        assert state.radio is not None
        peak_dbm = (
            self._chain.stated_tx_dbm() - gains.stated.transmit_db + state.radio.gain_db + self._waveform.peak_dbfs
        )
        leaving = np.abs(matrix @ circuit.waves(matrix, radio)) ** 2 * from_db(peak_dbm)
        return all(
            leaving[circuit.index[name, port]] < from_db(ceiling_dbm - _LINEAR_DB)
            for name in {name for name, _ in circuit.route(matrix, radio, detector)} - before
            for port, ceiling_dbm in self._parts.rf_parts[name].ceilings_dbm(False).items()
        )

    # The stages

    def _transmit(self, hookup: Hookup, rig: Rig) -> None:
        for gain_db in self._sweep_db:
            state = self._state(hookup, self._chain.gains.rest, gain_db)
            self._errors_db.append(self._sense(rig, state) - self._stated_dbm(state))

    def _arm(self, rig: Rig, states: list[State], side: int, walk: bool, end: bool) -> None:
        state, level_dbm = self._raise(rig, states)
        if end:
            self._found_db[_ARMS[side]] = level_dbm - self._known_dbm(state)
        if walk:
            self._walk(rig, side, state, level_dbm)

    def _own_place(self, rig: Rig, states: list[State], side: int) -> None:
        state, level_dbm = self._raise(rig, states)
        self._found_db["sensor"] = level_dbm - self._known_dbm(state)

    def _scale(self, rig: Rig, states: list[State], side: int) -> None:
        """The receiver's counts against the power that it gets."""
        full_scale, count = rig.drivers[self._parts.radio].rx_full_scale, len(self._waveform.samples)
        noise = float(np.var(as_complex(_sound_capture(rig, replace(states[0], radio=None), count))))
        for state in states:  # Upwards, until the signal is well clear of the noise.
            input_dbm = self._known_dbm(state, self._parts.receiver) + self._found_db.get(_ARMS[0], 0.0)
            if input_dbm < self._chain.rx_full_scale_dbm - 45 and state is not states[-1]:
                continue
            iq = _sound_capture(rig, state, count)
            signal = float(np.var(as_complex(iq))) - noise
            if clipped(iq, full_scale):
                break
            if signal > 10 * noise:
                self._found_db["full scale"] = input_dbm - to_db(signal / full_scale**2)
                if signal > 300 * noise:
                    break
        if "full scale" not in self._found_db:
            raise RunError(
                f"the receiver hears too little, or clips; check its cable and {self._parts.receiver}.gain_db"
            )

    def _raise(self, rig: Rig, states: list[State]) -> tuple[State, float]:
        """Up to the last state, in steps of 10 dB. Returns it with its reading."""
        audible = [state for state in states[::-10][::-1] if self._known_dbm(state) > self._least_dbm - 5]
        if not audible:
            where = self._where(states[-1].hookup)
            raise RunError(f"too little power reaches the sensor in the {where}; raise --up-to, or use smaller pads")
        return audible[-1], [self._sense(rig, state) for state in audible][-1]

    def _walk(self, rig: Rig, side: int, state: State, open_dbm: float) -> None:
        """Every state of the arm's controls that the sensor can follow; then the open one again, to bound the drift."""
        arm = (self._chain.arms.receive, self._chain.arms.harvest)[side]
        depth_db = max(0.0, min(_DEEPEST_DB, open_dbm - self._least_dbm))
        predictable = all(self._parts.controls[name].scales for name in arm.controls)
        indices = np.flatnonzero(arm.attenuation_db.ravel() <= (depth_db if predictable else math.inf)).tolist()
        if len(indices) > _MOST_STATES:  # Those that a run would choose.
            ladder = (
                arm.miss_db(from_db(-level_db)).argmin() for level_db in np.linspace(0, depth_db, _MOST_STATES // 2)
            )
            indices = sorted({int(index) for index in ladder})
        states, values_db = [], []
        for settings in map(arm.settings, indices):
            moved = replace(state, settings={**state.settings, **settings})
            value_db = 0.0 if settings == arm.best else open_dbm - self._sense(rig, moved)
            if predictable or value_db <= depth_db:
                states.append(settings)
                values_db.append(value_db)
        self.drift_db = max(self.drift_db, abs(open_dbm - self._sense(rig, state)))
        if self.drift_db > _MAX_DRIFT_DB:
            raise RunError(f"the level drifted by {self.drift_db:.2f} dB during one sweep; let the bench warm up")
        self._steps[side] = (states, values_db)

    # Readings

    def _state(self, hookup: Hookup, settings: Settings, gain_db: float) -> State:
        return replace(self.quiet, settings=settings, radio=Sending(self._waveform, gain_db), hookup=hookup)

    def _stated_dbm(self, state: State, detector: str | None = None) -> float:
        """By the bench file, with nothing saturated."""
        assert state.radio is not None
        circuit, gains = self._parts.wired(state.carrier_hz, state.hookup).circuit, self._chain.gains
        gain_db = gains.level_db(
            circuit.waves(circuit.wired(state.settings), gains.radio), detector or self.sensor, circuit
        )
        return self._chain.tx_power_dbm(state.radio.drive_db) - gains.stated.transmit_db + gain_db

    def _known_dbm(self, state: State, detector: str | None = None) -> float:
        """The same, with P as it has been measured."""
        assert state.radio is not None
        return self._stated_dbm(state, detector) + float(
            np.interp(state.radio.gain_db, self._sweep_db, self._errors_db)
        )

    def _sense(self, rig: Rig, state: State) -> float:
        read_w = max(rig.take(state, 0, meters=[self.sensor]).sensors_w[self.sensor], 1e-15)
        window = windows(state, [self.sensor])[self.sensor]
        if abs(deviation_db := window.deviation_db(read_w, dbm_to_w(self._least_dbm) / RESOLVED)) > window.margin_db:
            raise RunError(
                f"With the {self._where(state.hookup).removeprefix('calibration, with the ')}, it reads "
                f"{w_to_dbm(read_w):.1f} dBm, {abs(deviation_db):.0f} dB {'more' if deviation_db > 0 else 'less'} than "
                f"the bench file gives. Check the cables and pads, or correct {self._parts.bench.path}"
            )
        return w_to_dbm(read_w)

    def _where(self, hookup: Hookup) -> str:
        """The sensor's place, by the part whose cable it has taken."""
        feeds = [other for wire in hookup.wires or () for one, other in (wire, wire[::-1]) if one == (self.sensor, 1)]
        replaced = self._chain.gains.circuit.across[feeds[0]][0].split("#")[0] if feeds else self.sensor
        return "calibration, with the sensor " + ("in its place" if replaced == self.sensor else f"at the {replaced}")


def _sound_capture(rig: Rig, state: State, count: int) -> Counts:
    """One without wild samples or runs of zeros, which would change its power."""
    full_scale = rig.drivers[rig.parts.radio].rx_full_scale
    for _ in range(8):
        iq = rig.take(state, count, meters=False).iq
        if not (problem := inspect(iq, full_scale, None)):
            return iq
        text = problem.text
    raise RunError(f"Stopped while measuring the receiver's scale: {text}, time after time")
