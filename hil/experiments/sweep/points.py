"""From a record's readings to the paper's quantities, each with its errors."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hil.analysis.samples import Cancelled
from hil.analysis.uncertainty import DB_PER_NEPER, Estimate, Interval, average, combine
from hil.capture.layout import Row
from hil.model.laws import StepResidual, saturated
from hil.settings.campaign import Model
from hil.settings.swept import Swept
from hil.units import dbm_to_w, from_db, to_db

_RESOLVED = 10.0
"""A meter's reading enters a ratio only if it is this many times the meter's floor."""
_METER_NOISE_DB = 0.005
_FAR_DB = 3.0
"""A rectifier's efficiency at one level says little about a level that is further away than this."""
UNHEARD = Cancelled(False, None, math.nan, None)
"""The samples of a bench without a receiver."""
WITH_INTERVALS = (
    "rho_p_dbm",
    "residual_over_noise_db",
    "total_cancellation_db",
    "dc_power_w",
    "model_dc_power_w",
    "rectifier_input_w",
    "beta",
    "eta_e",
    "eta_e_lossless",
)


@dataclass(frozen=True)
class Measured:
    """One record, or the mean of a setting's repeats. Powers are in dBW, but for P and rho P in dBm.

    What needs a part that the bench lacks is None.
    """

    index: int
    row: Row
    samples: Cancelled
    tx_power: Estimate
    rho_p: Estimate | None
    harvest_gain: Estimate | None
    """The common loss k."""
    offered: Estimate | None
    """k (1 - rho) P: what the rectifier would get from a leakage of 0 dB."""
    has_rectifier: bool
    has_leakage: bool
    """Whether a circulator's leakage lies on the way to the rectifier."""
    harvests: bool
    """False at rho = 1 where that closes the way to the rectifier."""
    sensors_w: dict[str, float | None]
    load_ohm: float | None
    rx_gain_db: float | None
    noise: Estimate | None
    """At the receiver's input in dBm, with the transmitter off and at this point's gain."""
    residual: Estimate | None
    """Residual and noise, over `noise`."""
    rectifier_input: Estimate | None
    dc: Estimate | None
    leakage: Estimate | None
    dc_power_w: float | None
    dc_interval_w: Interval | None
    analog_db: float | None
    total: Estimate | None
    """P over the residual and noise, less what a wanted signal loses too."""
    tuning_records: int
    repeats: int = 1

    @property
    def left_at_input(self) -> Estimate | None:
        """Residual and noise at the receiver's input in dBm, which is comparable between gains."""
        return self.samples.residual + Estimate(self.row["rx_full_scale_dbm"]) if self.samples.residual else None

    @property
    def beta(self) -> Estimate | None:
        return self.dc - self.rectifier_input if self.dc and self.rectifier_input else None

    @property
    def eta_e(self) -> Estimate | None:
        return self.dc - self.tx_power + Estimate(30.0) if self.dc else None


