"""The campaign file: what to measure, and the model to compare it with. See docs/reference.md."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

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
    several,
)
from hil.settings.loading import SettingsFile
from hil.waveform.link import TAIL_BLOCKS

Count = Annotated[Whole, Field(ge=1)]
_MIN_SILENT_SAMPLES = 4000
_MIN_DATA_BLOCKS = 40


class Sweep(Section):
    tx_power_dbm: Annotated[tuple[Dbm, ...], several("dBm"), Field(min_length=1)]
    rho: Annotated[tuple[Share, ...], several(""), Field(min_length=1)]
    carrier_hz: Annotated[tuple[Hz, ...], several("Hz"), Field(min_length=1)] = (1.8e9,)
    repeats: Count = 1
    shuffle: bool = False
    reference_every: Annotated[Whole, Field(ge=0)] = 0
    seed: Seed = 1


class Waveform(Section):
    phase: Annotated[Literal["forward", "backward"], AnyCase] = "forward"
    subcarriers: Annotated[Whole, Field(ge=4, le=1024)] = 64
    cyclic_prefix: Count = 16
    allocation: tuple[tuple[Whole, ...], tuple[Whole, ...]] | None = None
    qam_order: Literal[4, 16, 64, 256, 1024] = 16
    blocks: Annotated[Whole, Field(ge=16)] = 100
    oversampling: Annotated[Whole, Field(ge=2, le=16)] = 2
    sample_rate_hz: Hz = 4e6
    seed: Seed = 1

    @model_validator(mode="after")
    def _usable(self) -> Self:
        block = self.grid.block * self.oversampling
        if self.period < 4000:
            raise ValueError(
                f"a period of {self.period} samples is too short to train a canceller and score it on "
                f"other samples; set blocks to {-(-4000 // block)} or more"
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
    def period(self) -> int:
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


class Run(Section):
    retries: Annotated[Whole, Field(ge=0, le=1000)] = 40
    reconnect_s: Seconds = 60.0
    settle_s: Seconds = 0.0


class Link(Section):
    silent_share: Annotated[Number, Field(ge=0.1, le=0.9)] = 0.4


class Null(Section):
    tap_decay: Annotated[Number, Field(ge=0)] = 0.1
    sounding_blocks: Annotated[Whole, Field(ge=4)] | None = None


class Search(Section):
    points: Annotated[Whole, Field(ge=4, le=1000)] = 8
    maximise: Annotated[Literal["signalling", "ofdma"], AnyCase] = "signalling"


class Campaign(SettingsFile):
    kind = "campaign"
    sweep: Sweep
    waveform: Waveform = Waveform()
    model: Model = Model()
    verdict: Verdict = Verdict()
    run: Run = Run()
    link: Link | None = None
    null: Null | None = None
    search: Search | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        waveform, sweep = self.waveform, self.sweep
        if self.null and (self.link or self.search):
            raise ValueError("[null] cannot go with [link] or [search]; give it a campaign file of its own")
        if self.null and waveform.phase != "forward":
            raise ValueError('[null] is about the attached node in the forward phase; set waveform.phase = "forward"')
        if self.null and (self.null.sounding_blocks or 0) > waveform.blocks:
            raise ValueError(f"null.sounding_blocks is more than the period's {waveform.blocks} blocks; lower it")
        if self.link:
            silent = self.link.silent_share * waveform.period
            if silent < _MIN_SILENT_SAMPLES or self.data_blocks < _MIN_DATA_BLOCKS:
                raise ValueError(
                    f"a link needs {_MIN_SILENT_SAMPLES} silent samples and {_MIN_DATA_BLOCKS} blocks of data, and "
                    f"has {silent:.0f} and {self.data_blocks}; raise waveform.blocks, or change link.silent_share"
                )
        if (self.link or self.search) and min(sweep.rho) == 0:
            raise ValueError("at rho = 0 there is no link to measure; start sweep.rho above 0")
        if self.search and min(sweep.rho) == max(sweep.rho):
            raise ValueError("[search] looks between the lowest and the highest sweep.rho; give two, as [0.02, 1]")
        if self.search and (sweep.repeats > 1 or sweep.shuffle):
            raise ValueError("[search] chooses its own order and repeats; remove sweep.repeats and sweep.shuffle")
        if self.search and self.search.maximise == "ofdma" and waveform.phase == "forward":
            raise ValueError('the forward OFDMA does not depend on rho; set search.maximise = "signalling"')
        return self

    @property
    def data_blocks(self) -> int:
        """In a far end's period."""
        return round((1 - self.link.silent_share) * self.waveform.blocks) - TAIL_BLOCKS if self.link else 0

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
