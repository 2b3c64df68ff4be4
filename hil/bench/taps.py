"""The analog canceller as the wiring states it: what the tuner is told about a state of the bench."""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from hil.bench.chain import Chain
from hil.bench.parts import Parts
from hil.network.circuit import Settings
from hil.network.element import BLOCKED, Setting
from hil.tuning.heard import Choice, Place, Tap
from hil.units import Complexes, to_db

_LINEAR_DB = 10.0
"""While tuning, peaks stay this far below an amplifier's or a limiter's ceiling."""


def taps_of(chain: Chain) -> list[Tap]:
    circuit, found = chain.parts.wired(chain.carrier_hz).circuit, []
    for index, names in enumerate(chain.parts.cables.taps):
        loss, turn = (one / one[0] for one in (circuit.elements[name].matrices()[:, 1, 0] for name in names))
        # A tap that can match the echo is the strongest path once it is wide open.
        with_tap, without = (circuit.wired(_alone(chain.parts, chain.gains.open[0], i)) for i in (index, -1))
        delay_s = _delay_s(chain, with_tap) - _delay_s(chain, without)
        found.append(Tap(-np.log(np.abs(loss)), -np.unwrap(np.angle(turn)), delay_s))
    return found


def place_of(chain: Chain, settings: Settings) -> Place:
    return _place(chain, tuple(item for item in settings.items() if item[0] not in chain.parts.cables.tuned))


def settings_of(parts: Parts, choice: Choice) -> dict[str, float]:
    return {name: float(parts.steps[name][i]) for name, i in zip(parts.cables.tuned, choice, strict=True)}


def choice_of(parts: Parts, settings: Mapping[str, float]) -> Choice:
    return tuple(int(np.abs(parts.steps[name] - settings[name]).argmin()) for name in parts.cables.tuned)


def linear_dbm(chain: Chain) -> float:
    """The highest peak at the receiver at which nothing after P compresses."""
    gains, found = chain.gains, math.inf
    circuit, names = gains.circuit, [name for name, _ in gains.routes[0]]
    waves = circuit.waves(circuit.wired(gains.open[0]), gains.radio)
    start = names.index(gains.wiring.power_at) if gains.wiring.power_at in names else 0
    for port in gains.routes[0][start + 1 :]:
        name, leaves = circuit.across[port]
        if (ceiling_dbm := circuit.elements[name].part.ceilings_dbm(False).get(leaves)) is not None:
            onward_db = gains.level_db(waves, gains.receiver) - to_db(abs(waves[circuit.index[port]]) ** 2)
            found = min(found, ceiling_dbm + onward_db - _LINEAR_DB)
    return found


def shortfall_db(chain: Chain, settings: Mapping[str, float]) -> float:
    """By how much the taps together, wide open, are weaker than the echo with all its paths in phase."""
    circuit = chain.gains.circuit
    waves = circuit.waves(np.abs(circuit.wired(settings)), chain.parts.radio)
    echo_db = chain.gains.level_db(waves, chain.parts.receiver) - chain.gains.stated.transmit_db
    return echo_db - 2 * to_db(sum(map(abs, place_of(chain, settings).taps)))


@lru_cache(1024)
def _place(chain: Chain, others: tuple[tuple[str, Setting], ...]) -> Place:
    parts = chain.parts
    circuit, scale = parts.wired(chain.carrier_hz).circuit, 10 ** (-chain.gains.stated.transmit_db / 20)
    assert parts.receiver is not None
    echo, *with_taps = (
        scale * complex(circuit.waves(circuit.wired(settings), parts.radio)[circuit.index[parts.receiver, 1]])
        for settings in (_alone(parts, dict(others), index) for index in range(-1, len(parts.cables.taps)))
    )
    taps = tuple(one - echo for one in with_taps)
    for (name, _), gain in zip(parts.cables.taps, taps, strict=True):
        if abs(gain) < 1e-12:
            text = f"no path leads from the {parts.radio} through {name} to the {parts.receiver}; correct `wiring`"
            raise parts.bench.error("taps", text)
    return Place(echo or 1e-12, taps)


def _alone(parts: Parts, settings: Settings, index: int) -> Settings:
    """With that tap at its first settings, and the others passing nothing."""
    taps = enumerate(parts.cables.taps)
    return {**settings, **{name: parts.steps[name][0] if i == index else BLOCKED for i, tap in taps for name in tap}}


def _delay_s(chain: Chain, matrix: Complexes) -> float:
    """Along the strongest path to the receiver."""
    parts = chain.parts
    route = chain.gains.circuit.route(matrix, parts.radio, parts.receiver or "")
    return float(sum(getattr(parts.rf_parts[name], "delay_s", 0.0) for name, _ in route))
