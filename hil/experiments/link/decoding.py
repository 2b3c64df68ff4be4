"""A server's receiver, in the paper's order: whiten, decode the OFDMA, subtract it, decode the signalling."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.model import Grid
from hil.model.ofdm import hermitian, outer
from hil.units import Complexes, Reals
from hil.waveform.link import INTERFERENCE, OFDMA, SIGNALLING, LinkFrame, block_covariance
from hil.waveform.qam import constellation, decide


@dataclass(frozen=True, eq=False)
class Streams:
    """Those of one role that were given any power."""

    symbols: Complexes
    """By block and stream, after the equaliser."""
    sinr: Reals
    """Without bias, so that of a stream lost in the noise it may be slightly negative."""
    evm: Reals
    bit_errors: NDArray[np.int64]


def own_covariance(own: Complexes, lag: float, offset: float) -> Complexes:
    """Of our own signal in a far end's block that starts `lag` samples into ours, `offset` cycles a sample higher."""
    block = len(own)
    times = np.arange(block)
    reading = np.sinc(np.subtract.outer(lag % block + block + times, np.arange(4 * block)))
    turned = np.exp(-2j * np.pi * offset * times)[:, None] * np.hstack([part @ own for part in np.hsplit(reading, 4)])
    return outer(turned)


def _equalisers(
    grid: Grid, frame: LinkFrame, noise: Complexes
) -> Iterator[tuple[int, NDArray[np.intp], Complexes, Reals]]:
    """For each decoded role: its streams, their linear MMSE equaliser without its bias, and the SINR it should give."""
    interference = block_covariance(frame.mixing[:, frame.roles == INTERFERENCE], grid.block)
    for role, view in ((OFDMA, grid.demodulator(0)), (SIGNALLING, np.eye(grid.block, dtype=np.complex128))):
        streams = np.flatnonzero((frame.roles == role) & frame.mixing.any(axis=0))
        if len(streams):
            signal = view @ frame.mixing[: grid.block, streams]
            matched = np.linalg.solve(view @ (noise + interference) @ hermitian(view), signal).conj().T
            error = np.linalg.inv(matched @ signal + np.eye(len(streams)))
            share = np.maximum(1 - error.diagonal().real, 1e-12)
            yield role, streams, error @ matched @ view / share[:, None], share / error.diagonal().real


def expected_sinr(grid: Grid, frame: LinkFrame, noise: Complexes) -> dict[int, Reals]:
    return {role: sinr for role, _, _, sinr in _equalisers(grid, frame, noise)}


def decode(grid: Grid, frame: LinkFrame, heard: Complexes, noise: Complexes, qam_order: int) -> dict[int, Streams]:
    """`heard` holds the data blocks, and `noise` is the covariance of noise and residual in one.

    What is subtracted is what was sent. The paper assumes a code that makes no errors, and these symbols are uncoded.
    """
    sent, left, found = constellation(qam_order)[frame.labels], heard.copy(), {}
    for role, streams, equaliser, _ in _equalisers(grid, frame, noise):
        spread = sent[:, streams] @ frame.mixing[:, streams].T
        left[1:, : grid.cyclic_prefix] -= spread[:-1, grid.block :]
        found[role] = _scored(left @ equaliser.T, frame.labels[:, streams], qam_order)
        left -= spread[:, : grid.block]
    return found


def decode_by_decisions(
    grid: Grid, frame: LinkFrame, heard: Complexes, noise: Complexes, qam_order: int
) -> dict[int, Streams]:
    """As `decode`, but what is subtracted is what was decided. The pilots are known, and are not scored."""
    points, pilots, left, found = constellation(qam_order), frame.pilots, heard.copy(), {}
    for role, streams, equaliser, _ in _equalisers(grid, frame, noise):
        cleaned = left
        for _ in range(2):  # The first decisions remove each block's tail from the next.
            symbols = cleaned @ equaliser.T
            decided = decide(symbols, qam_order)
            decided[pilots] = frame.labels[pilots][:, streams]
            spread = points[decided] @ frame.mixing[:, streams].T
            cleaned = left.copy()
            cleaned[1:, : grid.cyclic_prefix] -= spread[:-1, grid.block :]
        left = cleaned - spread[:, : grid.block]
        found[role] = _scored(symbols[~pilots], frame.labels[~pilots][:, streams], qam_order)
    return found


def _scored(symbols: Complexes, labels: NDArray[np.int16], qam_order: int) -> Streams:
    known = constellation(qam_order)[labels]
    energy = np.sum(np.abs(known) ** 2, axis=0)
    gains = np.sum(symbols * known.conj(), axis=0) / energy
    error = np.sum(np.abs(symbols - gains * known) ** 2, axis=0) / (len(known) - 2)
    wrong = np.bitwise_count(decide(symbols, qam_order) ^ labels)
    evm = np.sqrt(np.sum(np.abs(symbols - known) ** 2, axis=0) / energy)
    return Streams(symbols, np.abs(gains) ** 2 / error - 1 / energy, evm, wrong.sum(axis=0, dtype=np.int64))
