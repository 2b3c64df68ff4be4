"""A fixed attenuator; also a cable or a filter."""

from hil.network.part import Path, Stated, both_ways, delay_rad
from hil.quantities import LossDb, Seconds


class Pad(Stated):
    loss_db: LossDb | None = None
    delay_s: Seconds = 0.0

    def paths(self, carrier_hz: float) -> list[Path]:
        return both_ways(1, 2, -(self.loss_db or 0), phase_rad=delay_rad(carrier_hz, self.delay_s))
