"""What the bench asks of each kind of instrument.

A driver's constructor takes `DriverSettings` and touches nothing, so that a plan can be checked against its
ranges with no instrument present. Every method may be repeated after a `LinkError` and a new `connect`.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from instruments.errors import RangeError

Samples = NDArray[np.int16]
"""Shape (n, 2): I and Q as the converter sees them."""

SIMULATOR_MARK = "fdhil-sim"
"""Every simulated instrument has this in its firmware text."""


@dataclass(frozen=True)
class DriverSettings:
    """Where an instrument is, and the driver's own keys from the bench file."""

    address: str = ""
    timeout_s: float = 5.0
    options: Mapping[str, Any] = field(default_factory=dict)
    ask: Callable[[str], object] = input
    """Shows an instruction to the operator and returns once it is carried out."""


@dataclass(frozen=True)
class Identity:
    model: str
    serial: str
    firmware: str

    @property
    def simulated(self) -> bool:
        return SIMULATOR_MARK in self.firmware


@dataclass(frozen=True)
class Steps:
    """The values that a setting can take: `low`, `low + step`, ... up to `high`. Step 0 means any."""

    low: float
    high: float
    step: float = 0.0

    def nearest(self, value: float) -> float:
        """The closest value on the grid, which may lie outside the range."""
        if not self.step:
            return value
        return round(self.low + round((value - self.low) / self.step) * self.step, 6)

    def values(self) -> NDArray[np.float64]:
        count = math.floor((self.high - self.low) / self.step + 1e-6) + 1
        return np.round(self.low + self.step * np.arange(count, dtype=np.float64), 6)

    def check(self, value: float, what: str) -> None:
        if not self.low <= value <= self.high:
            raise RangeError(f"{what} {value:g} is outside {self.low:g} to {self.high:g}")
        if abs(self.nearest(value) - value) > 1e-6:
            raise RangeError(f"{what} {value:g} is between steps; the nearest is {self.nearest(value):g}")


@dataclass(frozen=True)
class DcReading:
    voltage_v: float
    power_w: float
    floor_w: float
    """Bound on the part of the error that does not scale with the reading."""
    load_sweep: tuple[tuple[float, float], ...] = ()
    """(volts, watts) of each operating point tried, for a meter that is also the load.

    These volts are positive for a rectifier of either polarity, whose sign is that of `voltage_v`.
    """
    load_ohm: float = math.nan
    """The load at this reading."""


@runtime_checkable
class Instrument(Protocol):
    """May also have these two methods, which need a connection.

    `snapshot()` returns the settings that bear on a reading, as text by name, and the capture stores them.
    `examine()` changes nothing, and raises `SetupError` with the cause and the fix if a run could not work. It returns
    remarks for `hil doctor`, such as a setting that a run will change.
    """

    def connect(self) -> Identity:
        """Open the link, change no setting, and refuse an instrument of another kind."""

    def close(self) -> None:
        """Release the link. Never raises."""


@runtime_checkable
class Attenuator(Instrument, Protocol):
    steps_db: Steps

    def set_attenuation_db(self, value_db: float) -> float:
        """Set, read back, and return what was read."""

    def attenuation_db(self) -> float: ...


@runtime_checkable
class Control(Instrument, Protocol):
    """A phase shifter, a switch or a splitter."""

    steps: Steps

    def set_value(self, value: float) -> float:
        """Set, read back, and return what was read."""

    def value(self) -> float: ...


@runtime_checkable
class PowerMeter(Instrument, Protocol):
    """May also have `duration_s`, the time of a reading, and `adjustable`, the options that a campaign may sweep."""

    frequency_hz: Steps
    accuracy: float
    """Bound on the relative error of a reading."""
    floor_w: float
    """Bound on zero offset and noise."""

    def read_power_w(self, frequency_hz: float) -> float: ...

    def zero(self) -> None:
        """Zero the sensor. RF must be off."""


@runtime_checkable
class DcMeter(Instrument, Protocol):
    """May also have `duration_s` and `adjustable`, as a power meter may, and these two, which default to False.

    `is_load`, of the class, marks a meter that is its own load and can find the best one. It is given no
    `options.load_ohm`. `settable_load` marks a meter that is a `SettableLoad`.
    """

    accuracy: float
    """Bound on the relative error of the power, the load included."""

    def read(self) -> DcReading: ...

    def stop(self) -> None:
        """Stop sourcing, if the meter can source."""


@runtime_checkable
class SettableLoad(DcMeter, Protocol):
    load_range_ohm: Steps

    def set_load_ohm(self, ohm: float | None) -> None:
        """Remember the load, which each `read` applies and checks.

        With None a source meter finds the best load, and a programmable load takes that of the bench file.
        """


@runtime_checkable
class Radio(Instrument, Protocol):
    frequency_hz: Steps
    sample_rate_hz: Steps
    bandwidth_hz: Steps
    tx_gain_db: Steps
    rx_full_scale: int
    """Received samples lie from minus this to one less than this."""
    max_samples: int

    def rx_gain_db(self, frequency_hz: float) -> Steps: ...

    def set_sample_rate_hz(self, rate_hz: float) -> float:
        """May emit a calibration burst at full power."""

    def set_bandwidth_hz(self, bandwidth_hz: float) -> float:
        """Open the analog filters to at least this width. May emit a calibration burst at full power."""

    def set_frequency_hz(self, frequency_hz: float) -> float:
        """May emit a calibration burst at full power."""

    def set_rx_gain_db(self, gain_db: float) -> float: ...

    def set_tx_gain_db(self, gain_db: float) -> float: ...

    def set_tx_enabled(self, enabled: bool) -> None: ...

    def transmit(self, samples: Samples) -> None:
        """Repeat these samples until `stop`, `close` or the next `transmit`."""

    def receive(self, count: int) -> Samples:
        """Contiguous samples, all taken after this call began."""

    def verify(self) -> None:
        """Raise `SettingsLost` unless the radio still holds what was set."""

    def snapshot(self) -> dict[str, str]:
        """Settings that affect a measurement and that the driver leaves alone."""

    def stop(self) -> None:
        """Turn the transmitter really off, and confirm it."""
