"""Simulated ADRV9002 and ADRV9009 boards. Their rates are those of the profile in the bench file."""

import errno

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

_CHOICES = {
    "ensm_mode": ("calibrated", "primed", "rf_enabled", "radio_on", "radio_off"),
    "gain_control_mode": ("spi", "pin", "automatic", "manual", "slow_attack"),
    "port_en_mode": ("spi", "pin"),
    "atten_control_mode": ("bypass", "spi", "pin"),
    "interface_gain": tuple(f"{gain_db}dB" for gain_db in range(-36, 19, 6)),
}
_CALIBRATION_S = 6.0
"""A retune's. Assumed: pyadi-iio allows 30 s. It is not waited out, but fails a client that would not have waited."""


def _all(value: str, names: str) -> dict[str, str]:
    return dict.fromkeys(names.split(), value)


class _Profiled(Board):
    profile: tuple[float, float]
    max_rx_gain_db: float

    def _shared(self) -> dict[str, str]:
        options = self.physics.config.devices[self.name].options
        rate_hz, width_hz = options.get("sample_rate_hz", self.profile[0]), options.get("bandwidth_hz", self.profile[1])
        return {"sampling_frequency": f"{rate_hz:.0f}", "rf_bandwidth": f"{width_hz:.0f}"}

    def _adc(self, name: str, receivers: int) -> IioDevice:
        rails = [f"voltage{index}_{rail}" for index in range(receivers) for rail in "iq"]
        channels = [Channel(rail, False, {}, scan_format="le:S16/16>>0") for rail in rails]
        return IioDevice(name, channels, buffer=buffer_attributes())

    def _tuning(self, carrier: str) -> Tuning:
        rx = self.phy("voltage0", False)
        gain_db = float(rx["hardwaregain"].split()[0]) if rx["gain_control_mode"] in ("spi", "manual") else None
        return Tuning(float(carrier), float(rx["sampling_frequency"]), float(rx["rf_bandwidth"]), gain_db, 32768)

    def accept(self, attribute: Attribute, value: str) -> str:
        match attribute.name:
            case "sampling_frequency" | "rf_bandwidth":
                raise refuse(errno.EACCES)
            case "nco_frequency":
                return str(int(value))
            case "bist_tone":
                enabled, _, _ = value.split()
                return str(int(enabled))
            case name if name.endswith("frequency"):
                within(int(value), 30_000_000, 6_000_000_000)
                if 2 * self.timeout_s < _CALIBRATION_S:
                    raise refuse(errno.ETIMEDOUT)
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

    def __init__(self, physics: Physics, name: str) -> None:
        self.disabled: set[tuple[str, bool]] = set()
        """The channels that the profile leaves out, each with whether it is an output."""
        super().__init__(physics, name)

    def boot(self) -> list[IioDevice]:
        both = self._shared() | {"ensm_mode": "rf_enabled", "en": "1", "port_en_mode": "spi", "nco_frequency": "0"}
        tx = both | {"hardwaregain": "0.000000 dB", "atten_control_mode": "spi"}
        tx |= _all("0", "close_loop_gain_tracking_en lo_leakage_tracking_en loopback_delay_tracking_en")
        tx |= _all("0", "pa_correction_tracking_en quadrature_tracking_en")
        rx = both | {
            "hardwaregain": "26.000000 dB",
            "gain_control_mode": "automatic",
            "digital_gain_control_mode": "Gain_Correction_manual_control",
            "interface_gain": "0dB",
            "rssi": "3.876 dB",
        }
        rx |= _all("1", "bbdc_rejection_en bbdc_rejection_tracking_en quadrature_fic_tracking_en rfdc_tracking_en")
        rx |= _all("1", "rssi_tracking_en") | _all("0", "agc_tracking_en hd_tracking_en quadrature_w_poly_tracking_en")
        channels = [Channel(f"voltage{i}", out, dict(tx if out else rx)) for i in (0, 1) for out in (False, True)]
        for index, port in enumerate(("RX1", "RX2", "TX1", "TX2")):
            channels.append(Channel(f"altvoltage{index}", True, {f"{port}_LO_frequency": "2400000000"}))
        chip = IioDevice("adrv9002-phy", [*channels, Channel("temp0", False, {"input": "68000"})])
        chip.attributes |= {"profile_config": "Duplex Mode: FDD", "stream_config": ""}
        tdd = IioDevice("axi-adrv9002-core-tdd-lpc", [], {"en": "0"})
        return [chip, dac_device("axi-adrv9002-tx-lpc", 2, 0.125), self._adc("axi-adrv9002-rx-lpc", 2), tdd]

    def read(self, attribute: Attribute) -> str:
        if attribute.device == self.devices[0].name and (attribute.channel, attribute.output) in self.disabled:
            raise refuse(errno.ENODEV)
        return super().read(attribute)

    def accept(self, attribute: Attribute, value: str) -> str:
        if attribute.name == "ensm_mode" and self.table(attribute)["port_en_mode"] == "pin":
            raise refuse()
        return super().accept(attribute, value)

    def tuning(self) -> Tuning:
        carrier_hz = self._carrier_hz(self.phy("altvoltage0", True)["RX1_LO_frequency"], False)
        return self._tuning(str(carrier_hz if self._running(False) else 1.0))  # At 1 Hz it hears nothing.

    def tx_state(self) -> tuple[bool, float]:
        return self._running(True), self._carrier_hz(self.phy("altvoltage2", True)["TX1_LO_frequency"], True)

    def tx_path(self) -> tuple[float, float]:
        gain_db, rate_hz = super().tx_path()
        return 0.0 if self.phy("voltage0", True)["atten_control_mode"] == "bypass" else gain_db, rate_hz

    def digital_rx(self, samples: Samples) -> Samples:
        return scaled(samples, 2 ** (int(self.phy("voltage0", False)["interface_gain"][:-2]) / 6), 32768)

    def leftovers(self) -> dict[str, Leftover]:
        rx, tx = self.phy("voltage0", False), self.phy("voltage0", True)
        return {
            "receiver off": self.setter(rx, en="0"),
            "transmitter off": self.setter(tx, en="0"),
            "receiver primed": self.setter(rx, ensm_mode="primed"),
            "automatic gain": self.setter(rx, gain_control_mode="automatic"),
            "interface gain": self.setter(rx, interface_gain="-6dB"),
            "receive offset": self.setter(rx, nco_frequency="20000"),
            "transmit offset": self.setter(tx, nco_frequency="-5000"),
        }

    def lasting_leftovers(self) -> dict[str, Leftover]:
        rx, tx = self.phy("voltage0", False), self.phy("voltage0", True)
        return {
            "one channel": lambda: self.disabled.update({("voltage1", False), ("voltage1", True)}),
            "receive pin": self.setter(rx, port_en_mode="pin"),
            "transmit pin": self.setter(tx, port_en_mode="pin"),
            "attenuator bypassed": self.setter(tx, atten_control_mode="bypass"),
        }

    def _running(self, output: bool) -> bool:
        channel = self.phy("voltage0", output)
        return (channel["ensm_mode"], channel["en"]) == ("rf_enabled", "1") and (
            "voltage0",
            output,
        ) not in self.disabled

    def _carrier_hz(self, oscillator_hz: str, output: bool) -> float:
        return float(oscillator_hz) + float(self.phy("voltage0", output)["nco_frequency"])


