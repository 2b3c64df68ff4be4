"""Touchstone 1 and 2, as the specification allows them and as network analysers write them."""

import math
import re
from array import array
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.files import read_text
from hil.formats.scattering import from_circuit_parameters, renormalised
from hil.formats.tables import HERTZ, MAX_FILE_BYTES, Response
from hil.units import Complexes, Reals

MAX_PORTS = 32
_UNMEASURED = 10 ** (-150 / 20)
"""No analyser sees this far down. For a path that they did not measure, they write zero or -200 dB."""
_LARGEST = 1e6
_REPEAT_DB = 1.0
"""By how much two readings of one path at one frequency may differ."""
_NOISY = 10 ** (-60 / 20)
_NOISE_NUMBERS = 5
_SPELLING = str.maketrans({"\u2212": "-", "\u2013": "-", ";": " ", '"': " ", "\u200b": ""})
_SEPARATING_COMMA = re.compile(r",\s|\s,|^,|,$|,[^\s,]*,")
_CHOICES = {"two-port data order": ("12_21", "21_12"), "matrix format": ("full", "lower", "upper")}


@dataclass
class _Contents:
    """What the lines say. The defaults are the specification's."""

    path: Path
    options: dict[str, str] | None = None
    ohms: list[float] = field(default_factory=list)
    keywords: dict[str, str] = field(default_factory=dict)
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    lines: list[tuple[int, int]] = field(default_factory=list)
    """Of each line of data, its number and how many values it holds."""

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}: line {line}: {problem}")

    def option(self, name: str) -> str:
        return (self.options or {}).get(name, {"unit": "ghz", "parameter": "s", "format": "ma"}[name])


def read_touchstone(path: Path) -> Response:
    """S-parameters against 50 ohms, at rising frequencies. A path that was not measured is exactly zero."""
    contents = _scan(path)
    ports = _ports(contents)
    triangle = contents.keywords.get("matrix format", "full") != "full"
    width = 1 + (ports * (ports + 1) if triangle else 2 * ports**2)
    starts = _starts(contents, ports, width)
    rows = np.frombuffer(contents.numbers)[: len(starts) * width].reshape(-1, width)
    with np.errstate(all="ignore"):
        frequencies_hz = rows[:, 0] * HERTZ[contents.option("unit")]
        _require(contents, starts, np.isfinite(frequencies_hz) & (frequencies_hz >= 0), "is no frequency; correct it")
        s = _scattering(contents, _matrices(contents, rows[:, 1:], ports, starts))
        _require(contents, starts, np.abs(s) < _LARGEST, "has a value that no part can have; correct or remove it")
    return _merged(contents, frequencies_hz, s, starts)


def _scan(path: Path) -> _Contents:
    contents, block = _Contents(path), "network data"
    for number, whole in enumerate(read_text(path, MAX_FILE_BYTES).split("\n"), 1):
        line = whole.partition("!")[0].translate(_SPELLING).strip().lower()
        if not line.strip(", \t") or (block == "begin information" and not re.match(r"\[end[ _]+information", line)):
            continue
        if line.startswith("["):
            block = _keyword(contents, number, line)
        elif line.startswith("#"):
            _options(contents, number, line[1:])
        elif block == "end":
            raise contents.error(number, "follows [End]; keep one network in a file")
        elif block == "reference" and len(contents.keywords[block].split()) < _ports(contents):
            contents.keywords[block] += "".join(f" {ohm}" for ohm in _numbers(contents, number, line))
        elif block != "noise data":
            values = _numbers(contents, number, line)
            contents.numbers.extend(values)
            contents.lines.append((number, len(values)))
    if not contents.lines:
        raise InputError(f"{path}: holds no network data; export it again as a Touchstone file")
    return contents


def _numbers(contents: _Contents, number: int, line: str) -> list[float]:
    if "," in line:
        line = line.replace(",", " " if "." in line or _SEPARATING_COMMA.search(line) else ".")
    values = []
    for word in line.split():
        try:
            values.append(float(word.replace("d", "e").replace("_", "?")))  # Fortran's exponent is a D.
        except ValueError:
            fix = "correct it, or begin a comment with !"
            raise contents.error(number, f"{word[:40]!r} is not a number; {fix}") from None
    return values


