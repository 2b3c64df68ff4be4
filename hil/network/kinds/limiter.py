"""A limiter, which never lets more than its leakage through."""

from hil.network.part import Limited, Path, Stated, both_ways
from hil.quantities import Dbm, LossDb


class Limiter(Limited, Stated):
    loss_db: LossDb | None = None
    leakage_dbm: Dbm

    def paths(self, carrier_hz: float) -> list[Path]:
        return both_ways(1, 2, -(self.loss_db or 0))

    def ceilings_dbm(self, worst: bool) -> dict[int, float]:
        return {1: self.leakage_dbm, 2: self.leakage_dbm}
