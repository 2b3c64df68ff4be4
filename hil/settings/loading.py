"""TOML files and --set overrides into checked settings, with errors that name the file and the key."""

import copy
import difflib
import re
import tomllib
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from pydantic import BaseModel, PrivateAttr, ValidationError

from hil.errors import InputError, KeyProblem
from hil.files import MAX_NESTING, TOO_DEEP, read_text, refuse_deep
from hil.quantities import Section

Overrides = Mapping[str, Any]
"""Values by dotted key, such as {"simulation.preset": "paper"}."""
SectionT = TypeVar("SectionT", bound="Section")
MAX_TOML_BYTES = 1 << 20
_LONG_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')[ \t]*+){{{MAX_NESTING}}}""")
"""Found before parsing, since the parser's time and memory grow with the square of a dotted key's parts."""


class SettingsFile(Section):
    kind: ClassVar[str]
    newest_version: ClassVar[int] = 1
    version: int = 1
    name: str = ""
    _path: Path = PrivateAttr(Path("."))
    _text: str = PrivateAttr("")
    _overridden: tuple[str, ...] = PrivateAttr(())

    @property
    def path(self) -> Path:
        return self._path

    @property
    def text(self) -> str:
        """The file as it was read, before any override."""
        return self._text

    def error(self, key: str, problem: str, near: str = "") -> InputError:
        """With the number of the line that holds `near`, or else the key."""
        line = "" if key in self._overridden else _line(self.text, key, near)
        return InputError(f"{self.path}: {key}: {problem}{line}")

    @classmethod
    def load(cls, path: Path, overrides: Overrides | None = None, text: str | None = None) -> Self:
        text = read_text(path, MAX_TOML_BYTES) if text is None else text
        data = parse(text, path)
        version = data.get("version", 1)
        if type(version) is not int or not 1 <= version <= cls.newest_version:
            raise InputError(
                f"{path}: version: this fdhil reads {cls.kind} files up to version {cls.newest_version}, "
                f"not {version!r}; upgrade fdhil or correct the version"
            )
        for key, value in (overrides or {}).items():
            *sections, last = key.split(".")
            if len(sections) >= MAX_NESTING:
                raise InputError(f"--set {key[:60]}: {TOO_DEEP}")
            refuse_deep(value, f"--set {key}")
            table = data
            for section in sections:
                table = table.setdefault(section, {})
                if not isinstance(table, dict):
                    raise InputError(f"--set {key}: {section} is a value in {path}, not a section")
            table[last] = copy.deepcopy(value)
        loaded = validate(cls, data, path, overrides or {}, text)
        loaded._path, loaded._text, loaded._overridden = path, text, tuple(overrides or ())
        return loaded


class Problems(ValueError):
    """Those of a section that was checked apart from its file."""

    def __init__(self, problems: Sequence[KeyProblem]) -> None:
        super().__init__("; ".join(map(str, problems)))
        self.problems = problems


def validate(
    model: type[SectionT], data: Any, path: object, overridden: Overrides | None = None, text: str = ""
) -> SectionT:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        lines = []
        for problem in problems_of(model, error)[:8]:
            key = problem.key
            given = key and any(f"{name}.".startswith(f"{key.split('[')[0]}.") for name in overridden or {})
            said = f"{key}{' (from --set)' if given else ''}: {problem.text}" if key else problem.text
            lines.append(f"{path}: {said}{'' if given else _line(text, key, problem.near)}")
        raise InputError("\n".join(lines)) from None


def problems_of(
    model: type[BaseModel], error: ValidationError, section: str = "", others: Mapping[str, type[BaseModel]] = {}
) -> list[KeyProblem]:
    """`section` is where the model stands in its file, and `others` are the sections beside it."""
    # A misspelt key also shows as a missing one, and a bad item as a short list: causes come first.
    details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
    found: list[KeyProblem] = []
    for detail in [d for d in details if d["type"] != "too_short"] or details:
        cause = detail.get("ctx", {}).get("error")
        if isinstance(cause, Problems | KeyProblem):
            found += cause.problems if isinstance(cause, Problems) else [cause]
        else:
            key = section + "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in detail["loc"])
            found.append(KeyProblem(key.lstrip("."), _describe(model, detail, others)))
    return found


