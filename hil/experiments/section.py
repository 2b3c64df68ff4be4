"""What every experiment's section of the campaign file can do."""

from typing import TYPE_CHECKING, ClassVar

from hil.quantities import Section

if TYPE_CHECKING:
    from hil.settings.campaign import Campaign


class ExperimentSection(Section):
    needs: ClassVar[dict[str, str]] = {}
    """The kinds of part that the bench must have, each with what it is needed for."""

    def check(self, campaign: "Campaign") -> None:
        """Raise ValueError, with the fix, if the rest of the campaign does not suit this experiment."""
