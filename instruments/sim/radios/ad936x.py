"""Simulated AD936x boards: their attributes, ranges, rounding and calibration bursts."""

import errno
import math

from instruments.sim.physics import Physics
from instruments.sim.radios.board import Board, Channel, IioDevice, dac_device, refuse, within
from instruments.sim.radios.receiver import Tuning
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
}


class Ad936xBoard(Board):
    def __init__(self, physics: Physics, name: str) -> None:
        device = physics.config.devices[name]
        self.model, self._channels, wide, self._tone_scale = BOARDS[device.driver]
        self._narrow_bus = device.driver == "pluto-2ch"
        wide = wide or bool(device.options.get("wide_range"))
        self._lo_range = (70_000_000, 6_000_000_000) if wide else (325_000_000, 3_800_000_000)
        self._max_bandwidth = 56_000_000 if wide else 20_000_000
        super().__init__(physics, name)

    def boot(self) -> list[IioDevice]:
        self._calibrated_hz = 2.45e9
        shared = {"sampling_frequency": "30720000", "rf_bandwidth": "18000000"}
        rx = shared | {
            "gain_control_mode": "slow_attack",
            "gain_control_mode_available": _CHOICES["gain_control_mode"],
            "hardwaregain": "71.000000 dB",
            "quadrature_tracking_en": "1",
            "rf_dc_offset_tracking_en": "1",
            "bb_dc_offset_tracking_en": "1",
            "rf_port_select": "A_BALANCED",
        }
        tx = shared | {
            "hardwaregain": "-10.000000 dB",
            "hardwaregain_available": "[-89.750000 0.250000 0.000000]",
            "rf_port_select": "A",
        }
        lo = {"powerdown": "0", "frequency_available": "[{} 1 {}]".format(*self._lo_range)}
        channels = [
            Channel("altvoltage0", True, lo | {"frequency": "2400000000"}, "RX_LO"),
            Channel("altvoltage1", True, lo | {"frequency": "2450000000"}, "TX_LO"),
            Channel("out", False, {"voltage_filter_fir_en": "0"}),
        ]
        for i in range(self._channels):
            channels += [Channel(f"voltage{i}", False, dict(rx)), Channel(f"voltage{i}", True, dict(tx))]
        attributes = {
            "calib_mode": "auto",
            "ensm_mode": "fdd",
            "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
            "tx_path_rates": _path_rates(30_720_000),
        }
        rate = {"sampling_frequency": "30720000", "sampling_frequency_available": "30720000 3840000"}
        adc = [Channel(f"voltage{i}", False, dict(rate), "", "le:S12/16>>0") for i in range(2 * self._channels)]
        dac = dac_device("cf-ad9361-dds-core-lpc", self._channels, self._tone_scale)
        dac.channels[0].attributes.update(rate)
        return [IioDevice("ad9361-phy", channels, attributes), dac, IioDevice("cf-ad9361-lpc", adc)]

    def tuning(self) -> Tuning:
        rx = self.phy("voltage0", False)
        gain_db = float(rx["hardwaregain"].split()[0]) if rx["gain_control_mode"] == "manual" else None
        carrier_hz = float(self.phy("altvoltage0", True)["frequency"])
        return Tuning(carrier_hz, float(rx["sampling_frequency"]), float(rx["rf_bandwidth"]), gain_db, 2048)

    def tx_state(self) -> tuple[bool, float]:
        lo = self.phy("altvoltage1", True)
        return lo["powerdown"] == "0", float(lo["frequency"])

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
                taps = sum("," in line for line in value.splitlines())
                return f"FIR Rx: {taps},4 Tx: {taps},4"
            case name if name in _CHOICES and value not in _CHOICES[name].split():
                raise refuse()
            case name if name == "powerdown" or name.endswith("_en"):
                return str(int(within(int(value), 0, 1)))
        return value

    def _tune(self, channel: str, frequency_hz: float) -> str:
        automatic = self.devices[0].attributes["calib_mode"] == "auto"
        if channel == "altvoltage1" and automatic and abs(frequency_hz - self._calibrated_hz) > 100e6:
            self._calibrated_hz = frequency_hz
            self.physics.burst(self.name)
        step_hz = 80e6 / 8_388_593 / 4
        return str(round(math.floor(frequency_hz / step_hz) * step_hz))

    def _set_rate(self, rate_hz: int) -> str:
        filtered = self.phy("out", False)["voltage_filter_fir_en"] == "1"
        within(rate_hz, 520_833 if filtered else 2_083_333, 30_720_000 if self._narrow_bus else 61_440_000)
        for device in self.devices:
            for channel in device.channels:
                if "sampling_frequency" in channel.attributes:
                    channel.attributes["sampling_frequency"] = str(rate_hz)
                if "sampling_frequency_available" in channel.attributes:
                    channel.attributes["sampling_frequency_available"] = f"{rate_hz} {rate_hz // 8}"
        self.devices[0].attributes["tx_path_rates"] = _path_rates(rate_hz)
        self._calibrate()
        return str(rate_hz)

    def _calibrate(self) -> None:
        if self.devices[0].attributes["calib_mode"] != "manual_tx_quad":
            self.physics.burst(self.name)


def _path_rates(rate_hz: int) -> str:
    return f"BBPLL:{32 * rate_hz} DAC:{8 * rate_hz} T2:{4 * rate_hz} T1:{2 * rate_hz} TF:{rate_hz} TXSAMP:{rate_hz}"