class Adrv9009Board(_Profiled):
    model = "Analog Devices ADRV9009"
    profile, max_rx_gain_db = (245.76e6, 225e6), 30

    def boot(self) -> list[IioDevice]:
        both = self._shared() | {"powerdown": "0", "quadrature_tracking_en": "0"}
        tx = both | {"hardwaregain": "-10.000000 dB"}
        tx |= _all("0", "atten_control_pin_mode_en lo_leakage_tracking_en pa_protection_en")
        rx = both | {"hardwaregain": "30.000000 dB", "gain_control_mode": "manual"}
        lo = {"frequency": "2000000000", "frequency_hopping_mode": "2000000000", "frequency_hopping_mode_enable": "0"}
        channels = [Channel(f"voltage{i}", out, dict(tx if out else rx)) for i in (0, 1) for out in (False, True)]
        channels += [
            Channel("altvoltage0", True, lo, "TRX_LO"),
            Channel("altvoltage1", True, {"frequency": "2417500000"}, "AUX_OBS_RX_LO"),
            Channel("voltage2", False, rx | {"powerdown": "1", "rf_port_select": "OBS_TX_LO"}),
            Channel("temp0", False, {"input": "69000"}),
        ]
        chip = IioDevice("adrv9009-phy", channels, {"ensm_mode": "radio_on", "profile_config": "0"})
        chip.attributes |= _all("0", "calibrate calibrate_rx_phase_correction_en calibrate_rx_qec_en")
        chip.attributes |= _all("0", "calibrate_tx_qec_en radio_pinctrl_en")
        chip.debug["bist_tone"] = "0"
        dac = dac_device("axi-adrv9009-tx-hpc", 2, 0.25, align_bytes=16)
        dac.attributes |= {"sync_start_enable": "disarm", "sync_start_enable_available": "arm"}
        return [
            chip,
            dac,
            self._adc("axi-adrv9009-rx-hpc", 2),
            self._adc("axi-adrv9009-rx-obs-hpc", 1),
        ]

    def tuning(self) -> Tuning:
        return self._tuning(self.phy("altvoltage0", True)["frequency"])

    def tx_state(self) -> tuple[bool, float]:
        on = self.phy("voltage0", True)["powerdown"] == "0" and self.devices[0].attributes["ensm_mode"] == "radio_on"
        return on, self.tuning().carrier_hz

    def injected(self) -> Envelope | None:
        return TEST_TONE if self.devices[0].debug["bist_tone"] != "0" else None

    def leftovers(self) -> dict[str, Leftover]:
        return {
            "radio off": self.setter(self.devices[0].attributes, ensm_mode="radio_off"),
            "transmitter off": self.setter(self.phy("voltage0", True), powerdown="1"),
            "hopping": self.setter(self.phy("altvoltage0", True), frequency_hopping_mode_enable="1"),
            "attenuator pins": self.setter(self.phy("voltage0", True), atten_control_pin_mode_en="1"),
        }

    def lasting_leftovers(self) -> dict[str, Leftover]:
        return {"test tone": self.setter(self.devices[0].debug, bist_tone="1")}
