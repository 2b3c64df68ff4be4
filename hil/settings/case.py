"""The JSON file of `hil model rates`: one scenario with explicit channels, and the points to evaluate."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from hil.errors import InputError
from hil.files import read_json
from hil.model import Channels, ConstantHarvester, Grid, Scenario, StepResidual, backward_rates, forward_rates
from hil.quantities import Db, Dbm, Number, Section, Share, Whole
from hil.settings.loading import validate
from hil.units import Complexes

_Taps = Annotated[list[tuple[Number, Number]], Field(min_length=1)]


class _AllTaps(Section):
    server_to_node: tuple[tuple[_Taps, _Taps], tuple[_Taps, _Taps]]
    between_servers: _Taps
    echo: _Taps


class _Gains(Section):
    own_node: Db
    other_node: Db
    between_servers: Db
    leakage: Db
    echo: Db


class _Point(Section):
    tx_power_dbm: Dbm
    rho: Share


class Case(Section):
    version: Literal[1] = 1
    subcarriers: Annotated[Whole, Field(ge=2, le=4096)]
    cyclic_prefix: Whole
    allocation: list[list[Whole]] | None = None
    taps: _AllTaps
    gain_db: _Gains
    noise_dbm: Dbm
    node_power_dbm: Dbm
    p_th_dbm: Dbm
    p_sat_dbm: Dbm
    beta: Share
    points: list[_Point]

    def scenario(self) -> Scenario:
        return Scenario(
            Grid.of(self.subcarriers, self.cyclic_prefix, self.allocation),
            **{f"{name}_db": value for name, value in self.gain_db},
            noise_dbm=self.noise_dbm,
            node_power_dbm=self.node_power_dbm,
            residual=StepResidual(self.p_th_dbm, self.p_sat_dbm),
            harvester=ConstantHarvester(self.beta),
        )

    def channels(self) -> Channels:
        def stack(*lists: list[tuple[float, float]]) -> Complexes:
            length = max(map(len, lists))
            return np.array([[complex(*tap) for tap in taps] + [0j] * (length - len(taps)) for taps in lists])

        to_node = stack(*self.taps.server_to_node[0], *self.taps.server_to_node[1])
        if not np.abs(to_node).max(axis=1).all():
            raise InputError("taps.server_to_node has a channel that is all zeros, so no precoder is defined")
        return Channels(to_node.reshape(1, 2, 2, -1), stack(self.taps.between_servers), stack(self.taps.echo))


def case_rates(path: Path) -> list[dict[str, float]]:
    case = validate(Case, read_json(path), path)
    try:
        scenario, channels, points = case.scenario(), case.channels(), []
        for point in case.points:
            values = dict(point)
            for phase, evaluate in (("forward", forward_rates), ("backward", backward_rates)):
                rates = evaluate(scenario, channels, point.tx_power_dbm, point.rho)
                values |= {f"{phase}_{name}": float(value[0, 0]) for name, value in vars(rates).items()}
            points.append(values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return points
