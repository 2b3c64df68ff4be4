"""What the figures of every experiment share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.analysis.replay import Results
from hil.analysis.samples import SPECTRUM_BINS
from hil.capture.reader import Capture
from hil.report.style import Chart, Series


@dataclass(frozen=True, eq=False)
class Replayed:
    capture: Capture
    results: Results
    label: str = ""
    """Tells it from the others in an overlay."""


def stamp(runs: Sequence[Replayed]) -> str:
    simulated = [run.results.simulated for run in runs]
    return "SIMULATED" if all(simulated) else "PARTLY SIMULATED" if any(simulated) else ""


def spectra_chart(spectra: dict[str, Any], rate_hz: float | None, unit: str, caption: str, note: str) -> Chart:
    along = ((np.arange(SPECTRUM_BINS) / SPECTRUM_BINS - 0.5) * (rate_hz / 1e6 if rate_hz else 1)).tolist()
    looks = {
        "received": ("before cancellation", 0),
        "residual": ("after cancellation", 1),
        "noise": ("noise floor", None),
    }
    series = [Series(looks[name][0], along, values.tolist(), looks[name][1], "-") for name, values in spectra.items()]
    x_label = "Offset from the carrier (MHz)" if rate_hz else "Frequency (cycles a sample)"
    return Chart("spectra", "Spectra", x_label, f"Power per bin ({unit})", series, caption, note)
