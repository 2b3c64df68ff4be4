"""The bench file: parts, their limits, and the instruments' addresses. See docs/reference.md."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hil.quantities import AnyCase, Db, Dbm, LossDb, Name, Number, Ohm, Percent, Seconds, Section, Seed, Share
from hil.settings.loading import SettingsFile

ARMS = ("rx_attenuator", "harvest_attenuator")
RADIOS = ("radio", "far_end")
ROLES = {
    "radio": "radio",
    "far_end": "radio",
    "rx_attenuator": "attenuator",
    "harvest_attenuator": "attenuator",
    "power_sensor": "power_meter",
    "dc_meter": "dc_meter",
}
Fault = Annotated[Literal["timeout", "late", "cut", "garbled", "dropped", "restart", "short", "overload"], AnyCase]


class Driven(Section):
    driver: Name
    timeout_s: Annotated[Seconds, Field(gt=0)] = 5.0
    options: dict[str, Any] = Field(default_factory=dict)


class VisaDriven(Driven):
    resource: str = ""


class Limited(Section):
    """A part that can burn. `pad_db` is a fixed attenuator directly before it."""

    pad_db: LossDb = 0.0
    max_input_dbm: Dbm
    max_peak_dbm: Dbm | None = None

    @property
    def peak_limit_dbm(self) -> float:
        return self.max_input_dbm if self.max_peak_dbm is None else self.max_peak_dbm


class Lossy(Section):
    tolerance_db: LossDb = 0.5
    touchstone: str = ""

    def _need(self, *keys: str) -> Self:
        for key in keys:
            if getattr(self, key) is None and not self.touchstone:
                raise ValueError(f"{key} is missing; give it, or name a touchstone file")
        return self


class Radio(Driven):
    uri: str = ""
    full_scale_dbm: Dbm
    max_output_dbm: Dbm
    tolerance_db: LossDb = 1.0


class FarEnd(Radio, Limited):
    """A second radio on the antenna port. Its limits are for what comes back into its output."""

    isolation_db: LossDb = 0.0


class Receiver(Section):
    gain_db: Db
    max_peak_dbm: Dbm
    full_scale_dbm: Dbm = 0.0
    tolerance_db: LossDb = 3.0


class Amplifier(Limited, Lossy):
    gain_db: Db | None = None
    saturation_dbm: Dbm

    @model_validator(mode="after")
    def _complete(self) -> Self:
        return self._need("gain_db")


class Circulator(Limited, Lossy):
    leakage_db: Annotated[Db, Field(lt=0)] | None = None
    loss_db: LossDb = 0.0

    @model_validator(mode="after")
    def _complete(self) -> Self:
        return self._need("leakage_db")


class Pad(Lossy):
    loss_db: LossDb | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        return self._need("loss_db")


class Divider(Limited, Pad):
    loss_db: Annotated[Db, Field(ge=3)] | None = None


class Attenuator(VisaDriven, Limited, Pad):
    table: str = ""
    step_tolerance_percent: Percent = 3.0
    table_tolerance_db: LossDb = 0.05


class Coupler(Limited, Pad):
    coupling_db: LossDb | None = None

    @model_validator(mode="after")
    def _coupled(self) -> Self:
        return self._need("coupling_db")


class PowerSensor(VisaDriven, Limited):
    pass


class DcMeter(VisaDriven):
    load_ohm: Ohm | None = None


class Calibration(Section):
    file: str = ""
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
    fault_rate: Share = 0.0
    faults: tuple[Fault, ...] | None = None
    miswiring: Annotated[Literal["none", "missing_pad", "swapped_arms", "loose_cable"], AnyCase] = "none"
    delays: bool = False


class Bench(SettingsFile):
    kind = "bench"
    radio: Radio
    receiver: Receiver
    amplifier: Amplifier | None = None
    circulator: Circulator
    divider: Divider
    rx_attenuator: Attenuator
    pad: Pad = Pad(loss_db=0, tolerance_db=0)
    harvest_attenuator: Attenuator
    coupler: Coupler | None = None
    power_sensor: PowerSensor | None = None
    rectifier: Limited | None = None
    dc_meter: DcMeter | None = None
    far_end: FarEnd | None = None
    calibration: Calibration = Calibration()
    interlock: Interlock = Interlock()
    simulation: Simulation = Simulation()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.dc_meter and not self.rectifier:
            raise ValueError("[dc_meter] needs a [rectifier] section, with its max_input_dbm")
        if self.power_sensor and self.rectifier and not self.coupler:
            raise ValueError("[power_sensor] and [rectifier] share an arm, so add the [coupler] that feeds both")
        seen: dict[object, str] = {}
        for name, section in self.instruments.items():
            place = (self.address(name).upper(), section.options.get("channel", 1))
            if place[0] and seen.setdefault(str(place), name) != name:
                raise ValueError(
                    f"[{seen[str(place)]}] and [{name}] name the same instrument; "
                    "give each its own address, or its own options.channel"
                )
        return self

    @property
    def instruments(self) -> dict[str, Driven]:
        return {name: section for name in ROLES if (section := getattr(self, name))}

    def address(self, name: str) -> str:
        return str(getattr(getattr(self, name), address_key(name))).strip()


def address_key(name: str) -> str:
    return "uri" if name in RADIOS else "resource"
