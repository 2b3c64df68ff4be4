"""What IIO transceivers share: settings that are read back and remembered, and a complete stop."""

import re
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from instruments.errors import LinkError, RangeError, SettingsLost
from instruments.protocols import DriverSettings, Identity, Samples, Steps
from instruments.transports.iio_port import Attribute, Port, PyadiPort

LO_TOLERANCE_HZ = 10.0
"""The synthesizers move in steps of about 2.4 Hz."""


class IioRadio(ABC):
    pyadi_class: ClassVar[str]
    phy: ClassVar[str]
    dac: ClassVar[str]
    manual_gain_mode: ClassVar[str] = "manual"
    recorded: ClassVar[tuple[str, ...]] = ()
    """Attributes of the receive channel that `snapshot` reports."""
    frequency_hz: Steps
    sample_rate_hz: Steps
    bandwidth_hz: Steps
    tx_gain_db: Steps
    rx_full_scale: int
    max_samples = 4 * 2**20

    def __init__(self, settings: DriverSettings, port: Port | None = None) -> None:
        self._port = port or PyadiPort(settings, self.pyadi_class, (self.phy, self.dac))
        self._watched: dict[Attribute, tuple[str | float, float]] = {}

    @abstractmethod
    def rx_gain_db(self, frequency_hz: float) -> Steps: ...

    @abstractmethod
    def set_tx_enabled(self, enabled: bool) -> None: ...

    @abstractmethod
    def _oscillators(self) -> list[Attribute]:
        """The LO frequency attributes, the transmitter's last."""

    def connect(self) -> Identity:
        context = self._port.open()
        return Identity(
            context.get("hw_model", self.phy),
            context.get("hw_serial", ""),
            context.get("fw_version", context.get("local,kernel", "")),
        )

    def close(self) -> None:
        self._port.close()

    def set_frequency_hz(self, frequency_hz: float) -> float:
        self.frequency_hz.check(frequency_hz, "carrier frequency (Hz)")
        self._watched.pop(self._rx("hardwaregain"), None)  # Another band may have another gain table.
        read = [self._set(lo, round(frequency_hz), LO_TOLERANCE_HZ, watch=True) for lo in self._oscillators()]
        return read[-1]

    def set_rx_gain_db(self, gain_db: float) -> float:
        tuned_hz = parse_attribute(self._port.read(self._oscillators()[0]))
        self.rx_gain_db(tuned_hz).check(gain_db, "receiver gain (dB)")
        self._set_text(self._rx("gain_control_mode"), self.manual_gain_mode, watch=True)
        self._set(self._rx("hardwaregain"), gain_db, watch=True)
        return gain_db

    def set_tx_gain_db(self, gain_db: float) -> float:
        self.tx_gain_db.check(gain_db, "transmit gain (dB)")  # Between steps the chip rounds to more power.
        return self.tx_gain_db.nearest(self._set(self._tx("hardwaregain"), gain_db, watch=True))

    def transmit(self, samples: Samples) -> None:
        if samples.dtype != np.int16 or samples.ndim != 2 or samples.shape[1] != 2:
            raise RangeError("transmit samples must be int16 of shape (n, 2); pyadi would wrap or zero others")
        Steps(1, self.max_samples).check(len(samples), "waveform length")
        self._port.start_tx(samples)

    def receive(self, count: int) -> Samples:
        Steps(1, self.max_samples).check(count, "capture length")
        samples = self._port.receive(count)
        if len(samples) != count:
            raise LinkError(f"short buffer: {len(samples)} of {count} samples")
        return samples

    def verify(self) -> None:
        for attribute, (value, tolerance) in list(self._watched.items()):
            self._expect(attribute, value, tolerance)

    def snapshot(self) -> dict[str, str]:
        present = [name for name in self.recorded if self._port.has(self._rx(name))]
        return {name: self._port.read(self._rx(name)) for name in present}

    def stop(self) -> None:
        self._watched.clear()
        errors = []
        # Closing the buffer hands the DAC to the tone generators, so they are silenced before it.
        for stage in (self._mute, self._silence_tones, self._port.stop_tx, lambda: self.set_tx_enabled(False)):
            try:
                stage()
            except LinkError as error:
                errors.append(error)
        if errors:
            raise errors[0]

    def _mute(self) -> None:
        for channel in ("voltage0", "voltage1"):
            gain = Attribute(self.phy, channel, True, "hardwaregain")
            if self._port.has(gain):
                self._set(gain, self.tx_gain_db.low)

    def _silence_tones(self) -> None:
        for index in range(8):
            scale = Attribute(self.dac, f"altvoltage{index}", True, "scale")
            if self._port.has(scale) and parse_attribute(self._port.read(scale)) != 0:
                self._set(scale, 0.0)

    def _rx(self, name: str) -> Attribute:
        return Attribute(self.phy, "voltage0", False, name)

    def _tx(self, name: str) -> Attribute:
        return Attribute(self.phy, "voltage0", True, name)

    def _set(self, attribute: Attribute, value: float, tolerance: float = 1e-3, watch: bool = False) -> float:
        return parse_attribute(self._write(attribute, value, tolerance, watch))

    def _set_text(self, attribute: Attribute, value: str, watch: bool = False) -> None:
        self._write(attribute, value, 0.0, watch)

    def _write(self, attribute: Attribute, value: str | float, tolerance: float, watch: bool) -> str:
        self._watched.pop(attribute, None)
        self._port.write(attribute, f"{value:.6f}" if isinstance(value, float) else str(value))
        reply = self._expect(attribute, value, tolerance)
        if watch:
            self._watched[attribute] = (value, tolerance)
        return reply

    def _expect(self, attribute: Attribute, value: str | float, tolerance: float) -> str:
        reply = self._port.read(attribute).strip()
        if reply == value if isinstance(value, str) else abs(parse_attribute(reply) - value) <= tolerance:
            return reply
        if self._port.read(attribute).strip() != reply:
            raise LinkError(f"garbled reply {reply!r} for {attribute.name}")
        self._watched.clear()
        raise SettingsLost(f"{attribute.channel} {attribute.name} is {reply}, not {value}")


def parse_attribute(text: str) -> float:
    match = re.fullmatch(r"(-?\d+(\.\d+)?)( dB)?", text.strip())
    if not match:
        raise LinkError(f"expected a number from the radio, got {text!r}")
    return float(match[1])
