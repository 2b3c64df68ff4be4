"""The way to an IIO radio: attributes and sample buffers, through unmodified pyadi-iio."""

import contextlib
import re
import traceback
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from instruments.errors import LinkError, SetupError
from instruments.protocols import DriverSettings, Samples
from instruments.transports.iio_noise import hushed

_URI = re.compile(r"(ip|usb|serial):\S+|local:")
USB_ADVICE = (
    "a usb: address changes whenever the radio restarts or is plugged in again; find the new one with `iio_info -s`, "
    "or give its ip: address, which stays"
)


class Refused(LinkError):
    """The radio, or the way to it, answered with an error number."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class Attribute(NamedTuple):
    device: str
    channel: str
    """Empty for an attribute of the device itself, of its buffer, or for debugging."""
    output: bool
    name: str

    def __str__(self) -> str:
        channel = f"{'output' if self.output else 'input'} {self.channel} " * bool(self.channel)
        return f"{self.device} {channel}{self.name}"


class Port(Protocol):
    def open(self) -> dict[str, str]:
        """Connect, and return the context's attributes."""

    def close(self) -> None: ...

    def has(self, attribute: Attribute) -> bool: ...

    def read(self, attribute: Attribute) -> str: ...

    def write(self, attribute: Attribute, value: str) -> None: ...

    def waiting(self, more_s: float) -> contextlib.AbstractContextManager[None]:
        """Within it, the radio has this much longer to answer."""

    def start_tx(self, samples: Samples) -> None: ...

    def stop_tx(self) -> None: ...

    def receive(self, count: int) -> Samples: ...


def load_pyadi() -> tuple[Any, Any]:
    """Import `adi` and `iio`, or say why they cannot be used."""
    try:
        import iio

        if iio.version[0] >= 1:
            raise SetupError(
                "libiio 1.x is loaded. With it pyadi-iio sends a quarter of a cyclic waveform and cannot stop "
                'it, so fdhil will not transmit. Install libiio 0.24 to 0.26, and run: pip install "pylibiio<1"'
            )
        import adi
    except (ImportError, OSError, AttributeError, TypeError) as error:  # A missing C library is any of these.
        raise SetupError(f"libiio cannot be loaded ({error}); `hil doctor` says how to install it") from error
    return adi, iio


class PyadiPort:
    def __init__(self, settings: DriverSettings, class_name: str, devices: tuple[str, ...]) -> None:
        self._uri, self._timeout_s = settings.address, settings.timeout_s
        self._class_name, self._devices = class_name, devices
        self._sdr: Any = None
        self._found: dict[Attribute, Any] = {}
        """Looking one up takes pylibiio longer than reading it."""

    def open(self) -> dict[str, str]:
        if not _URI.fullmatch(self._uri):  # pyadi would scan, or try a default host.
            raise SetupError(f"{self._uri!r} does not name one radio; give a URI such as ip:HOST or usb:1.2.5")
        adi, iio = load_pyadi()
        self.close()
        with self._guard("connecting", f"; {USB_ADVICE}" * self._uri.startswith("usb:")):
            # A USB radio takes one context at a time, and not every pyadi class accepts ours, so this one ends here.
            present = {device.name for device in iio.Context(self._uri).devices}
        if missing := [name for name in self._devices if name not in present]:
            raise SetupError(f"{self._uri} has no {missing[0]} device; correct the URI or the driver")
        try:
            with self._guard("connecting"):
                self._sdr = sdr = getattr(adi, self._class_name)(self._uri)
                sdr.ctx.set_timeout(round(self._timeout_s * 1000))
                sdr.rx_enabled_channels = sdr.tx_enabled_channels = [0]
                return dict(sdr.ctx.attrs)
        except LinkError:
            self.close()
            raise

    def close(self) -> None:
        sdr, self._sdr, self._found = self._sdr, None, {}
        if sdr is not None:
            # Buffers first: one that is still alive when Python exits crashes it.
            # Last its devices, which keep the context open for as long as a traceback refers to `sdr`.
            for release in (sdr.tx_destroy_buffer, sdr.rx_destroy_buffer, sdr.close, vars(sdr).clear):
                with contextlib.suppress(Exception), hushed():
                    release()

    def has(self, attribute: Attribute) -> bool:
        return self._find(attribute) is not None

    def read(self, attribute: Attribute) -> str:
        with self._guard(f"reading {attribute.name}"):
            return str(self._find(attribute).value)

    def write(self, attribute: Attribute, value: str) -> None:
        with self._guard(f"writing {attribute.name}={value}"):
            self._find(attribute).value = value

    @contextlib.contextmanager
    def waiting(self, more_s: float) -> Iterator[None]:
        """libiio gives the radio half of its own timeout. After a failure, connecting again restores the usual one."""
        if more_s < self._timeout_s / 8:
            yield
            return
        self._set_timeout(self._timeout_s + 2 * more_s)
        yield
        self._set_timeout(self._timeout_s)

    def _set_timeout(self, timeout_s: float) -> None:
        with self._guard("setting the timeout"):
            self._connected().ctx.set_timeout(round(timeout_s * 1000))

    def start_tx(self, samples: Samples) -> None:
        with self._guard("uploading the waveform"):
            sdr = self._connected()
            sdr.tx_destroy_buffer()
            sdr.tx_cyclic_buffer = True
            sdr.tx(samples[:, 0] + 1j * samples[:, 1])

    def stop_tx(self) -> None:
        with hushed():
            self._connected().tx_destroy_buffer()

    def receive(self, count: int) -> Samples:
        sdr = self._connected()
        with self._guard("receiving"):
            sdr.rx_buffer_size = count
            try:
                values = sdr.rx()
            finally:
                sdr.rx_destroy_buffer()  # A buffer left open would queue samples from before the next change.
        return np.stack([values.real, values.imag], axis=1).astype(np.int16)

    def _connected(self) -> Any:
        if self._sdr is None:
            raise LinkError(f"{self._uri}: not connected")
        return self._sdr

    def _find(self, attribute: Attribute) -> Any:
        if attribute not in self._found:
            self._found[attribute] = self._look_up(attribute)
        return self._found[attribute]

    def _look_up(self, attribute: Attribute) -> Any:
        owner = self._connected().ctx.find_device(attribute.device)
        if owner is None:
            return None
        if not attribute.channel:
            return (owner.buffer_attrs | owner.debug_attrs | owner.attrs).get(attribute.name)
        channel = owner.find_channel(attribute.channel, attribute.output)
        return None if channel is None else channel.attrs.get(attribute.name)

    @contextlib.contextmanager
    def _guard(self, action: str, advice: str = "") -> Iterator[None]:
        try:
            with hushed():
                yield
        except LinkError:
            raise
        except Exception as error:  # pyadi raises bare Exceptions too.
            with hushed():  # Its frames would keep a libiio buffer alive, to crash Python once the context is gone.
                traceback.clear_frames(error.__traceback__)
            message = f"{self._uri}: {action} failed: {error.with_traceback(None)}{advice}"
            code = getattr(error, "errno", None)
            raise (Refused(message, code) if code else LinkError(message)) from None
