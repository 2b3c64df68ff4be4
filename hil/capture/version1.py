"""What a capture of format version 1 leaves unsaid, since it had one bench and no axes. The file is never changed."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.capture import layout


def plan(stored: NDArray[np.void], samples: int) -> NDArray[np.void]:
    """Every record has the one variant and the full length, and each carrier has its own noise floor."""
    found = np.zeros(len(stored), layout.PLAN)
    for name in stored.dtype.names or ():
        found[name] = stored[name]
    carriers_hz = stored["carrier_hz"].tolist()
    floors = {carrier_hz: number for number, carrier_hz in enumerate(dict.fromkeys(carriers_hz))}
    found["floor"], found["samples"] = [floors[carrier_hz] for carrier_hz in carriers_hz], samples
    return found


def acquisition(stored: dict[str, Any]) -> dict[str, Any]:
    return {
        "controls": ["rx_attenuator", "harvest_attenuator"],
        "taps": [],
        "sensors": [] if stored["sensor_floor_w"] is None else ["power_sensor"],
        **dict.fromkeys(("has_receiver", "has_rectifier", "has_leakage", "rho_sets_harvest"), True),
        **stored,
    }


def later_fields(row: layout.Row, step: Any) -> layout.Row:
    return {
        **{name: int(step[name]) for name in ("variant", "floor", "samples")},
        "load_ohm": math.nan,
        "echo_db": math.nan,
        "tuned_db": math.nan,
        "tuning_records": 0,
        "control_set": [row["rx_attenuation_db"], row["harvest_attenuation_db"]],
        "control_read": [row["rx_attenuation_read_db"], row["harvest_attenuation_read_db"]],
        "sensor_w": [row["rf_power_w"]],
    }


def power_error_db(setup: dict[str, Any], simulated: bool) -> float:
    """What a real AD936x sent over the stored P. Its filter halved the voltage at 20 MS/s and below.

    A calibration took that in, since it was made at 4 MS/s. That release's simulator had no filter.
    """
    if simulated or not setup["bench"]["radio"]["driver"].lower().startswith(("pluto", "ad936", "adrv936")):
        return 0.0
    halved: bool = setup["campaign"]["waveform"]["sample_rate_hz"] <= 20e6
    return 20 * math.log10(2) * ((setup["calibration"] is not None) - halved)
