"""`hil calibrate`: the operator moves the sensor round the bench, and each move is checked at low power first."""

from collections.abc import Callable, Sequence
from dataclasses import asdict

from hil.bench.calibration import LINEARITY_DB, Calibration, wiring
from hil.bench.drivers import Ask
from hil.bench.hookups import instruction
from hil.bench.measurements import RESOLVED, Measurements
from hil.bench.model import Hookup
from hil.bench.parts import Parts
from hil.bench.session import Session, open_bench
from hil.capture.layout import utc_now
from hil.settings import campaign
from hil.settings.bench import Bench
from hil.units import dbm_to_w, to_db
from instruments.sim.bench import SimulatedBench


def calibrate(
    bench: Bench,
    carriers_hz: Sequence[float],
    up_to_dbm: float,
    simulate: bool | SimulatedBench = False,
    ask: Ask = input,
) -> Calibration:
    if not bench.named("power_sensor"):
        raise bench.error(
            "power_sensor",
            "is missing, and a calibration measures with it; add the section, and if the sensor has no place in "
            "`wiring`, name it as calibration.sensor",
        )
    parts = Parts(bench.model_copy(update={"calibration": bench.calibration.model_copy(update={"file": ""})}))
    plans = [Measurements(parts, carrier_hz, up_to_dbm) for carrier_hz in dict.fromkeys(carriers_hz)]
    sensor = plans[0].sensor
    with open_bench(parts, simulate, campaign.Run(), ask, also=[sensor]) as session:
        move = _mover(session, plans[-1], dbm_to_w(up_to_dbm), ask)
        move(Hookup(), "Let the sensor and the amplifier warm up. The sensor is zeroed next.")
        session.rig.call(sensor, lambda meter: meter.zero())
        for stage in range(len(plans[0].stages)):
            for plan in plans:
                hookup, measure = plan.stages[stage]
                move(hookup, "")
                measure(session.rig)
        move(Hookup(), "")
        padded = any(plan.pad_db for plan in plans)
        return Calibration(
            created_utc=utc_now(),
            simulated=session.simulated,
            identities={name: asdict(identity) for name, identity in session.rig.identities.items()},
            wiring=wiring(bench),
            sensor=sensor,
            settings=parts.fixed(bench),
            files_sha256=parts.files,
            sample_rate_hz=plans[0].quiet.sample_rate_hz,
            sensor_error_db=-to_db(1 - parts.drivers[sensor].accuracy),
            pad_error_db=bench.calibration.sensor_pad_tolerance_db * padded,
            step_error_db=LINEARITY_DB + to_db(1 + 1 / RESOLVED) + max(plan.drift_db for plan in plans),
            carriers=tuple(plan.result() for plan in plans),
        )


def _mover(session: Session, plan: Measurements, top_w: float, ask: Ask) -> Callable[[Hookup, str], None]:
    """Has the cables moved, by the operator or in the simulator, with the transmitter off."""
    parts, now = session.rig.parts, Hookup()

    def move(hookup: Hookup, text: str) -> None:
        nonlocal now
        text, now = text or instruction(parts, now, hookup, top_w), hookup
        if not text:
            return
        session.rig.take(plan.quiet, 0, meters=False)
        if not session.simulator:
            ask(f"The transmitter is off. {text}")
            return
        physics = session.simulator.physics
        error_db = physics.error("sensor pad", parts.bench.calibration.sensor_pad_tolerance_db)
        physics.rewire(hookup.wires or parts.cables.wires, {name: db + error_db for name, db in hookup.pads_db})

    return move
