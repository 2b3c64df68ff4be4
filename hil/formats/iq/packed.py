"""Compressed files, which are unpacked to a temporary file and then read like any other."""

import bz2
import contextlib
import gzip
import lzma
import re
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from hil.formats.iq.common import Source

MOST_LAYERS = 2
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_SUFFIX = re.compile(r"\.(gz|bz2|xz|zip)$")
_ZIP = b"PK\x03\x04"


def is_packed(head: bytes) -> bool:
    return head.startswith((*_STREAMS, _ZIP))


def has_packed_suffix(source: Source) -> bool:
    return bool(_SUFFIX.search(source.name))


def zip_members(source: Source, head: bytes) -> list[str]:
    """The files in it, without those that macOS adds. None if it is not a zip file."""
    if not head.startswith(_ZIP):
        return []
    with zipfile.ZipFile(source.file) as archive:
        return [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX/")]


@contextlib.contextmanager
def unpacked(source: Source, head: bytes) -> Iterator[Source]:
    with contextlib.ExitStack() as stack:
        name = _SUFFIX.sub("", source.name)
        if head.startswith(_ZIP):
            if "[Content_Types].xml" in (members := zip_members(source, head)) or "mimetype" in members:
                raise source.error("is a spreadsheet or another office document; save the samples as CSV")
            if len(members) != 1:
                raise source.error(f"is a zip file of {len(members)} files; unpack it, and give one")
            stream = stack.enter_context(zipfile.ZipFile(source.file)).open(members[0])
            name = Path(members[0]).name.lower()
        else:
            stream = next(opener for mark, opener in _STREAMS.items() if head.startswith(mark))(source.file)
        copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "unpacked"
        with stream, copy.open("wb") as file:
            while piece := stream.read(2**18):
                source.limit_size(file.tell() + len(piece))
                file.write(piece)
        yield replace(source, file=copy, name=name)
