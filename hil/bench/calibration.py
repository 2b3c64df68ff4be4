"""The calibration file: what `hil calibrate` measured, at each carrier."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from hil.errors import InputError
from hil.files import read_json
from hil.quantities import Db, Dbm, Hz, LossDb, Section
from hil.settings.bench import Bench
from hil.settings.loading import validate

VERSION = 1
# Keys of the bench file that a calibration does not depend on.
_FREE = {"uri", "resource", "timeout_s", "max_input_dbm", "max_peak_dbm", "max_output_dbm", "options"}
_PARTS = (
    "radio",
    "amplifier",
    "circulator",
    "divider",
    "rx_attenuator",
    "pad",
    "harvest_attenuator",
    "coupler",
)


class Curve(Section):
    settings_db: tuple[Db, ...] = Field(min_length=1)
    values_db: tuple[Db, ...]

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        if len(self.settings_db) != len(self.values_db) or list(self.settings_db) != sorted(set(self.settings_db)):
            raise ValueError("settings_db must rise and be as long as values_db; calibrate again")
        return self


class Arm(Section):
    gain_db: Db
    """From the circulator's output to the arm's end, at the 0 dB setting."""
    steps: Curve
    """Attenuation above the 0 dB setting, as far down as the sensor could follow."""


class AtCarrier(Section):
    carrier_hz: Hz
    transmit: Curve
    """P in dBm less the waveform's level in dBFS and the gain, against level plus gain."""
    rx_attenuator: Arm
    harvest_attenuator: Arm
    sensor_to_rectifier_db: Db
    rx_gain_db: Db
    rx_full_scale_dbm: Dbm


class Calibration(Section):
    format: Literal["fdhil-calibration"] = "fdhil-calibration"
    version: int = VERSION
    created_utc: str
    simulated: bool
    identities: dict[str, dict[str, str]]
    wiring: dict[str, Any]
    sensor_error_db: LossDb
    pad_error_db: LossDb
    step_error_db: LossDb
    carriers: tuple[AtCarrier, ...] = Field(min_length=1)

    def at(self, carrier_hz: float) -> AtCarrier | None:
        return next((entry for entry in self.carriers if abs(entry.carrier_hz - carrier_hz) <= 1e6), None)


def wiring(bench: Bench) -> dict[str, Any]:
    """What must stay the same in the bench file for a calibration to hold."""
    values = {f"{name}.pad_db": part.pad_db for name in ("rectifier", "power_sensor") if (part := getattr(bench, name))}
    for name in _PARTS:
        section = getattr(bench, name)
        for key, value in (section.model_dump(mode="json") if section else {}).items():
            if key not in _FREE and "tolerance" not in key and key not in ("table", "touchstone", "leakage_db"):
                values[f"{name}.{key}"] = value
    return values


def read_calibration(path: Path, bench: Bench) -> Calibration:
    data = read_json(path)
    if not isinstance(data, dict) or data.get("format") != "fdhil-calibration":
        raise InputError(f"{path}: is no fdhil calibration; name a file that `hil calibrate` wrote")
    if data.get("version") != VERSION:
        raise InputError(f"{path}: version: {data.get('version')} is not one that this fdhil reads; upgrade fdhil")
    calibration = validate(Calibration, data, path)
    now = wiring(bench)
    for key in sorted(now.keys() | calibration.wiring.keys()):
        if now.get(key) != calibration.wiring.get(key):
            raise bench.error(
                key,
                f"is {now.get(key)}, but was {calibration.wiring.get(key)} when {path} was made; calibrate again",
            )
    return calibration
