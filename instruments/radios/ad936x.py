"""The ADALM-Pluto and other AD936x boards. See firmware_notes/pluto.md and ad936x.md."""

import math

from instruments.options import read_options
from instruments.protocols import DriverSettings, Steps
from instruments.radios.iio_radio import IioRadio
from instruments.transports.iio_port import Attribute, Port

_WIDE_LO_HZ = Steps(70e6, 6e9)


class Ad9364(IioRadio):
    pyadi_class = "ad9364"
    phy = "ad9361-phy"
    dac = "cf-ad9361-dds-core-lpc"
    recorded = (
        "quadrature_tracking_en",
        "rf_dc_offset_tracking_en",
        "bb_dc_offset_tracking_en",
        "rf_bandwidth",
    )
    frequency_hz = _WIDE_LO_HZ
    sample_rate_hz = Steps(521e3, 61.44e6)
    tx_gain_db = Steps(-89.75, 0.0, 0.25)
    rx_full_scale = 2048
    bandwidth_hz = Steps(0.2e6, 40e6)

    def __init__(self, settings: DriverSettings, port: Port | None = None) -> None:
        super().__init__(settings, port)
        self._take_options(settings)

    def _take_options(self, settings: DriverSettings) -> None:
        read_options(settings)

    def rx_gain_db(self, frequency_hz: float) -> Steps:
        if frequency_hz <= 1.3e9:
            return Steps(-1, 73, 1)
        return Steps(-3, 71, 1) if frequency_hz <= 4e9 else Steps(-10, 62, 1)

    def set_sample_rate_hz(self, rate_hz: float) -> float:
        self.sample_rate_hz.check(rate_hz, "sample rate (Hz)")
        self._port.set_sample_rate(round(rate_hz))
        return float(self._expect(self._rx("sampling_frequency"), rate_hz, 5.0))

    def set_bandwidth_hz(self, bandwidth_hz: float) -> float:
        width_hz = math.ceil(bandwidth_hz)
        self.bandwidth_hz.check(width_hz, "bandwidth (Hz)")  # The chip would clamp it silently.
        self._set(self._rx("rf_bandwidth"), width_hz)
        return self._set(self._tx("rf_bandwidth"), width_hz)

    def set_tx_enabled(self, enabled: bool) -> None:
        # Zero samples at the lowest gain still leak the carrier; only this stops it.
        self._set(Attribute(self.phy, "altvoltage1", True, "powerdown"), int(not enabled), watch=True)

    def _oscillators(self) -> list[Attribute]:
        return [Attribute(self.phy, channel, True, "frequency") for channel in ("altvoltage0", "altvoltage1")]


class Pluto(Ad9364):
    pyadi_class = "Pluto"
    frequency_hz = Steps(325e6, 3.8e9)
    bandwidth_hz = Steps(0.2e6, 20e6)

    def _take_options(self, settings: DriverSettings) -> None:
        if read_options(settings, wide_range=False)["wide_range"]:  # A Pluto that was told it is an AD9364.
            self.frequency_hz, self.bandwidth_hz = _WIDE_LO_HZ, Ad9364.bandwidth_hz


class Ad9361(Ad9364):
    """Its first channel is used, and its second is muted."""

    pyadi_class = "ad9361"


class PlutoTwoChannels(Pluto):
    pyadi_class = "ad9361"
    sample_rate_hz = Steps(521e3, 30.72e6)
