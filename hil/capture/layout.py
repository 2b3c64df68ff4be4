"""The capture format, version 2. captures/README.md describes it for other readers."""

import zlib
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.tuning.heard import BANDS

FORMAT = "fdhil-capture"
VERSION = 2
LOAD_SWEEP_POINTS = 32

Row = dict[str, Any]

PLAN_FIELDS: dict[str, tuple[str, str]] = {
    "kind": ("S16", "noise, point, reference, search, sounding or null"),
    "carrier_hz": ("<f8", "Hz; as asked"),
    "tx_power_dbm": ("<f8", "dBm; P as asked; NaN with the transmitter off"),
    "rho": ("<f8", "1; as asked; NaN with the transmitter off, and in /plan where a search chooses it"),
    "repeat": ("<i4", "counts from 0"),
    "waveform": ("<i4", "row of /waveforms that the radio sends; -1 for none"),
    "far_waveform": ("<i4", "row of /waveforms that the far end sends; -1 for none"),
    "variant": ("<i4", "entry of /setup/variants: the values of the swept axes"),
    "floor": ("<i4", "records with the same number share a receiver setting, and so a noise floor"),
    "samples": ("<i4", "how many samples of its row of /records/iq the record fills; zeros follow"),
}
RECORD_FIELDS: dict[str, tuple[str, str]] = PLAN_FIELDS | {
    "time_utc": ("S24", "ISO 8601; when the readings were complete"),
    "faults": ("<i4", "failed exchanges and retakes before this record was good"),
    "carrier_read_hz": ("<f8", "Hz; the transmit LO as read back"),
    "sample_rate_read_hz": ("<f8", "Hz; as read back"),
    "rx_gain_read_db": ("<f8", "dB; as read back"),
    "tx_gain_db": ("<f8", "dB; as set"),
    "tx_gain_read_db": ("<f8", "dB; as read back"),
    "far_tx_gain_db": ("<f8", "dB; as set"),
    "far_tx_gain_read_db": ("<f8", "dB; as read back"),
    "rx_attenuation_db": ("<f8", "dB; as set"),
    "rx_attenuation_read_db": ("<f8", "dB; as read back after the readings"),
    "harvest_attenuation_db": ("<f8", "dB; as set"),
    "harvest_attenuation_read_db": ("<f8", "dB; as read back after the readings"),
    "tx_power_achieved_dbm": ("<f8", "dBm; P from the gain and the calibration or bench file"),
    "rho_achieved": ("<f8", "1; the receiver's gain over the most that the split controls can give it"),
    "rho_error_db": ("<f8", "dB; bound on the error of rho_achieved"),
    "harvest_share": ("<f8", "1; the achieved 1 - rho: the rectifier's gain over the most that it can get"),
    "harvest_share_error_db": ("<f8", "dB; bound on the error of harvest_share"),
    "harvest_gain_db": ("<f8", "dB; k: from the circulator, or else from P, to the rectifier at a share of 1"),
    "receive_gain_db": ("<f8", "dB; from the circulator to the receiver at rho = 1"),
    "sensor_to_rectifier_db": ("<f8", "dB; the rectifier's input over the sensor's"),
    "rx_full_scale_dbm": ("<f8", "dBm; the receiver's input that fills the ADC"),
    "rf_power_w": ("<f8", "W; the power sensor's reading; NaN without one"),
    "dc_voltage_v": ("<f8", "V; the DC meter's reading; NaN without one"),
    "dc_power_w": ("<f8", "W; into the load; NaN without a DC meter"),
    "dc_floor_w": ("<f8", "W; bound on the error of dc_power_w that does not scale with it"),
    "load_sweep_v": (f"({LOAD_SWEEP_POINTS},)<f8", "V; operating points tried; NaN past the last"),
    "load_sweep_w": (f"({LOAD_SWEEP_POINTS},)<f8", "W; DC power at those points"),
    "load_ohm": ("<f8", "ohm; the rectifier's load; NaN without a DC meter"),
    "control_set": ("<f8", "as set, in each control's own unit; one for each of the controls in /setup/acquisition"),
    "control_read": ("<f8", "as read back after the readings; one for each of the controls"),
    "sensor_w": ("<f8", "W; one reading for each of the sensors in /setup/acquisition"),
    "echo_db": ("<f8", "dB; the circulator's output over P, as heard with the taps closed; NaN without taps"),
    "tuned_db": ("<f8", "dB; the same with the taps tuned, in the tuning record that chose their setting"),
    "tuning_records": ("<i4", "rows of /tuning/table that were taken for this record"),
    "checksum": ("<u4", "CRC-32 of this row's other bytes, then of its IQ"),
}
_BY_BAND = f"({BANDS},)<f8"
TUNING_FIELDS: dict[str, tuple[str, str]] = {
    "record": ("<i4", "row of /plan that it was taken for"),
    "time_utc": ("S24", "ISO 8601"),
    "epoch": ("<i4", "how often the echo had been found to have drifted, at this carrier and bandwidth"),
    "tx_power_dbm": ("<f8", "dBm; P from the gain and the calibration or bench file; NaN with the transmitter off"),
    "rx_gain_db": ("<f8", "dB; as set"),
    "path_gain_db": ("<f8", "dB; from the circulator to the receiver, at this rho"),
    "control_set": RECORD_FIELDS["control_set"],
    "band_w": (_BY_BAND, "W; at the receiver, in equal parts of the signal's band, lowest first"),
    "band_share": (_BY_BAND, "1; of the waveform's power in each part; 0 where it has under a hundredth"),
    "band_centre": (_BY_BAND, "1; the mean frequency of that power, over half the band's width"),
    "band_spread": (_BY_BAND, "1; its standard deviation, likewise"),
    "checksum": ("<u4", "CRC-32 of this row's other bytes"),
}
PLAN = np.dtype([(name, code) for name, (code, _) in PLAN_FIELDS.items()])
_SHAPE = "_shape"


