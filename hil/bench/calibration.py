"""The calibration file: what `hil calibrate` measured, at each carrier."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from hil.errors import InputError
from hil.files import read_json
from hil.network.control import Control
from hil.quantities import Db, Dbm, Hz, LossDb, Number, Section
from hil.settings.bench import Bench
from hil.settings.loading import validate

VERSION = 2
VERSION_1_RATE_HZ = 4e6
"""Of every version 1 calibration, unless the radio's profile fixed another."""
LINEARITY_DB = 0.02
"""The error of a ratio of two readings of one sensor."""
# Keys of the bench file that a calibration does not depend on.
_FREE = {"uri", "resource", "timeout_s", "max_input_dbm", "max_peak_dbm", "max_output_dbm", "options", "kind"}
_FREE |= {"table", "touchstone", "leakage_db", "worst_reflection_db", "noise_figure_db"}
_ENDS = {"receiver", "power_sensor", "rectifier"}
"""Kinds of which only the pad matters."""
_UNUSED = {"far_end", "dc_meter", "antenna"}


class Curve(Section):
    settings_db: tuple[Number, ...] = Field(min_length=1)
    values_db: tuple[Db, ...]

    @model_validator(mode="after")
    def _aligned(self) -> Self:
        if len(self.settings_db) != len(self.values_db) or list(self.settings_db) != sorted(set(self.settings_db)):
            raise ValueError("settings_db must rise and be as long as values_db; calibrate again")
        return self

    def with_more_gain(self, gain_db: float) -> "Curve":
        """Of the transmitter, once it has that much more before its first stage that compresses."""
        return Curve(
            settings_db=tuple(setting - gain_db for setting in self.settings_db),
            values_db=tuple(value + gain_db for value in self.values_db),
        )


class Arm(Section):
    gain_db: Db
    """From the duplexer's output to the arm's end, at the most that its controls give."""
    steps: Curve
    """Attenuation below that, as far down as the sensor could follow, against the setting of the arm's one control."""
    states: tuple[dict[str, float], ...] = ()
    """With several controls, their settings for each value. The curve's settings then only count."""

    def states_of(self, controls: list[str]) -> list[dict[str, float]]:
        return list(self.states) or [dict.fromkeys(controls, setting) for setting in self.steps.settings_db]


class AtCarrier(Section):
    """None is what the bench does not have."""

    carrier_hz: Hz
    transmit: Curve
    """P in dBm less the waveform's level in dBFS and the gain, against level plus gain."""
    # The receive arm and the harvest arm keep the keys of version 1, whatever their controls are called.
    rx_attenuator: Arm | None
    harvest_attenuator: Arm | None
    sensor_to_rectifier_db: Db | None
    rx_gain_db: Db | None
    rx_full_scale_dbm: Dbm | None

    @property
    def arms(self) -> tuple[Arm | None, Arm | None]:
        return self.rx_attenuator, self.harvest_attenuator


class Calibration(Section):
    format: Literal["fdhil-calibration"] = "fdhil-calibration"
    version: int = VERSION
    created_utc: str
    simulated: bool
    identities: dict[str, dict[str, str]]
    wiring: dict[str, Any]
    sensor: str = ""
    """The one that measured. Version 1 had only one."""
    settings: dict[str, float] = Field(default_factory=dict)
    """Of the controls that do not set rho."""
    files_sha256: dict[str, str] = Field(default_factory=dict)
    """Of the parts' own files, by key. Version 1 did not record them."""
    sample_rate_hz: Hz | None = None
    """At which it was made. Version 1 did not record it."""
    sensor_error_db: LossDb
    pad_error_db: LossDb
    step_error_db: LossDb
    carriers: tuple[AtCarrier, ...] = Field(min_length=1)

    def at(self, carrier_hz: float) -> AtCarrier | None:
        return next((entry for entry in self.carriers if abs(entry.carrier_hz - carrier_hz) <= 1e6), None)


def version1_loss_db(driver: Any, rate_hz: float) -> float:
    """How much less this radio sent, at one gain and rate, under the release that wrote version 1 files."""
    return float(driver.version1_loss_db(rate_hz)) if hasattr(driver, "version1_loss_db") else 0.0


def wiring(bench: Bench) -> dict[str, Any]:
    """What must stay the same in the bench file for a calibration to hold."""
    values: dict[str, Any] = {}
    if bench.wiring is not None:
        cables = bench.cables
        wires = sorted(" - ".join(sorted(f"{name.split('#')[0]}.{n}" for name, n in wire)) for wire in cables.wires)
        values = {"wiring": wires, "power_at": cables.power_at, "split": list(cables.split)}
    for name, part in bench.parts.items():
        free = _FREE | {part.setting_key} if isinstance(part, Control) else _FREE
        for key, value in part.model_dump(mode="json").items() if part.kind not in _UNUSED else ():
            if key == "pad_db" or not (part.kind in _ENDS or key in free or "tolerance" in key):
                values[f"{name}.{key}"] = value
    return values


def read_calibration(path: Path, bench: Bench, files_sha256: dict[str, str] | None = None) -> Calibration:
    data = read_json(path)
    if not isinstance(data, dict) or data.get("format") != "fdhil-calibration":
        raise InputError(f"{path}: is no fdhil calibration; name a file that `hil calibrate` wrote")
    if data.get("version") not in range(1, VERSION + 1):
        raise InputError(f"{path}: version: {data.get('version')} is not one that this fdhil reads; upgrade fdhil")
    calibration = validate(Calibration, data, path)
    now = wiring(bench)
    for key in sorted(now.keys() | calibration.wiring.keys()):
        # A key that a later release added counts as not set.
        if (now.get(key) or 0) != (calibration.wiring.get(key) or 0):
            raise bench.error(
                key,
                f"is {now.get(key)}, but was {calibration.wiring.get(key)} when {path} was made; calibrate again",
            )
    for key, digest in (files_sha256 or {}).items():
        part = bench.parts.get(key.split(".")[0])
        if part and part.kind not in _UNUSED | _ENDS and calibration.files_sha256.get(key, digest) != digest:
            raise bench.error(key, f"is another file than when {path} was made; name that one, or calibrate again")
    return calibration
