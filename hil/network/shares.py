"""rho and the harvest share for every state of the `split` controls, and the state that comes nearest to a rho."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hil.network.circuit import Circuit, Settings
from hil.network.element import ANY, BLOCKED
from hil.units import Complexes, Reals, from_db, to_db

MAX_STATES = 1_000_000
"""Of the controls that act on one arm, taken together."""
_WEAK = 0.01
"""A control that moves an arm's amplitude by less, as through a reflection, does not count as acting on it."""
_DEEPEST_DB = 200.0
_TIE_DB = 0.05
_CHUNK = 2**15
_PHASES = 8


@dataclass(frozen=True)
class Split:
    """One state of the `split` controls, and what it gives."""

    settings: Mapping[str, float]
    rho: float
    rho_error_db: float
    harvest_share: float
    harvest_error_db: float


@dataclass(frozen=True, eq=False)
class Arm:
    """The way to the receiver or to the rectifier. Arrays have an axis for each control that acts on it."""

    controls: Mapping[str, Reals]
    """Their settings."""
    attenuation_db: Reals
    """Below the most that the controls can give."""
    error_db: Reals
    usable: NDArray[np.bool_]
    reflected_db: Reals | float = 0.0
    """The part of `error_db` that comes from a rectifier's reflection. It moves with the level and the load."""

    def settings(self, index: int) -> dict[str, float]:
        place = np.unravel_index(index, self.attenuation_db.shape)
        return {name: float(values[i]) for (name, values), i in zip(self.controls.items(), place, strict=True)}

    def place(self, settings: Mapping[str, float]) -> tuple[int, ...]:
        return tuple(int(np.abs(values - settings[name]).argmin()) for name, values in self.controls.items())

    @property
    def best(self) -> dict[str, float]:
        return self.settings(int(self.miss_db(1.0).argmin()))

    def miss_db(self, share: float) -> Reals:
        """Real steps are uneven and may go back, so all are compared. A share of 0 asks for the deepest."""
        miss_db = np.abs(self.attenuation_db + (to_db(share) if share > 0 else -2 * _DEEPEST_DB))
        return np.where(self.usable, miss_db, math.inf)

    def measured(self, states: Sequence[Mapping[str, float]], values_db: Sequence[float], error_db: float) -> "Arm":
        """With these attenuations in place of the stated ones. Deeper states go on from the deepest of them."""
        if not self.controls:
            return self
        known = tuple(np.array([self.place(state) for state in states]).T)
        last = int(self.attenuation_db[known].argmax())
        deeper = self.attenuation_db > (edge_db := self.attenuation_db[known][last]) + 1e-9
        attenuation_db = self.attenuation_db + deeper * (values_db[last] - edge_db)
        errors_db = np.where(deeper, error_db + np.abs(self.error_db - self.error_db[known][last]), self.error_db)
        usable = self.usable & deeper
        attenuation_db[known], errors_db[known] = values_db, error_db * (np.array(values_db) != 0)
        # The calibration met one reflection, and the run meets another.
        errors_db[known] += 2 * np.broadcast_to(self.reflected_db, errors_db.shape)[known]
        usable[known] = np.array(values_db) >= 0  # Above the open state's level, a reading is noise.
        return replace(self, attenuation_db=attenuation_db, error_db=errors_db, usable=usable)


def acting_on(circuit: Circuit, settings: Settings, controls: Sequence[str], source: str, target: str) -> list[str]:
    """Those of the controls through which the source reaches the target."""

    def level(blocked: Settings) -> float:
        matrix = np.abs(circuit.wired({**settings, **dict.fromkeys(controls, ANY), **blocked}))
        return float(circuit.at_parts(circuit.waves(matrix, source))[circuit.names.index(target)])

    whole = level({})
    return [name for name in controls if abs(level({name: BLOCKED}) - whole) > _WEAK * whole]


def arm(circuit: Circuit, settings: Settings, controls: Sequence[str], source: str, target: str | None) -> Arm:
    """`settings` holds the other controls. Raises ValueError if there are too many states."""
    acting = acting_on(circuit, settings, controls, source, target) if target else []
    elements = [circuit.elements[name] for name in acting]
    shape = tuple(len(element.settings) for element in elements)
    if math.prod(shape) > MAX_STATES:
        raise ValueError(
            f"{', '.join(acting)} have {math.prod(shape):,} states together, past the limit of {MAX_STATES:,}; "
            "give one a fixed setting and take it out of split, or raise its step"
        )
    if not acting or target is None:
        return Arm({}, np.zeros(()), np.zeros(()), np.ones((), bool))
    blocked = circuit.wired({**settings, **dict.fromkeys(acting, BLOCKED)})
    gains = _Gains(circuit, blocked, acting, source, target)
    stated = [element.matrices() for element in elements]
    gain_db, error_db = gains.db(stated), np.zeros(shape)
    for i, element in enumerate(elements):
        skewed = (gains.db([*stated[:i], element.matrices(sign), *stated[i + 1 :]]) for sign in (-1, 1))
        error_db += np.max([np.abs(one - gain_db) for one in skewed], axis=0)
    reflected_db = np.zeros(shape)
    for matrix in _reflecting(circuit, blocked, {**settings, **dict.fromkeys(acting, ANY)}, target):
        moved_db = np.abs(_Gains(circuit, matrix, acting, source, target).db(stated) - gain_db)
        reflected_db = np.maximum(reflected_db, moved_db)
    usable = np.ones(shape, bool)
    for axis in np.ix_(*(element.usable * np.ones(1) for element in elements)):
        usable &= axis > 0
    best = np.unravel_index(np.where(usable, gain_db, -math.inf).argmax(), shape)
    for errors_db in (error_db, reflected_db):
        errors_db += errors_db[best]
        errors_db[best] = 0.0
    attenuation_db = np.minimum(np.round(gain_db[best] - gain_db, 9), _DEEPEST_DB)
    steps = {name: circuit.elements[name].settings for name in acting}
    return Arm(steps, attenuation_db, error_db + reflected_db, usable, reflected_db)