def record_dtype(controls: int = 0, sensors: int = 0) -> np.dtype[np.void]:
    """A row of /records/table. HDF5 has no empty arrays, so a list of nothing holds one NaN."""
    return _dtype(RECORD_FIELDS, {"control_set": controls, "control_read": controls, "sensor_w": sensors})


def tuning_dtype(controls: int) -> np.dtype[np.void]:
    return _dtype(TUNING_FIELDS, {"control_set": controls})


def _dtype(fields: Mapping[str, tuple[str, str]], lengths: Mapping[str, int]) -> np.dtype[np.void]:
    return np.dtype(
        [(name, f"({max(1, lengths[name])},){code}" if name in lengths else code) for name, (code, _) in fields.items()]
    )


def floor_at_gain(planned: int, gain_db: float) -> int:
    """With automatic gain, a record's `floor` is not the plan's: there is one for each gain."""
    return 1000 * (planned + 1) + 200 + round(4 * gain_db)


def utc_now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def row_checksum(row: bytes) -> int:
    return zlib.crc32(row[:-4])


def record_checksum(row: bytes, iq: NDArray[np.int16]) -> int:
    return zlib.crc32(np.ascontiguousarray(iq, "<i2").data, row_checksum(row))


def waveform_checksum(samples: NDArray[np.int16], content: bytes) -> int:
    return zlib.crc32(content, zlib.crc32(np.ascontiguousarray(samples, "<i2").data))


def as_content(arrays: Mapping[str, Any]) -> NDArray[np.void]:
    """Arrays by name as one row of /waveforms/content."""
    values = {name: np.asarray(array) for name, array in arrays.items()}
    fields = [(name, value.dtype.newbyteorder("<"), value.shape) for name, value in values.items()]
    return np.array(tuple(values.values()), dtype=fields)


def common_content(dtypes: Sequence[np.dtype[np.void]]) -> np.dtype[np.void]:
    """A row that holds any of these. An array whose shape varies takes the largest; NAME_shape gives its own."""
    fields: list[tuple[str, Any, tuple[int, ...]]] = []
    for name in dtypes[0].names or ():
        shapes = {dtype[name].shape for dtype in dtypes}
        largest = tuple(map(max, zip(*shapes, strict=True)))
        fields.append((name, np.result_type(*(dtype[name].base for dtype in dtypes)).newbyteorder("<"), largest))
        if len(shapes) > 1:
            fields.append((name + _SHAPE, "<i4", (len(largest),)))
    return np.dtype(fields)


def pack_content(content: NDArray[np.void] | None, dtype: np.dtype[np.void]) -> bytes:
    row = np.zeros((), dtype)
    for name in () if content is None else content.dtype.names or ():
        assert content is not None
        shape = content[name].shape
        row[name][tuple(map(slice, shape))] = content[name]
        if name + _SHAPE in (dtype.names or ()):
            row[name + _SHAPE] = shape
    return row.tobytes()


def unpack_content(row: Any) -> dict[str, Any]:
    arrays = {name: np.array(row[name]) for name in row.dtype.names or ()}
    for name in [name for name in arrays if name + _SHAPE in arrays]:
        arrays[name] = np.array(arrays[name][tuple(map(slice, arrays.pop(name + _SHAPE)))])
    return arrays


def log_bytes(records: int) -> int:
    return 2**18 + 2**10 * records


def file_bytes(records: int, samples: int, waveforms: int, period: int, content_bytes: int = 0) -> int:
    """The size of a capture, within a few kilobytes of metadata."""
    per_record = 4 * samples + record_dtype().itemsize + PLAN.itemsize + 1
    return records * per_record + waveforms * (4 * period + content_bytes) + log_bytes(records) + 2**17
