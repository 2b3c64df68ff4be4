"""An attenuator's driver names its setting in dB. These serve it and every other control alike."""

from typing import Any

from instruments import Steps


def steps_of(control: Any) -> Steps:
    steps: Steps = control.steps_db if hasattr(control, "steps_db") else control.steps
    return steps


def set_control(control: Any, value: float) -> float:
    return float(control.set_attenuation_db(value) if hasattr(control, "steps_db") else control.set_value(value))


def read_control(control: Any) -> float:
    return float(control.attenuation_db() if hasattr(control, "steps_db") else control.value())
