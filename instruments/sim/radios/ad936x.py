"""Simulated AD936x boards: their attributes, ranges, rounding and calibration bursts."""

import errno
import math
import re
from dataclasses import dataclass

import numpy as np

from instruments.protocols import Samples
from instruments.sim.physics import Physics
from instruments.sim.radios.board import (
    TEST_TONE,
    Board,
    Channel,
    IioDevice,
    Leftover,
    buffer_attributes,
    dac_device,
    refuse,
    scaled,
    within,
)
from instruments.sim.radios.receiver import Tuning
from instruments.sim.signals import Envelope
from instruments.transports.iio_port import Attribute

# Model, channels, wide tuning range, scale of the tone generators at boot.
BOARDS = {
    "pluto": ("Analog Devices PlutoSDR Rev.C (Z7010-AD9363A)", 1, False, 0.0),
    "pluto-2ch": ("Analog Devices PlutoSDR Rev.C (Z7010-AD9361)", 2, False, 0.0),
    "ad9361": ("Analog Devices AD-FMCOMMS2-EBZ", 2, True, 0.25),
    "adrv9361-z7035": ("Analog Devices ADRV9361-Z7035", 2, True, 0.25),
    "ad9364": ("Analog Devices AD-FMCOMMS4-EBZ", 1, True, 0.25),
    "adrv9364-z7020": ("Analog Devices ADRV9364-Z7020", 1, True, 0.25),
}
_CHOICES = {
    "gain_control_mode": "manual fast_attack slow_attack hybrid",
    "calib_mode": "auto manual manual_tx_quad tx_quad rf_dc_offs rssi_gain_step",
    "ensm_mode": "sleep wait alert fdd pinctrl pinctrl_fdd_indep",
    "trx_rate_governor": "nominal highest_osr",
}
_PORTS = {False: "A_BALANCED B_BALANCED C_BALANCED A_N A_P B_N B_P C_N C_P", True: "A B"}
_REFERENCE_HZ = 40_000_000
_UNFILTERED_FROM_HZ = 2_083_333
_OTHER_PORT_DB = -40.0
"""What still passes when the port that has no cable is selected. Assumed."""


@dataclass(frozen=True)
class _Fir:
    """The programmable filters, of which only the gain at the band's centre is simulated."""

    taps: int = 0
    factor: int = 0
    tx_gain: float = 1.0
    rx_gain: float = 1.0

    @classmethod
    def parse(cls, text: str) -> "_Fir":
        """A tap of 32768 is 1, each 6 dB of GAIN is a factor of 2, and interpolation divides the gain by its factor."""
        rx = re.search(r"^RX \d GAIN (-12|-6|0|6) DEC ([124])$", text, re.MULTILINE)
        tx = re.search(r"^TX \d GAIN (-6|0) INT ([124])$", text, re.MULTILINE)
        rows = np.array(re.findall(r"^(-?\d+),(-?\d+)$", text, re.MULTILINE), int)
        if not rx or not tx or len(rows) not in range(16, 129, 16) or not -32768 <= rows.min() <= rows.max() < 32768:
            raise refuse()
        tx_sum, rx_sum = np.abs(rows.sum(axis=0)) / 32768
        return cls(len(rows), int(tx[2]), tx_sum * 2 ** (int(tx[1]) / 6) / int(tx[2]), rx_sum * 2 ** (int(rx[1]) / 6))

    def __str__(self) -> str:
        return f"FIR Rx: {self.taps},{self.factor} Tx: {self.taps},{self.factor}"


