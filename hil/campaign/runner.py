"""Takes a plan's steps on a bench, and stores each as soon as it is good."""

import contextlib
import platform
from collections.abc import Callable
from dataclasses import asdict, replace
from importlib import metadata
from pathlib import Path
from typing import Any

from hil.bench.budget import require_safe
from hil.bench.drivers import Ask
from hil.bench.gain import AutoGain
from hil.bench.interlock import State
from hil.bench.levels import LevelCheck
from hil.bench.lock import exclusive
from hil.bench.record import acquisition, record_values, require_own_calibration
from hil.bench.rig import Rig
from hil.bench.session import Session, open_bench
from hil.campaign.course import Course
from hil.campaign.plan import Plan
from hil.campaign.resume import plan_setup, plan_to_resume, require_same_instruments
from hil.campaign.steps import Step
from hil.campaign.tuning import Tuning
from hil.capture import layout
from hil.capture.reader import Capture
from hil.capture.writer import Writer, create, require_space
from hil.errors import RunError
from hil.files import discard_drafts, refuse_existing
from instruments.sim.bench import SimulatedBench

Progress = Callable[[int, int], None]
"""Called with the number of finished records and their total."""
_MOST_SNAPSHOTS = 8
"""Of the variants whose instruments' settings are logged. The others differ only in their swept values."""
_PACKAGES = ("numpy", "scipy", "h5py", "pyadi-iio", "pylibiio", "pyvisa", "pyvisa-py")


def run_plan(
    plan: Plan,
    out: Path,
    simulate: bool | SimulatedBench = False,
    resume: bool = False,
    progress: Progress = lambda done, total: None,
    ask: Ask = input,
) -> Capture:
    require_safe(plan.parts, plan.loads)
    with exclusive([str(out.resolve())]):
        earlier = Capture(out) if resume and out.exists() else None
        if earlier:
            plan = plan_to_resume(earlier, plan, bool(simulate))
            require_safe(plan.parts, plan.loads)
        else:
            refuse_existing(out, fix="choose another name, or continue it with --resume")
            discard_drafts(out)
            require_space(out, plan.file_bytes)
        done = {index for index in earlier.done if earlier.intact(index)} if earlier else set()
        if len(done) < len(plan.steps):
            try:
                note = out.with_name(f"{out.name}.guardian.txt")
                with open_bench(plan.parts, simulate, plan.campaign.run, ask, len(done), note=note) as session:
                    _measure(plan, session, out, earlier, done, progress)
            except OSError as error:
                raise RunError(
                    f"{out}: cannot be written ({error.strerror or error}). The bench is safe and finished points "
                    "are kept; make room, then run again with --resume"
                ) from error
    return Capture(out)


def _measure(
    plan: Plan, session: Session, out: Path, earlier: Capture | None, done: set[int], progress: Progress
) -> None:
    rig = session.rig
    require_own_calibration(plan.parts, rig.identities)
    if earlier:
        require_same_instruments(earlier, rig.identities)
    else:
        setup = _setup(plan, session)
        create(
            out,
            plan.table(),
            plan.samples,
            plan.waveform_shape,
            setup,
            session.simulated,
            plan.content,
            plan.tuning_rows,
        )
    with Writer(out) as writer:
        rig.log = writer.log
        writer.log("resumed" if earlier else "started", radio_link=session.radio_link)
        try:
            rig.log_settings("settings as found")
            rig.zero_sensors()
            _Runner(plan, rig, writer, Course(plan, Capture(out), writer, done)).run(done, progress)
        except BaseException as error:
            with contextlib.suppress(OSError):
                writer.log("stopped", str(error) or "interrupted")
            raise
        writer.log("finished")