def measure(
    index: int,
    row: Row,
    samples: Cancelled,
    noise: Estimate | None,
    acquisition: Mapping[str, Any],
    calibrated: bool,
) -> Measured:
    bounds = defaultdict[str, Mapping[str, float]](dict, acquisition["error_bounds_db"])
    tx_power = Estimate(row["tx_power_achieved_dbm"], bounds["tx_power"])
    rho_p = harvest_gain = offered = leakage = rectifier_input = None
    if acquisition["has_receiver"]:
        rho_p = tx_power + Estimate(to_db(row["rho_achieved"]), {"receive steps": row["rho_error_db"]})
    if math.isfinite(row["harvest_gain_db"]) and math.isfinite(row["harvest_share"]):
        harvest_gain = Estimate(row["harvest_gain_db"], bounds["harvest_gain"])
        share = Estimate(to_db(row["harvest_share"]), {"harvest steps": row["harvest_share_error_db"]})
        offered = tx_power + harvest_gain + share - Estimate(30.0)

    sensed = _reading(row["rf_power_w"], acquisition["sensor_floor_w"], bounds["sensor"], "sensor floor")
    heard = not samples.saturated and (samples.cancellation_db or 0) > 15
    if sensed and math.isfinite(row["sensor_to_rectifier_db"]):
        rectifier_input = sensed + Estimate(row["sensor_to_rectifier_db"], bounds["sensor_to_rectifier"])
        leakage = rectifier_input - offered if offered else None
    elif rho_p and calibrated and heard and math.isnan(row["rf_power_w"] + row["sensor_to_rectifier_db"]):
        received = Estimate(samples.received_db + row["rx_full_scale_dbm"] - row["receive_gain_db"], sigma_db=0.02)
        leakage = received - rho_p - Estimate(0.0, bounds["receiver"])

    analog_db = total = None
    if rho_p and not samples.saturated:
        uncancelled = rho_p + Estimate(row["receive_gain_db"] - row["rx_full_scale_dbm"], bounds["receiver"])
        total = uncancelled - samples.residual if samples.residual else None
        # A record that holds a far end's signal too does not show our own alone.
        left_db = row["tuned_db"] if row["far_waveform"] >= 0 else samples.received_db - uncancelled.value_db
        analog_db = _known(row["echo_db"] - left_db)

    dc_w, dc_interval_w = None, None
    if not math.isnan(row["dc_power_w"]):
        dc_w = float(row["dc_power_w"])
        error_w = abs(dc_w) * (from_db(Estimate(0.0, bounds["dc_meter"], _METER_NOISE_DB).half_width_db) - 1)
        dc_interval_w = (dc_w - error_w - row["dc_floor_w"], dc_w + error_w + row["dc_floor_w"])
    dc = _reading(row["dc_power_w"], row["dc_floor_w"], bounds["dc_meter"], "meter floor")
    return Measured(
        index,
        row,
        samples,
        tx_power,
        rho_p,
        harvest_gain,
        offered,
        acquisition["has_rectifier"],
        acquisition["has_leakage"],
        not acquisition["rho_sets_harvest"] or row["rho"] < 1 or row["harvest_share"] > 0.5,
        dict(zip(acquisition["sensors"], map(_known, row["sensor_w"]), strict=True)),
        _known(row["load_ohm"]),
        _known(row["rx_gain_read_db"]) if rho_p else None,
        noise + Estimate(row["rx_full_scale_dbm"]) if noise else None,
        samples.residual - noise if samples.residual and noise else None,
        rectifier_input,
        dc,
        leakage if acquisition["has_leakage"] else None,
        dc_w,
        dc.interval if dc else dc_interval_w,
        analog_db,
        total,
        row["tuning_records"],
    )


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _reading(power_w: float, floor_w: float | None, bounds_db: Mapping[str, float], name: str) -> Estimate | None:
    if floor_w is None or not power_w > _RESOLVED * floor_w:
        return None
    bounds = {source: -bound for source, bound in bounds_db.items()}  # A meter that reads high means less power.
    return Estimate(to_db(power_w), bounds | {name: DB_PER_NEPER * floor_w / power_w}, _METER_NOISE_DB)


def _plain_mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) / len(known) if known else None


def _mean_noise(repeats: Sequence[Measured]) -> Estimate | None:
    """Repeats at one gain share their noise floor, so its error does not average away."""
    floors = {point.row["floor"]: point.noise for point in repeats if point.noise}
    if not all(point.noise for point in repeats):
        return None
    counts = Counter(point.row["floor"] for point in repeats)
    return combine(list(floors.values()), [counts[floor] / len(repeats) for floor in floors])


