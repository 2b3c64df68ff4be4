"""The campaign file: what to measure, and the model to compare it with. See docs/reference.md."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from hil.experiments import Experiments
from hil.experiments.section import ExperimentSection
from hil.model import ConstantHarvester, Grid, Scenario, StepResidual
from hil.quantities import (
    AnyCase,
    Db,
    Dbm,
    Hz,
    LossDb,
    Metres,
    Number,
    Seconds,
    Section,
    Seed,
    Share,
    Whole,
    parse_quantity,
)
from hil.settings.loading import SettingsFile
from hil.settings.swept import Swept
from hil.waveform.tones import PHASE_RULES

Count = Annotated[Whole, Field(ge=1)]
WAVEFORM_AXIS = "waveform."
PAPERS_KIND = "ofdma-cia"
_LEAST_PERIOD = 4000


def _phases(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return tuple(parse_quantity(one, "deg") for one in value)
    if (rule := str(value).strip().lower()) not in PHASE_RULES:
        raise ValueError(f"must be one of {', '.join(PHASE_RULES)}, or a list in degrees, not {value!r}")
    return rule


def _papr_limit(value: Any) -> Any:
    if str(value).strip().lower() == "none":
        return "none"
    if (limit_db := parse_quantity(value, "dB")) <= 0:
        raise ValueError(f'must be above 0 dB, or "none" for no limit, not {value!r}')
    return limit_db


class FileRead(Section):
    samples: Count
    sha256: str
    """Of the samples, as little-endian complex doubles."""


class Waveform(Section):
    kind: Annotated[Literal["ofdma-cia", "tone", "multisine", "file"], AnyCase] = "ofdma-cia"
    max_papr_db: Annotated[float | Literal["none"], BeforeValidator(_papr_limit)] = "none"
    offset_hz: Annotated[float, BeforeValidator(lambda value: parse_quantity(value, "Hz"))] | None = None
    count: Annotated[Whole, Field(ge=2, le=100_000)] = 8
    spacing_hz: Hz | None = None
    phases: Annotated[str | tuple[float, ...], BeforeValidator(_phases)] = "newman"
    file: Annotated[str, Field(min_length=1)] | None = None
    file_rate_hz: Hz | None = None
    files_read: dict[str, FileRead] = Field(default_factory=dict)
    """By the value of `file`. The plan fills it in, so a capture knows its period, and a resume sees a changed file."""
    phase: Annotated[Literal["forward", "backward"], AnyCase] = "forward"
    subcarriers: Annotated[Whole, Field(ge=4, le=1024)] = 64
    cyclic_prefix: Count = 16
    allocation: tuple[tuple[Whole, ...], tuple[Whole, ...]] | None = None
    qam_order: Literal[4, 16, 64, 256, 1024] = 16
    blocks: Annotated[Whole, Field(ge=16)] = 100
    oversampling: Annotated[Whole, Field(ge=1, le=16)] = 2
    sample_rate_hz: Hz = 4e6
    seed: Seed = 1

    @model_validator(mode="after")
    def _usable(self) -> Self:
        block = self.grid.block * self.oversampling
        if self.oversampling == 1 and self.kind != "file":
            raise ValueError('only kind = "file" may fill the whole sample rate; set oversampling to 2 or more')
        if self.kind != "file" and self.period < _LEAST_PERIOD:
            raise ValueError(
                f"a period of {self.period} samples is too short to train a canceller and score it on "
                f"other samples; set blocks to {-(-_LEAST_PERIOD // block)} or more"
            )
        return self

    @property
    def grid(self) -> Grid:
        return Grid.of(self.subcarriers, self.cyclic_prefix, self.allocation)

    @property
    def signal_hz(self) -> float:
        """The width of the signal's band."""
        return self.sample_rate_hz / self.oversampling

    @property
    def file_samples(self) -> int:
        """The file's length at the radio's rate, once the plan has read it."""
        stretch = self.sample_rate_hz / (self.file_rate_hz or self.sample_rate_hz)
        return max(1, round(self.files_read[self.file or ""].samples * stretch))

    @property
    def period(self) -> int:
        """In samples. A short file is repeated, so that there are enough to train on and to score."""
        if self.kind == "file":
            return self.file_samples * -(-_LEAST_PERIOD // self.file_samples)
        return self.blocks * (self.subcarriers + self.cyclic_prefix) * self.oversampling


class Model(Section):
    p_th_dbm: Dbm = 20.0
    p_sat_dbm: Dbm = 28.0
    leakage_db: Annotated[Db, Field(lt=0)] = -10.0
    beta: Annotated[Share, Field(gt=0)] = 0.7
    # The paper states none of the next three: they are fitted to its results.
    noise_dbm: Dbm = -54.0
    node_power_dbm: Dbm = 16.0
    tap_decay: Annotated[Number, Field(ge=0)] = 3.0
    node_distance_m: Metres = 10.0
    server_distance_m: Metres = 20.0
    draws: Annotated[Whole, Field(ge=2, le=100_000)] = 40

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.p_sat_dbm < self.p_th_dbm:
            raise ValueError("p_sat_dbm is below p_th_dbm; a receiver saturates at or above the threshold")
        return self


class Verdict(Section):
    tolerance_db: LossDb = 0.5
    max_uncertainty_db: LossDb = 2.0
    max_gap_db: Annotated[Db, Field(gt=0)] = 3.0
    negligible_gain: Share = 0.1
    headroom_db: LossDb = 15.0
    gain_error_db: LossDb = 0.25


class Run(Section):
    retries: Annotated[Whole, Field(ge=0, le=1000)] = 120
    reconnect_s: Seconds = 60.0
    settle_s: Seconds = 0.0
    retune_db: Annotated[Db, Field(gt=0)] = 1.0


class Campaign(Experiments, SettingsFile):
    kind = "campaign"
    waveform: Waveform = Waveform()
    model: Model = Model()
    verdict: Verdict = Verdict()
    run: Run = Run()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        # Where the waveform is swept, [waveform] alone is never in force, and `at` checks each combination.
        return self if any(key.startswith(WAVEFORM_AXIS) for key in self.sweep.axes) else self._checked()

    def _checked(self) -> Self:
        waveform = self.waveform
        if waveform.kind == "file" and waveform.file is None:
            raise ValueError('waveform.kind = "file" needs samples; name their source in waveform.file')
        for name in sorted(self.experiments.keys() - {"sweep"}):
            for key, needed in (("kind", PAPERS_KIND), ("max_papr_db", "none")):
                if (value := getattr(waveform, key)) != needed:
                    raise ValueError(
                        f"[{name}] needs the paper's OFDMA waveform as it is, and waveform.{key} is {value}; "
                        f'set it to "{needed}", or remove [{name}]'
                    )
        for section in reversed(self.experiments.values()):
            section.check(self)
        return self

    @property
    def experiments(self) -> dict[str, ExperimentSection]:
        """The sections of those that this campaign runs."""
        return {name: section for name in Experiments.model_fields if (section := getattr(self, name))}

    def at(self, swept: Swept) -> Self:
        """With the swept waveform settings in force. Raises ValueError if they do not go together."""
        changes = {k.removeprefix(WAVEFORM_AXIS): v for k, v in swept.items() if k.startswith(WAVEFORM_AXIS)}
        if not changes:
            return self
        waveform = Waveform.model_validate(self.waveform.model_dump() | changes)
        return self.model_copy(update={"waveform": waveform})._checked()

    def scenario(self, carrier_hz: float) -> Scenario:
        """The paper's setting with this campaign's values."""
        model = self.model
        return Scenario(
            self.waveform.grid,
            leakage_db=model.leakage_db,
            noise_dbm=model.noise_dbm,
            node_power_dbm=model.node_power_dbm,
            residual=StepResidual(model.p_th_dbm, model.p_sat_dbm),
            harvester=ConstantHarvester(model.beta),
        ).at(carrier_hz, model.node_distance_m, model.server_distance_m)
