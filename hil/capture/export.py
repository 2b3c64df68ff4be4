"""A capture as SigMF, and a compressed copy of it."""

import contextlib
import math
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5py

from hil import __version__
from hil.capture.reader import Capture
from hil.errors import InputError
from hil.files import new_file, write_text
from hil.formats.hdf5 import open_hdf5
from hil.units import Counts


def sigmf_paths(name: Path) -> list[Path]:
    """Metadata and data of the received recording, then of the transmitted one."""
    stem = name.with_suffix("") if name.suffix.startswith(".sigmf") else name
    return [stem.with_name(f"{stem.name}{part}.sigmf-{kind}") for part in ("", "-tx") for kind in ("meta", "data")]


def write_sigmf(capture: Capture, name: Path, damaged: Iterable[int] = ()) -> list[Path]:
    """A capture segment and an annotation for each finished record; and a segment for each waveform's period.

    A bench without a receiver gives the transmitted recording alone.
    """
    if not (indices := sorted(set(capture.done) - set(damaged))):
        raise InputError(f"{capture.path}: has no finished record to export")
    paths, rows = sigmf_paths(name), [capture.row(index) for index in indices]
    segments = [{"core:frequency": row["carrier_hz"], "core:datetime": row["time_utc"]} for row in rows]
    notes = [
        {"core:label": row["kind"], "fdhil:record": index}
        | {f"fdhil:{k}": v for k, v in row.items() if not isinstance(v, list) and not _missing(v) and k != "checksum"}
        for index, row in zip(indices, rows, strict=True)
    ]
    rates_hz = [capture.campaign_at(index).waveform.sample_rate_hz for index in indices]
    kinds = {row["waveform"]: capture.campaign_at(i).waveform.kind for i, row in zip(indices, rows, strict=True)}
    sent_at_hz = {}
    for note, row, rate_hz in zip(notes, rows, rates_hz, strict=True):
        note["fdhil:sample_rate_hz"] = sent_at_hz[row["waveform"]] = sent_at_hz[row["far_waveform"]] = rate_hz
    # SigMF has one rate for a whole recording. Where the rate was swept, only the annotations give it.
    common = {"core:sample_rate": rates_hz[0]} if len(set(rates_hz)) == 1 else {}
    written = []
    if capture.acquisition["has_receiver"]:
        _recording(capture, paths[:2], "Received", common, map(capture.iq, indices), segments, notes)
        written += paths[:2]
    if slots := capture.waveforms_done:
        notes = [
            {"core:label": "one period", "fdhil:waveform": slot}
            | ({"fdhil:sample_rate_hz": sent_at_hz[slot]} if slot in sent_at_hz else {})
            | ({"fdhil:waveform_kind": kinds[slot]} if slot in kinds else {})
            for slot in slots
        ]
        _recording(capture, paths[2:], "Transmitted", common, map(capture.waveform, slots), [{} for _ in slots], notes)
        written += paths[2:]
    return written


def _missing(value: object) -> bool:
    return isinstance(value, float) and not math.isfinite(value)


def _recording(
    capture: Capture,
    paths: list[Path],
    what: str,
    common: dict[str, float],
    pieces: Iterable[Counts],
    segments: list[dict[str, Any]],
    notes: list[dict[str, Any]],
) -> None:
    from sigmf import SigMFFile

    radio, start = capture.setup["instruments"][capture.bench.one("radio")], 0
    description = "SIMULATED. " * capture.simulated + f"{what} samples of an fdhil campaign. {capture.campaign.name}"
    about: dict[str, Any] = {
        "core:datatype": "ci16_le",
        **common,
        "core:description": description.strip(),
        "core:hw": f"{radio['model']} {radio['serial']}",
        "core:recorder": f"fdhil {__version__}",
        "core:extensions": [{"name": "fdhil", "version": "1.0.0", "optional": True}],
        "fdhil:simulated": capture.simulated,
    }
    with new_file(paths[1]) as draft, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with draft.open("wb") as file:
            for samples, segment, note in zip(pieces, segments, notes, strict=True):
                file.write(samples.astype("<i2").tobytes())
                segment["core:sample_start"] = start
                note |= {"core:sample_start": start, "core:sample_count": len(samples)}
                start += len(samples)
        about["core:sha512"] = SigMFFile(global_info=about, data_file=draft).calculate_hash()
    about = SigMFFile(global_info=about).get_global_info()  # With the version of the standard.
    recording = SigMFFile({"global": about, "captures": segments, "annotations": notes})
    recording.validate()
    write_text(paths[0], recording.dumps())


def write_compressed(capture: Capture, path: Path) -> None:
    """The records that were finished when `capture` was opened. The copy replays the same, but cannot be resumed."""
    finished = {"records": capture.done, "waveforms": capture.waveforms_done}
    with new_file(path) as draft, contextlib.ExitStack() as files:
        source, copy = files.enter_context(open_hdf5(capture.path)), files.enter_context(h5py.File(draft, "w"))
        copy.attrs.update(source.attrs)
        for name in ("setup", "plan"):
            source.copy(name, copy)
        copy.create_dataset("log", data=source["log"][()], compression="gzip").attrs.update(source["log"].attrs)
        for group, indices in finished.items():
            for name, dataset in source[group].items():
                chunks = (1, *dataset.shape[1:]) if dataset.ndim > 1 else True
                new = copy.create_dataset(
                    f"{group}/{name}", dataset.shape, dataset.dtype, chunks=chunks, compression="gzip", shuffle=True
                )
                new.attrs.update(dataset.attrs)
                if dataset.ndim > 1:
                    for index in indices:
                        new[index] = dataset[index]
                elif indices:
                    new[indices] = dataset[indices]
