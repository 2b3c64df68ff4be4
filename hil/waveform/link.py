"""What a far end sends in place of the paper's other nodes, each through its own emulated channel.

It is designed as the paper prescribes for one P and rho. Amplitudes are those at our receiver, over the root of N0.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from hil.model import Channels, Grid, Scenario, water_fill
from hil.model.ofdm import hermitian, outer
from hil.units import Complexes, from_db
from hil.waveform.qam import constellation

OFDMA, SIGNALLING, INTERFERENCE = range(3)
"""The roles of streams, in the order in which a server decodes them. It does not decode the last."""
TAIL_BLOCKS = 2
"""Silence after the data, for the channel's tail."""
PREAMBLE_BLOCKS = 4
PILOT_SPACING = 5


@dataclass(frozen=True, eq=False)
class LinkFrame:
    """One period: silence, then data. The fields are those of the capture's /waveforms/content."""

    mixing: Complexes
    """By stream: what a unit symbol adds to its own block, and then to the first L samples of the next."""
    roles: NDArray[np.int8]
    labels: NDArray[np.int16]
    """By block and stream: the Gray label of the QAM symbol."""
    own: Complexes
    """Our own block has the covariance own own^H, at unit mean power."""
    server_to_node: Complexes
    between_servers: Complexes

    @property
    def channels(self) -> Channels:
        return Channels(self.server_to_node[None], self.between_servers[None], 0 * self.between_servers[None])

    @property
    def pilots(self) -> NDArray[np.bool_]:
        """By block of data: whether a receiver may know its symbols, as preamble or pilot."""
        blocks = np.arange(len(self.labels))
        return np.asarray((blocks < PREAMBLE_BLOCKS) | ((blocks[-1] - blocks) % PILOT_SPACING == 0))

    def senders(self) -> list[tuple[NDArray[np.intp], Complexes]]:
        """For each emulated node that sends anything: its streams, and their precoder before its channel."""
        nodes = [(np.ones(len(self.roles), bool), self.between_servers)]
        if OFDMA in self.roles:
            taps = (self.server_to_node[0, 0], self.between_servers, self.server_to_node[0, 1])
            nodes = [
                (self.roles == role, own) for role, own in zip((OFDMA, SIGNALLING, INTERFERENCE), taps, strict=True)
            ]
        return [
            (np.flatnonzero(streams), linalg.lstsq(through(own, len(self.own)), self.mixing[:, streams])[0])
            for streams, own in nodes
            if self.mixing[:, streams].any()
        ]

    def data_blocks(self, blocks: int) -> range:
        return range(blocks - TAIL_BLOCKS - len(self.labels), blocks - TAIL_BLOCKS)

    def blocks(self, count: int, qam_order: int) -> Complexes:
        data, size = self.data_blocks(count), len(self.own)
        spread = constellation(qam_order)[self.labels] @ self.mixing.T
        frame = np.zeros((count, size), np.complex128)
        frame[data.start : data.stop] = spread[:, :size]
        frame[data.start + 1 : data.stop + 1, : spread.shape[1] - size] += spread[:, size:]
        return frame


def through(taps: Complexes, block: int) -> Complexes:
    """From a block to what a channel makes of it, with its tail."""
    return np.asarray(linalg.convolution_matrix(taps, block))


def block_covariance(mixing: Complexes, block: int) -> Complexes:
    """In one block, of streams that are sent in it and in the one before."""
    tail = np.pad(mixing[block:], ((0, 2 * block - len(mixing)), (0, 0)))
    return outer(mixing[:block]) + outer(tail)


def link_frame(
    scenario: Scenario,
    channels: Channels,
    phase: str,
    tx_power_dbm: float,
    rho: float,
    qam_order: int,
    data_blocks: int,
    seed: int,
) -> LinkFrame:
    """For the first draw of `channels`, as server 0 receives it."""
    design = _Design(scenario, channels, tx_power_dbm, rho)
    own, groups = design.forward() if phase == "forward" else design.backward()
    roles = np.concatenate([np.full(mixing.shape[1], role, np.int8) for role, mixing in groups.items()])
    labels = np.random.default_rng([seed, 1, 1]).integers(qam_order, size=(data_blocks, len(roles)), dtype=np.int16)
    return LinkFrame(np.hstack(list(groups.values())), roles, labels, own, design.to_node, design.between)


