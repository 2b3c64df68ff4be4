"""What `--canceller` and `canceller=` may be. Nothing that was read from a file may be passed here."""

from collections.abc import Sequence

from hil.cancellation.cancellers import canceller_name
from hil.cancellation.own import Function, Own, load, wrap
from hil.errors import InputError

Asked = str | Function | Sequence[str | Function]
"""A built-in canceller's name, `module:name`, `file.py:name` or a function; or several of those, to compare."""


def chosen(asked: Asked) -> list[str]:
    """Their names, which all differ. One that was given twice counts once."""
    several = list(asked) if isinstance(asked, Sequence) and not isinstance(asked, str) else [asked]
    if not several:
        raise InputError("the list of cancellers is empty; give at least one")
    names: list[str] = []
    for name in (_one(one) for place, one in enumerate(several) if one not in several[:place]):
        if name not in names:
            names.append(name)
        elif isinstance(name, Own):
            names.append(name.renamed(f"{name} ({len(names) + 1})"))
    return names


def _one(asked: object) -> str:
    if isinstance(asked, Own):
        return asked
    if isinstance(asked, str):
        return load(asked) if ":" in asked else canceller_name(asked)
    if callable(asked):
        return wrap(asked)
    raise InputError(f"a canceller is a name or a function of (tx, rx_train, train), not a {type(asked).__name__}")
