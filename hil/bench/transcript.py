"""A short, harmless conversation with an instrument, recorded so that a test can play it back."""

import contextlib
import json
from dataclasses import asdict
from typing import Any

from hil import __version__
from hil.bench.drivers import driver_options
from hil.capture.layout import utc_now
from hil.settings.bench import Bench
from instruments import Identity, InstrumentError
from instruments.transports.visa import listening

_CARRIER_HZ = 1.8e9


def converse(role: str, driver: Any) -> tuple[Identity, Any]:
    """Moves only towards safety: a transmitter goes off, an attenuator closes, and the rest are read."""
    identity = driver.connect()
    if role == "radio":
        driver.stop()
        return identity, driver.snapshot()
    if role == "attenuator":
        return identity, driver.set_attenuation_db(driver.steps_db.high)
    if role == "power_meter":
        return identity, driver.read_power_w(_CARRIER_HZ)
    if role != "dc_meter":
        return identity, None if getattr(driver, "needs_operator", False) else driver.value()
    try:
        return identity, driver.read().power_w
    finally:
        driver.stop()


def exercise(bench: Bench, name: str, driver: Any, records: dict[str, Any]) -> Identity:
    """Adds the conversation to `records`, as far as it got. The address is left out."""
    exchanges: list[tuple[str, str | None]] = []
    record = {
        "role": bench.instruments[name].role,
        "driver": bench.instruments[name].driver,
        "options": driver_options(bench, name),
    }
    records[name] = record | {"exchanges": exchanges}
    recording = contextlib.nullcontext()
    if hasattr(driver, "recording"):  # A radio's requests are for attributes, not lines of text.
        recording = driver.recording(records[name].setdefault("attributes", []))
    try:
        with recording, listening(lambda address, command, reply: exchanges.append((command, reply))):
            identity, result = converse(bench.instruments[name].role, driver)
    except InstrumentError as error:
        records[name]["error"] = str(error).replace(bench.address(name) or "\0", "ADDRESS")
        raise
    records[name] |= {"identity": asdict(identity), "result": result}
    return identity


def transcript_text(records: dict[str, Any]) -> str:
    head = {"format": "fdhil-transcript", "version": 1, "fdhil": __version__, "created_utc": utc_now()}
    return json.dumps(head | {"instruments": records}, indent=1) + "\n"
