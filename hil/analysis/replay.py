"""A capture's results. A live run is analysed by this too, so there is one analysis."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

from hil.analysis.columns import as_dataset
from hil.analysis.compared import Compared, compare
from hil.analysis.experiment import Analysed, Floors, Found, analyses, result_tables
from hil.analysis.records import analyse_all, analysed_records, noise_floors
from hil.analysis.rejection import Rejected, rejected_records
from hil.analysis.samples import Method
from hil.cancellation.choice import Asked, chosen
from hil.cancellation.own import Own
from hil.cancellation.tracking import is_tracked
from hil.capture import version1
from hil.capture.reader import Capture
from hil.errors import InputError
from hil.model.montecarlo import Mapper

if TYPE_CHECKING:
    import xarray

    from hil.experiments.link.results import LinkPoint, LinkSetting
    from hil.experiments.null.analysis import NullPoint
    from hil.experiments.search.analysis import SearchResult
    from hil.experiments.sweep.analysis import Drift, Group
    from hil.experiments.sweep.fits import Fit
    from hil.experiments.sweep.points import Point
    from hil.experiments.sweep.splitting import Splitting
    from hil.experiments.sweep.verdicts import Finding

_NAMED_RECORDS = 10


class _PublicResults:
    """The types of the entries of `Results.found` that the public API promises."""

    points: "list[Point]"
    """One for each finished point, repeats apart."""
    settings: "list[Point]"
    """One for each carrier, P, rho and value of the axes: the mean of its repeats."""
    groups: "list[Group]"
    """The fit and the findings for each combination of the axes' values."""
    fit: "Fit"
    findings: "dict[str, Finding]"
    splitting: "list[Splitting] | None"
    splitting_text: str
    drift: "list[Drift]"
    links: "list[LinkPoint]"
    link_settings: "list[LinkSetting]"
    """One for each setting and link: its repeats pooled, with intervals."""
    nulls: "list[NullPoint]"
    searches: "list[SearchResult]"


@dataclass(frozen=True)
class Results(_PublicResults):
    name: str
    simulated: bool
    complete: bool
    calibrated: bool
    radio_link: str
    canceller: str
    mode: str
    axes: dict[str, list[Any]]
    """The values of each swept key."""
    found: Found
    """The experiments' results. Each is also an attribute, and a key of the JSON."""
    damaged: list[int]
    """Records that fail their checksum, and are left out."""
    faults: int
    notes: list[str]
    cancellers: list[Compared] = field(default_factory=list)
    """One for each, if several were given. All other results are then those of the first."""
    rejected: list[Rejected] = field(default_factory=list)
    """Records with lost or corrupt samples, or in which nothing cancels. They are left out."""

    def __getattr__(self, name: str) -> Any:
        if name not in (found := self.__dict__.get("found", {})):
            raise AttributeError(f"Results has no attribute {name!r}")
        return found[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.found]

    @property
    def verdict(self) -> dict[str, str]:
        return {name: finding.verdict for name, finding in self.findings.items()}

    @property
    def point_count(self) -> int:
        return sum(len(self.found[name]) for name, table in result_tables().items() if table.counts)

    def to_json(self) -> dict[str, Any]:
        """What `hil replay --json` prints."""
        plain = asdict(self)
        found: Found = plain.pop("found")
        if not self.cancellers:
            del plain["cancellers"]
        return plain | found | {"verdict": self.verdict}

    def to_xarray(self, table: str = "points") -> "xarray.Dataset":
        """One table of results, on a grid of the settings as asked. NaN was not measured."""
        if table not in (tables := result_tables()):
            raise InputError(f"no table is called {table!r}; choose one of {', '.join(tables)}")
        texts = {"name": self.name, "canceller": str(self.canceller), "notes": " ".join(self.notes)}
        # As numbers, since NetCDF has no bool.
        flags = {name: int(getattr(self, name)) for name in ("simulated", "complete", "calibrated")}
        verdicts = {f"verdict_{name}": verdict for name, verdict in self.verdict.items()}
        return as_dataset(tables[table], self.found[table], texts | flags | verdicts)