def _reflecting(circuit: Circuit, matrix: Complexes, widest: Settings, target: str) -> Iterator[Complexes]:
    """The matrix with the rectifier's worst reflection, at several phases, if that can reach another target."""
    for name, element in circuit.elements.items():
        if element.part.kind == "rectifier" and name != target:
            port, step = circuit.index[name, 1], circuit.cables @ np.abs(circuit.wired(widest))
            returning = np.linalg.solve(np.eye(len(step)) - step, circuit.cables[:, port])
            for turn in range(_PHASES if abs(returning[circuit.index[target, 1]]) > 1e-6 else 0):
                changed = matrix.copy()
                changed[port, port] = element.top()[0, 0] * np.exp(2j * np.pi * turn / _PHASES)
                yield changed


class _Gains:
    """The circuit as the controls' ports see it, so that each state costs only a small system."""

    def __init__(self, circuit: Circuit, blocked: Complexes, controls: Sequence[str], source: str, target: str) -> None:
        ports = np.concatenate([np.arange(len(circuit.ports))[circuit.span(name)] for name in controls])
        feed = circuit.cables @ circuit.feeds[:, [circuit.sources.index(source)]]
        system = np.eye(len(circuit.ports)) - circuit.cables @ blocked
        waves = np.linalg.solve(system, np.hstack([feed, circuit.cables[:, ports]]))
        self._at_controls, self._at_target = waves[ports], waves[circuit.index[target, 1]]

    def db(self, matrices: Sequence[Complexes]) -> Reals:
        shape, size = tuple(map(len, matrices)), len(self._at_controls)
        gains = np.empty(math.prod(shape), np.complex128)
        for begin in range(0, len(gains), _CHUNK):
            states = np.arange(begin, min(begin + _CHUNK, len(gains)))
            joined, at = np.zeros((len(states), size, size), np.complex128), 0
            for own, chosen in zip(matrices, np.unravel_index(states, shape), strict=True):
                span = slice(at, at := at + own.shape[1])
                joined[:, span, span] = own[chosen]
            seen = joined @ self._at_controls
            leaving = np.linalg.solve(np.eye(size) - seen[:, :, 1:], seen[:, :, :1])[:, :, 0]
            gains[states] = self._at_target[0] + leaving @ self._at_target[1:]
        return np.asarray(20 * np.log10(np.maximum(np.abs(gains), 1e-30)).reshape(shape))


@dataclass(frozen=True, eq=False)
class Arms:
    receive: Arm
    harvest: Arm

    def nearest(self, rho: float) -> Split:
        """The receiver's share comes first. What freedom that leaves brings the harvest share nearest to 1 - rho."""
        miss_db, harvest_db = self.receive.miss_db(rho), self.harvest.miss_db(1 - rho)
        shared = [name for name in self.harvest.controls if name in self.receive.controls]
        if shared:  # Both arms list their controls in the order of `split`.
            own = tuple(i for i, name in enumerate(self.harvest.controls) if name not in shared)
            spread = [
                count if name in shared else 1 for name, count in zip(self.receive.controls, miss_db.shape, strict=True)
            ]
            # An unmeasured harvest state is still better than a wrong rho.
            possible_db = np.minimum(harvest_db, 4 * _DEEPEST_DB).min(axis=own).reshape(spread)
            miss_db = np.where(miss_db <= miss_db.min() + _TIE_DB, miss_db + possible_db, math.inf)
        settings = self.receive.settings(int(miss_db.argmin()))
        for axis, (name, values) in enumerate(self.harvest.controls.items()):
            if name in shared:
                other = (values != settings[name]).reshape([-1 if i == axis else 1 for i in range(harvest_db.ndim)])
                harvest_db = np.where(other, math.inf, np.minimum(harvest_db, 4 * _DEEPEST_DB))
        return self.of(self.harvest.settings(int(harvest_db.argmin())) | settings)

    def of(self, settings: Mapping[str, float]) -> Split:
        values = []
        for one in (self.receive, self.harvest):
            place = one.place(settings)
            values += [from_db(-one.attenuation_db[place]), float(one.error_db[place])]
        return Split({name: settings[name] for name in {**self.receive.controls, **self.harvest.controls}}, *values)
