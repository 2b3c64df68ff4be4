"""How loudly the far end sends: the level that stands for the model's N0, and the drive that gives it."""

import math

from hil.analysis.records import noise_power
from hil.bench.chain import Chain
from hil.campaign.course import Course
from hil.campaign.steps import Step
from hil.errors import RunError
from hil.experiments.link.settings import RECEIVER_NOISE_DBM
from hil.network.shares import Split
from hil.units import to_db


def drive_for_n0_db(course: Course, step: Step, split: Split) -> float:
    """The far end's drive at which a frame of unit power, which already includes rho, stands for N0."""
    plan, chain = course.plan, course.plan.chain(step)
    assert plan.campaign.link is not None
    if "noise_dbm" not in course.capture.setup["campaign"]["link"]:
        return _measured_noise_dbm(course, step) - chain.far_gain_db(split)
    if (noise_dbm := plan.campaign.link.noise_dbm) is None:
        at_antenna_dbm, at_receiver_dbm = _far_levels_dbm(plan.parts.at(step.carrier_hz))
        noise_dbm = RECEIVER_NOISE_DBM + at_antenna_dbm - at_receiver_dbm
    return noise_dbm - to_db(split.rho) - _far_levels_dbm(chain)[0]


def _far_levels_dbm(chain: Chain) -> tuple[float, float]:
    """At a drive of 0 dB and rho = 1, by the stated gains: at the antenna port, and at the receiver.

    The antenna port is where the far end's path to the receiver meets our own transmission's.
    """
    gains, far_end, receiver = chain.gains, chain.parts.far_end, chain.parts.receiver
    assert far_end is not None and receiver is not None
    wired = gains.circuit.wired(gains.open[0])
    waves, duplexer = gains.circuit.waves(wired, far_end), gains.duplexers[0]
    shared = {duplexer.into[0]} if duplexer else {name for name, _ in gains.routes[0]}
    antenna = next((name for name, _ in gains.circuit.route(wired, far_end, receiver) if name in shared), receiver)
    full_scale_dbm: float = getattr(chain.bench, far_end).full_scale_dbm
    return full_scale_dbm + gains.level_db(waves, antenna), full_scale_dbm + gains.level_db(waves, receiver)


def _measured_noise_dbm(course: Course, step: Step) -> float:
    """A capture that holds no link.noise_dbm was levelled over its first noise record, and is finished in that way."""
    first = next(index for index, other in enumerate(course.plan.steps) if other.floor == step.floor)
    power, full_scale_dbm = noise_power(course.capture, first), course.plan.chain(step).rx_full_scale_dbm
    if not power or math.isnan(full_scale_dbm):
        raise RunError(f"{course.capture.path}: its first record shows no noise to level the far end by; start anew")
    return power.value_db + full_scale_dbm