def replay(capture: Capture, canceller: Asked = "auto", mode: str = "static", mapper: Mapper = map) -> Results:
    tracked, names = is_tracked(mode), chosen(canceller)
    for name in names:
        if isinstance(name, Own) and mapper is not map:
            name.pack()  # Fails here with its name, and not inside the pool.
    damaged: dict[int, str] = {}
    noise, indices = noise_floors(capture, damaged), analysed_records(capture)
    each = {name: analyse_all(capture, indices, Method(name, tracked), noise, damaged, mapper) for name in names}
    for index in sorted(set(capture.done) - {*indices, *capture.indices("noise")}):
        if not capture.intact(index):
            damaged[index] = f"record {index} fails its checksum"
    results = assemble(capture, each[names[0]], noise, damaged, Method(names[0], tracked))
    found = dict(results.found)
    for one in analyses().values():
        found |= one.finish(capture, found, mapper)
    return replace(results, found=found, cancellers=compare(capture, each, noise) if len(each) > 1 else [])


def assemble(
    capture: Capture, analysed: Sequence[Analysed], noise: Floors, damaged: dict[int, str], method: Method
) -> Results:
    """What follows quickly from the records' own results."""
    calibrated = capture.setup["calibration"] is not None
    rejected, analysed = rejected_records(capture, analysed), [one for one in analysed if not one.problem]
    found = {
        name: value for one in analyses().values() for name, value in one.results(capture, analysed, noise).items()
    }
    notes = [note for name in capture.campaign.experiments for note in analyses()[name].notes(capture, found)]
    return Results(
        name=capture.campaign.name,
        simulated=capture.simulated,
        complete=capture.complete and not damaged,
        calibrated=calibrated,
        radio_link=capture.acquisition["radio_link"],
        canceller=method.canceller,
        mode="tracked" if method.tracked else "static",
        axes=dict(capture.campaign.sweep.axes),
        found=found,
        damaged=sorted(damaged),
        faults=sum(event["event"] == "fault" for event in capture.log()),
        notes=_notes(capture, calibrated, damaged) + _rejection_notes(capture, rejected) + notes,
        rejected=rejected,
    )


def _notes(capture: Capture, calibrated: bool, damaged: dict[int, str]) -> list[str]:
    notes = []
    if capture.simulated:
        notes.append("SIMULATED: these data come from the simulated bench, not from hardware.")
    if capture.acquisition["radio_link"] != "libiio":
        notes.append("libiio was missing, so the radio was attached in-process and not over its wire protocol.")
    if not calibrated:
        notes.append("Uncalibrated: P and the arms' losses are the bench file's stated values.")
    if capture.version == 1 and (error_db := version1.power_error_db(capture.setup, capture.simulated)):
        notes.append(
            f"The radio sent {abs(error_db):.0f} dB {'more' if error_db > 0 else 'less'} than every P here states, "
            "because the release that took this capture left the transmit filter's gain out of account."
        )
    if not capture.complete:
        notes.append(
            f"Incomplete: {len(capture.done)} of {len(capture.plan)} records. If the run has ended, "
            "`hil run --resume` takes the rest."
        )
    for index, problem in sorted(damaged.items()):
        notes.append(f"{_named(capture, index)} is left out: {problem.rpartition(': ')[2]}.")
    return notes


def _rejection_notes(capture: Capture, rejected: Sequence[Rejected]) -> list[str]:
    notes = [
        f"{_named(capture, one.index)} enters no verdict, fit or gain: {one.text}." for one in rejected[:_NAMED_RECORDS]
    ]
    if more := len(rejected[_NAMED_RECORDS:]):
        notes.append(f"{more} more record(s) are left out likewise; `rejected` in the JSON gives each one's reason.")
    return notes


def _named(capture: Capture, index: int) -> str:
    step = capture.plan[index]
    asked = "" if math.isnan(step["rho"]) else f" (P = {step['tx_power_dbm']:g} dBm, rho = {step['rho']:g})"
    return f"Record {index}{asked}"
