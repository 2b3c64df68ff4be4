"""Choosing the signal among named arrays, as MATLAB, Octave, NumPy and HDF5 files hold them."""

import difflib
import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.formats.iq.common import MOST_HINTS, Samples, Signal, Source, iq_pairs, is_rate, is_time

_SHORTEST = 5
"""Smaller arrays are settings, and not offered as the signal."""
_MOST_CHANNELS = 7
"""Rows this short are one instant of several channels, and no signal."""
_RATE = re.compile(r"(fs|samp(le|ling)?_?(rate|freq|frequency))(_?hz)?", re.IGNORECASE)
_LEAST_RATE_HZ = 1e4
"""A variable fs below this is in other units, or normalised."""
_INDEXED = re.compile(r"(.*)\[([-\d:, ]+)\]")


@dataclass(frozen=True)
class Array:
    """A variable that is read only when it is chosen."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[tuple[Any, ...]], Any]
    """Given an index, which is empty for the whole."""

    @staticmethod
    def of(values: Samples) -> "Array":
        return Array(values.shape, values.dtype, values.__getitem__)

    @property
    def is_real(self) -> bool:
        return self.dtype.kind in "iuf"

    @property
    def is_long(self) -> bool:
        return math.prod(self.shape) >= _SHORTEST and (self.dtype.kind in "iufc" or bool(_fields(self.dtype)))


def rate_hz(name: str, value: Any) -> float | None:
    """The sample rate, if that is what a variable or attribute of this name and value is."""
    values = np.asarray(value)
    if not _RATE.fullmatch(_last(name)) or values.size != 1 or values.dtype.kind not in "iuf":
        return None
    return rate if is_rate(rate := float(values.item())) and rate >= _LEAST_RATE_HZ else None


def choose(source: Source, arrays: Mapping[str, Array]) -> Signal:
    """The signal that `source.variable` names, or the only one."""
    pairs = {
        first: second
        for first, second in iq_pairs(name for name, one in arrays.items() if one.is_real and one.is_long).items()
        if _squeezed(arrays[first].shape) == _squeezed(arrays[second].shape)
    }
    variable, notes = source.variable or _only(source, arrays, pairs), []
    terms = [variable] if variable in arrays else re.split(r",(?![-\d:, ]*\])", variable)
    found = [_term(source, term.strip(), arrays, pairs) for term in terms]
    name, index = found[0]
    if len(found) == 1 and not index and (pair := next((one for one in pairs.items() if name in one), None)):
        found = [(half, ()) for half in pair]
        notes.append(
            f"{source.path}: {name} is half of a signal, so {pair[0]} and {pair[1]} were read as I and Q. "
            f"For {name} alone, {source.hint(f'{name}[:]')}."
        )
    parts = [_loaded(source, *one, arrays[one[0]]) for one in found]
    if len(parts) > 2 or (len(parts) == 2 and any(part.dtype.kind == "c" for part in parts)):
        raise source.error(f"{variable} is not a real I and a real Q; name two such, or one complex variable")
    if parts[0].shape != parts[-1].shape:
        raise source.error(f"I has shape {parts[0].shape} and Q {parts[1].shape}; name two of one length")
    values = _joined(*parts) if len(parts) == 2 else parts[0]
    if values.ndim == 2 and 2 in values.shape and values.dtype.kind != "c":
        first, second = values.T if values.shape[1] == 2 else values
        if len(first) > 16 and (first[1:] > first[:-1]).all() and not index:
            column = _index(arrays[name].shape, [1])
            raise source.error(f"holds a time or count beside one real signal; {source.hint(name + column)}")
        values = _joined(first, second)
    if values.ndim > 1:
        hint = source.hint(*_spellings([one for one, _ in found], arrays))
        raise source.error(f"{variable or 'its array'} has shape {values.shape}, which is several signals; {hint}")
    other = ""
    if values.dtype.kind != "c" and not index and values.size % 2 == 0:
        halves = ",".join(name + _index(arrays[name].shape, [], f"{start}::2") for start in (0, 1))
        other = f"{source.path} holds real values. If they are I, Q, I, Q in turn, {source.hint(halves)}."
    return Signal(np.atleast_1d(values), _stated_rate_hz(name, arrays), tuple(notes), other)


def _last(name: str) -> str:
    return re.split("[./]", name.removesuffix("/value"))[-1]


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(size for size in shape if size != 1)


def _fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The fields of a compound that are I and Q."""
    return next(iter(iq_pairs(dtype.names or ()).items()), None)


def _joined(real: Samples, imaginary: Samples) -> Samples:
    single = all(part.dtype.kind == "f" and part.itemsize <= 4 for part in (real, imaginary))
    values = np.empty(real.shape, np.complex64 if single else np.complex128)
    values.real, values.imag = real, imaginary
    return values


def _stated_rate_hz(chosen: str, arrays: Mapping[str, Array]) -> float | None:
    """From a scalar beside the chosen variable or above it, unless several disagree."""
    rates = {
        rate_hz(name, one.load(()))
        for name, one in arrays.items()
        if one.is_real and math.prod(one.shape) == 1 and _RATE.fullmatch(_last(name))
        if chosen.startswith(name[: name.rindex(_last(name))])
    }
    return rates.pop() if len(rates) == 1 else None