def _line(text: str, key: str, near: str = "") -> str:
    """The words "(line N)" for the line that holds `near`, else the key, else its section; empty if none does."""
    wanted, section, best = key.split("[")[0], "", (0, 0)
    for number, line in enumerate(text.split("\n"), 1):
        if near and not line.lstrip().startswith("#") and any(f"{q}{near}{q}" in line for q in "\"'"):
            return f" (line {number})"
        match = re.match(r"""\s*(?:\[([^\[\]#]+)\]|([\w.\-"' ]+)=)""", line)
        if match:
            name = re.sub(r"""["'\s]""", "", match[1] or match[2])
            section = f"{name}." if match[1] else section
            name = name if match[1] else section + name
            if f"{wanted}.".startswith(f"{name}.") and len(name) > best[0]:
                best = (len(name), number)
    return f" (line {best[1]})" if best[1] else ""


def parse_overrides(assignments: Sequence[str]) -> dict[str, Any]:
    """`section.key=value`, where the value is TOML or else plain text."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not all(key.split(".")):
            raise InputError(f"--set {assignment}: write it as section.key=value")
        try:
            overrides[key] = _toml(f"value = {text}", f"--set {key}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = text
    return overrides


def _toml(text: str, name: object) -> dict[str, Any]:
    if _LONG_KEY.search(text):
        raise InputError(f"{name}: {TOO_DEEP}")
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name}: {TOO_DEEP}") from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise InputError(f"{name}: holds a number with thousands of digits; correct it") from None
    refuse_deep(data, name)
    return data


def parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return _toml(text, path)
    except tomllib.TOMLDecodeError as error:
        match = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(match[1]) - 1].strip() if match else ""
        hint = 'text and values with a unit go in straight quotes, as in "1.8 GHz"; decimals take a point'
        if "\\" in line:
            hint = "write a Windows path in 'single quotes' or with forward slashes"
        elif "overwrite" in str(error) or "twice" in str(error):
            hint = "give each key and section once"
        raise InputError(f"{path}: {error}: {line[:200]!r} is not valid TOML; {hint}") from None


def _fields(model: type[BaseModel]) -> dict[str, type[BaseModel] | None]:
    """Each key of a section, with its own model if it is a section too."""
    found = {}
    for name, field in model.model_fields.items():
        kinds = (field.annotation, *typing.get_args(field.annotation))
        found[name] = next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)
    return found


def _suggest(model: type[BaseModel], location: Sequence[int | str], others: Mapping[str, type[BaseModel]]) -> str:
    section = model
    for part in location[:-1]:
        section = _fields(section).get(str(part)) or section
    key, known = str(location[-1]).lower().replace("-", "_"), list(_fields(section))
    homes = [name for name, inner in {**_fields(model), **others}.items() if inner and key in inner.model_fields]
    close = [name for name in known if name.startswith(key)] or difflib.get_close_matches(key, known, 1)
    if close:
        return f"did you mean {close[0]}?"
    if homes:
        return f"it belongs in [{'] or ['.join(homes)}]"
    return f"the keys here are {', '.join(known)}"


def _describe(model: type[BaseModel], detail: Mapping[str, Any], others: Mapping[str, type[BaseModel]]) -> str:
    if detail["type"] == "extra_forbidden":
        return f"unknown key; {_suggest(model, detail['loc'], others)}"
    if detail["type"] == "missing":
        return "is missing; add it"
    if detail["type"] == "value_error":
        return str(detail["ctx"]["error"])
    return f"{detail['msg'].replace('Input should', 'must')}, not {str(detail['input'])[:60]}"
