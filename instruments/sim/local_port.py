"""Attaches a radio driver straight to a simulated board, for machines without libiio."""

from instruments.errors import LinkError
from instruments.protocols import Samples
from instruments.sim.radios.board import Board
from instruments.transports.iio_port import Attribute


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
        return self._board.read(attribute)

    def write(self, attribute: Attribute, value: str) -> None:
        try:
            self._board.write(attribute, value)
        except OSError as error:
            raise LinkError(f"writing {attribute.name}={value} failed: {error}") from error

    def set_sample_rate(self, rate_hz: int) -> None:
        phy = self._board.devices[0].name
        self.write(Attribute(phy, "out", False, "voltage_filter_fir_en"), "1")
        self.write(Attribute(phy, "voltage0", False, "sampling_frequency"), str(rate_hz))

    def start_tx(self, samples: Samples) -> None:
        self.stop_tx()
        self._board.open_tx(self)
        self._board.push_tx(samples, cyclic=True)

    def stop_tx(self) -> None:
        self._board.close_tx(self)

    def receive(self, count: int) -> Samples:
        return self._board.read_rx(self._board.open_rx(), count)
