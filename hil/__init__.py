"""A hardware-in-the-loop testbed controller for energy-recycling full-duplex radios.

The public API is `__all__` here, in `hil.model` and in `instruments`; docs/python.md describes it.
"""

import importlib
from typing import TYPE_CHECKING

from hil.errors import InputError, RunError

if TYPE_CHECKING:
    from hil import model
    from hil.analysis.replay import Results
    from hil.api import load_bench, load_campaign, open_capture, replay, run
    from hil.bench.served import ServedBench, serve
    from hil.cancellation.recording import cancel
    from hil.capture.reader import Capture
    from hil.experiments.sweep.measured_laws import fit_harvester, fit_residual

__version__ = "0.1.0"
__all__ = [
    "Capture",
    "InputError",
    "Results",
    "RunError",
    "ServedBench",
    "cancel",
    "fit_harvester",
    "fit_residual",
    "load_bench",
    "load_campaign",
    "model",
    "open_capture",
    "replay",
    "run",
    "serve",
]
# Imported on first use, so that `hil --help` is instant.
_HOMES = {
    "Capture": "capture.reader",
    "Results": "analysis.replay",
    "ServedBench": "bench.served",
    "cancel": "cancellation.recording",
    "fit_harvester": "experiments.sweep.measured_laws",
    "fit_residual": "experiments.sweep.measured_laws",
    "serve": "bench.served",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    if name == "model":
        return importlib.import_module("hil.model")
    return getattr(importlib.import_module(f"hil.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
