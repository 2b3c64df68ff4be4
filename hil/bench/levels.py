"""Holds readings against the levels as wired, to catch a bench that is not as its file says."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hil.bench.budget import worst_loads
from hil.bench.captures import CaptureCheck
from hil.bench.expected import windows
from hil.bench.interlock import Sending, State
from hil.bench.rig import Readings, Rig
from hil.cancellation.inspection import Problem
from hil.errors import RunError
from hil.network.circuit import Settings
from hil.units import Counts, as_complex, clipped, dbm_to_w, from_db, to_db
from hil.waveform.frames import Waveform

_PROBE_STEP_DB = 10.0
_AUDIBLE = 4.0
"""A signal can be missed only if it should be this many times the instrument's floor."""
_CONFIRMATIONS = 3
"""A miswired bench is wrong every time, and a receiver that saturates clips every time."""
_SPOILED_TRIES = 8
_SPOILED_ADVICE = (
    "If that comes again and again, look for a link that is too slow for waveform.sample_rate_hz, another program on "
    "the radio, a transmit buffer with another period, or bursts from outside"
)


class LevelCheck:
    def __init__(self, rig: Rig, quiet: State, samples: int) -> None:
        """Listens to the receiver's noise first."""
        self._rig, self._parts = rig, rig.parts
        self._full_scale: int = rig.drivers[rig.parts.radio].rx_full_scale
        self._floors_w: dict[str, float] = {name: rig.drivers[name].floor_w for name in rig.parts.sensors}
        self._listened_dbm = quiet.chain.rx_full_scale_dbm
        self._captures = CaptureCheck(self._full_scale)
        if receiver := rig.parts.receiver:
            heard = (self._sound(quiet, samples, "the first look at the noise", False, True)[0] for _ in range(2))
            self._floors_w = {receiver: min(self._received_w(quiet, one.iq) for one in heard)} | self._floors_w

    def take(
        self, state: State, samples: int, label: object, confirm_clipping: bool = True, meters: bool = True
    ) -> tuple[Readings, int]:
        """Readings and the number of faults. A clipped or implausible reading counts only if it persists."""
        faults, receiver = 0, self._parts.receiver or ""
        for attempt in range(_CONFIRMATIONS):
            readings, count = self._sound(state, samples, label, meters, confirm_clipping)
            faults += count
            found = self.deviations_db(state, readings)
            saturated = bool(samples) and clipped(readings.iq, self._full_scale)
            if saturated and state.radio:  # Saturation is a result; its level says nothing.
                found.pop(receiver, None)
            if not found and not (saturated and confirm_clipping):
                if attempt:
                    text = f"a passing overload or level jump at {label}; retaken"
                    self._rig.log("fault", text, instrument=self._parts.radio)
                return readings, faults + attempt
        if found:
            raise RunError(f"Stopped at {label}: {self.explain(found)}")
        return readings, faults

    def _sound(
        self, state: State, samples: int, label: object, meters: bool, keeps_clipped: bool
    ) -> tuple[Readings, int]:
        """Readings whose samples pass inspection, and the number of faults on the way."""
        faults, seen, most = 0, Counter[str](), min(_SPOILED_TRIES, self._rig.limits.retries + 1)
        problem: Problem | None = None

        def look(iq: Counts) -> None:
            nonlocal problem
            wanted = samples and (keeps_clipped or not clipped(iq, self._full_scale))
            problem = self._captures.problem(state, iq, self._noise_w(state)) if wanted else None

        while True:
            readings = self._rig.take(state, samples, meters, look)
            faults += self._rig.faults
            if not problem:
                return readings, faults
            seen[problem.kind] += 1
            if seen["nothing_cancels"] == _CONFIRMATIONS or seen.total() == most:
                advice = f". {_SPOILED_ADVICE}" if problem.kind == "samples" else ""
                raise RunError(f"Stopped at {label}, after {seen.total()} capture(s): {problem.text}{advice}")
            faults += 1
            self._rig.log("fault", f"at {label}, {problem.text}; retaken", instrument=self._parts.radio)

    def _noise_w(self, state: State) -> float:
        """The receiver's. At a lower gain than it was heard at, the converter's own counts for more."""
        lower_db = max(0.0, state.chain.rx_full_scale_dbm - self._listened_dbm)
        return self._floors_w.get(self._parts.receiver or "", 0.0) * from_db(lower_db)

    def deviations_db(self, state: State, readings: Readings) -> dict[str, float]:
        """How far each reading that is out of its window lies from the expected level."""
        found = {}
        for name, window in windows(state, list(self._floors_w)).items():
            is_receiver = name == self._parts.receiver
            floor_w = self._noise_w(state) if is_receiver else self._floors_w[name]
            read_w = self._received_w(state, readings.iq) if is_receiver else readings.sensors_w.get(name)
            if read_w is None:
                continue
            stray_w = self._stray_w(state) if is_receiver else 0.0
            high = read_w > window.high_w * from_db(window.margin_db) + _AUDIBLE * floor_w + stray_w
            low = window.low_w > _AUDIBLE * floor_w and read_w < window.low_w * from_db(-window.margin_db)
            # A clipped receiver shows no more than its full scale.
            if high or (low and not (is_receiver and clipped(readings.iq, self._full_scale))):
                found[name] = window.deviation_db(read_w, floor_w)
        return found

    def probe(self, top: State, samples: int) -> None:
        """Open one arm at a time, from a power that is safe without any pad up to near that of `top`."""
        assert top.radio is not None
        unheard = {name: self._opening(top, name) for name in self._floors_w}
        for gain_db in self._staircase(top):
            for settings in top.chain.gains.open:
                state = replace(top, settings=settings, far_end=None, radio=replace(top.radio, gain_db=gain_db))
                if settings not in unheard.values() or _excess_db(state) > 0:
                    continue
                if found := self._persisting(state, samples, meters=True):
                    raise RunError(f"Stopped in the low-power check: {self.explain(found)}")
                for name, window in windows(state, list(unheard)).items():
                    audible = window.low_w > _AUDIBLE * self._floors_w[name] * from_db(window.margin_db)
                    if audible and unheard[name] == settings:
                        del unheard[name]
        self._rig.log("low-power check", f"too weak to confirm: {', '.join(unheard)}" if unheard else "passed")

    def probe_far_end(self, quiet: State, planned: Settings, waveform: Waveform, samples: int) -> None:
        """Hear it alone, as softly as will do. This comes first, since its pad also protects it from us.

        The receive arm is open for it, unless only the `planned` settings are safe.
        """
        far_end, receiver = self._parts.far_end, self._parts.receiver
        assert far_end is not None and receiver is not None
        gains = self._rig.drivers[far_end].tx_gain_db
        state = replace(quiet, settings=quiet.chain.gains.open[0], far_end=Sending(waveform, gains.low))
        if _excess_db(replace(state, far_end=Sending(waveform, gains.high))) > 0:
            state = replace(state, settings=planned)
        needed_db = to_db(2 * _AUDIBLE * self._floors_w[receiver]) - to_db(windows(state, [receiver])[receiver].high_w)
        gain_db = gains.nearest(min(gains.low + max(needed_db, 0), gains.high))
        if found := self._persisting(replace(state, far_end=Sending(waveform, gain_db)), samples, meters=False):
            raise RunError(
                f"Stopped in the low-power check: the far end arrives {abs(found[receiver]):.0f} dB "
                f"{'above' if found[receiver] > 0 else 'below'} the budget. Look at its cable and at each pad on the "
                f"way to the receiver; or correct the gains in {self._parts.bench.path}"
            )

    def explain(self, found: dict[str, float]) -> str:
        told = " and ".join(
            f"the {part} reads {abs(db):.0f} dB {'more' if db > 0 else 'less'} than the budget"
            for part, db in found.items()
        )
        if min(found.values()) > 0:
            cause = "a missing pad, swapped arms, or an antenna port that reflects"
        elif max(found.values()) > 0:
            cause = "swapped arms or attenuator addresses"
        else:
            cause = "a loose cable, an amplifier that is off, or swapped arms"
        return f"{told}. Look for {cause}; or correct the gains in {self._parts.bench.path}"

    def _persisting(self, state: State, samples: int, meters: bool) -> dict[str, float]:
        for _ in range(_CONFIRMATIONS):
            if not (found := self.deviations_db(state, self._rig.take(state, samples, meters))):
                break
        return found

    def _opening(self, top: State, name: str) -> Settings:
        """The settings of the arm that gives this instrument the most."""
        return max(top.chain.gains.open, key=lambda one: windows(replace(top, settings=one), [name])[name].high_w)

    def _staircase(self, top: State) -> Iterator[float]:
        assert top.radio is not None
        parts, waveform, gains = self._parts, top.radio.waveform, top.chain.gains
        lowest_db = parts.drivers[parts.radio].tx_gain_db.low
        pads_db = sum(part.pad_db for part in parts.rf_parts.values()) - sum(
            to_db(abs(element.wired()[1, 0]) ** 2) + element.part.pad_db
            for element in gains.circuit.elements.values()
            if element.part.kind == "pad"
        )
        gains_db: list[float] = [max(top.radio.gain_db - _PROBE_STEP_DB, lowest_db)]
        while gains_db[-1] - _PROBE_STEP_DB >= lowest_db:
            anywhere = replace(top, settings={}, far_end=None, radio=Sending(waveform, gains_db[-1]))
            if _excess_db(anywhere) + pads_db <= 0:
                break
            gains_db.append(gains_db[-1] - _PROBE_STEP_DB)
        return reversed(gains_db)

    def _stray_w(self, state: State) -> float:
        """What a radio's own transmitter may leak straight into its receiver."""
        bench = self._parts.bench
        if state.radio is None:
            return 0.0
        output_dbm = getattr(bench, self._parts.radio).full_scale_dbm + state.radio.drive_db
        return dbm_to_w(output_dbm - bench.interlock.isolation_db)

    def _received_w(self, state: State, iq: Counts) -> float:
        return float(np.var(as_complex(iq))) / self._full_scale**2 * dbm_to_w(state.chain.rx_full_scale_dbm)


def _excess_db(state: State) -> float:
    loads = worst_loads(state.chain.parts, [(state.situation(), "")])
    return max((load.excess_db for load in loads), default=-np.inf)
