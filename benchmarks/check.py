"""The work of `hil check`, without the interpreter's start: against the points, and against the parts."""

from benchmarks.timing import Figure, best_of
from hil.campaign.plan import make_plan
from hil.settings.pair import example_pair

PARTS = 40
POWERS = {"start": 10, "stop": 28, "step": 2}


def check(overrides):
    """The shortest time, and the plan."""

    def once():
        plan = make_plan(*example_pair(overrides))
        assert plan.safe and plan.overview and plan.duration_s and plan.file_bytes
        return plan

    return best_of(3, once)


def with_cables(count):
    """Overrides that put so many cables before the default bench's receiver."""
    names = [f"cable_{number}" for number in range(count)]
    wiring = [
        "radio -> amplifier -> circulator -> antenna",
        " -> ".join(["circulator.3", "divider", "rx_attenuator", "pad", *names, "receiver"]),
        "divider.3 -> harvest_attenuator -> coupler -> rectifier",
        "coupler.3 -> power_sensor",
    ]
    cables = {name: {"kind": "pad", "loss_db": 0.1, "tolerance_db": 0.02} for name in names}
    return {"version": 2, "wiring": wiring} | cables


def run():
    def points(count):
        return {"sweep.tx_power_dbm": POWERS, "sweep.rho": [(step + 1) / count for step in range(count)]}

    (few_s, few), (many_s, many) = check(points(20)), check(points(200))
    detail = f"{many.points} points against {few.points}: {many_s:.2f} s against {few_s:.2f} s"
    yield Figure("Check: time at 10 times the points", many_s / few_s, detail, at_most=11)
    default_s, default = check({})
    large_s, large = check(with_cables(PARTS - len(default.overview["parts"])))
    detail = f"{len(large.overview['parts'])} parts: {large_s * 1e3:.0f} ms against {default_s * 1e3:.0f} ms"
    yield Figure("Check: time for 40 parts over the default bench", large_s / default_s, detail, at_most=3)