class Ad936xBoard(Board):
    def __init__(self, physics: Physics, name: str) -> None:
        device = physics.config.devices[name]
        self.model, self._channels, wide, self._tone_scale = BOARDS[device.driver]
        self._narrow_bus = device.driver == "pluto-2ch"
        self._is_pluto = device.driver.startswith("pluto")
        wide = wide or bool(device.options.get("wide_range"))
        self._lo_range = (70_000_000, 6_000_000_000) if wide else (325_000_000, 3_800_000_000)
        self._max_bandwidth = 56_000_000 if wide else 20_000_000
        super().__init__(physics, name)

    @property
    def context(self) -> dict[str, str]:
        return super().context | ({"ad9361-phy,xo_correction": str(_REFERENCE_HZ)} if self._is_pluto else {})

    def boot(self) -> list[IioDevice]:
        self._calibrated_hz, self._fir = 2.45e9, _Fir()
        self._fpga_factors = {False: 1, True: 1}
        """Of the decimator and of the interpolator."""
        shared = {"sampling_frequency": "30720000", "rf_bandwidth": "18000000", "filter_fir_en": "0"}
        rx = shared | {
            "gain_control_mode": "slow_attack",
            "gain_control_mode_available": _CHOICES["gain_control_mode"],
            "hardwaregain": "71.000000 dB",
            "quadrature_tracking_en": "1",
            "rf_dc_offset_tracking_en": "1",
            "bb_dc_offset_tracking_en": "1",
            "rf_port_select": "A_BALANCED",
            "rf_port_select_available": _PORTS[False],
            "rssi": "115.00 dB",
        }
        tx = shared | {
            "hardwaregain": "-10.000000 dB",
            "hardwaregain_available": "[-89.750000 0.250000 0.000000]",
            "rf_port_select": "A",
            "rf_port_select_available": _PORTS[True],
            "rssi": "0.00 dB",
        }
        lo = {"powerdown": "0", "external": "0", "frequency_available": "[{} 1 {}]".format(*self._lo_range)}
        channels = [
            Channel("altvoltage0", True, lo | {"frequency": "2400000000"}, "RX_LO"),
            Channel("altvoltage1", True, lo | {"frequency": "2450000000"}, "TX_LO"),
            Channel("out", False, {"voltage_filter_fir_en": "0"}),
            Channel("temp0", False, {"input": "36000"}),
        ]
        for i in range(self._channels):
            channels += [Channel(f"voltage{i}", False, dict(rx)), Channel(f"voltage{i}", True, dict(tx))]
        attributes = {
            "calib_mode": "auto",
            "ensm_mode": "fdd",
            "filter_fir_config": str(self._fir),
            "trx_rate_governor": "nominal",
            "xo_correction": str(_REFERENCE_HZ),
            **{f"{name}_available": _CHOICES[name] for name in ("calib_mode", "ensm_mode", "trx_rate_governor")},
            "tx_path_rates": _path_rates(30_720_000),
        }
        core = {"sampling_frequency": "30720000", "calibscale": "1.000000", "calibphase": "0.000000"}
        core |= {"sampling_frequency_available": "30720000 3840000"} if self._is_pluto else {}
        adc = [Channel(f"voltage{i}", False, dict(core), "", "le:S12/16>>0") for i in range(2 * self._channels)]
        dac = dac_device("cf-ad9361-dds-core-lpc", self._channels, self._tone_scale)
        for channel in dac.channels[: 2 * self._channels]:
            channel.attributes.update(core)
        chip = IioDevice("ad9361-phy", channels, attributes)
        chip.debug |= dict.fromkeys(("loopback", "bist_tone", "bist_prbs"), "0")
        return [chip, dac, IioDevice("cf-ad9361-lpc", adc, buffer=buffer_attributes())]

    def tuning(self) -> Tuning:
        rx = self.phy("voltage0", False)
        gain_db = float(rx["hardwaregain"].split()[0]) if rx["gain_control_mode"] == "manual" else None
        carrier_hz = self._carrier_hz("altvoltage0") if self._running("altvoltage0") else 1.0  # It then hears nothing.
        return Tuning(carrier_hz, self._rate_hz / self._fpga_factors[False], float(rx["rf_bandwidth"]), gain_db, 2048)

    def tx_state(self) -> tuple[bool, float]:
        return self._running("altvoltage1"), self._carrier_hz("altvoltage1")

    def tx_path(self) -> tuple[float, float]:
        tx, scale = self.phy("voltage0", True), float(self.devices[1].channels[0].attributes["calibscale"])
        gain_db = float(tx["hardwaregain"].split()[0]) + _OTHER_PORT_DB * (tx["rf_port_select"] != "A")
        digital_db = 20 * math.log10(max(abs(self._active_fir.tx_gain * scale), 1e-6))
        return gain_db + digital_db, self._rate_hz / self._fpga_factors[True]

    def injected(self) -> Envelope | None:
        return TEST_TONE if self.devices[0].debug["bist_tone"] == "1" else None

    def digital_rx(self, samples: Samples) -> Samples:
        debug, count = self.devices[0].debug, len(samples)
        if debug["bist_prbs"] == "2":
            return self._rng.integers(-2048, 2048, (count, 2)).astype(np.int16)
        looped = self._waveform if debug["loopback"] == "1" else None
        if (source := TEST_TONE if debug["bist_tone"] == "2" else looped) is not None:
            return np.rint(2047 * np.resize(source, count).view(np.float64).reshape(-1, 2)).astype(np.int16)
        gain = self._active_fir.rx_gain * float(self.devices[2].channels[0].attributes["calibscale"])
        if self.phy("voltage0", False)["rf_port_select"] != "A_BALANCED":
            gain *= 10 ** (_OTHER_PORT_DB / 20)
        return scaled(samples, gain, 2048)

    def accept(self, attribute: Attribute, value: str) -> str:
        match attribute.name:
            case "frequency":
                return self._tune(attribute.channel, within(int(value), *self._lo_range))
            case "sampling_frequency":
                return self._set_rate(int(value))
            case "rf_bandwidth":
                width = min(max(int(value), 200_000), self._max_bandwidth)
                self._calibrate()
                return str(width)
            case "hardwaregain" if attribute.output:
                return f"{math.ceil(within(float(value), -89.75, 0) * 4) / 4:.6f} dB"
            case "hardwaregain":
                if self.table(attribute)["gain_control_mode"] != "manual":
                    raise refuse(errno.EOPNOTSUPP)
                carrier_hz = self.tuning().carrier_hz
                limits = (-1, 73) if carrier_hz <= 1.3e9 else (-3, 71) if carrier_hz <= 4e9 else (-10, 62)
                return f"{int(within(float(value), *limits)):.6f} dB"
            case "filter_fir_config":
                self._fir = _Fir.parse(value)
                return str(self._fir)
            case "voltage_filter_fir_en" | "filter_fir_en":
                if not (self._fir.taps if int(value) else self._rate_hz >= _UNFILTERED_FROM_HZ):
                    raise refuse()
                return self._switch_fir(bool(int(value)))
            case "xo_correction":
                return str(int(within(int(value), _REFERENCE_HZ - 8000, _REFERENCE_HZ + 8000)))
            case "loopback" | "bist_prbs":
                return str(int(within(int(value), 0, 2)))
            case "bist_tone":
                mode, _, _, _ = value.split()
                return str(int(within(int(mode), 0, 2)))
            case "rf_port_select" if value not in _PORTS[attribute.output].split():
                raise refuse()
            case name if name in _CHOICES and value not in _CHOICES[name].split():
                raise refuse()
            case name if name == "powerdown" or name.endswith("_en"):
                return str(int(within(int(value), 0, 1)))
        return value

    def accept_elsewhere(self, attribute: Attribute, value: str) -> str:
        if attribute.name == "sampling_frequency":
            if (factor := round(self._rate_hz / max(int(value), 1))) not in ((1, 8) if self._is_pluto else (1,)):
                raise refuse()
            self._set_fpga_factor(attribute.output, factor)
            return str(self._rate_hz // factor)
        if attribute.name.startswith("calib"):
            return f"{within(float(value), -2, 2):.6f}"
        return super().accept_elsewhere(attribute, value)

    def leftovers(self) -> dict[str, Leftover]:
        chip, rx, tx = self.devices[0], self.phy("voltage0", False), self.phy("voltage0", True)
        kinds = {
            "pyadi's filter": lambda: self._load(_Fir(128, 4, tx_gain=0.5)),
            "receive oscillator off": self.setter(self.phy("altvoltage0", True), powerdown="1"),
            "alert state": self.setter(chip.attributes, ensm_mode="alert"),
            "manual calibration": self.setter(chip.attributes, calib_mode="manual_tx_quad"),
            "loopback": self.setter(chip.debug, loopback="1"),
            "test tone": self.setter(chip.debug, bist_tone="2"),
            "test sequence": self.setter(chip.debug, bist_prbs="2"),
            "receive port": self.setter(rx, rf_port_select="B_BALANCED"),
            "transmit port": self.setter(tx, rf_port_select="B"),
            "automatic gain": self.setter(rx, gain_control_mode="fast_attack"),
            "narrow band": self.setter(rx, rf_bandwidth="200000"),
            "no tracking": self.setter(rx, quadrature_tracking_en="0", bb_dc_offset_tracking_en="0"),
        }
        if self._is_pluto:
            kinds["decimator"] = lambda: self._set_fpga_factor(False, 8)
            kinds["interpolator"] = lambda: self._set_fpga_factor(True, 8)
        return kinds

    def lasting_leftovers(self) -> dict[str, Leftover]:
        chip, dac, adc = self.devices

        def slow() -> None:
            self._load(_Fir(128, 4, tx_gain=0.5))
            self._show_rate(600_000)

        return {
            "low rate": slow,
            "strong filter": lambda: self._load(_Fir(128, 4, tx_gain=2.0, rx_gain=4.0)),
            "reference": self.setter(chip.attributes, xo_correction=str(_REFERENCE_HZ + 4000)),
            "transmit scale": lambda: [one.attributes.update(calibscale="1.400000") for one in dac.channels[:2]],
            "receive scale": lambda: [one.attributes.update(calibscale="0.500000") for one in adc.channels[:2]],
        }

    @property
    def _rate_hz(self) -> int:
        return int(self.phy("voltage0", False)["sampling_frequency"])

    @property
    def _active_fir(self) -> _Fir:
        return self._fir if self.phy("out", False)["voltage_filter_fir_en"] == "1" else _Fir()

    def _carrier_hz(self, oscillator: str) -> float:
        """The driver computes its dividers for the reference that it has been told of."""
        told_hz = int(self.devices[0].attributes["xo_correction"])
        return float(self.phy(oscillator, True)["frequency"]) * (_REFERENCE_HZ / told_hz)

    def _running(self, oscillator: str) -> bool:
        return self.phy(oscillator, True)["powerdown"] == "0" and self.devices[0].attributes["ensm_mode"] == "fdd"

    def _load(self, fir: _Fir) -> None:
        self._fir, self.devices[0].attributes["filter_fir_config"] = fir, str(fir)
        self._switch_fir(True)

    def _switch_fir(self, on: bool) -> str:
        for channel in self.devices[0].channels:
            channel.attributes |= {name: str(int(on)) for name in channel.attributes if name.endswith("fir_en")}
        return str(int(on))

    def _set_fpga_factor(self, output: bool, factor: int) -> None:
        self._fpga_factors[output] = factor
        self._show_rate(self._rate_hz)

    def _tune(self, channel: str, frequency_hz: float) -> str:
        automatic = self.devices[0].attributes["calib_mode"] == "auto"
        if channel == "altvoltage1" and automatic and abs(frequency_hz - self._calibrated_hz) > 100e6:
            self._calibrated_hz = frequency_hz
            self.physics.burst(self.name)
        step_hz = 80e6 / 8_388_593 / 4
        return str(round(math.floor(frequency_hz / step_hz) * step_hz))

    def _set_rate(self, rate_hz: int) -> str:
        lowest_hz = _UNFILTERED_FROM_HZ // max(self._active_fir.factor, 1)
        within(rate_hz, lowest_hz, 30_720_000 if self._narrow_bus else 61_440_000)
        self._show_rate(rate_hz)
        self._calibrate()
        return str(rate_hz)

    def _show_rate(self, rate_hz: int) -> None:
        """The FPGA's filters stay as they are."""
        for device in self.devices:
            for channel in device.channels:
                factor = 1 if device is self.devices[0] else self._fpga_factors[channel.output]
                if "sampling_frequency" in channel.attributes:
                    channel.attributes["sampling_frequency"] = str(rate_hz // factor)
                if "sampling_frequency_available" in channel.attributes:
                    channel.attributes["sampling_frequency_available"] = f"{rate_hz} {rate_hz // 8}"
        self.devices[0].attributes["tx_path_rates"] = _path_rates(rate_hz)

    def _calibrate(self) -> None:
        if self.devices[0].attributes["calib_mode"] != "manual_tx_quad":
            self.physics.burst(self.name)


def _path_rates(rate_hz: int) -> str:
    return f"BBPLL:{32 * rate_hz} DAC:{8 * rate_hz} T2:{4 * rate_hz} T1:{2 * rate_hz} TF:{rate_hz} TXSAMP:{rate_hz}"
