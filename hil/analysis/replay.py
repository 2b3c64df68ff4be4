"""A capture's results. A live run is analysed by this too, so there is one analysis."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

from hil.analysis.columns import TABLES, as_dataset
from hil.analysis.fits import Fit, fit_model
from hil.analysis.link import LinkPoint, with_eta_r
from hil.analysis.null import NullPoint
from hil.analysis.points import Measured, Point, mean_of, measure, publish
from hil.analysis.records import ANALYSED_KINDS, Analysed, analyse, noise_floors, tasks
from hil.analysis.samples import Method
from hil.analysis.search import SearchResult, search_results
from hil.analysis.splitting import Splitting, does_splitting_pay, summary
from hil.analysis.uncertainty import Estimate
from hil.analysis.verdicts import Finding, judge_dc, judge_residual
from hil.cancellation.cancellers import canceller_name
from hil.cancellation.tracking import is_tracked
from hil.capture.reader import Capture
from hil.errors import InputError
from hil.model.montecarlo import Mapper

if TYPE_CHECKING:
    import xarray

_SNR_MISS_DB = 5.0
_ALIGNED_SAMPLES = 4.0


@dataclass(frozen=True)
class Drift:
    """The spread of the reference point over the run, highest less lowest."""

    carrier_hz: float
    references: int
    received_db: float
    residual_db: float | None
    dc_db: float | None


@dataclass(frozen=True)
class Results:
    name: str
    simulated: bool
    complete: bool
    calibrated: bool
    radio_link: str
    canceller: str
    mode: str
    points: list[Point]
    """One for each finished point, repeats apart."""
    settings: list[Point]
    """One for each carrier, P and rho: the mean of its repeats."""
    fit: Fit
    findings: dict[str, Finding]
    splitting: list[Splitting]
    splitting_text: str
    links: list[LinkPoint]
    nulls: list[NullPoint]
    searches: list[SearchResult]
    drift: list[Drift]
    damaged: list[int]
    """Records that fail their checksum, and are left out."""
    faults: int
    notes: list[str]

    @property
    def verdict(self) -> dict[str, str]:
        return {name: finding.verdict for name, finding in self.findings.items()}

    def to_json(self) -> dict[str, Any]:
        """What `hil replay --json` prints."""
        return asdict(self) | {"verdict": self.verdict}

    def to_xarray(self, table: str = "points") -> "xarray.Dataset":
        """The points, settings, links or nulls, on a grid of the settings as asked. NaN was not measured."""
        if table not in TABLES:
            raise InputError(f"no table is called {table!r}; choose one of {', '.join(TABLES)}")
        texts = {"name": self.name, "canceller": self.canceller, "notes": " ".join(self.notes)}
        # As numbers, since NetCDF has no bool.
        flags = {name: int(getattr(self, name)) for name in ("simulated", "complete", "calibrated")}
        verdicts = {f"verdict_{name}": verdict for name, verdict in self.verdict.items()}
        return as_dataset(table, getattr(self, table), texts | flags | verdicts)


def replay(capture: Capture, canceller: str = "auto", mode: str = "static", mapper: Mapper = map) -> Results:
    method = Method(canceller_name(canceller), is_tracked(mode))
    damaged: dict[int, str] = {}
    noise = noise_floors(capture, damaged)
    work = tasks(capture, capture.indices(*ANALYSED_KINDS), method, noise, damaged)
    analysed = list(mapper(analyse, work))
    for index in capture.indices("sounding"):
        if not capture.intact(index):
            damaged[index] = f"record {index} fails its checksum"
    results = assemble(capture, analysed, noise, damaged, method)
    splitting = does_splitting_pay(results.settings, results.fit.leakage_db, capture.campaign, mapper)
    return replace(results, splitting=splitting, splitting_text=summary(splitting))


def assemble(
    capture: Capture,
    analysed: Sequence[Analysed],
    noise: dict[float, Estimate],
    damaged: dict[int, str],
    method: Method,
) -> Results:
    """What follows from the records' own results, but for the Monte Carlo of "does splitting pay?"."""
    campaign, acquisition = capture.campaign, capture.setup["acquisition"]
    calibrated = capture.setup["calibration"] is not None
    measured = []
    for one in analysed:
        if one.samples:
            row = {key: value for key, value in capture.row(one.index).items() if not isinstance(value, list)}
            measured.append(measure(one.index, row, one.samples, noise.get(row["carrier_hz"]), acquisition, calibrated))
    links = with_eta_r([point for one in analysed for point in one.links])
    points = [point for point in measured if point.row["kind"] != "reference"]
    means = [mean_of(group, noise.get(group[0].row["carrier_hz"])) for group in _grouped(points)]
    settings, fit = [publish(point, campaign.model) for point in means], fit_model(means)
    return Results(
        name=campaign.name,
        simulated=capture.simulated,
        complete=capture.complete and not damaged,
        calibrated=calibrated,
        radio_link=acquisition["radio_link"],
        canceller=method.canceller,
        mode="tracked" if method.tracked else "static",
        points=[publish(point, campaign.model) for point in points],
        settings=settings,
        fit=fit,
        splitting=[],
        splitting_text="",
        links=links,
        nulls=[one.null for one in analysed if one.null],
        searches=search_results([one.probe for one in analysed if one.probe], campaign),
        findings={"sic_residual": judge_residual(means, campaign), "harvested_dc": judge_dc(means, campaign)},
        drift=[_drift(group) for group in _grouped([p for p in measured if p.row["kind"] == "reference"])],
        damaged=sorted(damaged),
        faults=sum(event["event"] == "fault" for event in capture.log()),
        notes=_notes(capture, calibrated, damaged) + _link_notes(links),
    )


