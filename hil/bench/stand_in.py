"""How a driver from another package is rehearsed, since the simulator has no model of its instrument."""

from dataclasses import dataclass
from typing import Any

from hil.bench.drivers import driver_options
from hil.bench.setting import steps_of
from hil.settings.bench import Bench
from instruments.registry import built_in_base


@dataclass(frozen=True)
class Rehearsal:
    driver: str
    """Whose simulator serves the instrument."""
    options: dict[str, Any]
    replaced: bool = False
    """Whether that built-in driver also takes the place of the bench file's."""


def rehearsal(bench: Bench, name: str, driver: Any) -> Rehearsal:
    """A driver meets its own `simulate`, else the simulator of the driver that it extends, else it is replaced."""
    section, options = bench.instruments[name], driver_options(bench, name)
    base = built_in_base(section.role, section.driver)
    if base == section.driver:
        return Rehearsal(base, options)
    ranges: dict[str, Any] = {}
    if hasattr(driver, "steps_db"):
        ranges = {"max_db": driver.steps_db.high, "step_db": driver.steps_db.step}
    elif hasattr(driver, "steps"):
        ranges = {"min": (steps := steps_of(driver)).low, "max": steps.high, "step": steps.step}
    if base or hasattr(driver, "simulate"):
        return Rehearsal(base or section.driver, options | ranges)
    if section.source:
        return Rehearsal("ad9361", {}, replaced=True)
    if getattr(driver, "is_load", False):
        return Rehearsal("keithley-2450", {}, replaced=True)
    commands: dict[str, Any]
    if ranges:
        commands = ranges | {
            "set": "SET{channel} {value}",
            "get": "SET{channel}?",
            "channel": options.get("channel", 1),
        }
    elif section.role == "power_meter":
        commands = {"read": "READ?", "unit": "W", "zero": "ZERO"}
    else:
        commands = {"read": "READ?"} | {key: options[key] for key in ("load_ohm",) if key in options}
        if getattr(driver, "settable_load", False):
            ohms = driver.load_range_ohm
            commands |= {"set_load": "RES {value}", "get_load": "RES?", "min_ohm": ohms.low, "max_ohm": ohms.high}
    return Rehearsal("scpi", commands | {"model": f"stand-in for {section.driver}"}, replaced=True)
