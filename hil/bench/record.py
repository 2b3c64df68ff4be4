"""What a capture keeps of the bench: each record's settings and readings, and the bounds on their errors."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from hil.bench.calibration import LINEARITY_DB
from hil.bench.chain import Chain
from hil.bench.interlock import SETTING, State
from hil.bench.parts import Parts
from hil.bench.rig import Readings
from hil.capture import layout
from hil.settings import version1
from hil.units import to_db
from instruments import Identity

Bounds = dict[str, dict[str, float]]


def record_values(state: State, readings: Readings) -> layout.Row:
    chain, read = state.chain, readings.read_back
    parts, split = chain.parts, chain.split_of(state)
    row = {
        "carrier_read_hz": read[parts.radio, "frequency_hz"],
        "sample_rate_read_hz": read[parts.radio, "sample_rate_hz"],
        "rx_gain_read_db": read.get((parts.radio, "rx_gain_db"), math.nan),
        # Without a receiver, rho is what the harvest side does not get.
        "rho_achieved": split.rho if parts.receiver or not split.settings else 1 - split.harvest_share,
        "rho_error_db": split.rho_error_db,
        "harvest_share": split.harvest_share,
        "harvest_share_error_db": split.harvest_error_db,
        "harvest_gain_db": chain.known.harvest_db,
        "receive_gain_db": chain.known.receive_db,
        "sensor_to_rectifier_db": chain.known.sensor_to_rectifier_db,
        "rx_full_scale_dbm": chain.rx_full_scale_dbm,
        "control_set": [state.settings[name] for name in parts.controls],
        "control_read": [read[name, SETTING] for name in parts.controls],
        "sensor_w": [readings.sensors_w.get(name, math.nan) for name in parts.sensors],
        "rf_power_w": readings.sensors_w.get(chain.gains.sensor or "", math.nan),
    }
    for name, prefix in zip(version1.SPLIT, ("rx", "harvest"), strict=True):
        if name in parts.controls:
            row |= {
                f"{prefix}_attenuation_db": state.settings[name],
                f"{prefix}_attenuation_read_db": read[name, SETTING],
            }
    for (name, sending), prefix in zip(state.sending.items(), ("", "far_"), strict=False):
        if sending:
            row |= {f"{prefix}tx_gain_db": sending.gain_db, f"{prefix}tx_gain_read_db": read[name, "tx_gain_db"]}
    if state.radio:
        row["tx_power_achieved_dbm"] = chain.tx_power_dbm(state.radio.drive_db)
    if dc := readings.dc:
        row |= {
            "dc_voltage_v": dc.voltage_v,
            "dc_power_w": dc.power_w,
            "dc_floor_w": dc.floor_w,
            "load_ohm": dc.load_ohm,
        }
        padded = [*dc.load_sweep, *[(math.nan, math.nan)] * (layout.LOAD_SWEEP_POINTS - len(dc.load_sweep))]
        row["load_sweep_v"], row["load_sweep_w"] = zip(*padded, strict=True)
    return row


def acquisition(parts: Parts, chains: Iterable[Chain]) -> dict[str, Any]:
    """Of the bounds at the plan's carriers and settings, each source's largest is kept."""
    distinct = list({chain.gains: chain for chain in chains}.values())
    gains, bounds = distinct[0].gains, Bounds()
    for chain in distinct:
        for quantity, sources in _error_bounds(chain).items():
            known = bounds.setdefault(quantity, {})
            known |= {name: max(bound, known.get(name, 0.0), key=abs) for name, bound in sources.items()}
    return {
        "rx_full_scale": parts.drivers[parts.radio].rx_full_scale,
        "sensor_floor_w": parts.drivers[gains.sensor].floor_w if gains.sensor else None,
        "error_bounds_db": bounds,
        "controls": list(parts.controls),
        "taps": parts.cables.taps,
        "sensors": parts.sensors,
        "has_receiver": parts.receiver is not None,
        "has_rectifier": gains.harvest_end is not None,
        "has_leakage": gains.duplexers[1 if gains.harvest_end else 0] is not None,
        "auto_gain": distinct[0].auto_gain,
        "first_active": gains.first_active,
        "rho_sets_harvest": bool(gains.arms.harvest.controls),
    }


def _error_bounds(chain: Chain) -> Bounds:
    """For each quantity, the bound in dB that each independent source puts on it.

    A source that two quantities share has the same name in both, and signs such that it cancels in a
    ratio exactly where it does on the bench.
    """
    parts, gains = chain.parts, chain.gains

    def own(name: str | None) -> dict[str, float]:
        return {name: parts.rf_parts[name].gain_tolerance_db} if name else {}

    def accuracy(label: str, name: str | None) -> dict[str, float]:
        return {label: -to_db(1 - parts.drivers[name].accuracy)} if name else {}

    bounds = {
        "tx_power": own(parts.radio) | gains.sensitivities["transmit_db"] | gains.step_errors("transmit_db"),
        "harvest_gain": gains.sensitivities["harvest_db"] | gains.step_errors("harvest_db"),
        "sensor_to_rectifier": gains.sensitivities["sensor_to_rectifier_db"]
        | gains.step_errors("sensor_to_rectifier_db"),
        "sensor": accuracy("sensor", gains.sensor),
        "dc_meter": accuracy("dc_meter", parts.dc_meter),
        "receiver": gains.sensitivities["receive_db"] | gains.step_errors("receive_db") | own(parts.receiver),
    }
    if calibration := parts.calibration:
        pad_db, moved = calibration.pad_error_db, chain.fixed != chain.fixed | calibration.settings
        # Only the sensor that made the calibration shares its error with it.
        sensor = "sensor" if (calibration.sensor or gains.sensor) == gains.sensor else "calibration sensor"
        bounds["tx_power"] = {sensor: calibration.sensor_error_db, "sensor pad": pad_db}
        if gains.harvest_end != parts.cables.power_at:
            bounds["harvest_gain"] = {"sensor pad": -pad_db, "harvest linearity": LINEARITY_DB}
        if sensor == "sensor":
            bounds["sensor_to_rectifier"] = {"harvest linearity": LINEARITY_DB}
        # Counts were set against P itself, so P's error cancels in a leakage that the receiver measures.
        bounds["receiver"] = {k: -v for k, v in bounds["tx_power"].items()} | {"receiver drift": 0.1}
        for quantity, key in (("tx_power", "transmit_db"), ("harvest_gain", "harvest_db"), ("receiver", "receive_db")):
            bounds[quantity] |= gains.step_errors(key) if moved else {}
    return bounds


def require_own_calibration(parts: Parts, identities: Mapping[str, Identity]) -> None:
    for name in (parts.radio, *parts.controls) if parts.calibration else ():
        assert parts.calibration is not None
        then, now = parts.calibration.identities.get(name, {}), identities[name]
        if (then.get("model"), then.get("serial")) != (now.model, now.serial):
            raise parts.bench.error(
                "calibration.file",
                f"was made with another {name} ({then.get('model')} {then.get('serial')}); run `hil calibrate` again",
            )
