"""A fixed two-way divider, from port 1 to ports 2 and 3. Fed backwards, it combines."""

from typing import Annotated

from pydantic import Field

from hil.network.part import Limited, Path, Stated, between_outputs, both_ways
from hil.quantities import Db, LossDb


class Divider(Limited, Stated):
    loss_db: Annotated[Db, Field(ge=3)] | None = None
    isolation_db: LossDb | None = None

    port_count = 3

    def paths(self, carrier_hz: float) -> list[Path]:
        gain_db = -(self.loss_db or 0)
        return both_ways(1, 2, gain_db) + both_ways(1, 3, gain_db) + between_outputs(self.isolation_db)
