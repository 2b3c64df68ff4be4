"""Reading text as people save it, and writing files without replacing any."""

import codecs
import contextlib
import glob
import json
import locale
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hil.errors import InputError

MAX_NESTING = 32
"""Of lists and tables in TOML and JSON."""
TOO_DEEP = f"nests lists or tables over {MAX_NESTING} deep; check that it is the right one, and its brackets"
_MAX_JSON_BYTES = 64 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most_bytes: int | None = None) -> bytes:
    try:
        if most_bytes is None:
            return path.read_bytes()
        data = bytearray()
        with path.open("rb") as file:  # A pipe or a device states no size.
            while len(data) <= most_bytes and (piece := file.read(1 << 16)):
                data += piece
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from error
    if len(data) > most_bytes:
        raise InputError(f"{path}: is over {most_bytes >> 20} MiB, the most for a file of its kind; check the path")
    return bytes(data)


def decode(data: bytes, name: object) -> str:
    """Text with LF line ends, from UTF-8, UTF-16 or a Windows code page."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    head = data[:200]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{name}: is not text, or is cut short; save it again as UTF-8") from error
        # Keys and numbers are ASCII in every code page, so a wrong guess can touch only names and comments.
        own = locale.getencoding()
        text = data.decode(own if own.startswith("cp") else "cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{name}: is not a text file; check the path")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_text(path: Path, most_bytes: int | None = None) -> str:
    return decode(read_bytes(path, most_bytes), path)


def refuse_deep(data: Any, name: object) -> None:
    """What checks, copies and stores settings calls itself once for each level."""
    level = [data]
    for _ in range(MAX_NESTING + 1):
        nested = [item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list)]
        if not nested:
            return
        level = [item for items in nested for item in items]
    raise InputError(f"{name}: {TOO_DEEP}")


def read_json(path: Path) -> Any:
    text = read_text(path, _MAX_JSON_BYTES)
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: line {error.lineno}: is not valid JSON ({error.msg}); correct it") from None
    except RecursionError:
        raise InputError(f"{path}: {TOO_DEEP}") from None
    except ValueError:
        raise InputError(f"{path}: holds a number with thousands of digits; correct it") from None
    refuse_deep(data, path)
    return data


def refuse_existing(*paths: Path, fix: str = "choose another name") -> None:
    for path in paths:
        if os.path.lexists(path):
            raise InputError(f"{path}: already exists, and is never overwritten; {fix}")


@contextlib.contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Give a temporary name to write to, and move the result to `path` if that is still free."""
    refuse_existing(path)
    draft = path.with_name(f".{path.stem}.{secrets.token_hex(4)}.part{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
    except (PermissionError, NotADirectoryError, FileExistsError, FileNotFoundError) as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another place") from error
    try:
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        try:
            os.link(draft, path)  # Unlike a rename, this fails if the name was taken meanwhile.
        except OSError:  # Taken, or a file system without links.
            refuse_existing(path)
            draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)


def discard_drafts(path: Path) -> None:
    """Remove what a process left behind that was killed inside `new_file`. The caller holds the path's lock."""
    for draft in path.parent.glob(f".{glob.escape(path.stem)}.{'[0-9a-f]' * 8}.part{glob.escape(path.suffix)}"):
        draft.unlink()


def write_text(path: Path, text: str) -> None:
    with new_file(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
