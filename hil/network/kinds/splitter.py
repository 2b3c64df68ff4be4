"""The paper's adjustable divider. Its setting is the share that leaves by port 2; the rest leaves by port 3."""

from typing import Literal

import numpy as np

from hil.network.control import Control, Effect, Table
from hil.network.part import Path, between_outputs
from hil.quantities import LossDb, Number, Percent
from hil.units import Reals, from_db


class Splitter(Control):
    share: Number | None = None
    depth_db: LossDb = 40.0
    """The most that it takes from an output."""
    isolation_db: LossDb | None = None
    step_tolerance_percent: Percent = 3.0
    table_tolerance_db: LossDb = 0.05
    touchstone: Literal[""] = ""  # A file describes one setting only.

    role = "splitter"
    setting_key = "share"
    port_count = 3

    def paths(self, carrier_hz: float) -> list[Path]:
        return super().paths(carrier_hz) + between_outputs(self.isolation_db)

    def effect(self, settings: Reals, table: Table | None) -> Effect:
        """Settings that go above 1, such as percent or a DAC's codes, count against the highest."""
        share = table.at(settings) if table else settings / max(1.0, settings[-1])
        loss_db = -10 * np.log10(np.maximum(np.stack([share, 1 - share], axis=1), from_db(-self.depth_db)))
        return Effect(loss_db, self.table_tolerance_db if table else loss_db * self.step_tolerance_percent / 100)

    def true_values(self, values: Reals) -> Reals:
        if values.min() < 0 or values.max() > 1:
            raise ValueError("a splitter's true values are shares from 0 to 1; divide percent by 100")
        return values