def _keyword(contents: _Contents, number: int, line: str) -> str:
    name, _, value = line[1:].partition("]")
    name, value = " ".join(name.replace("_", " ").split()), value.strip(", \t")
    if name == "mixed-mode order":
        raise contents.error(number, "mixed-mode data describe pairs of ports; export single-ended S-parameters")
    if name in contents.keywords:
        raise contents.error(number, f"[{name}] stands twice; keep one network in a file")
    if name in _CHOICES and value not in _CHOICES[name]:
        raise contents.error(number, f"[{name}] is {value[:40]!r}; write {' or '.join(_CHOICES[name])}")
    if name.startswith("number of"):
        if not re.fullmatch(r"[0-9]{1,9}", value):
            raise contents.error(number, f"[{name}] is {value[:40]!r}; write a whole number")
    elif name == "reference":
        value = " ".join(map(str, _numbers(contents, number, value)))
    elif name == "version":
        if not re.fullmatch(r"[12]([.,]\d+)?", value):
            raise contents.error(number, f"version {value[:40]!r} is unknown; export Touchstone 1 or 2")
    elif name not in (*_CHOICES, "network data", "noise data", "begin information", "end information", "end"):
        raise contents.error(number, f"[{name[:40]}] is no Touchstone 2 keyword; correct or remove it")
    contents.keywords[name] = value
    return name


def _options(contents: _Contents, number: int, line: str) -> None:
    """In any order, and each may be missing. Only the first option line counts."""
    if contents.options is not None and not contents.lines:
        return
    kinds = dict.fromkeys(HERTZ, "unit") | dict.fromkeys("syzhg", "parameter")
    kinds |= dict.fromkeys(("db", "ma", "ri"), "format")
    options: dict[str, str] = {}
    ohms: list[float] = []
    line = re.sub(r"\(([\d.]+)\+0j\)", r"\1", re.sub(r"(?<=\d),(?=\d)", ".", line))  # scikit-rf can write (50+0j).
    for word in re.sub(r"\br(?=[\d=])=?", "r ", line).replace(",", " ").split():
        if word in kinds and options.setdefault(kinds[word], word) == word:
            continue
        if re.fullmatch(r"\+?[0-9]+(\.[0-9]*)?(e[-+]?[0-9]+)?", word):
            ohms.append(float(word))
        elif word not in ("r", "ohm", "ohms"):
            raise contents.error(
                number,
                f"{word[:40]!r} has no place in the option line; write it like '# MHz S DB R 50', "
                "and begin comments with !",
            )
    if contents.lines and (options, ohms) != (contents.options, contents.ohms):
        raise contents.error(number, "changes the options after data; keep one option line, above all the data")
    contents.options, contents.ohms = options, ohms


