"""`hil doctor`: the libraries and each instrument, with the way to mend what is wrong."""

import contextlib
import importlib.util
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import metadata
from typing import Any

from hil.bench.drivers import Ask, Drivers, build_driver, lacks_address
from hil.bench.lock import exclusive
from hil.bench.parts import Parts
from hil.bench.record import require_own_calibration
from hil.bench.simulate import libiio_usable, simulated_drivers, start_simulator
from hil.bench.transcript import exercise
from hil.errors import InputError
from hil.network.part import Driven
from hil.settings.bench import Bench
from instruments import InstrumentError, LinkError, SetupError
from instruments.transports.iio_port import load_pyadi
from instruments.transports.visa import resource_manager

SYSTEMS = ("Linux", "macOS", "Windows")
Fix = tuple[str, str, str]
"""On each of the systems."""

_RELEASES = "github.com/analogdevicesinc/libiio/releases"
_CONDA = 'or, without root, install fdhil into: conda create -n fdhil -c conda-forge python pip "pylibiio<1"'
_LIBIIO: Fix = (
    f'sudo apt install libiio0 (Fedora: dnf install libiio), then pip install "pylibiio<1"; {_CONDA}',
    f'install the 0.26 .pkg from {_RELEASES}, then pip install "pylibiio<1"; {_CONDA}',
    f'run the 0.26 setup from {_RELEASES} and ADI\'s PlutoSDR USB drivers, then pip install "pylibiio<1"; {_CONDA}',
)
_USB: Fix = (
    "sudo apt install libusb-1.0-0; add a udev rule that lets you open the device",
    "brew install libusb",
    "install the maker's VISA (Keysight IO Libraries, R&S VISA or NI-VISA)",
)
_GPIB: Fix = ("install linux-gpib, then pip install gpib-ctypes", "install NI-488.2 and NI-VISA", _USB[2])
_LINE = "check the port's name, and that the options state the instrument's baud rate, parity and terminator"
_SERIAL: Fix = (f"join the dialout group; {_LINE}", _LINE, _LINE)
_BUSES = {"USB": ("usb", _USB), "GPIB": ("gpib_ctypes", _GPIB), "ASRL": ("serial", _SERIAL)}
_NETWORK = "check its power, cable and address, and that no other program is connected to it"
_USB_RADIO: Fix = (
    f"{_NETWORK}; install ADI's udev rules (53-adi-plutosdr-usb.rules)",
    f"{_NETWORK}; for ip: over USB, set usb_ethernet_mode = ncm in the Pluto's config.txt",
    f"{_NETWORK}; install ADI's PlutoSDR USB drivers",
)


def _everywhere(text: str) -> Fix:
    return text, text, text


@dataclass(frozen=True)
class Check:
    name: str
    ok: bool
    found: str
    fix: Fix | None = None

    @property
    def advice(self) -> list[str]:
        """This system's first."""
        if self.fix is None or len(set(self.fix)) == 1:
            return list(self.fix or ())[:1]
        here = {"darwin": "macOS", "win32": "Windows"}.get(sys.platform, "Linux")
        ordered = sorted(zip(SYSTEMS, self.fix, strict=True), key=lambda pair: pair[0] != here)
        return [f"{system}: {text}" for system, text in ordered]


def check_libraries() -> Iterator[Check]:
    try:
        iio = load_pyadi()[1]
        versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("pylibiio", "pyadi-iio"))
        yield Check("libiio", True, f"{iio.version[0]}.{iio.version[1]}, with {versions}")
    except SetupError as error:
        yield Check("libiio", False, str(error).split("; `hil doctor`")[0], _LIBIIO)
    try:
        yield Check("VISA", True, f"pyvisa {metadata.version('pyvisa')}, {_backend()}")
    except SetupError as error:
        yield Check("VISA", False, str(error), _everywhere("pip install pyvisa pyvisa-py; unset PYVISA_LIBRARY"))


def _backend() -> str:
    library = str(resource_manager().visalib.library_path)
    return f"pyvisa-py {metadata.version('pyvisa-py')}" if library == "py" else library


def check_bench(bench: Bench, simulate: bool, ask: Ask, records: dict[str, Any] | None = None) -> Iterator[Check]:
    """Identifies each instrument and changes nothing, unless its exchanges are to go into `records`."""
    with contextlib.ExitStack() as stack:
        drivers: Drivers = {}
        parts, identities = None, {}
        try:
            parts = Parts(bench)
            dated = f"calibrated {parts.calibration.created_utc}" if parts.calibration else "not calibrated"
            yield Check("bench file", True, dated)
            if simulate:
                drivers = simulated_drivers(parts, stack.enter_context(start_simulator(parts)), libiio_usable(), ask)
        except InputError as error:
            yield Check("bench file", False, str(error))
        if not simulate:
            stack.enter_context(exclusive(bench.address(name) for name in bench.instruments))
        for name in drivers if simulate else bench.instruments:
            if not simulate and lacks_address(bench, name):
                yield Check(
                    name,
                    False,
                    "has no address",
                    _everywhere(f"give {bench.instruments[name].address_key} in [{name}]"),
                )
                continue
            try:
                with contextlib.closing(drivers.get(name) or build_driver(bench, name, ask=ask)) as driver:
                    found = driver.connect() if records is None else exercise(bench, name, driver, records)
                    remarks = _examined(driver)
            except (InstrumentError, InputError) as error:
                yield Check(name, False, str(error), _fix(bench.instruments[name], error))
            else:
                identities[name] = found
                told = [f"{found.model}, serial {found.serial}, firmware {found.firmware}", *remarks]
                yield Check(name, True, "; ".join(told))
        if parts and parts.calibration and identities.keys() >= {parts.radio, *parts.controls}:
            try:
                require_own_calibration(parts, identities)
            except InputError as error:
                yield Check("calibration", False, str(error))


def _examined(driver: Any) -> list[str]:
    remarks = driver.examine() if hasattr(driver, "examine") else None
    return [remarks] if isinstance(remarks, str) and remarks else list(remarks or ())


def _fix(section: Driven, error: Exception) -> Fix | None:
    if section.source:
        return _LIBIIO if not libiio_usable() else _USB_RADIO if isinstance(error, LinkError) else None
    for prefix, (module, fix) in _BUSES.items():
        if section.address.upper().startswith(prefix):
            lacking = importlib.util.find_spec(module) is None or isinstance(error, LinkError)
            return fix if lacking else None
    return _everywhere(_NETWORK) if isinstance(error, LinkError) else None
