"""The order of changes. Between two states the transmitters are muted, and for a retune the controls are made safe."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from hil.bench.budget import BURST, CARRIER_LEAK_DB, OFF, Drive, Situation
from hil.bench.chain import Chain
from hil.bench.model import Hookup
from hil.bench.parts import Parts
from hil.network.element import ANY
from hil.network.shares import Split
from hil.waveform.frames import Waveform

BURSTING = ("sample_rate_hz", "bandwidth_hz", "frequency_hz")
"""Setting one of these can make a radio calibrate itself at full power."""
SETTING = "setting"
"""Of a control, which has only one."""

Known = dict[tuple[str, str], Any]
"""What each instrument is known to hold, by section and setting. What is missing is unknown."""


class Action(NamedTuple):
    instrument: str
    setting: str
    value: Any


@dataclass(frozen=True)
class Sending:
    waveform: Waveform
    gain_db: float

    @property
    def drive_db(self) -> float:
        return self.waveform.level_dbfs + self.gain_db


@dataclass(frozen=True)
class State:
    """The whole bench, at rest."""

    chain: Chain
    sample_rate_hz: float
    bandwidth_hz: float
    settings: Mapping[str, Any]
    """Of every control."""
    radio: Sending | None = None
    far_end: Sending | None = None
    hookup: Hookup = Hookup()

    @property
    def carrier_hz(self) -> float:
        return self.chain.carrier_hz

    @property
    def sending(self) -> dict[str, Sending | None]:
        """By radio."""
        return dict(zip(self.chain.parts.radios, (self.radio, self.far_end), strict=False))

    def with_split(self, split: Split) -> "State":
        return replace(self, settings={**self.settings, **split.settings})

    def with_rx_gain(self, gain_db: float) -> "State":
        parts = self.chain.parts
        return replace(
            self, chain=parts.at(self.carrier_hz, {**self.chain.swept, f"{parts.receiver}.gain_db": gain_db})
        )

    def situation(self) -> Situation:
        """The taps may be at any setting, unless a calibration has moved the cables."""
        radio, far_end = (_drive(s.waveform, s.gain_db) if s else OFF for s in (self.radio, self.far_end))
        free = self.chain.parts.cables.tuned if self.hookup == Hookup() else ()
        settings = self.chain.parts.in_order(item for item in self.settings.items() if item[0] not in free)
        return Situation(self.carrier_hz, radio, far_end, settings, False, self.hookup, self.chain.surplus_db)


def quiet_state(chain: Chain, sample_rate_hz: float, signal_hz: float) -> State:
    """With RF off. If the radios allow, the analog filters are half as wide again as the signal."""
    ranges = [chain.parts.drivers[name].bandwidth_hz for name in chain.parts.radios]
    bandwidth_hz = min(max(1.5 * signal_hz, *(steps.low for steps in ranges)), *(steps.high for steps in ranges))
    return State(chain, sample_rate_hz, float(bandwidth_hz), chain.gains.quiet)


def _drive(waveform: Waveform | None, gain_db: float) -> Drive:
    if waveform is None:
        return Drive(gain_db, gain_db)
    return Drive(waveform.level_dbfs + gain_db, waveform.peak_dbfs + gain_db)


def wanted(parts: Parts, state: State) -> list[Action]:
    """Every setting of a state: tuning first, gains last."""
    tuning, sending = (state.sample_rate_hz, state.bandwidth_hz, state.carrier_hz), state.sending
    receiver = state.chain.receiver
    return [
        *(Action(name, setting, value) for name in sending for setting, value in zip(BURSTING, tuning, strict=True)),
        *([Action(parts.radio, "rx_gain_db", state.chain.rx_gain_db)] if receiver else []),
        *(Action(name, "waveform", sent.waveform) for name, sent in sending.items() if sent),
        *(Action(name, SETTING, value) for name, value in state.settings.items()),
        *(Action(name, "tx_enabled", sent is not None) for name, sent in sending.items()),
        *(Action(name, "tx_gain_db", sent.gain_db) for name, sent in sending.items() if sent),
    ]


def note(parts: Parts, known: Known, action: Action) -> None:
    """Update `known` for an action that has succeeded."""
    name = action.instrument
    if action.setting == "stopped":
        forget(known, name)
        known[name, "tx_gain_db"], known[name, "tx_enabled"] = parts.drivers[name].tx_gain_db.low, False
    if action.setting == "frequency_hz":
        known.pop((name, "rx_gain_db"), None)
    known[name, action.setting] = action.value


def forget(known: Known, instrument: str) -> None:
    for key in [key for key in known if key[0] == instrument]:
        del known[key]


def order(parts: Parts, known: Known, state: State) -> list[Action]:
    """The actions that lead safely from what is known, even if that is nothing, to a state."""
    known, actions = dict(known), list[Action]()

    def pending(candidates: Iterable[Action]) -> Iterator[Action]:
        return (action for action in candidates if known.get(action[:2]) != action.value)

    def take(candidates: Iterable[Action]) -> None:
        for action in pending(candidates):
            actions.append(action)
            note(parts, known, action)

    target = wanted(parts, state)
    take(Action(name, "stopped", True) for name in parts.radios)
    # A control's loss is undefined while it switches, so nothing but a gain changes with RF on.
    changes = list(pending(target))
    if any(action.setting != "tx_gain_db" for action in changes) or len(changes) > 1:
        take(Action(name, "tx_gain_db", parts.drivers[name].tx_gain_db.low) for name in parts.radios)
    if any(action.setting in BURSTING for action in changes):
        take(Action(name, SETTING, value) for name, value in parts.safe_in(state.hookup).items())
    take(target)
    return actions


def situations(parts: Parts, states: Iterable[tuple[State, str]]) -> Iterator[tuple[Situation, str]]:
    """Everything that the bench goes through on its way along these states, with a description of each."""
    known: Known = {}
    unknown = parts.in_order(())
    for state, label in states:
        final = state.situation()
        yield final, f"at {label}"
        if fixed := state.chain.fixed:
            yield restarting(final, fixed), f"if {' or '.join(fixed)} restarts at {label}"
        for action in order(parts, known, state):
            before_hz = known.get((parts.radio, "frequency_hz"), state.carrier_hz)
            note(parts, known, action)
            drives = _drives(parts, known)
            settings = tuple((name, known.get((name, SETTING), ANY)) for name in parts.controls)
            momentary, when = True, f"on the way to {label}"
            if action.setting in BURSTING:
                drives[parts.radios.index(action.instrument)] = BURST
                when = f"in a calibration burst of the {action.instrument}"
            elif action.setting == SETTING:
                settings, when = unknown, f"while the {action.instrument} switches"
            else:
                momentary = False
                if max(drive.peak_db for drive in drives) <= CARRIER_LEAK_DB:
                    settings = unknown  # Muted, it must be safe wherever a restart leaves the controls.
            for carrier_hz in {before_hz, state.carrier_hz}:
                yield (
                    Situation(carrier_hz, drives[0], drives[1], settings, momentary, state.hookup, final.surplus_db),
                    when,
                )


def restarting(situation: Situation, controls: Collection[str]) -> Situation:
    """A control that restarts with RF on passes through any setting."""
    settings = tuple((name, ANY if name in controls else setting) for name, setting in situation.settings)
    return replace(situation, settings=settings, momentary=True)


def _drives(parts: Parts, known: Mapping[tuple[str, str], Any]) -> list[Drive]:
    """Of the radio and of the far end."""
    return [
        _drive(known.get((name, "waveform")), known.get((name, "tx_gain_db"), -math.inf))
        if name and known.get((name, "tx_enabled"))
        else OFF
        for name in (parts.radio, parts.far_end)
    ]
