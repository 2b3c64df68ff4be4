"""`hil off`: the bench made safe from any state, even under a running campaign."""

import time

from hil.bench.drivers import Ask, build_driver, lacks_address
from hil.bench.lock import request_stop
from hil.bench.model import Model
from hil.bench.setting import steps_of
from hil.bench.shutdown import SignalGuard, harmful, make_safe
from hil.errors import InputError
from hil.network.control import Control
from hil.settings.bench import Bench

_WAIT_S = 30.0


def switch_off(bench: Bench, ask: Ask = input) -> dict[str, str]:
    """For each instrument that can do harm, what kept it from being confirmed safe; empty if nothing did."""
    names, drivers = harmful(bench), {}
    safe: dict[str, float] = {}
    problems = dict.fromkeys(names, "")
    for name in names:
        try:
            if lacks_address(bench, name):
                raise bench.error(f"{name}.{bench.instruments[name].address_key}", "no address is given; add it")
            driver, part = build_driver(bench, name, ask=ask), bench.parts[name]
            if isinstance(part, Control):  # An attenuator's safe state needs no file, which might be missing.
                safe[name] = steps_of(driver).high if part.closes else Model(bench).safe[name]
            drivers[name] = driver
        except InputError as error:
            problems[name] = str(error)
    addresses = [bench.address(name) for name in bench.instruments]
    guard = SignalGuard()
    guard.shielded = True
    with guard.installed():
        # A run would take the change for a fault, and undo it. So it is told to stop, and has the last word but one.
        running, began = request_stop(addresses), time.monotonic()
        failed = make_safe(bench, drivers, safe)
        if running:
            while (running := request_stop(addresses)) and time.monotonic() - began < _WAIT_S:
                time.sleep(0.1)
            failed = make_safe(bench, drivers, safe)
    if running:
        problems["run"] = "another hil process still holds the bench; end it"
    return problems | failed
