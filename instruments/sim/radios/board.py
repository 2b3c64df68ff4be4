"""What simulated IIO radios share: an attribute tree, tone generators and sample buffers."""

import errno
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from xml.sax.saxutils import quoteattr

import numpy as np

from instruments.protocols import SIMULATOR_MARK, Samples
from instruments.sim.physics import Physics, Transmitter
from instruments.sim.radios.receiver import Stream, Tuning
from instruments.sim.signals import Envelope
from instruments.transports.iio_port import Attribute

_TONE_PERIOD = 8192
_MEDDLING = 0.02
"""With `leftovers`, the chance that another program changes a setting just after the transmit gain was raised."""
_DTD = """<!DOCTYPE context [
<!ELEMENT context (context-attribute | device)*><!ELEMENT context-attribute EMPTY>
<!ELEMENT device (channel | attribute | debug-attribute | buffer-attribute)*>
<!ELEMENT buffer-attribute EMPTY><!ATTLIST buffer-attribute name CDATA #REQUIRED>
<!ELEMENT channel (scan-element?, attribute*)>
<!ELEMENT attribute EMPTY><!ELEMENT debug-attribute EMPTY><!ELEMENT scan-element EMPTY>
<!ATTLIST context name CDATA #REQUIRED description CDATA #IMPLIED
 version-major CDATA #REQUIRED version-minor CDATA #REQUIRED version-git CDATA #REQUIRED>
<!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>
<!ATTLIST device id CDATA #REQUIRED name CDATA #IMPLIED>
<!ATTLIST channel id CDATA #REQUIRED type (input|output) #REQUIRED name CDATA #IMPLIED>
<!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>
<!ATTLIST attribute name CDATA #REQUIRED><!ATTLIST debug-attribute name CDATA #REQUIRED>]>""".replace("\n", "")


TEST_TONE = np.exp(2j * np.pi * np.arange(32) / 32)
"""A transceiver's own, at full scale."""


def refuse(code: int = errno.EINVAL) -> OSError:
    return OSError(code, errno.errorcode[code])


@dataclass
class Channel:
    id: str
    output: bool
    attributes: dict[str, str]
    name: str = ""
    scan_format: str = ""


@dataclass
class IioDevice:
    name: str
    channels: list[Channel]
    attributes: dict[str, str] = field(default_factory=dict)
    debug: dict[str, str] = field(default_factory=lambda: {"direct_reg_access": "0x0"})
    buffer: dict[str, str] = field(default_factory=dict)


Leftover = Callable[[], object]
"""Changes a board as another program would."""


def buffer_attributes(align_bytes: int = 8) -> dict[str, str]:
    return {"data_available": "0", "length_align_bytes": str(align_bytes), "watermark": "2048"}