class _Runner:
    def __init__(self, plan: Plan, rig: Rig, writer: Writer, course: Course) -> None:
        self._plan, self._rig, self._writer, self._course = plan, rig, writer, course
        self._gain, self._tuning = AutoGain(), Tuning(plan, course.capture, writer)
        self._checks: dict[int, LevelCheck] = {}
        self._loudest: dict[int, tuple[Step, State]] = {}
        for step, state in plan.distinct:
            if step.floor not in self._loudest or _drive_db(state) > _drive_db(self._loudest[step.floor][1]):
                self._loudest[step.floor] = (step, state)

    def run(self, done: set[int], progress: Progress) -> None:
        plan = self._plan
        # A point that is taken again may take another gain, so its noise is taken again too.
        done = {index for index in done if not self._follows_point(index) or index - 1 in done}
        progress(len(done), len(plan.steps))
        logged: set[int] = set()
        for count, index in enumerate(sorted(set(range(len(plan.steps))) - done), len(done) + 1):
            step, state = self._course.prepare(index)
            check, label = self._level_check(step), plan.label(step)
            tuned = self._tuning.tune(index, state, check)
            state, self._gain.own_w = tuned.state, tuned.level_w
            if self._follows_point(index):
                state = self._as_recorded(index - 1, state)
                readings, faults = check.take(state, step.samples, label, meters=False)
            elif state.chain.auto_gain:
                state, readings, faults = self._gain.take(check, state, step.samples, label, (step.kind, label))
            else:
                readings, faults = check.take(state, step.samples, label)
            if plan.chain(step).auto_gain:
                step = replace(step, floor=layout.floor_at_gain(step.floor, state.chain.rx_gain_db))
            row = record_values(state, readings) | asdict(step) | {"time_utc": layout.utc_now(), "faults": faults}
            self._writer.add_record(index, row | tuned.values, readings.iq)
            if step.kind != "noise" and step.variant not in logged and len(logged) < _MOST_SNAPSHOTS:
                logged.add(step.variant)
                self._rig.log_settings("settings in force")
            progress(count, len(plan.steps))

    def _follows_point(self, index: int) -> bool:
        step = self._plan.steps[index]
        return step.kind == "noise" and self._plan.chain(step).auto_gain

    def _as_recorded(self, index: int, quiet: State) -> State:
        """With the gain and the controls as they were for that record."""
        row, _ = self._course.capture.record(index)
        settings = dict(zip(self._plan.parts.controls, row["control_set"], strict=True))
        return replace(quiet, settings=settings).with_rx_gain(row["rx_gain_read_db"])

    def _level_check(self, step: Step) -> LevelCheck:
        """On first use of a receiver setting: listen with the transmitter off, then check the wiring at low power."""
        if step.floor not in self._checks:
            plan, rig, (top, top_state) = self._plan, self._rig, self._loudest[step.floor]
            quiet = plan.quiet(top)
            if quiet.chain.auto_gain:
                top_state = self._gain.guess(replace(top_state, far_end=None))
                quiet = quiet.with_rx_gain(top_state.chain.rx_gain_db)
            check = LevelCheck(rig, quiet, top.samples)
            snapshot = rig.call(plan.parts.radio, lambda radio: radio.snapshot())
            rig.log("radio settings", carrier_hz=step.carrier_hz, **snapshot)
            if (stand_in := plan.signal(top).stand_in) and any(other.far_waveform >= 0 for other in plan.steps):
                check.probe_far_end(quiet, top_state.settings, stand_in.waveform, top.samples)
            check.probe(top_state, top.samples)
            self._checks[step.floor] = check
        return self._checks[step.floor]


def _drive_db(state: State) -> float:
    return state.radio.waveform.level_dbfs + state.radio.gain_db if state.radio else float("-inf")


def _setup(plan: Plan, session: Session) -> dict[str, Any]:
    chains = {(step.carrier_hz, step.variant): plan.chain(step) for step, _ in plan.distinct}
    return plan_setup(plan) | {
        "bench_toml": plan.parts.bench.text,
        "campaign_toml": plan.campaign.text,
        "variants": [variant.swept for variant in plan.variants],
        "network": plan.overview,
        "rectifier_table": table.as_dict() if (table := plan.parts.rectifier_table) else None,
        "instruments": {name: asdict(identity) for name, identity in session.rig.identities.items()},
        "acquisition": {"radio_link": session.radio_link} | acquisition(plan.parts, list(chains.values())),
        "versions": {"python": platform.python_version()} | {name: metadata.version(name) for name in _PACKAGES},
    }
