"""Simulated ADRV9002 and ADRV9009 boards. Their rates are those of the profile in the bench file."""

import errno

from instruments.sim.radios.board import Board, Channel, IioDevice, dac_device, refuse, within
from instruments.sim.radios.receiver import Tuning
from instruments.transports.iio_port import Attribute

_CHOICES = {
    "ensm_mode": ("calibrated", "primed", "rf_enabled", "radio_on", "radio_off"),
    "gain_control_mode": ("spi", "pin", "automatic", "manual", "slow_attack"),
}


class _Profiled(Board):
    profile: tuple[float, float]
    max_rx_gain_db: float

    def _shared(self) -> dict[str, str]:
        options = self.physics.config.devices[self.name].options
        rate_hz, width_hz = options.get("sample_rate_hz", self.profile[0]), options.get("bandwidth_hz", self.profile[1])
        return {"sampling_frequency": f"{rate_hz:.0f}", "rf_bandwidth": f"{width_hz:.0f}"}

    def _adc(self, name: str, receivers: int) -> IioDevice:
        rails = [f"voltage{index}_{rail}" for index in range(receivers) for rail in "iq"]
        return IioDevice(name, [Channel(rail, False, {}, scan_format="le:S16/16>>0") for rail in rails])

    def _tuning(self, carrier: str) -> Tuning:
        rx = self.phy("voltage0", False)
        gain_db = float(rx["hardwaregain"].split()[0]) if rx["gain_control_mode"] in ("spi", "manual") else None
        return Tuning(float(carrier), float(rx["sampling_frequency"]), float(rx["rf_bandwidth"]), gain_db, 32768)

    def accept(self, attribute: Attribute, value: str) -> str:
        match attribute.name:
            case "sampling_frequency" | "rf_bandwidth":
                raise refuse(errno.EACCES)
            case name if name.endswith("frequency"):
                within(int(value), 30_000_000, 6_000_000_000)
                self.physics.burst(self.name)  # Not documented for these parts, so assumed.
            case "hardwaregain":
                limits, step = ((-41.95, 0), 0.05) if attribute.output else ((0, self.max_rx_gain_db), 0.5)
                return f"{round(within(float(value), *limits) / step) * step:.6f} dB"
            case name if name in _CHOICES and value not in _CHOICES[name]:
                raise refuse()
        return value


class Adrv9002Board(_Profiled):
    model = "Analog Devices ADRV9002"
    profile, max_rx_gain_db = (15.36e6, 9e6), 34

    def boot(self) -> list[IioDevice]:
        tx = self._shared() | {"ensm_mode": "rf_enabled", "hardwaregain": "0.000000 dB"}
        rx = tx | {
            "hardwaregain": "26.000000 dB",
            "gain_control_mode": "automatic",
            "bbdc_rejection_en": "1",
            "digital_gain_control_mode": "Gain_Correction_manual_control",
            "interface_gain": "0dB",
        }
        channels = [Channel(f"voltage{i}", out, dict(tx if out else rx)) for i in (0, 1) for out in (False, True)]
        for index, port in enumerate(("RX1", "RX2", "TX1", "TX2")):
            channels.append(Channel(f"altvoltage{index}", True, {f"{port}_LO_frequency": "2400000000"}))
        dac = dac_device("axi-adrv9002-tx-lpc", 2, 0.125)
        return [IioDevice("adrv9002-phy", channels), dac, self._adc("axi-adrv9002-rx-lpc", 2)]

    def tuning(self) -> Tuning:
        return self._tuning(self.phy("altvoltage0", True)["RX1_LO_frequency"])

    def tx_state(self) -> tuple[bool, float]:
        on = self.phy("voltage0", True)["ensm_mode"] == "rf_enabled"
        return on, float(self.phy("altvoltage2", True)["TX1_LO_frequency"])


class Adrv9009Board(_Profiled):
    model = "Analog Devices ADRV9009"
    profile, max_rx_gain_db = (245.76e6, 225e6), 30

    def boot(self) -> list[IioDevice]:
        tx = self._shared() | {"powerdown": "0", "hardwaregain": "-10.000000 dB"}
        rx = tx | {"hardwaregain": "30.000000 dB", "gain_control_mode": "manual"}
        channels = [Channel(f"voltage{i}", out, dict(tx if out else rx)) for i in (0, 1) for out in (False, True)]
        channels.append(Channel("altvoltage0", True, {"frequency": "2000000000"}, "TRX_LO"))
        return [
            IioDevice("adrv9009-phy", channels, {"ensm_mode": "radio_on"}),
            dac_device("axi-adrv9009-tx-hpc", 2, 0.25),
            self._adc("axi-adrv9009-rx-hpc", 2),
            self._adc("axi-adrv9009-rx-obs-hpc", 1),
        ]

    def tuning(self) -> Tuning:
        return self._tuning(self.phy("altvoltage0", True)["frequency"])

    def tx_state(self) -> tuple[bool, float]:
        on = self.phy("voltage0", True)["powerdown"] == "0" and self.devices[0].attributes["ensm_mode"] == "radio_on"
        return on, self.tuning().carrier_hz
