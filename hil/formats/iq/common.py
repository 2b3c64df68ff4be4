"""What the IQ readers share: what they are given, what they return, their limits, and how a hint is written."""

import math
import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from numpy.typing import NDArray

from hil.errors import InputError

Samples = NDArray[Any]
MOST_UNPACKED_BYTES = 4 * 2**30
MOST_NESTING = 32
MOST_VARIABLES = 100_000
MOST_HINTS = 8


@dataclass(frozen=True, eq=False)
class Signal:
    samples: Samples
    """One row, in the file's own units."""
    rate_hz: float | None = None
    """The sample rate, if the file states one."""
    notes: tuple[str, ...] = ()
    """What the user should know about how the file was read."""
    other_reading: str = ""
    """For real samples that may be half of a complex signal: a sentence that says how to read the whole."""


def spelled(path: PurePath, variable: str) -> str:
    """A source in quotes. Forward slashes suit Windows too, and need no escape in a campaign file."""
    text = f"{path.as_posix()}:{variable}" if variable else path.as_posix()
    return shlex.quote(text) if re.search(r'["$`!\\]', text) else f'"{text}"'


@dataclass(frozen=True)
class Source:
    path: Path
    """As the user gave it."""
    variable: str
    file: Path
    """Where the bytes are: `path`, or an unpacked copy of it."""
    name: str
    """The file's name in lower case, without the suffix of any compression."""

    @property
    def suffix(self) -> str:
        return PurePath(self.name).suffix.lstrip(".")

    def hint(self, *variables: str) -> str:
        return "write " + " or ".join(spelled(self.path, variable) for variable in variables[:MOST_HINTS])

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}: {problem}")

    def cut_short(self, where: str) -> InputError:
        return self.error(f"cannot be read: it is cut short or damaged {where}; copy or save it again")

    def limit_size(self, unpacked_bytes: int) -> None:
        if unpacked_bytes > MOST_UNPACKED_BYTES and unpacked_bytes > self.path.stat().st_size:
            raise self.error(
                f"unpacks beyond the limit of {MOST_UNPACKED_BYTES / 2**30:g} GiB; save it uncompressed, or shorter"
            )

    def limit_structure(self, depth: int, variables: int) -> None:
        if depth > MOST_NESTING:
            raise self.error(f"is nested more than {MOST_NESTING} levels deep; save the signal by itself")
        if variables > MOST_VARIABLES:
            raise self.error(f"holds more than {MOST_VARIABLES:,} variables; save the signal by itself")


def is_rate(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 < value < math.inf


_PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("i", "q"), ("r", "i"), ("inphase", "quadrature"))


def iq_pairs(names: Iterable[str]) -> dict[str, str]:
    """The name of Q for each name of an I: rxI and rxQ, re_1 and im_1, or IIO's voltage0 and voltage1."""
    known = {name.lower(): name for name in names if len(name) < 256}
    pairs = {}
    for lower, name in known.items():
        partners = [
            lower[: found.start()] + second + lower[found.end() :]
            for first, second in _PARTS
            for found in re.finditer(first, lower)
        ]
        if channel := re.fullmatch(r"(.*voltage\d*)([02468])", lower):
            partners.append(f"{channel[1]}{int(channel[2]) + 1}")
        if partner := next((known[one] for one in partners if one in known), None):
            pairs[name] = partner
    return pairs


def is_time(name: str) -> bool:
    """Whether a variable or column is called like a time axis or a count."""
    return bool(re.match(r"(t|n|idx|index|time|times|timestamp|seconds|unnamed)($|[ _(\[:])", name.lower()))
