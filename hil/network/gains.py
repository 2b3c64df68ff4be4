"""The paper's quantities in a circuit: P, the arms' losses and shares, and what each tolerance does to them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hil.errors import KeyProblem
from hil.network.circuit import Circuit, Settings
from hil.network.element import ANY
from hil.network.shares import Arms, acting_on, arm
from hil.network.wiring import Port, Wiring
from hil.units import Complexes

_NUDGE_DB = 1e-3
_TRACKS_DB = 0.05
_NOTHING_DB = -400.0


@dataclass(frozen=True)
class Duplexer:
    """The ports between which the transmission leaks towards an arm."""

    into: Port
    out_of: Port


@dataclass(frozen=True)
class Stated:
    """In dB, with nothing saturated. NaN is for a part that the bench lacks."""

    transmit_db: float
    """From the radio's port to P."""
    receive_db: float
    """From the duplexer's output to the receiver, at rho = 1. Without a duplexer, from P."""
    harvest_db: float
    """The same to the rectifier, at a harvest share of 1: the common loss k."""
    sensor_to_rectifier_db: float


class Gains:
    def __init__(self, circuit: Circuit, wiring: Wiring, rest: Settings) -> None:
        """`rest` has every control: those of `split` as they are parked, the others as they are set."""
        self.circuit, self.wiring, self.rest = circuit, wiring, rest
        kinds = {part.kind: name for name, part in wiring.parts.items()}
        self.radio, self.receiver, self.harvest_end = kinds["radio"], kinds.get("receiver"), wiring.harvest_end
        widest = circuit.wired({**rest, **dict.fromkeys(wiring.split, ANY)})
        if not circuit.route(widest, self.radio, wiring.power_at):
            raise KeyProblem(
                "power_at",
                f"no path leads from the {self.radio} to the {wiring.power_at}; correct `wiring`, or name another part",
            )
        if before := acting_on(circuit, rest, wiring.split, self.radio, wiring.power_at):
            raise KeyProblem("split", f"{before[0]} changes P; take it out of split, or name an earlier power_at")
        try:
            self.arms = Arms(*(arm(circuit, rest, wiring.split, self.radio, end) for end in self.ends))
        except ValueError as error:
            raise KeyProblem("split", str(error)) from None
        for name in wiring.split:
            if name not in self.arms.receive.controls and name not in self.arms.harvest.controls:
                text = f"{name} changes neither the receiver's level nor the rectifier's; take it out of split"
                raise KeyProblem("split", text)
        self.open = tuple({**rest, **one.best} for one in (self.arms.receive, self.arms.harvest))
        """The settings at which the receiver, and then the rectifier, gets the most."""
        self.routes = tuple(
            circuit.route(circuit.wired(settings), self.radio, end) if end else []
            for settings, end in zip(self.open, self.ends, strict=True)
        )
        self.duplexers = tuple(map(self._duplexer, self.routes))
        self.sensor = self._harvest_sensor()
        """The one whose level follows the rectifier's."""
        self.stated = self._stated(*map(circuit.wired, self.open))

    @property
    def ends(self) -> tuple[str | None, str | None]:
        return self.receiver, self.harvest_end

    def level_db(self, waves: Complexes, name: str | None, circuit: Circuit | None = None) -> float:
        """`circuit` is that of the waves, if it is not this one."""
        circuit = circuit or self.circuit
        if name is None:
            return math.nan
        return _db(circuit.at_parts(waves)[circuit.names.index(name)])

    @cached_property
    def sensitivities(self) -> dict[str, dict[str, float]]:
        """For each field of `Stated`: how far each part's tolerance can move it, in dB and with its sign."""
        found = {key: dict[str, float]() for key in vars(self.stated)}
        for name, element in self.circuit.elements.items():
            for error in dict.fromkeys(path.error for path in element.paths):
                for key, moved_db in self._moved(name, element.matrices(error=error, error_db=_NUDGE_DB)).items():
                    if abs(bound_db := round(moved_db / _NUDGE_DB * element.part.gain_tolerance_db, 4)) > 0:
                        found[key][f"{name} {error}".strip()] = bound_db
        return found

    def step_errors(self, key: str) -> dict[str, float]:
        """The same for the steps of the controls that do not set rho."""
        fixed = [name for name in self.rest if name not in self.wiring.split]
        moved = {name: self._moved(name, self.circuit.elements[name].matrices(-1))[key] for name in fixed}
        return {f"{name} steps": round(bound_db, 4) for name, bound_db in moved.items() if abs(bound_db) > 1e-4}

    def _moved(self, name: str, matrices: Complexes) -> dict[str, float]:
        """How each field of `Stated` changes if a part has these matrices."""
        element, span = self.circuit.elements[name], self.circuit.span(name)
        nudged = [self.circuit.wired(settings) for settings in self.open]
        for matrix, settings in zip(nudged, self.open, strict=True):
            matrix[span, span] = matrices[element.settings == settings.get(name, 0.0)].sum(axis=0)
        return {key: value - getattr(self.stated, key) for key, value in vars(self._stated(*nudged)).items()}

    @property
    def first_active(self) -> dict[str, Any] | None:
        """The first part after P that can compress what the receiver gets, and the gain from P to it at rho = 1."""
        if not (names := [name for name, _ in self.routes[0]]):
            return None
        after = names[names.index(self.wiring.power_at) + 1 :] if self.wiring.power_at in names else names[-1:]
        name = next((name for name in after if self.wiring.parts[name].active), names[-1])
        waves = self.circuit.waves(self.circuit.wired(self.open[0]), self.radio)
        return {"part": name, "gain_db": self.level_db(waves, name) - self.level_db(waves, self.wiring.power_at)}

    @cached_property
    def quiet(self) -> Settings:
        """For listening to the noise. The arms stay parked, unless they would hold back an LNA's noise too."""
        names = [name for name, _ in self.routes[0]]
        start = names.index(self.wiring.power_at) if self.wiring.power_at in names else 0
        controls = [i for i, name in enumerate(names) if name in self.arms.receive.controls]
        amplified = any(self.wiring.parts[name].active for name in names[start : max(controls, default=0)])
        return self.open[0] if amplified else self.rest

    def _duplexer(self, route: list[Port]) -> Duplexer | None:
        names = [name for name, _ in route[:-1]]
        for i, name in enumerate(names):
            part = self.wiring.parts[name]
            if part.duplexes or (part.ports < 0 and name == self.wiring.power_at and self.wiring.ports(name) > 2):
                last = len(names) - names[::-1].index(name)  # A strong echo passes it twice.
                duplexer = Duplexer(route[i], self.circuit.across[route[last]])
                # A circulator that is passed the easy way round serves as an isolator.
                if not part.duplexes or last > i + 1 or duplexer.out_of[1] != duplexer.into[1] % 3 + 1:
                    return duplexer
        return None

    def _harvest_sensor(self) -> str | None:
        harvest, circuit, found = self.arms.harvest, self.circuit, []
        if self.harvest_end is None:
            return None
        states = [self.open[1], {**self.open[0], **harvest.settings(int(harvest.miss_db(0.1).argmin()))}]
        waves = [circuit.waves(circuit.wired(settings), self.radio) for settings in states]
        for name, part in self.wiring.parts.items():
            if part.kind == "power_sensor":
                ratios_db = [self.level_db(one, name) - self.level_db(one, self.harvest_end) for one in waves]
                route = circuit.route(circuit.wired(self.open[1]), self.radio, name)
                if (
                    route
                    and abs(ratios_db[0] - ratios_db[1]) < _TRACKS_DB
                    and self._duplexer(route) == self.duplexers[1]
                ):
                    found.append((len(set(route) & set(self.routes[1])), name))
        return max(found, key=lambda one: one[0])[1] if found else None

    def _stated(self, *matrices: Complexes) -> Stated:
        circuit, arms_db = self.circuit, []
        for matrix, end, duplexer in zip(matrices, self.ends, self.duplexers, strict=True):
            waves = circuit.waves(matrix, self.radio)
            transmit_db, leakage_db = self.level_db(waves, self.wiring.power_at), 0.0
            if duplexer:
                into, out_of = circuit.index[duplexer.into], circuit.index[circuit.across[duplexer.out_of]]
                leakage_db = _db(waves[out_of]) - _db(waves[into] * circuit.inward[into])
            arms_db.append(self.level_db(waves, end) - transmit_db - leakage_db)
        to_rectifier_db = self.level_db(waves, self.harvest_end) - self.level_db(waves, self.sensor)
        return Stated(*(round(value, 10) for value in (transmit_db, *arms_db, to_rectifier_db)))


def _db(wave: complex) -> float:
    return 20 * math.log10(abs(wave)) if np.abs(wave) > 1e-20 else _NOTHING_DB
