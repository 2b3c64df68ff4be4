"""The [search] section."""

from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from pydantic import Field

from hil.experiments.section import ExperimentSection
from hil.quantities import AnyCase, Whole

if TYPE_CHECKING:
    from hil.settings.campaign import Campaign


class Search(ExperimentSection):
    needs: ClassVar[dict[str, str]] = {"receiver": "a receiver to score each rho"}
    points: Annotated[Whole, Field(ge=4, le=1000)] = 8
    maximise: Annotated[Literal["signalling", "ofdma"], AnyCase] = "signalling"

    def check(self, campaign: "Campaign") -> None:
        sweep = campaign.sweep
        if min(sweep.rho) == 0:
            raise ValueError("at rho = 0 there is no link to measure; start sweep.rho above 0")
        if min(sweep.rho) == max(sweep.rho):
            raise ValueError("[search] looks between the lowest and the highest sweep.rho; give two, as [0.02, 1]")
        if sweep.shuffle:
            raise ValueError("[search] chooses its own order; remove sweep.shuffle")
        if self.maximise == "ofdma" and campaign.waveform.phase == "forward":
            raise ValueError('the forward OFDMA does not depend on rho; set search.maximise = "signalling"')
