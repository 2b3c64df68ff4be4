"""SigMF recordings and archives.

The sigmf package is not used to read them: it counts headers as samples and mistakes core:offset.
"""

import hashlib
import json
import re
import tarfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from hil.files import decode
from hil.formats.iq.common import MOST_HINTS, Signal, Source, is_rate
from hil.formats.iq.frames import read_frames, sample_type

_META, _DATA = ".sigmf-meta", ".sigmf-data"


def is_sigmf(source: Source) -> bool:
    return source.suffix.startswith("sigmf") or ".sigmf." in source.name


def described_by(source: Source) -> Path | None:
    """The metadata beside a file of another suffix, if they name it as their dataset."""
    meta = source.path.with_suffix(_META)
    return meta if meta.is_file() and json.dumps(source.path.name).encode() in meta.read_bytes() else None


def read_sigmf(source: Source) -> Signal:
    """`variable` is a capture segment's number, a channel in brackets, or both: 3, [1] or 3[1]."""
    if source.suffix == "sigmf-collection":
        raise source.error(f"is a collection of recordings; give the {_META} file of one")
    if source.suffix not in (_META[1:], _DATA[1:]) and is_sigmf(source):
        return _from_archive(source)
    meta = source.path if source.suffix == _META[1:] else source.path.with_suffix(_META)
    if not meta.is_file():
        raise source.error(f"has no {_META} file beside it; copy both files")
    metadata = _parsed(source, meta.read_bytes())
    named = metadata["global"].get("core:dataset")
    places = [meta.parent / str(named)] * bool(named) + [meta.with_suffix(_DATA)]
    if not (data := next((place for place in places if place.is_file()), None)):
        raise source.error(f"has no {places[0].name} beside it; copy both files")
    with data.open("rb") as file:
        return _signal(source, metadata, file)


def _from_archive(source: Source) -> Signal:
    if not source.name.endswith(".zip"):
        with tarfile.open(source.file, "r:") as tar:
            members = {member.name: member for member in tar if member.isfile()}
            source.limit_size(sum(member.size for member in members.values()))
            return _from_members(source, members, tar.extractfile)
    with zipfile.ZipFile(source.file) as archive:
        source.limit_size(sum(member.file_size for member in archive.infolist()))
        return _from_members(source, {name: name for name in archive.namelist()}, archive.open)


def _from_members(source: Source, members: Mapping[str, Any], opened: Any) -> Signal:
    metas = [name for name in members if name.endswith(_META) and not Path(name).name.startswith("._")]
    if len(metas) != 1 or (data := metas[0].removesuffix(_META) + _DATA) not in members:
        raise source.error(f"does not hold exactly one recording; unpack it, and give one {_META} file")
    return _signal(source, _parsed(source, opened(members[metas[0]]).read()), opened(members[data]))


def _parsed(source: Source, text: bytes) -> Any:
    try:
        metadata = json.loads(decode(text, source.path))
    except json.JSONDecodeError as error:
        raise source.error(f"line {error.lineno}: is not valid JSON ({error.msg}); correct it") from None
    except RecursionError:
        raise source.error("its JSON is nested too deeply to be SigMF; check the file") from None
    if not isinstance(metadata, dict) or not isinstance(metadata.get("global"), dict):
        raise source.error("has no global section, so it is not SigMF; check the file")
    return metadata


def _count(source: Source, section: Mapping[str, Any], key: str, default: int = 0) -> int:
    value = default if section.get(key) is None else section[key]
    if isinstance(value, bool) or not isinstance(value, int | float) or value < 0 or value % 1 != 0:
        raise source.error(f"{key} is {value!r}; make it a whole number that is not negative")
    return int(value)


def _signal(source: Source, metadata: Any, file: IO[bytes]) -> Signal:
    overall, captures = metadata["global"], metadata.get("captures") or [{}]
    if not (form := sample_type(str(overall.get("core:datatype")))):
        raise source.error(f"core:datatype is {overall.get('core:datatype')!r}; give a type such as cf32_le or ci16_le")
    if (rate_hz := overall.get("core:sample_rate")) is not None and not is_rate(rate_hz):
        raise source.error(f"core:sample_rate is {rate_hz!r}; make it a positive number, or remove it")
    (number, lanes), channels = form, max(_count(source, overall, "core:num_channels", 1), 1)
    asked = re.fullmatch(r"(\d{1,9})?(?:\[(\d{1,9})\])?", source.variable)
    if not asked or int(asked[1] or 0) >= len(captures):
        raise source.error(f"has capture segments 0 to {len(captures) - 1}, not {source.variable}; name one, or none")
    if (channel := int(asked[2] or 0)) >= channels or (channels > 1 and not asked[2]):
        each = [f"{asked[1] or ''}[{one}]" for one in range(min(channels, MOST_HINTS))]
        raise source.error(f"has {channels} channel(s); {source.hint(*each)}")
    if stated := overall.get("core:sha512"):
        digest = hashlib.sha512()
        while piece := file.read(2**18):
            digest.update(piece)
        if digest.hexdigest() != str(stated).lower():
            raise source.error("its samples do not match core:sha512; copy them again, or remove the key")
    spans = _spans(source, overall, captures, file.seek(0, 2), number.size_bytes * lanes * channels)
    spans = [spans[int(asked[1]) + 1]] if asked[1] else spans
    picked = range(channel * lanes, (channel + 1) * lanes)
    return Signal(read_frames(source, file, spans, number, lanes * channels, picked), rate_hz)


def _spans(source: Source, overall: Any, captures: Any, size_bytes: int, frame_bytes: int) -> list[tuple[int, int]]:
    """Start and length in bytes of the samples before the first segment, and then of each segment."""
    offset = _count(source, overall, "core:offset")
    starts = [_count(source, capture, "core:sample_start") for capture in captures]
    if starts != sorted(starts):
        raise source.error("its captures are not in the order of core:sample_start; sort them")
    if starts[0] >= offset:  # Otherwise the writer counted from the start of this file, as many do.
        starts = [start - offset for start in starts]
    spans, headers = [(0, starts[0] * frame_bytes)], 0
    for capture, start, stop in zip(captures, starts, [*starts[1:], None], strict=True):
        headers += _count(source, capture, "core:header_bytes")
        at = headers + start * frame_bytes
        last = size_bytes - _count(source, overall, "core:trailing_bytes") - at
        spans.append((at, last if stop is None else (stop - start) * frame_bytes))
    return spans
