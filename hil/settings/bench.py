"""The bench file: its parts, how they are wired, and the instruments' addresses. See docs/reference.md."""

import re
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, ValidationError, model_validator

from hil.errors import KeyProblem
from hil.network.control import Control
from hil.network.kinds import KINDS
from hil.network.part import Driven, Part
from hil.network.wiring import MAX_PARTS, Reader, Wiring, read_taps, unknown
from hil.quantities import AnyCase, Db, Dbm, LossDb, Number, Section, Seed, Share, one_or_more
from hil.settings import version1
from hil.settings.loading import Problems, SettingsFile, problems_of

RESERVED = ("sweep", "waveform", "model", "verdict", "run", "link", "null", "search")
"""The campaign file's sections. --set tells the two files apart by these names, so no part can have one."""
_LinkFault = Literal["timeout", "late", "cut", "garbled", "dropped", "restart", "short", "overload"]
Fault = Annotated[Literal[_LinkFault, "lost", "spike", "zeros", "stale"], AnyCase]
Names = Annotated[tuple[str, ...], one_or_more]


class Calibration(Section):
    file: str = ""
    sensor: str = ""
    """The power sensor that `hil calibrate` moves. It needs no place in the wiring."""
    sensor_pad_db: LossDb = 30.0
    sensor_pad_tolerance_db: LossDb = 0.1


class Interlock(Section):
    level_margin_db: Annotated[Db, Field(gt=0, le=20)] = 5.0
    isolation_db: LossDb = 45.0


class Simulation(Section):
    preset: Annotated[Literal["pluto", "paper"], AnyCase] = "pluto"
    seed: Seed = 1
    p_th_dbm: Dbm = 20.0
    p_sat_dbm: Dbm = 28.0
    beta: Share = 0.7
    leakage_db: Annotated[Db, Field(lt=0)] | None = None
    echo_db: Annotated[Db, Field(le=0)] | None = None
    part_errors: bool | None = None
    clock_offset_ppm: Annotated[Number, Field(ge=-200, le=200)] = 20.0
    drift_db: Db = 0.0
    echo_drift: Share = 0.0
    phase_noise_deg: Annotated[Number, Field(ge=0, le=30)] | None = None
    phase_noise_shared: Share = 0.0
    fault_rate: Share = 0.0
    faults: tuple[Fault, ...] | None = None
    miswiring: Annotated[Literal["none", "missing_pad", "swapped_arms", "loose_cable"], AnyCase] = "none"
    rectifier_polarity: Annotated[Literal["positive", "negative"], AnyCase] = "positive"
    delays: bool = False
    leftovers: bool = False
    transport: Annotated[Literal["socket", "vxi11", "hislip", "serial", "http"], AnyCase] = "socket"


