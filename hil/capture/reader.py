"""Reading a capture, finished or not, one record at a time."""

import contextlib
import json
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hil.capture import layout, version1
from hil.capture.raw import RawRecords
from hil.errors import InputError
from hil.formats.hdf5 import open_hdf5
from hil.settings.bench import Bench
from hil.settings.campaign import Campaign
from hil.settings.swept import Swept
from hil.units import Counts


class Damaged(InputError):
    """Stored data that no longer match their checksum."""


class Capture:
    """A capture as it stood when it was opened. Samples are read on demand, and no file stays open."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        with self._open() as file:
            if file.attrs.get("format") != layout.FORMAT:
                raise InputError(f"{path}: is an HDF5 file but no fdhil capture; for other IQ use `hil cancel`")
            if (version := file.attrs["format_version"]) > layout.VERSION:
                raise InputError(
                    f"{path}: has format version {version}, and this fdhil reads up to {layout.VERSION}; upgrade fdhil"
                )
            self.version = int(version)
            self.simulated = bool(file.attrs["simulated"])
            self.created_utc = str(file.attrs["created_utc"])
            self.setup: dict[str, Any] = {
                name: dataset.asstr()[()] if name.endswith("_toml") else json.loads(dataset[()])
                for name, dataset in file["setup"].items()
            }
            self.plan = file["plan"][()]
            # Flags first: a running campaign sets one only after its data.
            self.done = [int(index) for index in np.flatnonzero(file["records/done"][()] == 1)]
            self.waveforms_done = [int(index) for index in np.flatnonzero(file["waveforms/done"][()] == 1)]
            self._table = file["records/table"][()]
            self._raw = RawRecords.of(self.path, file)
            self.acquisition: dict[str, Any] = self.setup["acquisition"]
            """How the records were taken, and which parts the bench had."""
            if self.version == 1:
                self.plan = version1.plan(self.plan, file["records/iq"].shape[1])
                self.acquisition = version1.acquisition(self.acquisition)
            self.variants: list[Swept] = [{}] if self.version == 1 else self.setup["variants"]
            """The values of the swept axes, by a record's `variant`."""
        self._campaigns: dict[int, Campaign] = {}

    @property
    def complete(self) -> bool:
        return len(self.done) == len(self.plan)

    @cached_property
    def campaign(self) -> Campaign:
        return Campaign.model_validate(self.setup["campaign"])

    @cached_property
    def bench(self) -> Bench:
        return Bench.model_validate(self.setup["bench"])

    def campaign_at(self, index: int) -> Campaign:
        """With the waveform settings that were in force for a record."""
        if (variant := int(self.plan["variant"][index])) not in self._campaigns:
            self._campaigns[variant] = self.campaign.at(self.variants[variant])
        return self._campaigns[variant]

    def indices(self, *kinds: str) -> list[int]:
        """The finished records of these kinds."""
        planned = self.plan["kind"]
        return [index for index in self.done if planned[index].decode() in kinds]

    def row(self, index: int) -> layout.Row:
        """Settings and readings of a finished record, unchecked. `record` checks them."""
        return self._as_row(index, self._table[index])

    def record(self, index: int) -> tuple[layout.Row, Counts]:
        """Readings and samples of a record that is finished by now."""
        if self._raw and 0 <= index < len(self.plan) and (found := self._raw.read(index, self.plan["samples"][index])):
            return self._as_row(index, found[0]), found[1]
        with self._open() as file:
            if not 0 <= index < len(self.plan) or file["records/done"][index] != 1:
                raise InputError(f"{self.path}: record {index} has not been measured")
            record = file["records/table"][index]
            samples: Counts = file["records/iq"][index] if self.plan["samples"][index] else np.zeros((0, 2), np.int16)
        samples = samples[: self.plan["samples"][index]]
        if layout.record_checksum(record.tobytes(), samples) != record["checksum"]:
            raise Damaged(f"{self.path}: record {index} fails its checksum")
        return self._as_row(index, record), samples

    def iq(self, index: int) -> Counts:
        """The received samples of a finished record, in ADC counts. There are none on a bench without a receiver."""
        return self.record(index)[1]

    def intact(self, index: int) -> bool:
        try:
            self.iq(index)
        except Damaged:
            return False
        return True

    def waveform(self, index: int) -> Counts:
        """One period of a transmitted waveform, in DAC counts."""
        return self.waveform_and_content(index)[0]

    def waveform_and_content(self, index: int) -> tuple[Counts, dict[str, Any]]:
        """With the arrays that say what it carries, in a link or null campaign."""
        with self._open() as file:
            group = file["waveforms"]
            samples, checksum = group["samples"][index], group["checksum"][index]
            if "length" in group:
                samples = samples[: group["length"][index]]
            content = group["content"][index] if "content" in group else np.zeros((), [])
        if layout.waveform_checksum(samples, content.tobytes()) != checksum:
            raise Damaged(f"{self.path}: waveform {index} fails its checksum")
        return samples, layout.unpack_content(content)

    def tuning(self) -> list[layout.Row]:
        """The analog canceller's tuning records, in order, without any that fail their checksum."""
        with self._open() as file:
            rows = file["tuning/table"][: int(file["tuning/done"][()].sum())] if "tuning" in file else []
        return [_plain(row) for row in rows if layout.row_checksum(row.tobytes()) == row["checksum"]]

    def log(self) -> list[dict[str, Any]]:
        with self._open() as file:
            text = file["log"][()].tobytes().rstrip(b"\0")
        events = []
        for line in text.splitlines():
            with contextlib.suppress(ValueError):  # A kill can cut a line.
                events.append(json.loads(line))
        return events

    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        if not self.path.is_file():
            problem = "is a folder; name the capture in it" if self.path.is_dir() else "no such file; check the path"
            raise InputError(f"{self.path}: {problem}")
        try:
            with open_hdf5(self.path) as file:
                yield file
        except InputError:
            raise
        except (OSError, KeyError, ValueError, RuntimeError) as error:
            if "truncated" in str(error):
                raise InputError(f"{self.path}: is cut short; copy it again from the original") from error
            if "signature" in str(error):
                raise InputError(f"{self.path}: is not an HDF5 file; give a capture that `hil run` wrote") from error
            raise InputError(f"{self.path}: is damaged or unreadable ({error}); restore it from a copy") from error

    def _as_row(self, index: int, record: Any) -> layout.Row:
        row = _plain(record)
        if self.version == 1:
            row |= version1.later_fields(row, self.plan[index])
        for name, listed in (("control_set", "controls"), ("control_read", "controls"), ("sensor_w", "sensors")):
            row[name] = row[name][: len(self.acquisition[listed])]
        return row | {"swept": dict(self.variants[self.plan["variant"][index]])}


def _plain(record: Any) -> layout.Row:
    row = dict(zip(record.dtype.names, record.item(), strict=True))
    for name, value in row.items():
        if isinstance(value, bytes):
            row[name] = value.decode(errors="replace")
        elif isinstance(value, np.ndarray):
            row[name] = value.tolist()
    return row
