"""The waveform that a group of settings was measured with, and what it leaves unanswered."""

from collections.abc import Iterable
from dataclasses import dataclass

from hil.analysis.samples import windows
from hil.settings.campaign import PAPERS_KIND, WAVEFORM_AXIS
from hil.settings.swept import Swept, swept_text
from hil.units import Counts, as_complex
from hil.waveform.frames import Waveform
from hil.waveform.richness import why_too_poor


@dataclass(frozen=True)
class Sent:
    kind: str
    papr_db: float | None
    """Of the DAC's samples, with the peaks between them. None where the records have different waveforms."""
    too_poor_to_train: str | None
    """Why it cannot train a canceller. None if it can."""

    @classmethod
    def of(cls, kind: str, samples: Counts) -> "Sent":
        reason = None if kind == PAPERS_KIND else why_too_poor(as_complex(samples), *windows(len(samples)))
        return cls(kind, Waveform.of(samples).papr_db, reason)


def poor_text(sent: Sent, swept: Swept) -> str:
    own = {key: value for key, value in swept.items() if key.startswith(WAVEFORM_AXIS)}
    return (
        f"The waveform ({swept_text(own) or sent.kind}) is too poor to train a canceller: {sent.too_poor_to_train}. "
        "Its cancellation and residual hold for these samples alone, so they give no verdict and no P_th."
    )


def without_rates_text(kinds: Iterable[str]) -> str:
    """Empty if all are the paper's."""
    if not (others := [kind for kind in dict.fromkeys(kinds) if kind != PAPERS_KIND]):
        return ""
    return (
        f"The paper's rates need its OFDMA waveform, so whether splitting pays is not computed for waveform.kind = "
        f"{' or '.join(others)}."
    )
