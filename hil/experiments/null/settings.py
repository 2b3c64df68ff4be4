"""The [null] section."""

from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field

from hil.experiments.section import ExperimentSection
from hil.quantities import Number, Whole

if TYPE_CHECKING:
    from hil.settings.campaign import Campaign


class Null(ExperimentSection):
    needs: ClassVar[dict[str, str]] = {"receiver": "a receiver to sound the channel and hear the null"}
    tap_decay: Annotated[Number, Field(ge=0)] = 0.1
    sounding_blocks: Annotated[Whole, Field(ge=4)] | None = None

    def check(self, campaign: "Campaign") -> None:
        waveform = campaign.waveform
        if campaign.link or campaign.search:
            raise ValueError("[null] cannot go with [link] or [search]; give it a campaign file of its own")
        if waveform.phase != "forward":
            raise ValueError('[null] is about the attached node in the forward phase; set waveform.phase = "forward"')
        if (self.sounding_blocks or 0) > waveform.blocks:
            raise ValueError(f"null.sounding_blocks is more than the period's {waveform.blocks} blocks; lower it")
