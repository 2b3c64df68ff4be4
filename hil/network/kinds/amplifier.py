"""A power amplifier or an LNA."""

from typing import ClassVar

from hil.network.part import Limited, Path, Stated
from hil.quantities import Db, Dbm, LossDb


class Amplifier(Limited, Stated):
    gain_db: Db | None = None
    saturation_dbm: Dbm
    noise_figure_db: LossDb | None = None

    active = True
    needs = ("gain_db",)
    stated_by: ClassVar[dict[str, str]] = {"": "gain_db"}

    def paths(self, carrier_hz: float) -> list[Path]:
        return [Path(1, 2, self.gain_db or 0)]

    def ceilings_dbm(self, worst: bool) -> dict[int, float]:
        return {2: self.saturation_dbm + worst * self.tolerance_db}
