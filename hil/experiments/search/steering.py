"""A search's points, whose rho is chosen from the records before them."""

import itertools
from dataclasses import replace

from hil.analysis.records import analyse, tasks
from hil.analysis.samples import Method
from hil.campaign.course import Course
from hil.campaign.plan import Plan
from hil.campaign.steering import Steering
from hil.campaign.steps import Step
from hil.experiments.link.pooling import MIN_RECORDS, UNSPLIT
from hil.experiments.search.analysis import Probe, next_rho
from hil.settings.campaign import Campaign
from hil.threads import one_thread


class SearchSteering(Steering):
    def __init__(self) -> None:
        self._probes: dict[int, Probe] = {}
        self._options: dict[tuple[float, int], list[float]] = {}

    def warnings(self, plan: Plan) -> list[str]:
        sweep, found = plan.campaign.sweep, []
        if plan.campaign.link:  # It gives the same warnings.
            return []
        if sweep.repeats < MIN_RECORDS:
            found.append(
                f"With sweep.repeats = {sweep.repeats} a search cannot tell its best rho from the others; take "
                f"{MIN_RECORDS} or more."
            )
        if max(sweep.rho) <= UNSPLIT:
            found.append("A search that stops short of rho = 1 has no baseline, and so no eta_R; end sweep.rho at 1.")
        return found

    def count(self, campaign: Campaign) -> int:
        assert campaign.search is not None
        return len(set(campaign.sweep.tx_power_dbm)) * campaign.search.points * campaign.sweep.repeats

    def points(self, campaign: Campaign, start: Step) -> list[Step]:
        assert campaign.search is not None
        return [
            replace(start, kind="search", tx_power_dbm=power_dbm, repeat=number)
            for power_dbm in dict.fromkeys(campaign.sweep.tx_power_dbm)
            for number in range(campaign.search.points * campaign.sweep.repeats)
        ]

    def choices(self, plan: Plan, step: Step) -> list[Step] | None:
        return [replace(step, rho=rho) for rho in _options(plan, step)] if step.kind == "search" else None

    def choose(self, course: Course, index: int, step: Step) -> Step:
        if step.kind != "search":
            return step
        plan = course.plan
        before = (i for i in reversed(range(index)) if plan.steps[i].kind == "search")
        earlier = sorted(itertools.islice(before, step.repeat))
        fresh = [i for i in earlier if i not in self._probes]
        with one_thread():
            for task in tasks(course.capture, fresh, Method(), course.floors(), {}):
                if probe := analyse(task).found.get("probe"):  # A rejected record has none.
                    self._probes[task.index] = probe
        probes = [self._probes[i] for i in earlier if i in self._probes]
        if probes and step.repeat % plan.campaign.sweep.repeats:
            return replace(step, rho=probes[-1].rho)
        if (bench := (step.carrier_hz, step.variant)) not in self._options:
            self._options[bench] = _options(plan, step)
        return replace(step, rho=next_rho(self._options[bench], probes, step.tx_power_dbm, plan.campaign))


def _options(plan: Plan, step: Step) -> list[float]:
    """Each rho that the bench can give within the sweep's range, rising."""
    low, high = min(plan.campaign.sweep.rho), max(plan.campaign.sweep.rho)
    for end in (low, high):  # An end that is out of reach is refused here, with its line.
        plan.state(replace(step, rho=end))
    options = plan.chain(step).rho_options(low, high)
    if len(options) < 2:
        raise plan.campaign.error(
            "sweep.rho", f"between {low:g} and {high:g} this bench gives no choice of rho to search; widen the range"
        )
    return list(options)
