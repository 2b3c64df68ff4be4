"""The wiring as a scattering network.

This repeats on purpose what the interlock works out, and shares no code with it: each checks the other.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from instruments.sim import signals
from instruments.sim.config import Port, SimConfig, Wire
from instruments.sim.signals import amplitude
from instruments.sim.twins.base import Matrix, Stage, Twin
from instruments.sim.twins.ends import Echoing, Radio, Rectifier
from instruments.sim.twins.fixed import Circulator
from instruments.sim.waves import Recent, band_nodes

_ROUNDING = 1e-13
"""A smaller gain is the solver's rounding, where there is no path."""
_MOST_NODES = 1024
_ECHO_SHARES = {3: 0.7, 8: 0.22, 14: 0.08}
"""Of the echo's amplitude, by delay in analog samples."""
_ECHO_DB = -35.0


@dataclass(frozen=True)
class Placed:
    """A stage in the circuit, with the indices of its ports."""

    stage: Stage
    enters: int
    leaves: int
    echo_of: Echoing | None = None

    @property
    def echo(self) -> bool:
        return self.echo_of is not None


@dataclass(frozen=True)
class Moved:
    """What changes in a circuit without a command."""

    drift_db: float = 0.0
    """Of what leaves a circulator's port 3."""
    echo_gain: complex = 1.0
    rectifier_reflection: float = 0.0