def _modes(signal: Complexes, noise: Complexes, total: float, water_filled: bool = True) -> Complexes:
    """The whitened channel's right singular vectors, strongest first, each with the root of its power."""
    gains, vectors = np.linalg.eigh(hermitian(signal) @ np.linalg.solve(noise, signal))
    powers = water_fill(gains, total) if water_filled else np.full(len(gains), total / len(gains))
    return np.asarray((vectors * np.sqrt(powers))[:, ::-1])


class _Design:
    def __init__(self, scenario: Scenario, channels: Channels, tx_power_dbm: float, rho: float) -> None:
        self.scenario, self.rho = scenario, rho
        self.grid: Grid = scenario.grid
        self.to_node, self.between = channels.server_to_node[0], channels.between_servers[0]
        self.power = from_db(tx_power_dbm - scenario.noise_dbm)
        self.residual = float(scenario.residual.over_noise(rho * from_db(tx_power_dbm)))

    def forward(self) -> tuple[Complexes, dict[int, Complexes]]:
        grid = self.grid
        precoders = [grid.forward_precoder(i, self.to_node[i, i], self.to_node[i, 1 - i]) for i in (0, 1)]
        on_bins = grid.modulator(0) * math.sqrt(grid.subcarriers / len(grid.allocation[0]))
        own = np.hstack([on_bins, self._even(precoders[0])]) / math.sqrt(2)
        gains = from_db(self.scenario.own_node_db) * np.abs(grid.response(self.to_node[1, 1], 1)) ** 2
        ofdma = grid.modulator(1) * np.sqrt(water_fill(gains, grid.subcarriers * self.power / 2))
        interference = self._path(self.between, self.scenario.between_servers_db) @ ofdma
        signalling = self._signalling(precoders[1], self.power / 2, own, interference)
        return own, {SIGNALLING: signalling, INTERFERENCE: interference}

    def backward(self) -> tuple[Complexes, dict[int, Complexes]]:
        grid, scenario = self.grid, self.scenario
        precoders = [grid.backward_precoder(i, self.between) for i in (0, 1)]
        total = grid.subcarriers * from_db(scenario.node_power_dbm - scenario.noise_dbm)
        arriving = []
        for i, gain_db in enumerate((scenario.own_node_db, scenario.other_node_db)):
            # Each node loads its bins for its own server's residual; both reach server 0.
            response = grid.response(self.to_node[i, i], i) * math.sqrt(self.rho * from_db(scenario.own_node_db))
            noise = np.eye(len(response)) + self.residual * outer(grid.demodulator(i) @ self._even(precoders[i]))
            sent = grid.modulator(i) @ _modes(np.diag(response), noise, total)
            arriving.append(self._path(self.to_node[0, i], gain_db) @ sent)
        own = self._even(precoders[0])
        signalling = self._signalling(precoders[1], self.power, own, arriving[1])
        return own, {OFDMA: arriving[0], SIGNALLING: signalling, INTERFERENCE: arriving[1]}

    def _even(self, precoder: Complexes) -> Complexes:
        return precoder * math.sqrt(self.grid.block / precoder.shape[1])

    def _path(self, taps: Complexes, gain_db: float) -> Complexes:
        return through(taps, self.grid.block) * math.sqrt(self.rho * from_db(gain_db))

    def _signalling(self, precoder: Complexes, power: float, own: Complexes, interference: Complexes) -> Complexes:
        block = self.grid.block
        arriving = self._path(self.between, self.scenario.between_servers_db) @ precoder
        noise = np.eye(block) + block_covariance(interference, block) + self.residual * outer(own)
        return arriving @ _modes(arriving[:block], noise, block * power, water_filled=not self.residual)