class Bench(SettingsFile):
    """Every other section is a part, and an attribute of the same name."""

    model_config = ConfigDict(extra="allow")
    kind = "bench"
    newest_version = 2
    wiring: Names | None = None
    power_at: str = version1.POWER_AT
    split: Names | None = None
    taps: tuple[Names, ...] = ()
    calibration: Calibration = Calibration()
    interlock: Interlock = Interlock()
    simulation: Simulation = Simulation()

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    else:

        def __getattr__(self, name):
            if name in version1.NAMES:
                return self.model_extra.get(name)
            return super().__getattr__(name)

    @model_validator(mode="before")
    @classmethod
    def _read_parts(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        data = {key: value for key, value in data.items() if value is not None}
        data = data if "wiring" in data else data | {k: data.get(k, v) for k, v in version1.NO_PAD.items()}
        sections = {name: value for name, value in data.items() if name not in cls.model_fields}
        if len(sections) > MAX_PARTS:
            raise KeyProblem("", f"has more than {MAX_PARTS} parts; join some into one Touchstone file")
        kinds = {name: cls._kind_of(name, section) for name, section in sections.items()}
        models, problems = {name: KINDS[kind] for name, kind in kinds.items()}, list[KeyProblem]()
        for name, section in sections.items():
            try:
                if not isinstance(section, Part):
                    data[name] = models[name].model_validate(section | {"kind": kinds[name]})
            except ValidationError as error:
                problems += problems_of(models[name], error, name, models)
        if problems:
            raise Problems(problems)
        return data

    @classmethod
    def _kind_of(cls, name: str, section: Any) -> str:
        if isinstance(section, Part):
            return section.kind
        known = [*cls.model_fields, *version1.NAMES, *KINDS]
        if name in RESERVED:
            raise KeyProblem(name, "is a section of the campaign file; move it there, or rename the part")
        if not isinstance(section, dict):
            fix = f"write it as a section, [{name}]" if name in known else unknown(name, known, "put it in its section")
            raise KeyProblem(name, f"unknown key; {fix}")
        if not re.fullmatch(r"\w[\w-]*", name):
            raise KeyProblem(name, "a part's name has only letters, digits, _ and -; rename it")
        if "kind" not in section and name not in known:
            fix = unknown(name, known, "")
            raise KeyProblem(
                name, f"unknown key; {fix}{' If' if fix else 'if'} it is a part, give its kind: {', '.join(KINDS)}"
            )
        kind = str(section.get("kind", version1.KINDS.get(name, name))).strip().lower().replace("-", "_")
        if kind not in KINDS:
            fix = unknown(kind, list(KINDS), "")
            raise KeyProblem(f"{name}.kind", f'"{kind}" is no kind of part; {fix} The kinds are {", ".join(KINDS)}')
        return kind

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for kind, model in KINDS.items():
            if model.single and len(names := self.named(kind)) > 1:
                raise KeyProblem(names[1], f"is a second {kind}, and a bench has one; remove it or [{names[0]}]")
        if not self.one("radio"):
            raise KeyProblem("radio", "is missing; add it")
        if (meter := self.one("dc_meter")) and not self.one("rectifier"):
            raise ValueError(f"[{meter}] needs a [rectifier] section, with its max_input_dbm")
        if (sensor := self.calibration.sensor) and sensor not in self.named("power_sensor"):
            raise KeyProblem("calibration.sensor", f"{sensor} is no power sensor of this bench; name one's section")
        wired = self.cables.parts
        for name, part in self.parts.items():
            if part.ports and name not in wired and name != sensor:
                spare = ", name it as calibration.sensor" * (part.kind == "power_sensor")
                raise KeyProblem(name, f"is wired nowhere; add it to `wiring`{spare}, or remove the section")
        seen: dict[object, str] = {}
        for name, section in self.instruments.items():
            place = (section.address.upper(), section.options.get("gpib_address"), section.options.get("channel", 1))
            if place[0] and seen.setdefault(str(place), name) != name:
                raise ValueError(
                    f"[{seen[str(place)]}] and [{name}] name the same instrument; "
                    "give each its own address, or its own options.channel or options.gpib_address"
                )
        return self

    @property
    def parts(self) -> dict[str, Part]:
        """The sections, by name."""
        return {name: part for name, part in (self.model_extra or {}).items() if part}

    def named(self, kind: str) -> list[str]:
        return [name for name, part in self.parts.items() if part.kind == kind]

    def one(self, kind: str) -> str | None:
        return next(iter(self.named(kind)), None)

    @property
    def instruments(self) -> dict[str, Driven]:
        """Radios first."""
        driven = {name: part for name, part in self.parts.items() if isinstance(part, Driven)}
        return dict(sorted(driven.items(), key=lambda item: (item[1].kind != "radio", not item[1].source)))

    def address(self, name: str) -> str:
        return self.instruments[name].address

    def changed(self, values: dict[str, Any]) -> Self:
        """A copy with these values, by dotted key, in its parts. They are not checked."""
        parts = self.parts
        for key, value in values.items():
            name, field, *option = key.split(".")
            value = getattr(parts[name], field) | {option[0]: value} if option else value
            parts[name] = parts[name].model_copy(update={field: value})
        return self.model_copy(update=parts)

    @property
    def cables(self) -> Wiring:
        parts = self.parts
        entries, end = version1.wiring(parts) if self.wiring is None else (self.wiring, self.one("rectifier"))
        read = Reader(entries, parts)
        if self.power_at not in read.parts:
            fix = unknown(self.power_at, list(read.parts), "name the part into which P is the mean power")
            raise KeyProblem("power_at", f"no wired part is called {self.power_at}; {fix}")
        controls = [name for name, part in read.parts.items() if isinstance(part, Control)]
        split = [name for name in version1.SPLIT if name in controls] if self.split is None else self.split
        for name in split:
            if name not in controls:
                fix = unknown(name, controls, "name an attenuator, a phase shifter, a switch or a splitter")
                raise KeyProblem("split", f"{name} is no control of this bench; {fix}")
        split, taps = tuple(dict.fromkeys(split)), read_taps(self.taps, read.parts, split)
        return Wiring(tuple(read.wires), read.parts, self.power_at, split, end, read.entries, taps)
