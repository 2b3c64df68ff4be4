"""Drivers by role and name."""

import difflib
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from instruments.errors import SetupError

_BUILT_IN = {
    "radio": {
        "pluto": "radios.ad936x:Pluto",
        "pluto-2ch": "radios.ad936x:PlutoTwoChannels",
        "ad9361": "radios.ad936x:Ad9361",
        "adrv9361-z7035": "radios.ad936x:Ad9361",
        "ad9364": "radios.ad936x:Ad9364",
        "adrv9364-z7020": "radios.ad936x:Ad9364",
        "adrv9002": "radios.adrv900x:Adrv9002",
        "adrv9009": "radios.adrv900x:Adrv9009",
    },
    "attenuator": {
        "rcdat": "controls.minicircuits:Rcdat",
        "rc4dat": "controls.minicircuits:Rc4dat",
        "rc8dat": "controls.minicircuits:Rc8dat",
        "ztdat": "controls.minicircuits:Ztdat",
        "weinschel-8320": "controls.attenuators:Weinschel8320",
        "j7211": "controls.attenuators:KeysightJ7211",
        "scpi": "controls.attenuators:GenericAttenuator",
        "manual": "controls.attenuators:ManualAttenuator",
    },
    "phase_shifter": {
        "scpi": "controls.settable:GenericPhaseShifter",
        "manual": "controls.settable:ManualPhaseShifter",
    },
    "switch": {
        "scpi": "controls.settable:GenericSwitch",
        "manual": "controls.settable:ManualSwitch",
    },
    "splitter": {
        "scpi": "controls.settable:GenericSplitter",
        "manual": "controls.settable:ManualSplitter",
    },
    "power_meter": {
        "u2000": "meters.power:KeysightU2000",
        "l2051xa": "meters.power:KeysightU2000",
        "u8481a": "meters.power:KeysightU8480",
        "e4418b": "meters.power:KeysightEpm",
        "n1913a": "meters.power:KeysightEpm",
        "nrp": "meters.power:RohdeSchwarzNrp",
        "scpi": "meters.generic:GenericPowerMeter",
    },
    "dc_meter": {
        "34461a": "meters.dmm:Keysight3446x",
        "34465a": "meters.dmm:Keysight3446x",
        "34401a": "meters.dmm:Keysight3446x",
        "keithley-2400": "meters.keithley:Keithley2400",
        "keithley-2450": "meters.keithley:Keithley2450",
        "keithley-2600": "meters.keithley:Keithley2600",
        "b2900": "meters.b2900:KeysightB2900",
        "scpi": "meters.generic:GenericDcMeter",
    },
}


def drivers(role: str) -> dict[str, EntryPoint]:
    """Built-in drivers, and those that other packages list in the entry-point group `fdhil.<role>`."""
    group = f"fdhil.{role}"
    found = {point.name.lower(): point for point in entry_points(group=group)}
    return found | {name: EntryPoint(name, f"instruments.{path}", group) for name, path in _BUILT_IN[role].items()}


def driver_class(role: str, name: str) -> Any:
    name = name.lower()
    if path := _BUILT_IN[role].get(name):  # Listing entry points reads every installed package's metadata.
        return EntryPoint(name, f"instruments.{path}", role).load()
    known = drivers(role)
    if name not in known:
        close = [one for one in known if name in one] or difflib.get_close_matches(name, known, 1)
        hint = f'did you mean "{close[0]}"? ' if close else ""
        raise SetupError(f'driver "{name}" is unknown; {hint}Drivers: {", ".join(sorted(known))}')
    try:
        return known[name].load()
    except Exception as error:
        raise SetupError(f'driver "{name}" ({known[name].value}) cannot be loaded: {error}') from error


def built_in_base(role: str, name: str) -> str | None:
    """This driver's name if it is built in, or else that of the built-in driver that it extends."""
    if name in _BUILT_IN[role]:
        return name
    names = {f"instruments.{path}": known for known, path in reversed(_BUILT_IN[role].items())}
    paths = (f"{base.__module__}:{base.__name__}" for base in getattr(driver_class(role, name), "__mro__", ()))
    return next((names[path] for path in paths if path in names), None)
