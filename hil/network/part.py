"""What every kind of part has: its keys in the bench file, its ports, and the paths between them."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from hil.quantities import Db, Dbm, LossDb, Name, Seconds, Section, Whole

ReflectionDb = Annotated[Db, Field(le=0)]


@dataclass(frozen=True)
class Path:
    """One entry of a scattering matrix: from port `start` to port `end`, counted from 1."""

    start: int
    end: int
    gain_db: float
    error: str = ""
    """Paths of one part with the same name here share one error, within the part's tolerance."""
    phase_rad: float = 0.0


def both_ways(one: int, other: int, gain_db: float, error: str = "", phase_rad: float = 0.0) -> list[Path]:
    return [Path(one, other, gain_db, error, phase_rad), Path(other, one, gain_db, error, phase_rad)]


def between_outputs(isolation_db: float | None) -> list[Path]:
    """From port 2 to port 3 and back. Where no isolation is stated, it counts as perfect."""
    return [] if isolation_db is None else both_ways(2, 3, -isolation_db, "isolation")


def delay_rad(carrier_hz: float, delay_s: float) -> float:
    return -2 * math.pi * carrier_hz * delay_s


class Part(Section):
    """A section of the bench file. `pad_db` is a fixed attenuator directly before port 1."""

    kind: Name
    pad_db: LossDb = 0.0
    max_input_dbm: Dbm | None = None
    max_peak_dbm: Dbm | None = None

    port_count: ClassVar[int] = 1
    single: ClassVar[bool] = False
    """A bench has at most one part of this kind."""
    source: ClassVar[bool] = False
    """It sends from port 1."""
    active: ClassVar[bool] = False
    """It has a supply, so it can give more than it gets. Its limits are for port 1 alone."""
    duplexes: ClassVar[bool] = False
    """What it passes towards the receiver is the paper's leakage, alpha_c."""

    @property
    def ports(self) -> int:
        return self.port_count

    @property
    def peak_limit_dbm(self) -> float | None:
        return self.max_input_dbm if self.max_peak_dbm is None else self.max_peak_dbm

    @property
    def mean_limit_dbm(self) -> float | None:
        return self.max_peak_dbm if self.max_input_dbm is None else self.max_input_dbm

    @property
    def inward_loss_db(self) -> float:
        """From the cable at port 1 to where the limits hold."""
        return self.pad_db

    @property
    def gain_tolerance_db(self) -> float:
        return float(getattr(self, "tolerance_db", 0.0))

    def paths(self, carrier_hz: float) -> list[Path]:
        """As stated, and without the pad."""
        return []

    def ceilings_dbm(self, worst: bool) -> dict[int, float]:
        """The most that can leave a port."""
        return {}

    def worst_return_db(self) -> float:
        """The strongest reflection at port 1, as its cable sees it."""
        return -math.inf


class Limited(Part):
    """A part that can burn, so its limit must be stated. Name it first among bases: pydantic takes the first field."""

    max_input_dbm: Dbm


class Stated(Part):
    """A part whose gains are given as numbers or as a Touchstone file."""

    tolerance_db: LossDb = 0.5
    touchstone: str = ""
    touchstone_ports: tuple[Annotated[Whole, Field(ge=1)], ...] = ()
    """The file's port for each of the part's."""

    port_count = 2
    needs: ClassVar[tuple[str, ...]] = ("loss_db",)
    """Keys that only a Touchstone file can replace."""
    stated_by: ClassVar[dict[str, str]] = {"": "loss_db"}
    """The key that a file must agree with, by a path's `error`. An isolation is only a bound, so it has none."""

    def states(self, key: str) -> bool:
        return bool(getattr(self, key) != type(self).model_fields[key].default)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for key in self.needs:
            if getattr(self, key) is None and not self.touchstone:
                raise ValueError(f"{key} is missing; give it, or name a touchstone file")
        if self.touchstone_ports and not self.touchstone:
            raise ValueError("touchstone_ports maps the ports of a file; name one as touchstone, or remove the key")
        return self


class Driven(Part):
    """A part that is also an instrument."""

    driver: Name
    timeout_s: Annotated[Seconds, Field(gt=0)] = 5.0
    options: dict[str, Any] = Field(default_factory=dict)

    role: ClassVar[str]
    """The family of drivers that serve it."""
    address_key: ClassVar[str]

    @property
    def address(self) -> str:
        return str(getattr(self, self.address_key)).strip()

    def driver_options(self) -> dict[str, Any]:
        return dict(self.options)


class VisaDriven(Driven):
    resource: str = ""

    address_key = "resource"