def mean_of(repeats: Sequence[Measured]) -> Measured:
    """The mean of one setting's repeats, taken at the receiver's input because their gains may differ."""
    if len(repeats) == 1:
        return repeats[0]

    def mean(values: Sequence[Estimate | None]) -> Estimate | None:
        known = [value for value in values if value]
        return average(known) if len(known) == len(values) else None

    first, dc = repeats[0], mean([point.dc for point in repeats])
    left, noise = mean([point.left_at_input for point in repeats]), _mean_noise(repeats)
    spans = [end for point in repeats for end in point.dc_interval_w or ()]
    samples = Cancelled(
        any(point.samples.saturated for point in repeats),
        _plain_mean([point.samples.cancellation_db for point in repeats]),
        sum(point.samples.received_db for point in repeats) / len(repeats),
        left - Estimate(first.row["rx_full_scale_dbm"]) if left else None,
        _plain_mean([point.samples.tracked_cancellation_db for point in repeats]),
    )
    return replace(
        first,
        samples=samples,
        rx_gain_db=_plain_mean([point.rx_gain_db for point in repeats]),
        noise=noise,
        residual=left - noise if left and noise else None,
        rectifier_input=mean([point.rectifier_input for point in repeats]),
        dc=dc,
        leakage=mean([point.leakage for point in repeats]),
        dc_power_w=dc.linear if dc else _plain_mean([point.dc_power_w for point in repeats]),
        dc_interval_w=dc.interval if dc else (min(spans), max(spans)) if spans else None,
        sensors_w={name: _plain_mean([point.sensors_w[name] for point in repeats]) for name in first.sensors_w},
        load_ohm=_plain_mean([point.load_ohm for point in repeats]),
        analog_db=_plain_mean([point.analog_db for point in repeats]),
        total=mean([point.total for point in repeats]),
        tuning_records=sum(point.tuning_records for point in repeats),
        repeats=len(repeats),
    )


def model_residual_db(model: Model, rho_p_dbm: float) -> float:
    """Residual and noise over noise; infinite in saturation."""
    law, rho_p_mw = StepResidual(model.p_th_dbm, model.p_sat_dbm), from_db(rho_p_dbm)
    return math.inf if saturated(law, rho_p_mw) else to_db(1 + float(law.over_noise(rho_p_mw)))


def model_dc(model: Model, point: Measured) -> Estimate | None:
    """beta alpha_c (1 - rho) P, through this bench's loss k. Without a circulator there is no alpha_c."""
    if not (point.has_rectifier and point.offered):
        return None
    return point.offered + Estimate(model.leakage_db * point.has_leakage + to_db(model.beta))


def papers_input_dbm(model: Model, point: Measured) -> float | None:
    """alpha_c (1 - rho) P: what the paper's rectifier gets, with no loss on the way."""
    if not (point.has_leakage and point.offered and point.harvest_gain):
        return None
    return point.offered.value_db - point.harvest_gain.value_db + model.leakage_db + 30


def is_extrapolated(model: Model, point: Measured) -> bool | None:
    """Whether the rectifier worked far from the level that `eta_e_lossless` speaks of."""
    if point.dc_power_w is None or not point.harvest_gain:
        return None
    offsets_db = [point.harvest_gain.value_db]
    if point.rectifier_input and (paper_dbm := papers_input_dbm(model, point)) is not None:
        offsets_db.append(point.rectifier_input.value_db + 30 - paper_dbm)
    return bool(max(map(abs, offsets_db)) > _FAR_DB)


@dataclass(frozen=True)
class Point:
    """The results of one record or one setting. None is what the data cannot show."""

    index: int
    carrier_hz: float
    repeat: int
    repeats: int
    tx_power_dbm: float
    tx_power_achieved_dbm: float
    rho: float
    rho_achieved: float | None
    rho_p_dbm: float | None
    harvest_share: float | None
    saturated: bool
    cancellation_db: float | None
    tracked_cancellation_db: float | None
    residual_over_noise_db: float | None
    model_residual_over_noise_db: float | None
    dc_power_w: float | None
    model_dc_power_w: float | None
    rectifier_input_w: float | None
    beta: float | None
    eta_e: float | None
    eta_e_lossless: float | None
    model_eta_e_lossless: float | None
    load_ohm: float | None
    eta_e_lossless_extrapolated: bool | None
    rx_gain_db: float | None
    """As read back; for a setting, the mean over its repeats."""
    rx_noise_dbm: float | None
    """In the signal's band at the receiver's input, at that gain."""
    rx_headroom_db: float | None
    """How far the mean received power is below the ADC's full scale."""
    analog_cancellation_db: float | None
    """None on a bench without an analog canceller."""
    total_cancellation_db: float | None
    tuning_records: int
    """For a setting, the sum over its repeats."""
    sensors_w: dict[str, float | None]
    """Each power sensor's own reading, by its name."""
    swept: Swept
    intervals: dict[str, Interval | None]
    """95 %, by the name of the value."""
    papr_db: float | None = None
    """The peak-to-average power ratio of what the DAC was given."""
    too_poor_to_train: bool = False
    """If so, the cancellation and the residual hold for this waveform's own samples alone."""


