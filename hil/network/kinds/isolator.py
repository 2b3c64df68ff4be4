"""An isolator, which passes from port 1 to port 2 and blocks the way back."""

from hil.network.part import Path, Stated
from hil.quantities import LossDb


class Isolator(Stated):
    loss_db: LossDb | None = None
    isolation_db: LossDb | None = None

    needs = ("loss_db", "isolation_db")

    def paths(self, carrier_hz: float) -> list[Path]:
        return [Path(1, 2, -(self.loss_db or 0)), Path(2, 1, -(self.isolation_db or 0), "isolation")]
