"""The RF chain at one carrier: every gain, and the settings that give a power and a rho."""

import hashlib
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.bench.calibration import AtCarrier, read_calibration
from hil.bench.drivers import build_drivers
from hil.files import read_bytes
from hil.formats.tables import read_attenuator_table, read_touchstone
from hil.settings.bench import ARMS, Bench
from hil.units import Reals, from_db, to_db

# Path: section, key, its sign as a gain, and the Touchstone port that the path leads to from port 1.
PATHS = {
    "amplifier": ("amplifier", "gain_db", 1, 2),
    "circulator": ("circulator", "loss_db", -1, 2),
    "leakage": ("circulator", "leakage_db", 1, 3),
    "divider_rx": ("divider", "loss_db", -1, 2),
    "divider_harvest": ("divider", "loss_db", -1, 3),
    "rx_attenuator": ("rx_attenuator", "loss_db", -1, 2),
    "harvest_attenuator": ("harvest_attenuator", "loss_db", -1, 2),
    "pad": ("pad", "loss_db", -1, 2),
    "coupler": ("coupler", "loss_db", -1, 2),
    "coupling": ("coupler", "coupling_db", -1, 3),
}
DIVIDER_PORT = {"rx_attenuator": "divider_rx", "harvest_attenuator": "divider_harvest"}
LINEARITY_DB = 0.02
"""The error of a ratio of two readings of one sensor."""


class Parts:
    """A bench file with the files that it names, and drivers that are asked only for their ranges."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.drivers = build_drivers(bench)
        self.files: dict[str, str] = {}
        """SHA-256 of each named file, by its key."""
        self.responses = {
            name: read_touchstone(self._named(f"{name}.touchstone", section.touchstone))
            for name in dict.fromkeys(entry[0] for entry in PATHS.values())
            if (section := getattr(bench, name)) and section.touchstone
        }
        self.tables = {
            arm: read_attenuator_table(self._named(f"{arm}.table", name))
            for arm in ARMS
            if (name := getattr(bench, arm).table)
        }
        name = bench.calibration.file
        self.calibration = read_calibration(self._named("calibration.file", name), bench) if name else None
        self._chains: dict[float, Chain] = {}

    def at(self, carrier_hz: float) -> "Chain":
        if carrier_hz not in self._chains:
            self._chains[carrier_hz] = Chain(self, carrier_hz)
        return self._chains[carrier_hz]

    def gain_db(self, path: str, carrier_hz: float) -> float:
        name, key, sign, port = PATHS[path]
        if name in self.responses:
            return self.responses[name].gain_db(port, carrier_hz)
        section = getattr(self.bench, name)
        return float(sign * getattr(section, key)) if section else 0.0

    def pad_db(self, name: str) -> float:
        return float(getattr(getattr(self.bench, name), "pad_db", 0.0))

    def tolerance_db(self, *names: str) -> float:
        return sum(float(getattr(getattr(self.bench, name), "tolerance_db", 0.0)) for name in names)

    def error_bounds(self) -> dict[str, dict[str, float]]:
        """For each quantity, the bound in dB that each independent source puts on it.

        A source that two quantities share has the same name in both, and signs such that it cancels in a
        ratio exactly where it does on the bench.
        """

        def stated(*names: str) -> dict[str, float]:
            return {name: self.tolerance_db(name) for name in names}

        sensor, meter = self.drivers.get("power_sensor"), self.drivers.get("dc_meter")
        bounds = {
            "tx_power": stated("radio", "amplifier"),
            "harvest_gain": stated("divider", "harvest_attenuator", "coupler"),
            "sensor_to_rectifier": stated("coupler") | {"coupling": self.tolerance_db("coupler")},
            "sensor": {"sensor": to_db(1 + sensor.accuracy)} if sensor else {},
            "dc_meter": {"dc_meter": to_db(1 + meter.accuracy)} if meter else {},
            "receiver": stated("divider", "rx_attenuator", "pad", "receiver"),
        }
        if calibration := self.calibration:
            pad_db = calibration.pad_error_db
            bounds["tx_power"] = {"sensor": calibration.sensor_error_db, "sensor pad": pad_db}
            bounds["harvest_gain"] = {"sensor pad": -pad_db, "harvest linearity": LINEARITY_DB}
            bounds["sensor_to_rectifier"] = {"harvest linearity": LINEARITY_DB}
            # Counts were set against P itself, so P's error cancels in a leakage that the receiver measures.
            bounds["receiver"] = {k: -v for k, v in bounds["tx_power"].items()} | {"receiver drift": 0.1}
        return bounds

    def _named(self, key: str, name: str) -> Path:
        path = self.bench.path.parent / name.replace("\\", "/")
        if not path.is_file():
            raise self.bench.error(key, f"{path} does not exist; paths start from the bench file's folder")
        self.files[key] = hashlib.sha256(read_bytes(path)).hexdigest()
        return path


@dataclass(frozen=True)
class ArmSetting:
    setting_db: float
    attenuation_db: float
    """What the setting really adds to the arm's loss at 0 dB, as far as is known."""
    error_db: float

    @property
    def share(self) -> float:
        return from_db(-self.attenuation_db)


