"""The ADRV9002 and ADRV9009, whose rates are fixed by a profile. See firmware_notes/adrv9002.md and adrv9009.md."""

import errno
import math
from typing import Any, ClassVar

import numpy as np

from instruments.errors import RangeError, SetupError
from instruments.options import read_options, require_positive
from instruments.protocols import DriverSettings, Samples, Steps
from instruments.radios.held import Check, Setting, parse_attribute
from instruments.radios.iio_radio import IioRadio
from instruments.transports.iio_port import Attribute, Port, Refused

_ADRV9009_ALIGNMENT = 4
"""In samples, of a transmit buffer."""


class _Profiled(IioRadio):
    """fdhil loads no profile. The options state the one in use, and the radio is checked against them."""

    default_profile: ClassVar[dict[str, float]]
    other_options: ClassVar[dict[str, Any]] = {}
    calibration_s = 15.0  # libiio is given twice this, which is the 30 s that pyadi-iio allows.
    tx_gain_db = Steps(-41.95, 0.0, 0.05)
    rx_full_scale = 32768

    def __init__(self, settings: DriverSettings, port: Port | None = None) -> None:
        super().__init__(settings, port)
        self._profile = read_options(settings, **self.default_profile, **self.other_options)
        require_positive(self._profile, *self.default_profile)
        self._capture_rate_hz = self._profile["sample_rate_hz"]
        self.sample_rate_hz = Steps(self._profile["sample_rate_hz"], self._profile["sample_rate_hz"])
        self.bandwidth_hz = Steps(0.0, self._profile["bandwidth_hz"])

    def set_sample_rate_hz(self, rate_hz: float) -> float:
        """Also sets all that a run requires, since that too can start a calibration."""
        self.sample_rate_hz.check(rate_hz, "sample rate (Hz)")
        self._refuse_unfit()
        with self._port.waiting(self.calibration_s):
            self._restore()
        return self._hold_stated(self._tx("sampling_frequency"), "sample_rate_hz", Check.EACH_POINT)

    def set_bandwidth_hz(self, bandwidth_hz: float) -> float:
        self.bandwidth_hz.check(bandwidth_hz, "bandwidth (Hz)")
        return self._hold_stated(self._tx("rf_bandwidth"), "bandwidth_hz", Check.IN_TURN)

    def _refuse_unfit(self) -> None:
        self._check_stated(self._tx("sampling_frequency"), "sample_rate_hz")
        self._check_stated(self._tx("rf_bandwidth"), "bandwidth_hz")

    def _check_stated(self, attribute: Attribute, key: str) -> None:
        if not Setting(attribute, self._profile[key], tolerance=5.0).matches(self._port.read(attribute)):
            read = parse_attribute(self._held.read_twice(attribute))
            if abs(read - self._profile[key]) > 5:
                raise SetupError(f"the radio's profile has {attribute.name} = {read:g}; set options.{key} to that")

    def _hold_stated(self, attribute: Attribute, key: str, check: Check) -> float:
        """Loading another profile changes it."""
        return parse_attribute(self._held.confirm(Setting(attribute, self._profile[key], check, 5.0)))


class Adrv9002(_Profiled):
    pyadi_class = "adrv9002"
    phy = "adrv9002-phy"
    dac = "axi-adrv9002-tx-lpc"
    adc = "axi-adrv9002-rx-lpc"
    waking = "-o -c adrv9002-phy voltage0 ensm_mode rf_enabled"
    manual_gain_mode = "spi"
    default_profile: ClassVar[dict[str, float]] = {"sample_rate_hz": 15.36e6, "bandwidth_hz": 9e6}
    other_options: ClassVar[dict[str, Any]] = {"interface_gain": "0dB"}
    frequency_hz = Steps(30e6, 6e9)

    def __init__(self, settings: DriverSettings, port: Port | None = None) -> None:
        super().__init__(settings, port)
        if self._profile["interface_gain"] not in [f"{gain_db}dB" for gain_db in range(-36, 19, 6)]:
            raise SetupError('options.interface_gain must be from "-36dB" to "18dB", in steps of 6')

    def rx_gain_db(self, frequency_hz: float) -> Steps:
        return Steps(0.0, 34.0, 0.5)

    def set_rx_gain_db(self, gain_db: float) -> float:
        gain_db = super().set_rx_gain_db(gain_db)
        self._held.write(Setting(self._rx("ensm_mode"), "rf_enabled", Check.ALWAYS))
        self._held.ensure(Setting(self._rx("interface_gain"), self._profile["interface_gain"]))
        return gain_db

    def set_tx_enabled(self, enabled: bool) -> None:
        for channel in ["voltage0"] if enabled else self._transmitters():
            state = Attribute(self.phy, channel, True, "ensm_mode")
            self._held.ensure(Setting(state._replace(name="port_en_mode"), "spi", Check.IN_TURN))
            check = Check.ALWAYS if channel == "voltage0" else Check.IN_TURN
            self._held.write(Setting(state, "rf_enabled" if enabled else "calibrated", check))

    def _mute(self) -> None:
        for channel in self._transmitters():  # In any other mode the gain that is written has no effect.
            self._held.ensure(Setting(Attribute(self.phy, channel, True, "atten_control_mode"), "spi", Check.IN_TURN))
        super()._mute()

    def _restore(self) -> None:
        super()._restore()
        self._held.renew(self._tx("ensm_mode"))  # A channel that is powered up returns to its earlier state.

    def _required(self) -> list[Setting]:
        return [
            Setting(Attribute("axi-adrv9002-core-tdd-lpc", "", False, "en"), 0),
            *(Setting(channel("port_en_mode"), "spi", Check.IN_TURN) for channel in (self._rx, self._tx)),
            *(Setting(channel("en"), 1) for channel in (self._rx, self._tx)),
            *(Setting(channel("nco_frequency"), 0) for channel in (self._rx, self._tx)),
            Setting(self._tx("atten_control_mode"), "spi"),
            Setting(self._tx("close_loop_gain_tracking_en"), 0, Check.IN_TURN),
            Setting(self._rx("digital_gain_control_mode"), "Gain_Correction_manual_control"),
        ]

    def _recorded(self) -> list[Attribute]:
        tracking = ("bbdc_rejection", "hd", "quadrature_fic", "quadrature_w_poly", "rfdc")
        own = ("bbdc_rejection_en", "interface_gain", "gain_control_mode", "ensm_mode", "rf_bandwidth")
        return [
            *(self._rx(name) for name in (*own, *(f"{one}_tracking_en" for one in tracking))),
            *(self._tx(f"{one}_tracking_en") for one in ("lo_leakage", "quadrature", "pa_correction")),
            self._tx("rf_bandwidth"),
        ]

    def _refuse_unfit(self) -> None:
        for name, output in (("TX1", True), ("RX1", False)):
            if not self._in_profile("voltage0", output):
                raise SetupError(f"the radio's profile disables {name}; load an FDD profile with both TX1 and RX1")
        super()._refuse_unfit()
        self._check_stated(self._rx("sampling_frequency"), "sample_rate_hz")

    def _transmitters(self) -> list[str]:
        return [channel for channel in super()._transmitters() if self._in_profile(channel, True)]

    def _in_profile(self, channel: str, output: bool) -> bool:
        try:
            self._port.read(Attribute(self.phy, channel, output, "hardwaregain"))
        except Refused as error:
            if error.code != errno.ENODEV:
                raise
            self._port.read(Attribute(self.phy, "temp0", False, "input"))  # A radio that is gone fails here too.
            return False
        return True

    def _oscillators(self) -> list[Attribute]:
        """Firmware differs in whether the port's name is part of the attribute's."""
        places = (("altvoltage0", "RX1_LO_frequency"), ("altvoltage2", "TX1_LO_frequency"))
        named = [Attribute(self.phy, channel, True, name) for channel, name in places]
        return [lo if self._port.has(lo) else lo._replace(name="frequency") for lo in named]


