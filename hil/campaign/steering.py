"""How an experiment shapes a plan and steers a run. Each overrides what it needs, in its own `steering` module."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import NDArray

from hil import experiments
from hil.bench.interlock import State
from hil.campaign.steps import Step
from hil.settings.campaign import Campaign
from hil.units import Complexes, mean_power, to_db
from hil.waveform.frames import Waveform

if TYPE_CHECKING:
    from hil.campaign.course import Course
    from hil.campaign.plan import Plan


@dataclass(frozen=True, eq=False)
class Made:
    """A frame, and the arrays that say what it carries."""

    frame: Complexes
    content: NDArray[np.void]

    @property
    def power_db(self) -> float:
        return to_db(mean_power(self.frame.ravel()))


@dataclass(frozen=True, eq=False)
class StandIn:
    """For the budget, in place of the waveforms that a run makes. The interlock checks those when it has them."""

    waveform: Waveform
    content: np.dtype[np.void]


class Steering:
    """The campaign's experiments are asked in turn. Where a method returns None, the answer before it stands."""

    side_kinds: ClassVar[tuple[str, ...]] = ()
    """Kinds of record that only prepare a point, and do not count as one."""

    def warnings(self, plan: "Plan") -> list[str]:
        """Why the plan cannot answer this experiment's question, each with what would; for `hil check`."""
        return []

    def count(self, campaign: Campaign) -> int | None:
        """How many steps `points` gives, without making them."""
        return None

    def extra_records(self, campaign: Campaign, points: int) -> int:
        """How many records `arrange` adds to so many points of one carrier and variant."""
        return 0

    def points(self, campaign: Campaign, start: Step) -> list[Step] | None:
        """Those of one carrier and variant, in order, as changed copies of `start`."""
        return None

    def arrange(self, campaign: Campaign, steps: list[Step], slots: Mapping[Hashable, int]) -> list[Step]:
        """Add records among the ordered points. `slots` gives each new key a row of /waveforms of its own."""
        return steps

    def record_samples(self, campaign: Campaign) -> int | None:
        return None

    def frame(self, campaign: Campaign) -> Complexes | None:
        """What the radio sends, as far as that is known before the run."""
        return None

    def stand_in(self, campaign: Campaign, waveform: Waveform) -> StandIn | None:
        return None

    def choices(self, plan: "Plan", step: Step) -> list[Step] | None:
        """Everything that `choose` could make of a step, for the interlock."""
        return None

    def choose(self, course: "Course", index: int, step: Step) -> Step:
        """Fill in what the plan left open."""
        return step

    def make(self, course: "Course", index: int) -> Made | None:
        """The radio's frame for a step whose waveform was not known in advance."""
        return None

    def complete(self, course: "Course", step: Step, state: State) -> State:
        """The last word on the state that a step is taken in."""
        return state


def steering_for(campaign: Campaign) -> list[Steering]:
    return experiments.load("steering", campaign.experiments)
