"""What was found to be wrong with a pair of signals."""

from dataclasses import dataclass
from typing import Literal

from hil.errors import InputError


@dataclass(frozen=True)
class Cause:
    kind: Literal["silence", "lost_samples", "extra_samples", "period", "sample_rate", "real_signal", "interleaved"]
    text: str
    sample: int | None = None
    """Where in the received signal it begins."""
    amount: float | None = None
    """Samples that are silent, lost, extra or in a period; or the received sample rate over the transmitted."""


class MismatchError(InputError):
    """The signals cannot be cancelled as they stand. A search for the cause may still say why."""