class Chain:
    def __init__(self, parts: Parts, carrier_hz: float) -> None:
        self.parts, self.bench, self.carrier_hz = parts, parts.bench, carrier_hz
        self.gain_db = {path: parts.gain_db(path, carrier_hz) for path in PATHS}
        self.measured: AtCarrier | None = parts.calibration.at(carrier_hz) if parts.calibration else None
        if parts.calibration and not self.measured:
            raise self.bench.error(
                "calibration.file",
                f"has no entry at {carrier_hz / 1e6:g} MHz; run `hil calibrate` with that --carrier",
            )
        self._steps = {arm: self._arm_steps(arm) for arm in ARMS}

    def stated_tx_dbm(self) -> float:
        """P from a full-scale waveform at 0 dB gain, by the bench file and without compression."""
        pads_db = self.parts.pad_db("amplifier") + self.parts.pad_db("circulator")
        return self.bench.radio.full_scale_dbm + self.gain_db["amplifier"] - pads_db

    def tx_power_dbm(self, drive_db: float) -> float:
        """P when the waveform's level in dBFS and the gain add up to `drive_db`."""
        if not self.measured:
            return round(drive_db + self.stated_tx_dbm(), 9)
        curve = self.measured.transmit
        return drive_db + float(np.interp(drive_db, curve.settings_db, curve.values_db))

    def tx_gain_db(self, tx_power_dbm: float, level_dbfs: float) -> float:
        """The gain step nearest to this P. It may lie outside the radio's range."""
        drive_db = tx_power_dbm - self.stated_tx_dbm()
        for _ in range(20 if self.measured else 0):
            drive_db += tx_power_dbm - self.tx_power_dbm(drive_db)
        return float(self.parts.drivers["radio"].tx_gain_db.nearest(drive_db - level_dbfs))

    def far_dbm(self, drive_db: float) -> float:
        """The far end's power out of the circulator, by the bench file."""
        assert self.bench.far_end is not None
        return drive_db + self.bench.far_end.full_scale_dbm - self.bench.far_end.pad_db + self.gain_db["circulator"]

    def stated_arm_db(self, arm: str) -> float:
        """From the circulator's output to the receiver or the rectifier, at the 0 dB setting."""
        pad_db, gain_db = self.parts.pad_db, self.gain_db
        total = gain_db[DIVIDER_PORT[arm]] + gain_db[arm] - pad_db("divider") - pad_db(arm)
        if arm == "rx_attenuator":
            return total + gain_db["pad"]
        return total + gain_db["coupler"] - pad_db("coupler") - pad_db("rectifier")

    def arm_db(self, arm: str) -> float:
        return float(getattr(self.measured, arm).gain_db) if self.measured else self.stated_arm_db(arm)

    @property
    def sensor_to_rectifier_db(self) -> float:
        if self.measured:
            return self.measured.sensor_to_rectifier_db
        to_sensor_db = self.gain_db["coupling"] - self.parts.pad_db("power_sensor")
        return self.gain_db["coupler"] - self.parts.pad_db("rectifier") - to_sensor_db

    @property
    def rx_full_scale_dbm(self) -> float:
        receiver = self.bench.receiver
        if self.measured:
            return self.measured.rx_full_scale_dbm + self.measured.rx_gain_db - receiver.gain_db
        return receiver.full_scale_dbm - receiver.gain_db

    def setting_for(self, arm: str, share: float) -> ArmSetting:
        """The step nearest in dB to this share. Real steps are uneven and may go back, so none is inverted."""
        settings_db, values_db, _ = self._steps[arm]
        if share <= 0:
            return self.setting(arm, float(self.parts.drivers[arm].steps_db.high))
        distance = np.where(values_db < 0, math.inf, np.abs(values_db + to_db(share)))
        return self.setting(arm, float(settings_db[np.argmin(distance)]))

    def setting(self, arm: str, setting_db: float) -> ArmSetting:
        settings_db, values_db, errors_db = self._steps[arm]
        index = np.argmin(np.abs(settings_db - setting_db))
        return ArmSetting(float(settings_db[index]), float(values_db[index]), float(errors_db[index]))

    def _arm_steps(self, arm: str) -> tuple[Reals, Reals, Reals]:
        """Each usable setting, its attenuation, and the bound on that. Past a table's end steps are nominal."""
        section = getattr(self.bench, arm)
        settings_db = self.parts.drivers[arm].steps_db.values()
        known_db, actual_db, error_db = np.zeros(1), np.zeros(1), 0.0
        if table := self.parts.tables.get(arm):
            known_db, actual_db, error_db = (
                table.settings_db,
                table.at(self.carrier_hz),
                section.table_tolerance_db,
            )
        elif self.measured and self.parts.calibration:
            curve = getattr(self.measured, arm).steps
            known_db, actual_db = np.array(curve.settings_db), np.array(curve.values_db)
            error_db = self.parts.calibration.step_error_db
        listed = np.isin(np.round(settings_db, 3), np.round(known_db, 3))
        settings_db = settings_db[listed | (settings_db > known_db[-1]) | (settings_db == settings_db[-1])]
        beyond_db = np.maximum(settings_db - known_db[-1], 0)
        errors_db = error_db * (settings_db > 0) + beyond_db * section.step_tolerance_percent / 100
        return settings_db, np.interp(settings_db, known_db, actual_db) + beyond_db, errors_db
