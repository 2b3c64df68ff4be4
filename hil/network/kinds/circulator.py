"""A circulator: from port 1 to 2, 2 to 3 and 3 to 1, with a leakage the other way round."""

from typing import Annotated

from pydantic import Field

from hil.network.part import Limited, Path, Stated
from hil.quantities import Db, LossDb

_ROUND = ((1, 2), (2, 3), (3, 1))


class Circulator(Limited, Stated):
    leakage_db: Annotated[Db, Field(lt=0)] | None = None
    loss_db: LossDb = 0.0

    port_count = 3
    needs = ("leakage_db",)
    duplexes = True

    def paths(self, carrier_hz: float) -> list[Path]:
        onwards = [Path(start, end, -self.loss_db) for start, end in _ROUND]
        return onwards + [Path(end, start, self.leakage_db or 0, "leakage") for start, end in _ROUND]
