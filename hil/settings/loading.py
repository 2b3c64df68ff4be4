"""TOML files and --set overrides into checked settings, with errors that name the file and the key."""

import difflib
import re
import tomllib
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from pydantic import BaseModel, PrivateAttr, ValidationError

from hil.errors import InputError
from hil.files import read_text
from hil.quantities import Section

Overrides = Mapping[str, Any]
"""Values by dotted key, such as {"simulation.preset": "paper"}."""
SectionT = TypeVar("SectionT", bound="Section")


class SettingsFile(Section):
    kind: ClassVar[str]
    newest_version: ClassVar[int] = 1
    version: int = 1
    name: str = ""
    _path: Path = PrivateAttr(Path("."))
    _text: str = PrivateAttr("")

    @property
    def path(self) -> Path:
        return self._path

    @property
    def text(self) -> str:
        """The file as it was read, before any override."""
        return self._text

    def error(self, key: str, problem: str) -> InputError:
        return InputError(f"{self.path}: {key}: {problem}")

    @classmethod
    def load(cls, path: Path, overrides: Overrides | None = None, text: str | None = None) -> Self:
        text = read_text(path) if text is None else text
        data = _parse(text, path)
        version = data.get("version", 1)
        if type(version) is not int or not 1 <= version <= cls.newest_version:
            raise InputError(
                f"{path}: version: this fdhil reads {cls.kind} files up to version {cls.newest_version}, "
                f"not {version!r}; upgrade fdhil or correct the version"
            )
        for key, value in (overrides or {}).items():
            *sections, last = key.split(".")
            table = data
            for section in sections:
                table = table.setdefault(section, {})
                if not isinstance(table, dict):
                    raise InputError(f"--set {key}: {section} is a value in {path}, not a section")
            table[last] = value
        loaded = validate(cls, data, path, overrides or {})
        loaded._path, loaded._text = path, text
        return loaded


def validate(model: type[SectionT], data: Any, path: object, overridden: Overrides | None = None) -> SectionT:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and a bad item as a short list: causes come first.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        problems = [p for p in problems if p["type"] != "too_short"] or problems
        lines = [_describe(model, problem, path, overridden or {}) for problem in problems[:8]]
        raise InputError("\n".join(lines)) from None


def parse_overrides(assignments: Sequence[str]) -> dict[str, Any]:
    """`section.key=value`, where the value is TOML or else plain text."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not all(key.split(".")):
            raise InputError(f"--set {assignment}: write it as section.key=value")
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = text
    return overrides


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        match = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(match[1]) - 1].strip() if match else ""
        hint = 'text and values with a unit go in straight quotes, as in "1.8 GHz"; decimals take a point'
        if "\\" in line:
            hint = "write a Windows path in 'single quotes' or with forward slashes"
        elif "overwrite" in str(error) or "twice" in str(error):
            hint = "give each key and section once"
        raise InputError(f"{path}: {error}: {line!r} is not valid TOML; {hint}") from None


def _fields(model: type[BaseModel]) -> dict[str, type[BaseModel] | None]:
    """Each key of a section, with its own model if it is a section too."""
    found = {}
    for name, field in model.model_fields.items():
        kinds = (field.annotation, *typing.get_args(field.annotation))
        found[name] = next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)
    return found


def _suggest(model: type[BaseModel], location: Sequence[int | str]) -> str:
    section = model
    for part in location[:-1]:
        section = _fields(section).get(str(part)) or section
    key, known = str(location[-1]).lower().replace("-", "_"), list(_fields(section))
    homes = [name for name, inner in _fields(model).items() if inner and key in inner.model_fields]
    close = [name for name in known if name.startswith(key)] or difflib.get_close_matches(key, known, 1)
    if close:
        return f"did you mean {close[0]}?"
    if homes:
        return f"it belongs in [{'] or ['.join(homes)}]"
    return f"the keys here are {', '.join(known)}"


def _describe(model: type[BaseModel], problem: Mapping[str, Any], path: object, overridden: Overrides) -> str:
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]).lstrip(".")
    if problem["type"] == "extra_forbidden":
        text = f"unknown key; {_suggest(model, problem['loc'])}"
    elif problem["type"] == "missing":
        text = "is missing; add it"
    elif problem["type"] == "value_error":
        text = str(problem["ctx"]["error"])
    else:
        text = f"{problem['msg'].replace('Input should', 'must')}, not {str(problem['input'])[:60]}"
    source = (
        " (from --set)" if key and any(f"{name}.".startswith(f"{key.split('[')[0]}.") for name in overridden) else ""
    )
    return f"{path}: {key}{source}: {text}" if key else f"{path}: {text}"
