"""The bench at one carrier and one value of each axis: every gain, and the settings that give a power and a rho."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hil.bench.calibration import VERSION_1_RATE_HZ, AtCarrier, version1_loss_db
from hil.network.gains import Stated
from hil.network.shares import Arms, Split
from hil.units import from_db, to_db
from instruments import RangeError

if TYPE_CHECKING:
    from hil.bench.interlock import State
    from hil.bench.parts import Parts

_REACH_DB = 1.1
"""How far the nearest rho may lie from the one asked for: half of a coarse attenuator's step."""
_USUAL_RX_GAIN_DB = 20.0
_CLOSED = 0.01
"""A rho of 0 needs controls that go down to this."""


class Chain:
    def __init__(self, parts: "Parts", carrier_hz: float, swept: Mapping[str, Any]) -> None:
        self.parts, self.carrier_hz, self.swept = parts, carrier_hz, swept
        self.bench = parts.bench.changed(dict(swept)) if swept else parts.bench
        self.fixed = parts.fixed(self.bench)
        self.gains = parts.gains(carrier_hz, self.fixed)
        self.measured: AtCarrier | None = parts.calibration.at(carrier_hz) if parts.calibration else None
        self.arms, self.known, self.surplus_db = self.gains.arms, self.gains.stated, 0.0
        """`known` is as stated, but for what a calibration measured; P then comes from `tx_power_dbm`."""
        self._full_scale_dbm: float = getattr(self.bench, parts.radio).full_scale_dbm
        self._moved_db = 0.0
        self._splits: dict[float | None, Split] = {}
        if self.measured:
            self.measured = self._with_todays_filter(self.measured)
            self._take_calibration(self.measured)
        elif parts.calibration:
            raise self.bench.error(
                "calibration.file",
                f"has no entry at {carrier_hz / 1e6:g} MHz; run `hil calibrate` with that --carrier",
            )

    def stated_tx_dbm(self) -> float:
        """P from a full-scale waveform at 0 dB gain, by the bench file and without compression."""
        return self._full_scale_dbm + self.gains.stated.transmit_db

    def tx_power_dbm(self, drive_db: float) -> float:
        """P when the waveform's level in dBFS and the gain add up to `drive_db`."""
        if not self.measured:
            return round(drive_db + self.stated_tx_dbm(), 9)
        curve = self.measured.transmit
        return drive_db + float(np.interp(drive_db, curve.settings_db, curve.values_db)) + self._moved_db

    def tx_gain_db(self, tx_power_dbm: float, level_dbfs: float) -> float:
        """The gain step nearest to this P. It may lie outside the radio's range."""
        drive_db = tx_power_dbm - self.stated_tx_dbm()
        for _ in range(20 if self.measured else 0):
            drive_db += tx_power_dbm - self.tx_power_dbm(drive_db)
        return float(self.parts.drivers[self.parts.radio].tx_gain_db.nearest(drive_db - level_dbfs))

    @property
    def calibrated_up_to_db(self) -> float | None:
        return self.measured.transmit.settings_db[-1] if self.measured else None

    @property
    def receiver(self) -> Any:
        """Its section, or None."""
        return getattr(self.bench, self.parts.receiver) if self.parts.receiver else None

    @property
    def auto_gain(self) -> bool:
        return bool(self.receiver) and self.receiver.gain_db == "auto"

    @property
    def rx_gain_db(self) -> float:
        """Until automatic gain has chosen one, a gain that every radio has."""
        return _USUAL_RX_GAIN_DB if self.auto_gain else float(self.receiver.gain_db)

    @property
    def rx_full_scale_dbm(self) -> float:
        if not self.receiver:
            return math.nan
        if self.measured and self.measured.rx_full_scale_dbm is not None:
            return float(self.measured.rx_full_scale_dbm + (self.measured.rx_gain_db or 0) - self.rx_gain_db)
        return float(self.receiver.full_scale_dbm - self.rx_gain_db)

    @cached_property
    def load_ohm(self) -> float | None:
        """What a settable load is to hold. None lets a source meter find the best, as in version 1 of the file."""
        name = self.parts.dc_meter
        if name is None or (self.bench.wiring is None and f"{name}.load_ohm" not in self.swept):
            return None
        load_ohm: float | None = getattr(self.bench, name).load_ohm
        return load_ohm

    def split(self, rho: float | None) -> Split:
        """The state of the `split` controls that comes nearest. Raises ValueError if none is near."""
        if rho not in self._splits:
            if rho is None:
                self._splits[rho] = self.arms.nearest(1.0 if self.parts.receiver else 0.0)
            else:
                self._splits[rho] = self._within_reach(rho, self.arms.nearest(rho))
        return self._splits[rho]

    def split_of(self, state: "State") -> Split:
        return self.arms.of(state.settings)

    def rho_options(self, low: float, high: float) -> list[float]:
        """Each rho that the controls can give within this range, rising."""
        lowest_db, highest_db = to_db(low), to_db(high)
        asked = map(from_db, np.linspace(lowest_db, highest_db, 2 + int(20 * (highest_db - lowest_db))))
        return sorted({self.arms.nearest(rho).rho for rho in asked})

    def far_gain_db(self, split: Split) -> float:
        """The far end's level at the receiver in dBm, at a drive of 0 dB."""
        assert self.parts.far_end is not None
        circuit = self.gains.circuit
        waves = circuit.waves(circuit.wired(self.gains.open[0]), self.parts.far_end)
        corrected_db = self.known.receive_db - self.gains.stated.receive_db + to_db(split.rho)
        full_scale_dbm: float = getattr(self.bench, self.parts.far_end).full_scale_dbm
        return full_scale_dbm + self.gains.level_db(waves, self.parts.receiver) + corrected_db

    def check_ranges(self) -> None:
        """Raises ValueError for a carrier that an instrument cannot take."""
        parts = self.parts
        for name in (*parts.radios, *parts.sensors):
            try:
                parts.drivers[name].frequency_hz.check(self.carrier_hz, "the value")
            except RangeError as error:
                raise ValueError(f"{error}, which is what the {name} takes; change it") from None
        try:
            if self.receiver:
                parts.drivers[parts.radio].rx_gain_db(self.carrier_hz).check(self.rx_gain_db, "the value")
        except RangeError as error:
            text = f"{error}, which is what the {parts.radio} takes; change it"
            raise self.bench.error(f"{parts.receiver}.gain_db", text) from None

    def _within_reach(self, rho: float, split: Split) -> Split:
        receive, harvest = self.arms.receive, self.arms.harvest
        arm, asked, given = (
            (receive, rho, split.rho) if self.parts.receiver else (harvest, 1 - rho, split.harvest_share)
        )
        if rho == 1 and not arm.controls:
            return split
        if not arm.controls:
            raise ValueError(
                f"{rho:g} is out of reach: no control sets rho; name one in the bench's `split`, or remove rho"
            )
        miss_db = to_db(given) - to_db(asked) if asked else max(0.0, to_db(given / _CLOSED))
        # Files without `wiring` have always taken the nearest step, however coarse the steps.
        lenient = self.bench.wiring is None and (not asked or -to_db(asked) <= arm.attenuation_db.max())
        if abs(miss_db) > _REACH_DB and not lenient:
            nearest = given if self.parts.receiver else 1 - given
            raise ValueError(
                f"{rho:g} is out of reach: the nearest that {' and '.join(arm.controls)} can give is {nearest:.3g}; "
                "ask for that, or use a control with more range or finer steps"
            )
        return split

    def _with_todays_filter(self, measured: AtCarrier) -> AtCarrier:
        """The radio's filters now have a gain of 1 at every rate. Version 1 was measured through a weaker one."""
        calibration, radio = self.parts.calibration, self.parts.drivers[self.parts.radio]
        assert calibration is not None
        if calibration.version > 1 and (rate_hz := calibration.sample_rate_hz):
            if not radio.sample_rate_hz.low <= rate_hz <= radio.sample_rate_hz.high:
                raise self.bench.error(
                    "calibration.file",
                    f"was made at {rate_hz / 1e6:g} MS/s, so with another profile of the radio; calibrate again",
                )
            return measured
        loss_db = version1_loss_db(radio, VERSION_1_RATE_HZ)
        # That release's own simulator had no filter, and what it measured there lies near the stated gain.
        if calibration.simulated and self.stated_tx_dbm() - measured.transmit.values_db[0] < loss_db / 2:
            return measured
        return measured.model_copy(update={"transmit": measured.transmit.with_more_gain(loss_db)})

    def _take_calibration(self, measured: AtCarrier) -> None:
        """A control that has been set otherwise since then counts with its stated difference."""
        parts, calibration, now = self.parts, self.parts.calibration, self.gains.stated
        assert calibration is not None
        then = parts.gains(self.carrier_hz, self.fixed | calibration.settings)
        self._moved_db = now.transmit_db - then.stated.transmit_db

        def known(key: str, value_db: float | None) -> float:
            stated_db: float = getattr(now, key)
            return stated_db if value_db is None else value_db + stated_db - float(getattr(then.stated, key))

        def beyond_db(key: str, excess_db: float) -> float:
            return max(0.0, excess_db - sum(map(abs, then.sensitivities[key].values())))

        arms, arms_db, surpluses_db = [], [], [0.0]
        for key, stated, found in zip(
            ("receive_db", "harvest_db"), (self.arms.receive, self.arms.harvest), measured.arms, strict=True
        ):
            arms_db.append(known(key, found.gain_db if found else None))
            tabled = all(name in parts.tables for name in stated.controls)  # A table takes precedence.
            if found and not tabled:
                states = found.states_of(list(stated.controls))
                arms.append(stated.measured(states, found.steps.values_db, calibration.step_error_db))
            else:
                arms.append(stated)
            if found:
                shallower_db = float(np.max(stated.attenuation_db - stated.error_db - arms[-1].attenuation_db))
                surpluses_db.append(beyond_db(key, arms_db[-1] - getattr(now, key) + max(shallower_db, 0.0)))
        self.arms = Arms(*arms)
        to_rectifier_db = known("sensor_to_rectifier_db", measured.sensor_to_rectifier_db)
        self.known = Stated(now.transmit_db, arms_db[0], arms_db[1], to_rectifier_db)
        radio = getattr(self.bench, parts.radio)
        stronger_db = max(measured.transmit.values_db) + self._moved_db - self.stated_tx_dbm() - radio.tolerance_db
        self.surplus_db = beyond_db("transmit_db", stronger_db) + max(surpluses_db)
