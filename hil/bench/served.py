"""The simulated bench, served for a user's own scripts and tests."""

import contextlib
from collections.abc import Iterator

from hil.bench.parts import Parts
from hil.bench.simulate import start_simulator
from hil.settings.bench import Bench
from instruments.sim.bench import SimulatedBench


class ServedBench:
    """Simulated instruments that listen on 127.0.0.1."""

    def __init__(self, bench: Bench, simulator: SimulatedBench) -> None:
        self._physics = simulator.physics
        self.addresses: dict[str, str] = simulator.addresses
        """By section of the bench file: a URI for pyadi-iio, or a VISA resource."""
        keys = {f"{name}.{bench.instruments[name].address_key}": address for name, address in self.addresses.items()}
        self.bench: Bench = bench.changed(keys)
        """With these addresses in place of its own."""

    @property
    def overloads(self) -> list[str]:
        """Each time that a part got more than its limit."""
        return [str(overload) for overload in self._physics.overloads]


@contextlib.contextmanager
def serve(bench: Bench) -> Iterator[ServedBench]:
    """Simulate the bench's instruments, on free ports, until the block ends."""
    with start_simulator(Parts(bench)) as simulator:
        yield ServedBench(bench, simulator)
