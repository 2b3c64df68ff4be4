"""The values that a campaign's axes have at one point."""

import json
from typing import Any

Swept = dict[str, Any]
"""By dotted key, such as {"receiver.gain_db": 10}. It is empty in a campaign without axes."""


def value_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value)


def swept_text(swept: Swept) -> str:
    return ", ".join(f"{key} = {value_text(value)}" for key, value in swept.items())
