"""Whether a capture may be continued with this plan and these instruments."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any

from hil.bench.calibration import VERSION_1_RATE_HZ, version1_loss_db
from hil.campaign.plan import Plan
from hil.campaign.steps import Step
from hil.capture.reader import Capture
from hil.errors import InputError
from hil.settings.flat import differences
from instruments import Identity

_WAVEFORM_FILES = "campaign.waveform.files_read."
_MAY_CHANGE = (
    ".uri",
    ".resource",
    ".timeout_s",
    ".name",
    ".file",
    ".table",
    ".touchstone",
    "run.retries",
    "run.reconnect_s",
    ".fault_rate",
    ".faults",
    ".delays",
    ".miswiring",
    "margin_db",
)


def plan_setup(plan: Plan) -> dict[str, Any]:
    """The part of a capture's /setup that the plan fixes."""
    calibration = plan.parts.calibration
    return {
        "bench": plan.parts.bench.model_dump(mode="json"),
        "campaign": plan.campaign.model_dump(mode="json"),
        "calibration": calibration.model_dump(mode="json") if calibration else None,
        "files_sha256": plan.parts.files,
    }


def plan_to_resume(capture: Capture, plan: Plan, simulate: bool) -> Plan:
    """The plan in the capture's own order, if the two ask for the same."""
    now = plan_setup(plan)
    # Read through today's models, so that a key added since the capture was begun takes its default.
    then = {key: capture.setup[key] for key in now} | {
        "bench": capture.bench.model_dump(mode="json"),
        "campaign": capture.campaign.model_dump(mode="json"),
    }
    if then["calibration"] and plan.parts.calibration:
        then["calibration"] = type(plan.parts.calibration).model_validate(then["calibration"]).model_dump(mode="json")
    changed = [
        _change_text(key, *values)
        for key, values in differences([then, now]).items()
        if key.startswith("files") or not key.endswith(_MAY_CHANGE)
    ]
    if not changed and capture.version == 1:  # It may hold the same points with a manual rho innermost.
        stored = [Step(kind.decode(), *rest) for kind, *rest in capture.plan.tolist()]
        if _asked(stored) == _asked(plan.steps):
            plan = replace(plan, steps=stored)
    variants = [variant.swept for variant in plan.variants]
    if not changed and (capture.plan.tobytes() != plan.table().tobytes() or capture.variants != variants):
        changed = ["the order of the points"]
    if simulate and not capture.simulated:
        changed.append("it holds real measurements, and this run is simulated")
    _refuse(capture, "plan", iter(changed))
    if capture.version == 1 and not capture.simulated and len(capture.done):
        _require_true_levels(capture, plan)
    return plan


def _require_true_levels(capture: Capture, plan: Plan) -> None:
    """The release that wrote version 1 took no account of the transmit filter's gain, which depended on the rate."""
    parts = plan.parts
    for name in parts.radios if any(step.far_waveform >= 0 for step in plan.steps) else [parts.radio]:
        excess_db = -version1_loss_db(parts.drivers[name], plan.campaign.waveform.sample_rate_hz)
        if parts.calibration and name == parts.radio:
            excess_db += version1_loss_db(parts.drivers[name], VERSION_1_RATE_HZ)
        if excess_db:
            raise InputError(
                f"{capture.path}: cannot be resumed: in its finished points the {name} sent {abs(excess_db):.0f} dB "
                f"{'more' if excess_db > 0 else 'less'} than they state, because the release that took them left its "
                "transmit filter out of account; start a new capture"
            )


def _change_text(key: str, then: Any, now: Any) -> str:
    if key.startswith(_WAVEFORM_FILES) and key.endswith(".sha256") and then and now:
        return f"the samples in waveform.file = {key.removeprefix(_WAVEFORM_FILES).removesuffix('.sha256')} changed"
    return f"{key} was {then}, and is now {now}"


def _asked(steps: list[Step]) -> list[str]:
    return sorted(repr((step.kind, step.carrier_hz, step.tx_power_dbm, step.rho, step.repeat)) for step in steps)


def require_same_instruments(capture: Capture, identities: Mapping[str, Identity]) -> None:
    then = capture.setup["instruments"]
    now = {name: asdict(identity) for name, identity in identities.items()}
    _refuse(
        capture,
        "instruments",
        (f"{key} was {a}, and is now {b}" for key, (a, b) in differences([then, now]).items()),
    )


def _refuse(capture: Capture, what: str, changes: Iterator[str]) -> None:
    if lines := [f"\n  {change[:200]}" for change in changes]:
        raise InputError(
            f"{capture.path}: cannot be resumed with changed {what}; undo the change, or start a new capture:"
            + "".join(lines[:8])
        )