class Adrv9009(_Profiled):
    """A far end only. It takes a waveform at any lower rate, and interpolates it to the profile's."""

    not_full_duplex = "the ADRV9009 is a TDD part, which is not made to receive while it transmits"
    pyadi_class = "adrv9009"
    phy = "adrv9009-phy"
    dac = "axi-adrv9009-tx-hpc"
    adc = "axi-adrv9009-rx-hpc"
    waking = "-o -c adrv9009-phy voltage0 powerdown 0"
    default_profile: ClassVar[dict[str, float]] = {"sample_rate_hz": 245.76e6, "bandwidth_hz": 225e6}
    frequency_hz = Steps(75e6, 6e9)

    def __init__(self, settings: DriverSettings, port: Port | None = None) -> None:
        super().__init__(settings, port)
        self._rate_hz = self._profile["sample_rate_hz"]
        self.sample_rate_hz = Steps(1e5, self._rate_hz)

    def rx_gain_db(self, frequency_hz: float) -> Steps:
        return Steps(0.0, 30.0, 0.5)

    def set_sample_rate_hz(self, rate_hz: float) -> float:
        super().set_sample_rate_hz(rate_hz)
        self._rate_hz = rate_hz
        return rate_hz

    def check_period(self, samples: int, rate_hz: float) -> int:
        """The period's length at the profile's rate."""
        count: float = samples * self._profile["sample_rate_hz"] / rate_hz
        Steps(1, self.max_samples, 1).check(count, "its length at the ADRV9009's own rate")
        filled = math.lcm(round(count), _ADRV9009_ALIGNMENT)
        Steps(1, self.max_samples).check(filled, "its length there, repeated to fill the DMA's words,")
        return round(count)

    def transmit(self, samples: Samples) -> None:
        from scipy.signal import resample

        if samples.dtype == np.int16:  # Anything else is refused below.
            dense = np.rint(resample(samples.astype(float), self.check_period(len(samples), self._rate_hz)))
            if np.abs(dense).max() > 32767:
                raise RangeError("the waveform peaks above full scale between its samples; scale it down")
            samples = dense.astype(np.int16)
        super().transmit(samples)

    def set_tx_enabled(self, enabled: bool) -> None:
        self._set(self._tx("powerdown"), int(not enabled), Check.ALWAYS)
        self._held.ensure(Setting(Attribute(self.phy, "voltage1", True, "powerdown"), 1, Check.IN_TURN))
        if enabled:
            with self._port.waiting(self.calibration_s):
                self._held.write(Setting(self._own("ensm_mode"), "radio_on", Check.ALWAYS))

    def _required(self) -> list[Setting]:
        return [
            Setting(self._own("bist_tone"), 0, written="0 0 0"),
            Setting(self._own("radio_pinctrl_en"), 0),
            Setting(self._tx("atten_control_pin_mode_en"), 0),
            Setting(Attribute(self.phy, "altvoltage0", True, "frequency_hopping_mode_enable"), 0),
        ]

    def _recorded(self) -> list[Attribute]:
        own = ("lo_leakage_tracking_en", "quadrature_tracking_en", "pa_protection_en", "rf_bandwidth")
        return [*map(self._tx, own), self._own("ensm_mode"), Attribute(self.dac, "", False, "sync_start_enable")]

    def _oscillators(self) -> list[Attribute]:
        return [Attribute(self.phy, "altvoltage0", True, "frequency")]
