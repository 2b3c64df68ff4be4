"""One record to take."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    """The fields are those of the capture's /plan.

    The first rows of /waveforms are known in advance. The others are made during the run, from what it has measured.
    """

    kind: str
    carrier_hz: float
    tx_power_dbm: float = math.nan
    rho: float = math.nan
    repeat: int = 0
    waveform: int = -1
    far_waveform: int = -1
    variant: int = 0
    floor: int = 0
    samples: int = 0

    def __str__(self) -> str:
        carrier = f"{self.carrier_hz / 1e6:g} MHz"
        if math.isnan(self.tx_power_dbm):
            return f"the noise floor at {carrier}"
        return f"P = {self.tx_power_dbm:g} dBm, rho = {self.rho:.3g}, {carrier}"
