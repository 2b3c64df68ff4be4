"""A directional coupler: port 2 is the way through, and port 3 is coupled. Fed backwards, it combines."""

from typing import ClassVar

from hil.network.part import Limited, Path, Stated, between_outputs, both_ways
from hil.quantities import LossDb


class Coupler(Limited, Stated):
    loss_db: LossDb | None = None
    coupling_db: LossDb | None = None
    isolation_db: LossDb | None = None

    port_count = 3
    needs = ("loss_db", "coupling_db")
    stated_by: ClassVar[dict[str, str]] = {"": "loss_db", "coupling": "coupling_db"}

    def paths(self, carrier_hz: float) -> list[Path]:
        through, coupled = both_ways(1, 2, -(self.loss_db or 0)), both_ways(1, 3, -(self.coupling_db or 0), "coupling")
        return through + coupled + between_outputs(self.isolation_db)