def _signals(arrays: Mapping[str, Array], pairs: Mapping[str, str]) -> list[list[str]]:
    """The names that make up each signal on offer."""
    halves = set(pairs.values())
    long = [name for name, one in arrays.items() if one.is_long and name not in halves]
    names = [name for name in long if not (arrays[name].is_real and is_time(_last(name)))] or long
    return [[name, pairs[name]] if name in pairs else [name] for name in names]


def _offer(source: Source, arrays: Mapping[str, Array], signals: list[list[str]]) -> str:
    spellings = [spelling for names in signals[:MOST_HINTS] for spelling in _spellings(names, arrays)]
    hint = source.hint(*spellings) if spellings else "save the signal as a plain numeric array"
    return f"{hint}. It holds: {', '.join(itertools.islice(filter(None, arrays), 20)) or 'no named array'}"


def _only(source: Source, arrays: Mapping[str, Array], pairs: Mapping[str, str]) -> str:
    signals = _signals(arrays, pairs)
    if len(signals) == 1:
        return ",".join(signals[0])
    if "" in arrays:
        return ""
    raise source.error(f"holds {len(signals)} arrays; {_offer(source, arrays, signals)}")


def _term(
    source: Source, term: str, arrays: Mapping[str, Array], pairs: Mapping[str, str]
) -> tuple[str, tuple[Any, ...]]:
    """The variable and the index that `name`, `name[3]` or `name[:,0]` stands for."""
    term = term.lstrip("/")
    match = _INDEXED.fullmatch(term)
    signals = _signals(arrays, pairs)
    for name, index in [(term, ""), *([(match[1], match[2])] if match else [])]:
        # A MATLAB structure is an HDF5 group, and Octave keeps each variable in a group of its own.
        spellings = [name, name.replace(".", "/"), f"{name}/value"]
        inside = [one for one, *_ in signals if one.startswith((f"{name}[", f"{name}.", f"{name}/")) or not name]
        known = next((one for one in spellings + inside * (len(inside) == 1) if one in arrays), None)
        if known is not None:
            return known, tuple(map(_subscript, index.split(","))) if index else ()
        if inside and name:
            offer = _offer(source, arrays, [names for names in signals if names[0] in set(inside[:MOST_HINTS])])
            raise source.error(f"{name} holds {len(inside)} arrays; {offer}")
    close = difflib.get_close_matches(term, [names[0] for names in signals[:1000]], 1)
    offer = _offer(source, arrays, [names for names in signals if names[0] in close] or signals)
    raise source.error(f"has no variable {term}; {offer}")


def _subscript(text: str) -> int | slice:
    return slice(*(int(end) if end.strip() else None for end in text.split(":"))) if ":" in text else int(text)


def _loaded(source: Source, name: str, index: tuple[Any, ...], array: Array) -> Samples:
    fields, shape = _fields(array.dtype), array.shape
    if array.dtype.kind not in "iufc" and not fields:
        raise source.error(
            f"{name or 'its array'} holds {array.dtype}, not samples, and pickles are never loaded; "
            "name another variable, or save a plain numeric array"
        )
    if len(index) == 1 and isinstance(index[0], int) and len(shape) == 2 and 1 < shape[1] <= _MOST_CHANNELS < shape[0]:
        if array.is_real:
            hint = source.hint(*_spellings([name], {name: array}))
            raise source.error(f"a row of {name or 'its array'} has only {shape[1]} values; {hint}")
        index = (slice(None), *index)
    try:
        selected = np.broadcast_to(np.False_, shape)[index]
    except IndexError:
        raise source.error(f"{name or 'its array'} has shape {shape}; give an index within it, from 0") from None
    source.limit_size(selected.size * array.dtype.itemsize)
    values = np.squeeze(np.asarray(array.load(index)))
    return _joined(values[fields[0]], values[fields[1]]) if fields else values


def _index(shape: tuple[int, ...], positions: list[int | str], along: str = ":") -> str:
    """The index that runs along the longest axis, at these positions on the other axes that are longer than 1."""
    longest, left = shape.index(max(shape)) if shape else 0, iter(positions)
    each = (along if axis == longest else next(left) if size != 1 else 0 for axis, size in enumerate(shape))
    return f"[{','.join(map(str, each))}]"


def _spellings(names: list[str], arrays: Mapping[str, Array]) -> list[str]:
    return list(itertools.islice(_each_signal(names, arrays[names[0]]), MOST_HINTS))


def _each_signal(names: list[str], array: Array) -> Iterator[str]:
    """A variable for each signal in one array, or in an array of I and an array of Q."""
    shape, real = array.shape, array.is_real and len(names) == 1
    others = sorted(_squeezed(shape))[:-1]
    if not others or (real and others == [2]):
        yield ",".join(names)
        return
    sizes = list(_squeezed(shape))
    sizes.remove(max(sizes))
    if real and len(sizes) == 1 and sizes[0] <= 2 * _MOST_CHANNELS + 3:
        for first in range(sizes[0] % 2, sizes[0], 2):  # An odd column out is the time, which comes first.
            yield ",".join(names[0] + _index(shape, [lane]) for lane in (first, first + 1))
        return
    ranges: list[Any] = [range(min(size, MOST_HINTS)) for size in sizes]
    if real and 2 in sizes:
        ranges[len(sizes) - 1 - sizes[::-1].index(2)] = [":"]
    for positions in itertools.product(*ranges):
        yield ",".join(name + _index(shape, list(positions)) for name in names)
