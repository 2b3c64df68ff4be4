"""A phase shifter. Without a table, its setting is the lag in degrees."""

import numpy as np

from hil.network.control import Control, Effect, Table
from hil.quantities import Degrees
from hil.units import Reals


class PhaseShifter(Control):
    phase_deg: Degrees | None = None
    phase_tolerance_deg: Degrees = 3.0
    table_tolerance_deg: Degrees = 0.5

    role = "phase_shifter"
    setting_key = "phase_deg"
    setting_unit = "deg"
    scales = False

    def effect(self, settings: Reals, table: Table | None) -> Effect:
        if table:
            return Effect(lag_deg=table.at(settings)[:, None], lag_error_deg=self.table_tolerance_deg)
        return Effect(lag_deg=settings[:, None], lag_error_deg=self.phase_tolerance_deg)

    def true_values(self, values: Reals) -> Reals:
        """An analyser wraps phases at 180 degrees."""
        return np.unwrap(np.unwrap(values, period=360, axis=1), period=360, axis=0)
