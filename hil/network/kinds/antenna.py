"""The ends of a line: an antenna, and a matched load."""

from hil.network.part import Part, Path, ReflectionDb, Stated, delay_rad
from hil.quantities import Seconds


class Antenna(Stated):
    """Matched unless it says otherwise. At worst it has come loose, and reflects everything."""

    reflection_db: ReflectionDb | None = None
    delay_s: Seconds = 0.0
    """Of the echo, there and back."""
    worst_reflection_db: ReflectionDb = 0.0

    port_count = 1
    needs = ()

    def paths(self, carrier_hz: float) -> list[Path]:
        if self.reflection_db is None:
            return []
        return [Path(1, 1, self.reflection_db, phase_rad=delay_rad(carrier_hz, self.delay_s))]

    def worst_return_db(self) -> float:
        return self.worst_reflection_db - 2 * self.pad_db


class Load(Part):
    """Matched, even at worst."""
