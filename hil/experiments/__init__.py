"""The experiments. Each is a package with the modules `settings`, `steering`, `analysis` and `figures`.

The last three are imported by name when they are first needed, so that replay never loads steering or a driver.
"""

import importlib
from collections.abc import Iterable
from typing import Any

from hil.experiments.link.settings import Link
from hil.experiments.null.settings import Null
from hil.experiments.search.settings import Search
from hil.experiments.sweep.settings import Sweep
from hil.quantities import Section


class Experiments(Section):
    """The one list of experiments, as sections of the campaign file. Each may build on those before it."""

    sweep: Sweep
    link: Link | None = None
    null: Null | None = None
    search: Search | None = None


def load(module: str, names: Iterable[str] = tuple(Experiments.model_fields)) -> list[Any]:
    """For each experiment a new instance of the class that its module is named for: LinkSteering in link.steering."""
    return [
        getattr(importlib.import_module(f"{__name__}.{name}.{module}"), name.title() + module.title())()
        for name in names
    ]
