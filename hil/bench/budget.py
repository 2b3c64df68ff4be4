"""The most power that each part can meet in the situations that a plan leads through."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.bench.model import Hookup
from hil.bench.parts import Parts
from hil.errors import InputError
from hil.network.element import Setting
from hil.units import from_db, to_db

RIPPLE_DB = 0.3
"""Allowance for what the transmitter's filters do to a waveform."""
CARRIER_LEAK_DB = -50.0
"""Against full scale. A radio that restarts leaks its carrier, so even one that is off counts at this level."""
_NOTHING_DBM = -300.0


@dataclass(frozen=True)
class Drive:
    """A radio's output against a full-scale tone at 0 dB gain."""

    mean_db: float
    peak_db: float


OFF = Drive(-math.inf, -math.inf)
BURST = Drive(-math.inf, math.inf)
"""A calibration tone: all that the radio can give, too short to heat a part."""


@dataclass(frozen=True)
class Situation:
    carrier_hz: float
    radio: Drive
    far_end: Drive
    settings: tuple[tuple[str, Setting], ...]
    """Of every control."""
    momentary: bool = False
    hookup: Hookup = Hookup()
    surplus_db: float = 0.0
    """What a calibration found above all tolerances. It can raise the levels, but never lowers them."""


@dataclass(frozen=True)
class Load:
    """The worst case of one kind ("mean" or "peak") at one part."""

    part: str
    kind: str
    power_dbm: float
    limit_dbm: float
    when: str
    fix: str = ""
    """If it is above the limit."""

    @property
    def excess_db(self) -> float:
        return self.power_dbm - self.limit_dbm

    def __str__(self) -> str:
        return (
            f"the {self.part} could get {self.power_dbm:+.1f} dBm {self.kind}, {self.excess_db:.1f} dB above its "
            f"limit of {self.limit_dbm:+.1f} dBm, {self.when}; {self.fix}"
        )


def _output_mw(radio: Any, drive: Drive, peak: bool) -> float:
    top_dbm = radio.full_scale_dbm + radio.tolerance_db
    if drive == BURST:
        return from_db(max(radio.max_output_dbm, top_dbm) + RIPPLE_DB) * peak
    return from_db(max(drive.peak_db if peak else drive.mean_db, CARRIER_LEAK_DB) + top_dbm + RIPPLE_DB)


def worst_loads(parts: Parts, situations: Iterable[tuple[Situation, str]]) -> list[Load]:
    """For each part with a limit, the highest mean and peak over these situations, each with its description."""
    groups: dict[tuple[float, Hookup, tuple[tuple[str, Setting], ...]], dict[Situation, str]] = {}
    for situation, when in situations:
        groups.setdefault((situation.carrier_hz, situation.hookup, situation.settings), {}).setdefault(situation, when)
    names, whens = list(parts.rf_parts), list[str]()
    worst, summed = np.full((2, len(names)), -1.0), np.zeros((2, len(names)))
    cause = np.zeros((2, len(names)), int)
    for (carrier_hz, hookup, settings), cases in groups.items():
        wired = parts.wired(carrier_hz, hookup)
        for peak in (False, True):
            sources_mw = [
                [
                    _output_mw(parts.rf_parts[name], case.radio if name == parts.radio else case.far_end, peak)
                    * from_db(case.surplus_db)
                    * (peak or not case.momentary)
                    for case in cases
                ]
                for name in wired.circuit.sources
            ]
            exposure, row = wired.bound.exposure(settings, np.array(sources_mw), peak), int(peak)
            higher = exposure.mw.max(axis=1) > worst[row] * (1 + 1e-9)
            worst[row, higher] = exposure.mw.max(axis=1)[higher]
            cause[row, higher] = len(whens) + exposure.mw.argmax(axis=1)[higher]
            summed[row] = np.maximum(summed[row], exposure.summed_mw.max(axis=1))
        whens += cases.values()
    loads = []
    for i, (name, part) in enumerate(parts.rf_parts.items() if groups else ()):
        for row, (kind, limit_dbm) in enumerate((("mean", part.mean_limit_dbm), ("peak", part.peak_limit_dbm))):
            if limit_dbm is not None:
                power_dbm = max(to_db(worst[row, i]), _NOTHING_DBM)
                fix = _fix(parts, name, to_db(summed[row, i]) - limit_dbm) if power_dbm > limit_dbm else ""
                loads.append(Load(name, kind, power_dbm, limit_dbm, whens[cause[row, i]], fix))
    return loads


def _fix(parts: Parts, name: str, excess_db: float) -> str:
    """A pad that is there already, directly before the part, is the one to raise."""
    before = next((one[0] for one, other in parts.cables.wires if other == (name, 1)), name)
    padded = parts.rf_parts[before].kind == "pad" and before not in parts.responses
    key = f"{before}.loss_db" if padded else f"{name}.pad_db"
    return f"add a pad of {math.ceil(excess_db)} dB before it and raise {key} by as much"


def overloads(loads: Iterable[Load]) -> list[Load]:
    """The larger excess of each part that has one."""
    worst: dict[str, Load] = {}
    for load in loads:
        if load.excess_db > (worst[load.part].excess_db if load.part in worst else 0):
            worst[load.part] = load
    return list(worst.values())


def require_safe(parts: Parts, loads: Iterable[Load]) -> None:
    if unsafe := overloads(loads):
        lines = "".join(f"\n  {load}" for load in unsafe)
        raise InputError(f"{parts.bench.path}: unsafe, so it is refused:{lines}")