def _ports(contents: _Contents) -> int:
    """From the keyword, else the suffix, else the first frequency: only its first line has an odd count."""
    if "number of ports" in contents.keywords:
        ports = int(contents.keywords["number of ports"])
    elif suffix := re.fullmatch(r"\.[syzhg]([0-9]+)p", contents.path.suffix.lower()):
        ports = int(suffix[1])
    else:
        counts = [count for _, count in contents.lines]
        end = next((i for i, count in enumerate(counts) if i and count % 2), len(counts))
        ports = math.isqrt(sum(counts[:end]) // 2)
    if not 1 <= ports <= MAX_PORTS:
        raise InputError(
            f"{contents.path}: must have 1 to {MAX_PORTS} ports, not {ports}; state their number in the suffix, "
            "as in .s2p, or as [Number of Ports] above the data"
        )
    return ports


def _starts(contents: _Contents, ports: int, width: int) -> list[int]:
    """The line on which each frequency's `width` numbers begin."""
    lines, first_version = contents.lines, not contents.keywords
    noise_from = len(lines)
    while first_version and ports == 2 and noise_from and lines[noise_from - 1][1] == _NOISE_NUMBERS:
        noise_from -= 1
    starts: list[int] = []
    held = 0
    for index, (number, count) in enumerate(lines):
        if not held:
            # No keyword announces the noise data of version 1: their lines are shorter, and the frequency falls back.
            at = len(starts) * width
            if (
                index == noise_from
                and starts
                and contents.numbers[0] <= contents.numbers[at - width] >= contents.numbers[at]
            ):
                break
            starts.append(number)
        elif first_version and count % 2:  # Values come in pairs, so this line begins with a frequency.
            break
        held += count
        if held > width:
            break
        held %= width
    if held:
        raise contents.error(
            starts[-1],
            f"this frequency has {held} number(s), and {ports} port(s) need {width}; complete or remove it, "
            "or correct the number of ports in the file's suffix",
        )
    if (stated := int(contents.keywords.get("number of frequencies", len(starts)))) != len(starts):
        raise InputError(
            f"{contents.path}: has {len(starts)} frequencies, and [Number of Frequencies] says {stated}; "
            "copy it again, or correct that line"
        )
    return starts


def _require(contents: _Contents, starts: list[int], good: np.typing.NDArray[np.bool_], problem: str) -> None:
    """`good` is by frequency first."""
    if not good.all():
        raise contents.error(starts[int(np.argmin(good.reshape(len(starts), -1).all(axis=1)))], problem)


def _matrices(contents: _Contents, pairs: Reals, ports: int, starts: list[int]) -> Complexes:
    first, second, form = pairs[:, ::2], pairs[:, 1::2], contents.option("format")
    if form == "ma":
        _require(contents, starts, ~(first < 0), "has a negative magnitude; put DB or RI into the option line")
    size = 10 ** (first / 20) if form == "db" else first
    values = first + 1j * second if form == "ri" else size * np.exp(1j * np.radians(second))
    _require(contents, starts, np.isfinite(values), "holds NaN or infinity; correct or remove that frequency")
    if (shape := contents.keywords.get("matrix format", "full")) != "full":
        rows, columns = np.tril_indices(ports) if shape == "lower" else np.triu_indices(ports)
        mirrored = np.zeros((len(values), ports, ports), np.complex128)
        mirrored[:, rows, columns] = mirrored[:, columns, rows] = values
        return mirrored
    matrices = values.reshape(-1, ports, ports)
    if ports == 2 and contents.keywords.get("two-port data order") != "12_21":
        matrices = matrices.transpose(0, 2, 1)
    if form == "db" and ports > 1:  # A port that was never fed, filled with zeros: no part returns all to every port.
        matrices[:, :, (matrices == 1).all(axis=(0, 1))] = 0
    return np.asarray(matrices)


def _scattering(contents: _Contents, matrices: Complexes) -> Complexes:
    ports, parameter = matrices.shape[1], contents.option("parameter")
    given = [float(ohm) for ohm in contents.keywords.get("reference", "").split()] or contents.ohms or [50.0]
    if len(given) not in (1, ports) or not all(1e-3 <= ohm <= 1e6 for ohm in given):
        raise InputError(f"{contents.path}: needs one positive reference resistance, or one for each port; correct it")
    if parameter in "hg" and ports != 2:
        raise InputError(f"{contents.path}: H and G parameters exist for two ports only; export S-parameters")
    ohms = np.resize(given, ports)
    try:
        if parameter != "s":
            normalised = not contents.keywords.get("version", "1").startswith("2")
            matrices = from_circuit_parameters(matrices, parameter, np.ones(ports) if normalised else ohms)
        return np.where(np.abs(matrices) < _UNMEASURED, 0, renormalised(matrices, ohms))
    except np.linalg.LinAlgError:
        raise InputError(f"{contents.path}: has no S-parameters at 50 ohms; export those instead") from None


def _merged(contents: _Contents, frequencies_hz: Reals, s: Complexes, starts: list[int]) -> Response:
    """Segments may fall, touch or overlap. Of two readings at one frequency, the stronger is the safer."""
    unique_hz, first, places = np.unique(frequencies_hz, return_index=True, return_inverse=True)
    merged, between_ports = s[first], ~np.eye(s.shape[1], dtype=bool)
    for row in np.flatnonzero(first[places] != np.arange(len(s))):
        kept, again = np.abs(merged[places[row]]), np.abs(s[row])
        weak, strong = np.minimum(kept, again), np.maximum(kept, again)
        if (between_ports & (strong > _NOISY) & (strong > weak * 10 ** (_REPEAT_DB / 20))).any():
            raise contents.error(
                starts[row],
                f"repeats the frequency of line {starts[first[places[row]]]} with values over {_REPEAT_DB:g} dB "
                "apart; keep the sweep that is right",
            )
        merged[places[row]] = np.where(again > kept, s[row], merged[places[row]])
    return Response(contents.path, unique_hz, merged)
