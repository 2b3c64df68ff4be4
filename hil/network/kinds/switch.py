"""A switch. Port 1 is common, and position n joins it to port n + 1."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from hil.network.control import Control, Effect, Table
from hil.quantities import LossDb, Whole
from hil.units import Reals


class Switch(Control):
    position: Whole | None = None
    ways: Annotated[Whole, Field(ge=2, le=31)] = 2
    isolation_db: LossDb = 60.0
    touchstone: Literal[""] = ""  # A file describes one position only.

    role = "switch"
    setting_key = "position"

    @property
    def ports(self) -> int:
        return 1 + self.ways

    def driver_options(self) -> dict[str, Any]:
        return self.options | {"min": 1, "max": self.ways, "step": 1}

    def effect(self, settings: Reals, table: Table | None) -> Effect:
        """A table holds each position's loss above `loss_db`."""
        chosen = settings[:, None] == np.arange(1, self.ways + 1)
        extra_db = table.at(settings)[:, None] if table else 0.0
        return Effect(np.where(chosen, extra_db, self.isolation_db - (self.loss_db or 0)))
