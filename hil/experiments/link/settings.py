"""The [link] section."""

from typing import TYPE_CHECKING, Annotated, ClassVar

from pydantic import Field

from hil.experiments.section import ExperimentSection
from hil.quantities import Dbm, Number
from hil.waveform.link import TAIL_BLOCKS

if TYPE_CHECKING:
    from hil.settings.campaign import Campaign

RECEIVER_NOISE_DBM = -85.0
"""At the receiver's port, what stands for the model's N0 by default: about a Pluto's in-band floor at 20 dB gain."""
_MIN_SILENT_SAMPLES = 4000
_MIN_DATA_BLOCKS = 40


class Link(ExperimentSection):
    needs: ClassVar[dict[str, str]] = {"receiver": "a receiver to decode the far end", "far_end": "a second radio"}
    silent_share: Annotated[Number, Field(ge=0.1, le=0.9)] = 0.4
    noise_dbm: Dbm | None = None
    """The level at the antenna port that stands for the model's N0. None refers RECEIVER_NOISE_DBM to that port."""

    def data_blocks(self, blocks: int) -> int:
        """In a far end's period of so many blocks."""
        return round((1 - self.silent_share) * blocks) - TAIL_BLOCKS

    def check(self, campaign: "Campaign") -> None:
        silent, data = self.silent_share * campaign.waveform.period, self.data_blocks(campaign.waveform.blocks)
        if silent < _MIN_SILENT_SAMPLES or data < _MIN_DATA_BLOCKS:
            raise ValueError(
                f"a link needs {_MIN_SILENT_SAMPLES} silent samples and {_MIN_DATA_BLOCKS} blocks of data, and "
                f"has {silent:.0f} and {data}; raise waveform.blocks, or change link.silent_share"
            )
        if min(campaign.sweep.rho) == 0:
            raise ValueError("at rho = 0 there is no link to measure; start sweep.rho above 0")
