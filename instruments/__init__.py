"""Drivers for radios, controls and meters, behind small protocols. Nothing here imports `hil`."""

from instruments.errors import InstrumentError, LinkError, RangeError, SettingsLost, SetupError
from instruments.protocols import (
    Attenuator,
    Control,
    DcMeter,
    DcReading,
    DriverSettings,
    Identity,
    PowerMeter,
    Radio,
    SettableLoad,
    Steps,
)
from instruments.transports.visa import session_for

__all__ = [
    "Attenuator",
    "Control",
    "DcMeter",
    "DcReading",
    "DriverSettings",
    "Identity",
    "InstrumentError",
    "LinkError",
    "PowerMeter",
    "Radio",
    "RangeError",
    "SettableLoad",
    "SettingsLost",
    "SetupError",
    "Steps",
    "session_for",
]