def publish(point: Measured, model: Model) -> Point:
    row, residual = point.row, point.residual
    expected_db = model_residual_db(model, point.rho_p.value_db) if point.rho_p else math.nan
    expected_dc, tx_power_w = model_dc(model, point), dbm_to_w(point.tx_power.value_db)
    loss = point.harvest_gain.linear if point.harvest_gain else math.nan
    lossless = point.eta_e - point.harvest_gain if point.eta_e and point.harvest_gain else None
    ratios = {
        "rectifier_input_w": point.rectifier_input,
        "beta": point.beta,
        "eta_e": point.eta_e,
        "eta_e_lossless": lossless,
        "model_dc_power_w": expected_dc,
    }
    intervals = {name: estimate.interval if estimate else None for name, estimate in ratios.items()} | {
        "rho_p_dbm": point.rho_p.interval_db if point.rho_p else None,
        "residual_over_noise_db": residual.interval_db if residual else None,
        "total_cancellation_db": point.total.interval_db if point.total else None,
        "dc_power_w": point.dc_interval_w,
    }
    eta_e = None if point.dc_power_w is None else point.dc_power_w / tx_power_w
    if point.dc_interval_w and not point.dc:  # Too little to resolve: the meter's floor is all the error.
        low, high = (end / tx_power_w for end in point.dc_interval_w)
        intervals |= {"eta_e": (low, high), "eta_e_lossless": (low / loss, high / loss) if point.harvest_gain else None}
    return Point(
        index=point.index,
        carrier_hz=row["carrier_hz"],
        repeat=row["repeat"],
        repeats=point.repeats,
        tx_power_dbm=row["tx_power_dbm"],
        tx_power_achieved_dbm=row["tx_power_achieved_dbm"],
        rho=row["rho"],
        rho_achieved=row["rho_achieved"] if point.rho_p else None,
        rho_p_dbm=point.rho_p.value_db if point.rho_p else None,
        harvest_share=_known(row["harvest_share"]),
        saturated=point.samples.saturated,
        cancellation_db=point.samples.cancellation_db,
        tracked_cancellation_db=point.samples.tracked_cancellation_db,
        residual_over_noise_db=residual.value_db if residual else None,
        model_residual_over_noise_db=_known(expected_db),
        dc_power_w=point.dc_power_w,
        model_dc_power_w=expected_dc.linear if expected_dc else None,
        rectifier_input_w=point.rectifier_input.linear if point.rectifier_input else None,
        beta=point.beta.linear if point.beta else None,
        eta_e=eta_e,
        eta_e_lossless=None if eta_e is None else _known(eta_e / loss),
        model_eta_e_lossless=expected_dc.linear / tx_power_w / loss if expected_dc else None,
        load_ohm=point.load_ohm,
        eta_e_lossless_extrapolated=is_extrapolated(model, point),
        rx_gain_db=point.rx_gain_db,
        rx_noise_dbm=_known(point.noise.value_db) if point.noise else None,
        rx_headroom_db=_known(-point.samples.received_db),
        analog_cancellation_db=point.analog_db,
        total_cancellation_db=point.total.value_db if point.total else None,
        tuning_records=point.tuning_records,
        sensors_w=point.sensors_w,
        swept=row["swept"],
        intervals=intervals,
    )
