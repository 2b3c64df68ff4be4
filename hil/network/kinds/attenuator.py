"""A step attenuator. Its setting is the attenuation in dB above its loss at 0 dB."""

import numpy as np

from hil.network.control import Control, Effect, Table
from hil.quantities import LossDb, Percent
from hil.units import Reals


class Attenuator(Control):
    attenuation_db: LossDb | None = None
    step_tolerance_percent: Percent = 3.0
    table_tolerance_db: LossDb = 0.05

    role = "attenuator"
    setting_key = "attenuation_db"
    setting_unit = "dB"
    closes = True

    def effect(self, settings: Reals, table: Table | None) -> Effect:
        """Past a table's end, the steps count as nominal."""
        beyond_db = np.maximum(settings - (table.settings[-1] if table else 0), 0)
        loss_db, error_db = beyond_db, beyond_db * self.step_tolerance_percent / 100
        if table:
            loss_db, error_db = loss_db + table.at(settings), error_db + self.table_tolerance_db * (settings > 0)
        return Effect(loss_db[:, None], error_db[:, None])
