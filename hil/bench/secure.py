"""One instrument made safe. The guardian imports this, so it needs nothing of the bench file."""

import time
from typing import Any

from hil.bench.setting import set_control
from instruments import LinkError

_TRIES = 25
_PATIENCE_S = 8.0


def secure(driver: Any, setting: float | None) -> str:
    """A control takes `setting`, and anything else stops. Returns the last error if that was not confirmed."""
    began, problem = time.monotonic(), ""
    for attempt in range(_TRIES):
        try:
            driver.close()  # The old link may be in the middle of an exchange.
            driver.connect()
            if setting is not None:
                set_control(driver, setting)
            else:
                driver.stop()
            return ""
        except Exception as error:  # Whatever goes wrong here, the next instrument gets its turn.
            problem = str(error) or type(error).__name__
            if not isinstance(error, LinkError) or (attempt and time.monotonic() - began > _PATIENCE_S):
                break
    return problem
