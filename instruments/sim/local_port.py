"""Attaches a radio driver straight to a simulated board, for machines without libiio."""

import contextlib

from instruments.protocols import Samples
from instruments.sim.radios.board import Board
from instruments.transports.iio_port import Attribute, Refused


class LocalPort:
    def __init__(self, board: Board) -> None:
        self._board = board

    def open(self) -> dict[str, str]:
        return self._board.context

    def close(self) -> None:
        self.stop_tx()

    def has(self, attribute: Attribute) -> bool:
        try:
            return attribute.name in self._board.table(attribute)
        except OSError:
            return False

    def read(self, attribute: Attribute) -> str:
        try:
            return self._board.read(attribute)
        except OSError as error:
            raise Refused(f"reading {attribute.name} failed: {error}", error.errno or 0) from error

    def write(self, attribute: Attribute, value: str) -> None:
        try:
            self._board.write(attribute, value)
        except OSError as error:
            raise Refused(f"writing {attribute.name}={value} failed: {error}", error.errno or 0) from error

    def waiting(self, more_s: float) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def start_tx(self, samples: Samples) -> None:
        self.stop_tx()
        self._board.open_tx(self)
        self._board.push_tx(samples, cyclic=True)

    def stop_tx(self) -> None:
        self._board.close_tx(self)

    def receive(self, count: int) -> Samples:
        return self._board.read_rx(self._board.open_rx(), self._board.aligned(self._board.devices[2], count))