def dac_device(name: str, transmitters: int, scale: float, align_bytes: int = 8) -> IioDevice:
    channels = [Channel(f"voltage{i}", True, {}, scan_format="le:S16/16>>0") for i in range(2 * transmitters)]
    for i in range(4 * transmitters):
        rail = "IQ"[i // 2 % 2]
        tone = {
            "frequency": "1000000",
            "phase": "90000" if rail == "I" else "0",
            "raw": "1",
            "scale": f"{scale if i % 2 == 0 else 0:.6f}",
        }
        channels.append(Channel(f"altvoltage{i}", True, tone, f"TX{i // 4 + 1}_{rail}_F{i % 2 + 1}"))
    return IioDevice(name, channels, buffer=buffer_attributes(align_bytes))


class Board(ABC):
    """Devices are, in order: the transceiver, the DAC, the ADC, and any others."""

    model: str

    def __init__(self, physics: Physics, name: str) -> None:
        self.physics, self.name = physics, name
        self.touched: set[Attribute] = set()
        self.uploads = 0
        self.kernel_buffers = 4
        self.tx_owner: object = None
        self._rng = physics.rng(name)
        self._waveform: Envelope | None = None
        self.devices: list[IioDevice] = []
        self.timeout_s = math.inf
        """What the client has given the server: half of its own."""
        self.meddled: list[str] = []
        """The leftovers that have been applied, in order."""
        self._meddler = physics.rng(f"{name} leftovers")
        self.restart()
        if physics.config.leftovers:
            for kind in (*self.leftovers(), *self.lasting_leftovers()):
                if self._meddler.random() < 0.5:
                    self.leave(kind)

    @abstractmethod
    def boot(self) -> list[IioDevice]: ...

    @abstractmethod
    def accept(self, attribute: Attribute, value: str) -> str:
        """Act on a write to the transceiver, and return what will be read back."""

    @abstractmethod
    def tuning(self) -> Tuning: ...

    @abstractmethod
    def tx_state(self) -> tuple[bool, float]:
        """Whether the transmitter is on, and its carrier."""

    @abstractmethod
    def leftovers(self) -> dict[str, Leftover]:
        """By name, what another program can do to the board at any time."""

    def lasting_leftovers(self) -> dict[str, Leftover]:
        """What is only ever found at the start."""
        return {}

    def accept_elsewhere(self, attribute: Attribute, value: str) -> str:
        """As `accept`, for the devices in the FPGA."""
        if attribute.name == "scale":
            return f"{within(float(value), -1, 1):.6f}"
        return str(int(float(value))) if attribute.name in ("frequency", "phase", "raw") else value

    def tx_path(self) -> tuple[float, float]:
        """The gain in dB, and the rate, of the samples in a transmit buffer."""
        return float(self.phy("voltage0", True)["hardwaregain"].split()[0]), self.tuning().rate_hz

    def injected(self) -> Envelope | None:
        """A test signal that the transceiver sends in place of the DAC's samples."""
        return None

    def digital_rx(self, samples: Samples) -> Samples:
        """What the digital stages make of the converter's samples."""
        return samples

    def leave(self, kind: str) -> None:
        with self.physics.lock:
            (self.leftovers() | self.lasting_leftovers())[kind]()
            self.meddled.append(kind)
            self._radiate()

    def setter(self, table: dict[str, str], **values: str) -> Leftover:
        return functools.partial(table.update, values)

    @property
    def context(self) -> dict[str, str]:
        return {"hw_model": self.model, "hw_serial": f"SIM-{self.name}", "fw_version": SIMULATOR_MARK}

    def restart(self) -> None:
        with self.physics.lock:
            self.devices, self.tx_owner, self._waveform = self.boot(), None, None
            self._radiate()

    def table(self, attribute: Attribute) -> dict[str, str]:
        device = next((d for d in self.devices if d.name == attribute.device), None)
        if device is None:
            raise refuse(errno.ENODEV)
        if not attribute.channel:
            return next((one for one in (device.debug, device.buffer) if attribute.name in one), device.attributes)
        for channel in device.channels:
            if (channel.id, channel.output) == (attribute.channel, attribute.output):
                return channel.attributes
        raise refuse(errno.ENXIO)

    def phy(self, channel: str, output: bool) -> dict[str, str]:
        return self.table(Attribute(self.devices[0].name, channel, output, ""))

    def read(self, attribute: Attribute) -> str:
        self.touched.add(attribute)
        if attribute.name not in (table := self.table(attribute)):
            raise refuse(errno.ENOENT)
        return table[attribute.name]

    def write(self, attribute: Attribute, value: str) -> None:
        with self.physics.lock:
            before = self.read(attribute)
            if attribute.name.endswith("_available"):
                raise refuse(errno.EACCES)
            try:
                if attribute.device == self.devices[0].name:
                    value = self.accept(attribute, value)
                else:
                    value = self.accept_elsewhere(attribute, value)
            except (ValueError, OverflowError):
                raise refuse() from None
            self.table(attribute)[attribute.name] = value
            self._radiate()
            if self.physics.config.leftovers and attribute.output and attribute.name == "hardwaregain":
                raised = float(value.split()[0]) > float(before.split()[0])
                if raised and self._meddler.random() < _MEDDLING:
                    self.leave(str(self._meddler.choice(list(self.leftovers()))))

    def aligned(self, device: IioDevice, count: int, sample_bytes: int = 4) -> int:
        """The samples that the DMA moves of a buffer: its length is rounded down, and nothing says so."""
        return count - count % max(int(device.buffer["length_align_bytes"]) // sample_bytes, 1)

    def open_tx(self, owner: object) -> None:
        with self.physics.lock:
            if self.tx_owner is not None:
                raise refuse(errno.EBUSY)
            self.tx_owner = owner

    def push_tx(self, samples: Samples, cyclic: bool) -> None:
        with self.physics.lock:
            self.uploads += 1
            samples = self._one_period(samples[: max(self.aligned(self.devices[1], len(samples)), 1)])
            words = samples >> 4 << 4 if self.tuning().full_scale == 2048 else samples  # A 12-bit DAC.
            self._waveform = np.asarray(words[:, 0] + 1j * words[:, 1], np.complex128) / 2**15
            self._radiate()
            if not cyclic:  # It plays once, before anyone can look.
                self._waveform = np.zeros(16, np.complex128)
                self._radiate()

    def _one_period(self, samples: Samples) -> Samples:
        """Copies that only fill the DMA's words are dropped. The signal is the same, and its period is then known."""
        for copies in (4, 2):
            period = samples[: len(samples) // copies]
            ragged = self.aligned(self.devices[1], len(period)) != len(period)
            if ragged and np.array_equal(np.tile(period, (copies, 1)), samples):
                return period
        return samples

    def close_tx(self, owner: object) -> None:
        with self.physics.lock:
            if self.tx_owner is owner:
                self.tx_owner = self._waveform = None
                for channel in self.devices[1].channels:  # The tone generators take the DAC back.
                    if "raw" in channel.attributes:
                        channel.attributes["raw"] = "1"
                self._radiate()

    def open_rx(self) -> Stream:
        return Stream(self.physics, self._rng.spawn(1)[0], self.tuning(), self.kernel_buffers)

    def read_rx(self, stream: Stream, count: int) -> Samples:
        if self.name != self.physics.radio or not self.physics.receiver:  # Nothing is wired to this receiver.
            return self._rng.integers(-2, 3, (count, 2)).astype(np.int16)
        return self.digital_rx(stream.read(count, self.tuning()))

    def xml(self) -> str:
        def listed(tag: str, names: dict[str, str]) -> str:
            return "".join(f'<{tag} name="{name}" />' for name in names)

        text = f'<?xml version="1.0" encoding="utf-8"?>{_DTD}<context name="local" description="simulated"'
        text += ' version-major="0" version-minor="24" version-git="fdhilsm">'
        text += "".join(f'<context-attribute name="{k}" value={quoteattr(v)} />' for k, v in self.context.items())
        for number, device in enumerate(self.devices):
            text += f'<device id="iio:device{number}" name="{device.name}">'
            for index, channel in enumerate(device.channels):
                name = f' name="{channel.name}"' if channel.name else ""
                text += f'<channel id="{channel.id}"{name} type="{"output" if channel.output else "input"}">'
                if channel.scan_format:
                    text += f'<scan-element index="{index}" format={quoteattr(channel.scan_format)} />'
                text += listed("attribute", channel.attributes) + "</channel>"
            text += listed("attribute", device.attributes) + listed("debug-attribute", device.debug)
            text += listed("buffer-attribute", device.buffer) + "</device>"
        return text + "</context>"

    def _tones(self, rate_hz: float) -> Envelope:
        tones = [c.attributes for c in self.devices[1].channels if "raw" in c.attributes][:4]
        live = [(i, tone) for i, tone in enumerate(tones) if tone["raw"] != "0" and float(tone["scale"])]
        total = np.zeros(_TONE_PERIOD if live else 16, np.complex128)
        for index, tone in live:
            cycles = round(float(tone["frequency"]) / rate_hz * _TONE_PERIOD)
            angle = 2 * np.pi * cycles * np.arange(_TONE_PERIOD) / _TONE_PERIOD
            rail = 1 if index < 2 else 1j
            total += rail * float(tone["scale"]) * np.sin(angle + np.radians(float(tone["phase"]) / 1000))
        return total

    def _radiate(self) -> None:
        (on, carrier_hz), (gain_db, rate_hz) = self.tx_state(), self.tx_path()
        source = self._waveform if (injected := self.injected()) is None else injected
        samples = (self._tones(rate_hz) if source is None else source) if on else None
        now = self.physics.transmitters[self.name]
        if samples is not now.samples or (gain_db, carrier_hz, rate_hz) != (
            now.gain_db,
            now.carrier_hz,
            now.rate_hz,
        ):
            self.physics.set_transmitter(self.name, Transmitter(samples, gain_db, carrier_hz, rate_hz))


def scaled(samples: Samples, gain: float, full_scale: int) -> Samples:
    if gain == 1:
        return samples
    return np.asarray(np.clip(np.rint(samples * gain), -full_scale, full_scale - 1), np.int16)


def within(value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise refuse()
    return value
