"""The ADRV9002 and ADRV9009, whose rates are fixed by a profile. See firmware_notes/adrv9002.md and adrv9009.md."""

from typing import ClassVar

import numpy as np

from instruments.errors import RangeError, SetupError
from instruments.options import read_options, require_positive
from instruments.protocols import DriverSettings, Samples, Steps
from instruments.radios.iio_radio import IioRadio, parse_attribute
from instruments.transports.iio_port import Attribute, Port


class _Profiled(IioRadio):
    """fdhil loads no profile. The options state the one in use, and the radio is checked against them."""

    default_profile: ClassVar[dict[str, float]]
    tx_gain_db = Steps(-41.95, 0.0, 0.05)
    rx_full_scale = 32768

    def __init__(self, settings: DriverSettings, port: Port | None = None) -> None:
        super().__init__(settings, port)
        self._profile = read_options(settings, **self.default_profile)
        require_positive(self._profile, *self._profile)
        self.sample_rate_hz = Steps(self._profile["sample_rate_hz"], self._profile["sample_rate_hz"])
        self.bandwidth_hz = Steps(0.0, self._profile["bandwidth_hz"])

    def set_sample_rate_hz(self, rate_hz: float) -> float:
        self.sample_rate_hz.check(rate_hz, "sample rate (Hz)")
        return self._as_stated(self._tx("sampling_frequency"), "sample_rate_hz")

    def set_bandwidth_hz(self, bandwidth_hz: float) -> float:
        self.bandwidth_hz.check(bandwidth_hz, "bandwidth (Hz)")
        return self._as_stated(self._tx("rf_bandwidth"), "bandwidth_hz")

    def _as_stated(self, attribute: Attribute, key: str) -> float:
        read = parse_attribute(self._port.read(attribute))
        if abs(read - self._profile[key]) > 5:
            self._expect(attribute, read, 0.0)  # Again, in case the reply was garbled.
            raise SetupError(f"the radio's profile has {attribute.name} = {read:g}; set options.{key} to that")
        return read


class Adrv9002(_Profiled):
    pyadi_class = "adrv9002"
    phy = "adrv9002-phy"
    dac = "axi-adrv9002-tx-lpc"
    manual_gain_mode = "spi"
    recorded = ("bbdc_rejection_en", "digital_gain_control_mode", "interface_gain", "rf_bandwidth")
    default_profile: ClassVar[dict[str, float]] = {"sample_rate_hz": 15.36e6, "bandwidth_hz": 9e6}
    frequency_hz = Steps(30e6, 6e9)

    def rx_gain_db(self, frequency_hz: float) -> Steps:
        return Steps(0.0, 34.0, 0.5)

    def set_sample_rate_hz(self, rate_hz: float) -> float:
        super().set_sample_rate_hz(rate_hz)
        return self._as_stated(self._rx("sampling_frequency"), "sample_rate_hz")

    def set_rx_gain_db(self, gain_db: float) -> float:
        gain_db = super().set_rx_gain_db(gain_db)
        self._set_text(self._rx("ensm_mode"), "rf_enabled", watch=True)
        return gain_db

    def set_tx_enabled(self, enabled: bool) -> None:
        self._set_text(self._tx("ensm_mode"), "rf_enabled" if enabled else "calibrated", watch=True)
        if not enabled and self._port.has(second := Attribute(self.phy, "voltage1", True, "ensm_mode")):
            self._set_text(second, "calibrated")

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
        self._set(self._tx("powerdown"), int(not enabled), watch=True)
        self._set(Attribute(self.phy, "voltage1", True, "powerdown"), 1)
        if enabled:
            self._set_text(Attribute(self.phy, "", False, "ensm_mode"), "radio_on", watch=True)

    def _oscillators(self) -> list[Attribute]:
        return [Attribute(self.phy, "altvoltage0", True, "frequency")]