def _grouped(points: Sequence[Measured]) -> list[list[Measured]]:
    def setting(point: Measured) -> tuple[float, ...]:
        return point.row["carrier_hz"], point.row["tx_power_dbm"], point.row["rho"]

    return [list(group) for _, group in itertools.groupby(sorted(points, key=setting), key=setting)]


def _drift(references: Sequence[Measured]) -> Drift:
    def spread(estimates: Sequence[Estimate | None]) -> float | None:
        values = [estimate.value_db for estimate in estimates if estimate]
        return max(values) - min(values) if values else None

    received = [point.samples.received_db for point in references]
    residual_db, dc_db = spread([p.residual for p in references]), spread([p.dc for p in references])
    return Drift(references[0].row["carrier_hz"], len(references), max(received) - min(received), residual_db, dc_db)


def _notes(capture: Capture, calibrated: bool, damaged: dict[int, str]) -> list[str]:
    notes = []
    if capture.simulated:
        notes.append("SIMULATED: these data come from the simulated bench, not from hardware.")
    if capture.setup["acquisition"]["radio_link"] != "libiio":
        notes.append("libiio was missing, so the radio was attached in-process and not over its wire protocol.")
    if not calibrated:
        notes.append("Uncalibrated: P and the arms' losses are the bench file's stated values.")
    if capture.campaign.null:
        notes.append("The radio's own receiver stands in for the attached node, behind an emulated channel.")
    if not capture.complete:
        notes.append(
            f"Incomplete: {len(capture.done)} of {len(capture.plan)} records. If the run has ended, "
            "`hil run --resume` takes the rest."
        )
    for index, problem in sorted(damaged.items()):
        step = capture.plan[index]
        asked = "" if math.isnan(step["rho"]) else f" (P = {step['tx_power_dbm']:g} dBm, rho = {step['rho']:g})"
        notes.append(f"Record {index}{asked} is left out: {problem.rpartition(': ')[2]}.")
    return notes


def _link_notes(links: Sequence[LinkPoint]) -> list[str]:
    notes = []
    if lost := {point.index for point in links if point.snr_db is None}:
        notes.append(f"The far end could not be decoded in {len(lost)} record(s), which give no rate.")
    if max((abs(point.block_offset_samples or 0) for point in links), default=0) > _ALIGNED_SAMPLES:
        notes.append(
            "The two radios' blocks are not aligned, as the model's are, and their offset differs between records. "
            "Against a residual that moves a rate by more than its interval; take repeats before you compare rates."
        )
    misses_db = [point.snr_db - point.planned_snr_db for point in links if point.snr_db and not point.saturated]
    if abs(worst_db := max(misses_db, key=abs, default=0.0)) > _SNR_MISS_DB:
        notes.append(
            f"The far end arrived up to {abs(worst_db):.0f} dB {'above' if worst_db > 0 else 'below'} the model's SNR; "
            "check far_end.pad_db. The model is evaluated at the measured SNR."
        )
    return notes
