"""What IIO transceivers share: settings that are read back and remembered, and a complete stop."""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from instruments.errors import LinkError, RangeError
from instruments.protocols import DriverSettings, Identity, Samples, Steps
from instruments.radios.held import Check, Held, Setting, parse_attribute
from instruments.transports.iio_port import USB_ADVICE, Attribute, Port, PyadiPort
from instruments.transports.iio_transcript import RecordingPort

LO_TOLERANCE_HZ = 10.0
"""The synthesizers move in steps of about 2.4 Hz."""
_SAMPLE_BYTES = 4
_USUAL_ALIGNMENT = 4
"""In samples, for a kernel that does not tell. It is the most in any board's dump."""


class IioRadio(ABC):
    pyadi_class: ClassVar[str]
    phy: ClassVar[str]
    dac: ClassVar[str]
    adc: ClassVar[str]
    manual_gain_mode: ClassVar[str] = "manual"
    calibration_s: ClassVar[float] = 0.0
    """How long a retune may take, beyond the timeout."""
    waking: ClassVar[str]
    """The arguments of `iio_attr` that undo `stop`'s powering down."""
    frequency_hz: Steps
    sample_rate_hz: Steps
    bandwidth_hz: Steps
    tx_gain_db: Steps
    rx_full_scale: int
    max_samples = 4 * 2**20

    def __init__(self, settings: DriverSettings, port: Port | None = None) -> None:
        self._port = port or PyadiPort(settings, self.pyadi_class, (self.phy, self.dac))
        self._uri, self._held = settings.address, Held(self._port)
        self._context: dict[str, str] = {}
        self._capture_rate_hz = 0.0
        self._alignments: dict[str, int] = {}
        self._surveyed: dict[Attribute, str | None] = {}
        """The replies so far of an `examine` or a `snapshot` that a fault has cut short."""

    @abstractmethod
    def rx_gain_db(self, frequency_hz: float) -> Steps: ...

    @abstractmethod
    def set_tx_enabled(self, enabled: bool) -> None: ...

    @abstractmethod
    def _oscillators(self) -> list[Attribute]:
        """The LO frequency attributes, the transmitter's last."""

    @abstractmethod
    def _required(self) -> list[Setting]:
        """What a run needs and no campaign varies, in the order in which to set it."""

    @abstractmethod
    def _recorded(self) -> list[Attribute]:
        """What else bears on a reading."""

    @abstractmethod
    def _refuse_unfit(self) -> None:
        """Raise `SetupError` if the board is not what the bench file says."""

    def connect(self) -> Identity:
        self._context = context = self._port.open()
        self._held.note_reconnection()
        return Identity(
            context.get("hw_model", self.phy),
            context.get("hw_serial", ""),
            context.get("fw_version", context.get("local,kernel", "")),
        )

    def close(self) -> None:
        self._port.close()

    def examine(self) -> list[str]:
        self._refuse_unfit()
        remarks = [
            f"{setting.attribute} is {reply}; a run sets it to {setting}"
            for setting in self._required()
            if (reply := self._survey(setting.attribute, setting)) is not None and not setting.matches(reply)
        ]
        remarks += self._remarks()
        self._surveyed.clear()
        undo = f"`iio_attr -u {self._uri or 'URI'} {self.waking}`"
        remarks.append(f"A run leaves the transmitter powered down. For another program, restart it or run {undo}")
        return remarks + [USB_ADVICE] * self._uri.startswith("usb:")

    def snapshot(self) -> dict[str, str]:
        """What is held is given as it was last read."""
        wanted = {setting.attribute: setting for setting in self._required()}
        channels = (self._tx,) if hasattr(self, "not_full_duplex") else (self._rx, self._tx)
        tuning = [channel(name) for name in ("sampling_frequency", "hardwaregain") for channel in channels]
        found = {
            self._key(attribute): self._held.replies.get(attribute) or self._survey(attribute, wanted.get(attribute))
            for attribute in (*wanted, *self._recorded(), *tuning, *self._oscillators())
        }
        self._surveyed.clear()
        return {key: reply for key, reply in found.items() if reply is not None}

    @contextlib.contextmanager
    def recording(self, exchanges: list[tuple[str, Any]]) -> Iterator[None]:
        """Within it, each request and its reply are added to `exchanges`."""
        port = self._port
        self._port = self._held.port = RecordingPort(port, exchanges)
        try:
            yield
        finally:
            self._port = self._held.port = port

    def set_frequency_hz(self, frequency_hz: float) -> float:
        self.frequency_hz.check(frequency_hz, "carrier frequency (Hz)")
        self._held.release(self._rx("hardwaregain"))  # Another band may have another gain table.
        with self._port.waiting(self.calibration_s):
            read = [self._set(lo, round(frequency_hz), Check.ALWAYS, LO_TOLERANCE_HZ) for lo in self._oscillators()]
        return read[-1]

    def set_rx_gain_db(self, gain_db: float) -> float:
        oscillator = self._oscillators()[0]
        tuned_hz = parse_attribute(self._held.replies.get(oscillator) or self._held.read_twice(oscillator))
        self.rx_gain_db(tuned_hz).check(gain_db, "receiver gain (dB)")
        self._held.write(Setting(self._rx("gain_control_mode"), self.manual_gain_mode, Check.ALWAYS))
        self._set(self._rx("hardwaregain"), gain_db, Check.ALWAYS)
        return gain_db

    def set_tx_gain_db(self, gain_db: float) -> float:
        self.tx_gain_db.check(gain_db, "transmit gain (dB)")  # Between steps the chip rounds to more power.
        return self.tx_gain_db.nearest(self._set(self._tx("hardwaregain"), gain_db, Check.ALWAYS))

    def transmit(self, samples: Samples) -> None:
        if samples.dtype != np.int16 or samples.ndim != 2 or samples.shape[1] != 2:
            raise RangeError("transmit samples must be int16 of shape (n, 2); pyadi would wrap or zero others")
        Steps(1, self.max_samples).check(len(samples), "waveform length")
        # The DMA drops what does not fill its last word, so the buffer takes as many periods as do.
        length = math.lcm(len(samples), self._alignment(self.dac))
        Steps(1, self.max_samples).check(length, "waveform length, repeated to fill the DMA's words,")
        self._port.start_tx(np.tile(samples, (length // len(samples), 1)))

    def receive(self, count: int) -> Samples:
        Steps(1, self.max_samples).check(count, "capture length")
        length = count + -count % self._alignment(self.adc)
        with self._port.waiting(length / (self._capture_rate_hz or self.sample_rate_hz.low)):
            samples = self._port.receive(length)
        if len(samples) != length:
            raise LinkError(f"short buffer: {len(samples)} of {length} samples")
        return samples[:count]

    def verify(self) -> None:
        self._held.verify()

    def stop(self) -> None:
        self._held.clear()
        errors = []
        # Closing the buffer hands the DAC to the tone generators, so they are silenced before it.
        for stage in (self._mute, self._silence_tones, self._port.stop_tx, lambda: self.set_tx_enabled(False)):
            try:
                stage()
            except LinkError as error:
                errors.append(error)
        if errors:
            raise errors[0]

    def _restore(self) -> None:
        for setting in self._required():
            self._held.ensure(setting)

    def _remarks(self) -> list[str]:
        """For `examine`, beyond the required settings."""
        return []

    def _transmitters(self) -> list[str]:
        """Their channels."""
        return [
            one for one in ("voltage0", "voltage1") if self._port.has(Attribute(self.phy, one, True, "hardwaregain"))
        ]

    def _mute(self) -> None:
        for channel in self._transmitters():
            check = Check.ALWAYS if channel == "voltage0" else Check.IN_TURN
            self._set(Attribute(self.phy, channel, True, "hardwaregain"), self.tx_gain_db.low, check)

    def _silence_tones(self) -> None:
        for index in range(8):
            self._held.ensure(Setting(Attribute(self.dac, f"altvoltage{index}", True, "scale"), 0.0, Check.NEVER, 0.0))

    def _alignment(self, device: str) -> int:
        """A buffer's length must be a multiple of so many samples."""
        if device not in self._alignments:
            attribute = Attribute(device, "", False, "length_align_bytes")
            told = self._port.has(attribute) and int(parse_attribute(self._held.read_twice(attribute)))
            self._alignments[device] = math.lcm(told, _SAMPLE_BYTES) // _SAMPLE_BYTES or _USUAL_ALIGNMENT
        return self._alignments[device]

    def _survey(self, attribute: Attribute, usual: Setting | None = None) -> str | None:
        """None if the board lacks it. A value other than the usual one is read twice."""
        if attribute not in self._surveyed:
            reply = self._held.read_if_supported(attribute) if self._port.has(attribute) else None
            if (
                reply is not None
                and not (usual and usual.matches(reply))
                and self._port.read(attribute).strip() != reply
            ):
                # A gain under automatic control never stands still.
                reply = self._port.read(attribute).strip()
            self._surveyed[attribute] = reply
        return self._surveyed[attribute]

    def _key(self, attribute: Attribute) -> str:
        """The receive channel's attributes and the transceiver's own go by their bare names."""
        if attribute.device != self.phy:
            place = {self.dac: "dac", self.adc: "adc"}.get(attribute.device, attribute.device)
            return "_".join(filter(None, (place, attribute.channel, attribute.name)))
        if attribute.channel.startswith("altvoltage") and len(self._oscillators()) > 1:
            return f"{'rx' if attribute.channel == 'altvoltage0' else 'tx'}_lo_{attribute.name}"
        return f"{'tx_' * (attribute == self._tx(attribute.name))}{attribute.name}"

    def _own(self, name: str) -> Attribute:
        return Attribute(self.phy, "", False, name)

    def _rx(self, name: str) -> Attribute:
        return Attribute(self.phy, "voltage0", False, name)

    def _tx(self, name: str) -> Attribute:
        return Attribute(self.phy, "voltage0", True, name)

    def _set(self, attribute: Attribute, value: float, check: Check = Check.NEVER, tolerance: float = 1e-3) -> float:
        return parse_attribute(self._held.write(Setting(attribute, value, check, tolerance)))
