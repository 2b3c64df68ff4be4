"""The ADALM-Pluto and other AD936x boards. See firmware_notes/pluto.md and ad936x.md."""

import math

from instruments.errors import SetupError
from instruments.options import read_options
from instruments.protocols import DriverSettings, Steps
from instruments.radios.fir import PYADI_LOW_RATE_HZ, PYADI_LOW_RATE_LOSS_DB, fir_for
from instruments.radios.held import Check, Setting, parse_attribute
from instruments.radios.iio_radio import IioRadio
from instruments.transports.iio_port import Attribute, Port

_WIDE_LO_HZ = Steps(70e6, 6e9)
_NEEDS_FIR_HZ = 2_083_340
"""Up to this rate the converters would be too slow without the filter."""
_PASSING_RATE_HZ = 3_000_000
"""Possible with and without a filter."""
_RATE_TOLERANCE_HZ = 5.0
_TRACKING = ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en")
_OPTIONS = {"rx_port": "A_BALANCED", "tx_port": "A", "tracking": True}


class Ad9364(IioRadio):
    pyadi_class = "ad9364"
    phy = "ad9361-phy"
    dac = "cf-ad9361-dds-core-lpc"
    adc = "cf-ad9361-lpc"
    waking = "-o -c ad9361-phy altvoltage1 powerdown 0"
    if_one_channel = ""
    """The fix, for a driver that needs two."""
    frequency_hz = _WIDE_LO_HZ
    sample_rate_hz = Steps(521e3, 61.44e6)
    tx_gain_db = Steps(-89.75, 0.0, 0.25)
    rx_full_scale = 2048
    bandwidth_hz = Steps(0.2e6, 40e6)

    def __init__(self, settings: DriverSettings, port: Port | None = None) -> None:
        super().__init__(settings, port)
        self._reference_hz: int | None = None
        """As first found, on a board that does not tell its own."""
        self._take_options(settings)

    def _take_options(self, settings: DriverSettings) -> None:
        self._options = read_options(settings, **_OPTIONS)

    @staticmethod
    def version1_loss_db(rate_hz: float) -> float:
        """How much less than now the release that wrote version 1 files sent, since it took pyadi-iio's filter."""
        return PYADI_LOW_RATE_LOSS_DB * (rate_hz <= PYADI_LOW_RATE_HZ)

    def rx_gain_db(self, frequency_hz: float) -> Steps:
        if frequency_hz <= 1.3e9:
            return Steps(-1, 73, 1)
        return Steps(-3, 71, 1) if frequency_hz <= 4e9 else Steps(-10, 62, 1)

    def set_sample_rate_hz(self, rate_hz: float) -> float:
        """Also sets all that a run requires, since that too can start a calibration."""
        self.sample_rate_hz.check(rate_hz, "sample rate (Hz)")
        self._refuse_channels(rate_hz)
        if (
            self._reference_hz is None
            and self._boot_reference_hz is None
            and self._port.has(self._own("xo_correction"))
        ):
            self._reference_hz = int(parse_attribute(self._held.read_twice(self._own("xo_correction"))))
        self._restore()
        rate = Setting(self._rx("sampling_frequency"), round(rate_hz), Check.IN_TURN, _RATE_TOLERANCE_HZ)
        if not self._held.holds(rate):
            self._load_filter(rate)
        read_hz = round(parse_attribute(self._held.replies[rate.attribute]))
        for attribute in self._fpga_rates().values():  # At the transceiver's own rate, their filters are bypassed.
            self._held.ensure(Setting(attribute, read_hz, tolerance=_RATE_TOLERANCE_HZ))
        self._held.renew(self._tx("hardwaregain"))
        self._capture_rate_hz = read_hz
        return float(read_hz)

    def set_bandwidth_hz(self, bandwidth_hz: float) -> float:
        width_hz = math.ceil(bandwidth_hz)
        self.bandwidth_hz.check(width_hz, "bandwidth (Hz)")  # The chip would clamp it silently.
        self._set(self._rx("rf_bandwidth"), width_hz, Check.EACH_POINT)
        return self._set(self._tx("rf_bandwidth"), width_hz, Check.EACH_POINT)

    def set_tx_enabled(self, enabled: bool) -> None:
        # Zero samples at the lowest gain still leak the carrier; only this stops it.
        self._set(self._lo(1, "powerdown"), int(not enabled), Check.ALWAYS)

    def _load_filter(self, rate: Setting) -> None:
        """The filter is off while it is loaded, and is on only at rates that it can serve."""
        fir, held, port = fir_for(float(rate.value)), self._held, self._port
        switch, config = self._fir_switch, self._own("filter_fir_config")
        held.release(rate.attribute, switch, config, *self._fpga_rates().values())
        if parse_attribute(port.read(rate.attribute)) <= _NEEDS_FIR_HZ:
            port.write(rate.attribute, str(_PASSING_RATE_HZ))
        port.write(switch, "0")
        held.write(Setting(config, fir.summary, written=fir.config))
        slow = float(rate.value) <= _NEEDS_FIR_HZ
        port.write(rate.attribute, str(_PASSING_RATE_HZ if slow else rate.value))
        held.write(Setting(switch, 1))
        held.write(rate) if slow else held.confirm(rate)

    def _required(self) -> list[Setting]:
        options, reference_hz = self._options, self._boot_reference_hz or self._reference_hz
        return [
            Setting(self._own("bist_tone"), 0, written="0 0 0 0"),
            Setting(self._own("bist_prbs"), 0),
            Setting(self._own("loopback"), 0),
            *(Setting(self._lo(index, "external"), 0, Check.IN_TURN) for index in (0, 1)),
            Setting(self._lo(0, "powerdown"), 0),
            Setting(self._own("ensm_mode"), "fdd"),
            Setting(self._own("calib_mode"), "auto", Check.IN_TURN),
            Setting(self._own("trx_rate_governor"), "nominal", Check.IN_TURN),
            *([Setting(self._own("xo_correction"), reference_hz, Check.IN_TURN)] if reference_hz else []),
            Setting(self._rx("rf_port_select"), options["rx_port"]),
            Setting(self._tx("rf_port_select"), options["tx_port"]),
            *(Setting(self._rx(name), int(options["tracking"]), Check.IN_TURN) for name in _TRACKING),
            *(
                Setting(Attribute(device, rail, device == self.dac, name), value, Check.IN_TURN)
                for device in (self.dac, self.adc)
                for rail in ("voltage0", "voltage1")
                for name, value in (("calibscale", 1.0), ("calibphase", 0.0))
            ),
        ]

    def _recorded(self) -> list[Attribute]:
        own = [self._own("filter_fir_config"), self._fir_switch, self._own("xo_correction")]
        widths = [self._rx("rf_bandwidth"), self._tx("rf_bandwidth")]
        return [*own, *widths, self._rx("gain_control_mode"), *self._fpga_rates().values()]

    def _refuse_unfit(self) -> None:
        self._refuse_channels(0.0)
        if "fdd" not in (self._survey(self._own("ensm_mode_available")) or "fdd").split():
            raise SetupError(
                "the radio is set up for TDD, and cannot receive while it transmits; boot it with "
                "adi,frequency-division-duplex-mode-enable in its device tree"
            )
        for key, channel in (("rx_port", self._rx), ("tx_port", self._tx)):
            ports = self._survey(channel("rf_port_select_available"))
            if ports and self._options[key] not in ports.split():
                raise SetupError(f"options.{key} is {self._options[key]}, but the radio has {ports}; give one of those")
        if limits := self._survey(self._lo(0, "frequency_available")):
            low_hz, _, high_hz = (parse_attribute(word) for word in [*limits.strip("[]").split(), "", ""][:3])
            if low_hz > self.frequency_hz.low or high_hz < self.frequency_hz.high:
                raise SetupError(
                    f"the radio tunes from {low_hz / 1e6:g} to {high_hz / 1e6:g} MHz only, as an AD9363 does; give it "
                    'driver = "pluto" or "pluto-2ch", without options.wide_range'
                )

    def _refuse_channels(self, rate_hz: float) -> None:
        two = len(self._transmitters()) > 1
        if self.if_one_channel and not two:
            raise SetupError(f"the radio has one channel, and this driver is for two; {self.if_one_channel}")
        if two and isinstance(self, Pluto) and rate_hz > PlutoTwoChannels.sample_rate_hz.high:
            raise SetupError(
                'a Pluto with two channels goes up to 30.72 MS/s; lower the rate, and give driver = "pluto-2ch"'
            )

    def _remarks(self) -> list[str]:
        return [
            f"The FPGA's {name} is on; a run turns it off"
            for name, attribute in self._fpga_rates().items()
            if (rate := self._survey(attribute))
            and 2 * parse_attribute(rate) < parse_attribute(self._survey(self._rx("sampling_frequency")) or "0")
        ]

    def _fpga_rates(self) -> dict[str, Attribute]:
        return {
            "decimator": Attribute(self.adc, "voltage0", False, "sampling_frequency"),
            "interpolator": Attribute(self.dac, "voltage0", True, "sampling_frequency"),
        }

    @property
    def _fir_switch(self) -> Attribute:
        return Attribute(self.phy, "out", False, "voltage_filter_fir_en")

    @property
    def _boot_reference_hz(self) -> int | None:
        """A Pluto tells the frequency of its crystal as it was measured, or as its owner has stored it."""
        told = self._context.get("ad9361-phy,xo_correction", "")
        return int(told) if told.isdecimal() else None

    def _lo(self, index: int, name: str) -> Attribute:
        return Attribute(self.phy, f"altvoltage{index}", True, name)

    def _oscillators(self) -> list[Attribute]:
        return [self._lo(index, "frequency") for index in (0, 1)]


class Pluto(Ad9364):
    pyadi_class = "Pluto"
    frequency_hz = Steps(325e6, 3.8e9)
    bandwidth_hz = Steps(0.2e6, 20e6)

    def _take_options(self, settings: DriverSettings) -> None:
        self._options = read_options(settings, wide_range=False, **_OPTIONS)
        if self._options["wide_range"]:  # A Pluto that was told it is an AD9364.
            self.frequency_hz, self.bandwidth_hz = _WIDE_LO_HZ, Ad9364.bandwidth_hz


class Ad9361(Ad9364):
    """Its first channel is used, and its second is muted."""

    pyadi_class = "ad9361"
    if_one_channel = 'give driver = "ad9364"'


class PlutoTwoChannels(Pluto):
    pyadi_class = "ad9361"
    if_one_channel = (
        'give driver = "pluto", or on a Pluto of revision C or later run `fw_setenv compatible ad9361` and '
        "`fw_setenv mode 2r2t`, and restart it"
    )
    sample_rate_hz = Steps(521e3, 30.72e6)
