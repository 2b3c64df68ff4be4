"""From the bench file's sections to drivers. Building one touches no instrument."""

from collections.abc import Callable, Iterable
from typing import Any

from hil.network.kinds.meters import DcMeter
from hil.settings.bench import Bench
from instruments import DriverSettings, InstrumentError, SetupError
from instruments.options import LINK_KEYS
from instruments.registry import built_in_base, driver_class

Ask = Callable[[str], object]
Drivers = dict[str, Any]
"""By section of the bench file. Each follows the protocol of its role."""


def driver_options(bench: Bench, name: str) -> dict[str, Any]:
    section = bench.instruments[name]
    options = section.driver_options()
    if isinstance(section, DcMeter) and section.load_ohm:
        is_load = getattr(driver_class(section.role, section.driver), "is_load", False)
        options |= {} if is_load else {"load_ohm": section.load_ohm}
    return options


def build_driver(bench: Bench, name: str, address: str | None = None, ask: Ask = input, **extra: Any) -> Any:
    section = bench.instruments[name]
    try:
        settings = DriverSettings(
            section.address if address is None else address,
            section.timeout_s,
            driver_options(bench, name),
            lambda instruction: ask(f"[{name}] {instruction}"),
        )
        driver = driver_class(section.role, section.driver)(settings, **extra)
        _check_link_options(bench, name)
    except InstrumentError as error:
        raise bench.error(name, str(error).replace("options.load_ohm", "load_ohm")) from error
    if section.kind == "radio" and bench.one("receiver") and (reason := getattr(driver, "not_full_duplex", "")):
        raise bench.error(f"{name}.driver", f"{reason}; use it as [far_end] only")
    return driver


def _check_link_options(bench: Bench, name: str) -> None:
    section = bench.instruments[name]
    for key in LINK_KEYS:
        value = section.options.get(key)
        linkless = section.source or section.driver == "manual"
        if value is not None and linkless and built_in_base(section.role, section.driver) == section.driver:
            raise SetupError(f"options.{key} is not an option of this driver, which does not use VISA; remove it")
        for other, part in bench.instruments.items():
            same_box = part.options.get("gpib_address") == section.options.get("gpib_address")
            same_box &= bool(section.address) and part.address.upper() == section.address.upper()
            if same_box and str(part.options.get(key)).lower() != str(value).lower():
                raise SetupError(f"options.{key} differs from that of [{other}], on the same link; give both the same")


def build_drivers(bench: Bench, ask: Ask = input) -> Drivers:
    return {name: build_driver(bench, name, ask=ask) for name in bench.instruments}


def lacks_address(bench: Bench, name: str) -> bool:
    return not bench.address(name) and bench.instruments[name].driver != "manual"


def require_addresses(bench: Bench, names: Iterable[str]) -> None:
    if missing := [f"{name}.{bench.instruments[name].address_key}" for name in names if lacks_address(bench, name)]:
        raise bench.error(
            ", ".join(missing),
            "no address is given, and fdhil never searches for one; add it, or use --simulate",
        )