@dataclass(frozen=True, eq=False)
class Solution:
    """The circuit at one carrier and one setting of its controls, cut open at its stages."""

    transfer: Matrix
    """By node of the band, port and origin: the wave arriving. The origins are the ends, then the stages' outputs."""
    stages: list[Placed]
    ends: int

    @cached_property
    def magnitudes(self) -> NDArray[np.float64]:
        """The largest over the band, by port and origin."""
        return np.asarray(np.abs(self.transfer).max(axis=0))

    def closed(self, stages: list[int]) -> Matrix:
        """The transfer with these stages put back at their small-signal gains. An echo is heard only once."""
        stages = [index for index in stages if not self.stages[index].echo]
        if not stages:
            return self.transfer
        gains = np.array([self.stages[index].stage.gain for index in stages])
        origins = [self.ends + index for index in stages]
        driven = gains[:, None] * self.transfer[:, [self.stages[index].enters for index in stages]]
        return self.transfer + self.transfer[:, :, origins] @ _feed_back(driven[:, :, origins], driven)

    @cached_property
    def small_signal(self) -> Matrix:
        """By port and origin, at the middle of the band."""
        return np.asarray(self.closed(list(range(len(self.stages))))[len(self.transfer) // 2])


def _feed_back(loop: Matrix, fed: Matrix) -> Matrix:
    """Solves x = loop x + fed at each node."""
    identity = np.eye(loop.shape[-1])
    fed = np.broadcast_to(fed, (len(loop), *fed.shape[-2:]))
    try:
        return np.asarray(np.linalg.solve(identity - loop, fed), np.complex128)
    except np.linalg.LinAlgError:  # A ring that is stated to lose nothing at all.
        return np.asarray(np.linalg.solve(identity - (1 - 1e-9) * loop, fed), np.complex128)


class Circuit:
    """A port that no wire names is matched. Waves are counted behind a part's pad."""

    def __init__(
        self, config: SimConfig, twins: Mapping[str, Twin], wires: tuple[Wire, ...], pads_db: Mapping[str, float]
    ) -> None:
        self.twins = twins
        ports = [(name, port) for name, twin in twins.items() for port in range(1, twin.part.ports + 1)]
        self.index: dict[Port, int] = {port: index for index, port in enumerate(ports)}
        self.inputs = {name: [self.index[name, port] for port in twin.inputs] for name, twin in twins.items()}
        self.ends = [name for name, twin in twins.items() if isinstance(twin, Radio | Echoing)]
        self._peers = {a: b for wire in wires if set(wire) <= set(ports) for a, b in (wire, wire[::-1])}
        inward, outward = np.ones(len(ports)), np.ones(len(ports))
        self.max_rms, self.max_peak = np.full(len(ports), math.inf), np.full(len(ports), math.inf)
        for name, twin in twins.items():
            if twin.part.ports:
                first = self.index[name, 1]
                inward[first], outward[first] = (amplitude(-db - pads_db.get(name, 0.0)) for db in twin.pads_db())
            self.max_rms[self.inputs[name]] = amplitude(twin.max_mean_dbm)
            self.max_peak[self.inputs[name]] = amplitude(twin.max_peak_dbm)
        self._from, self._cable = np.zeros(len(ports), int), np.zeros(len(ports))
        for port, peer in self._peers.items():
            self._from[self.index[port]] = self.index[peer]
            self._cable[self.index[port]] = inward[self.index[port]] * outward[self.index[peer]]
        self._delay_s = sum(twin.delay_s for twin in twins.values())
        self._echo_db = config.echo_db if config.echo_db is not None else -math.inf if config.ideal else _ECHO_DB
        rng = np.random.default_rng([config.seed, 0])
        taps = {delay: share * np.exp(2j * np.pi * rng.random()) for delay, share in _ECHO_SHARES.items()}
        self._echo_shape = partial(signals.circular_filter, taps=taps)
        self._blocks: Recent[tuple[Matrix, list[Placed]]] = Recent(512 + 4 * len(twins))
        self._solutions: Recent[Solution] = Recent(128)

    def solve(
        self, carrier_hz: float, settings: Mapping[str, float], rate_hz: float = 0.0, moved: Moved = Moved()
    ) -> Solution:
        """Over the analog band of this sample rate. With a rate of 0, at the carrier alone."""
        rate_hz = rate_hz if self._delay_s else 0.0
        key = (carrier_hz, tuple(settings.items()), rate_hz, moved)
        return self._solutions.get(key, lambda: self._solve(carrier_hz, settings, rate_hz, moved))

    def _solve(self, carrier_hz: float, settings: Mapping[str, float], rate_hz: float, moved: Moved) -> Solution:
        half_band_hz = rate_hz * signals.ANALOG_RATE / 2
        turn = 2 * np.pi * half_band_hz * 2 * self._delay_s  # A wave may pass each delay there and back.
        offsets_hz = half_band_hz * band_nodes(min(math.ceil(0.6 * turn) * 2 + 9, _MOST_NODES) if turn else 1)
        scattering = np.zeros((len(offsets_hz), len(self.index), len(self.index)), np.complex128)
        stages: list[Placed] = []
        for name, twin in self.twins.items():
            if twin.part.ports:
                setting = settings.get(name, 0.0)
                block, own = self._blocks.get(
                    (name, carrier_hz, setting), partial(self._block, twin, carrier_hz, setting)
                )
                first, last = self.index[name, 1], self.index[name, twin.part.ports] + 1
                if twin.delay_s:
                    block = block * np.exp(-2j * np.pi * offsets_hz * twin.delay_s)[:, None, None]
                if moved.echo_gain != 1 and isinstance(twin, Echoing):
                    block = block * twin.drifted(moved.echo_gain, float(np.abs(block).max()))
                scattering[:, first:last, first:last] = block
                if moved.drift_db and isinstance(twin, Circulator):
                    scattering[:, last - 1] *= amplitude(moved.drift_db)
                if isinstance(twin, Rectifier):
                    scattering[:, first, first] = moved.rectifier_reflection
                stages += own
        origins = [self.index[name, 1] for name in self.ends] + [placed.leaves for placed in stages]
        fed = (self._cable[:, None] * (self._from[:, None] == origins)).astype(np.complex128)
        for origin, placed in enumerate(stages, len(self.ends)):
            if placed.echo_of and moved.echo_gain != 1:
                fed[:, origin] *= placed.echo_of.drifted(moved.echo_gain, abs(placed.stage.gain))
        transfer = _feed_back(self._cable[:, None] * scattering[:, self._from], fed)
        transfer[np.abs(transfer) < _ROUNDING] = 0
        return Solution(transfer, stages, len(self.ends))

    def _block(self, twin: Twin, carrier_hz: float, setting: float) -> tuple[Matrix, list[Placed]]:
        """A part's linear paths, and its stages."""
        matrix, stages = twin.matrix(carrier_hz, setting), []
        for stage in twin.stages(matrix):
            matrix[stage.leaves - 1, stage.enters - 1] = 0
            stages.append(Placed(stage, self.index[twin.name, stage.enters], self.index[twin.name, stage.leaves]))
        if isinstance(twin, Circulator) and (end := self.beyond((twin.name, 2))):
            # The echo's level is stated at the circulator's output.
            there_and_back = max(float(abs(matrix[1, 0] * matrix[2, 1])), _ROUNDING)
            if reflection := end.echo(amplitude(self._echo_db) / there_and_back):
                port = self.index[end.name, 1]
                stages.append(Placed(Stage(1, 1, reflection, self._echo_shape), port, port, end))
        return matrix, stages

    def beyond(self, port: Port) -> Echoing | None:
        """The antenna or far end to which this port leads, along each part's main path."""
        for _ in self.twins:
            if port not in self._peers:
                break
            name, number = self._peers[port]
            if isinstance(twin := self.twins[name], Echoing):
                return twin
            if isinstance(twin, Circulator):
                break
            port = (name, 2 if number == 1 else 1)
        return None
