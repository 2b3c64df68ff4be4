"""A rectifier's own table of efficiencies, measured with a tone, for drawing beside a measurement."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class ToneTable:
    levels: dict[float, list[tuple[float, float]]]
    """By rising input level in dBm: each load in ohms, rising, with its efficiency. An unstated load is NaN."""
    has_loads: bool

    @classmethod
    def of(cls, setup: Mapping[str, Any]) -> "ToneTable | None":
        """The table that a capture's set-up holds, if any."""
        if (table := setup.get("rectifier_table")) is None:
            return None
        loads_ohm = table.get("load_ohm") or [math.nan] * len(table["input_dbm"])
        levels = defaultdict(list)
        for input_dbm, load_ohm, efficiency in zip(table["input_dbm"], loads_ohm, table["efficiency"], strict=True):
            levels[input_dbm].append((load_ohm, efficiency))
        return cls({level: sorted(levels[level]) for level in sorted(levels)}, bool(table.get("load_ohm")))

    def best(self) -> dict[float, float]:
        """The highest efficiency at each level."""
        return {level: max(efficiency for _, efficiency in rows) for level, rows in self.levels.items()}

    def at_load(self, load_ohm: float) -> dict[float, float]:
        """The efficiency at each level whose loads reach to both sides of this one, linear in the load's logarithm."""
        return {
            level: float(np.interp(math.log(load_ohm), np.log([load for load, _ in rows]), [e for _, e in rows]))
            for level, rows in self.levels.items()
            if rows[0][0] <= load_ohm <= rows[-1][0]
        }

    def at(self, input_dbm: float, load_ohm: float) -> float | None:
        """Linear in dBm between the levels. None outside the table."""
        curve = self.at_load(load_ohm)
        if not curve or not min(curve) <= input_dbm <= max(curve):
            return None
        return float(np.interp(input_dbm, list(curve), list(curve.values())))
