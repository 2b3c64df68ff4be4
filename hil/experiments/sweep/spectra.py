"""Single records in detail: their spectra, and what the received signal is made of."""

from dataclasses import replace

import numpy as np

from hil.analysis.records import analyse_one
from hil.analysis.rejection import problem_in
from hil.analysis.samples import Cancelled, Method, spectrum_db
from hil.cancellation.breakdown import Breakdown
from hil.capture.reader import Capture
from hil.experiments.sweep.points import Point
from hil.experiments.sweep.tables import spread
from hil.report.charts import Replayed, spectra_chart, stamp
from hil.report.sections import point_label
from hil.report.style import Chart
from hil.units import Complexes, as_complex


def _noise_samples(capture: Capture, point: Point) -> Complexes | None:
    """At the point's own receiver setting."""
    floor = capture.row(point.index)["floor"]
    for index in capture.indices("noise"):
        if capture.row(index)["floor"] == floor and capture.intact(index) and not problem_in(capture, index):
            return np.asarray(as_complex(capture.iq(index)) / capture.acquisition["rx_full_scale"])
    return None


def _in_detail(run: Replayed, point: Point) -> Cancelled | None:
    noise = _noise_samples(run.capture, point)
    method = Method(run.results.canceller, detail=True, noise_rms=None if noise is None else float(noise.std()))
    analysed = analyse_one(run.capture, point.index, method)
    return analysed.samples if analysed else None


def breakdowns(run: Replayed, most: int = 5) -> dict[str, Breakdown]:
    """Of a few points that did not clip, spread over rho P. A poor waveform cannot tell the terms apart."""
    found, points = {}, [point for point in run.results.points if not point.too_poor_to_train]
    for point in spread([p for p in points if not p.saturated and p.cancellation_db is not None], most):
        if (samples := _in_detail(run, point)) and samples.breakdown:
            found[point_label(point)] = samples.breakdown
    return found


def point_spectra(run: Replayed, point: Point, title: str = "Spectra") -> Chart:
    capture, samples = run.capture, _in_detail(run, point)
    spectra = dict(samples.spectra) if samples else {}
    if (noise := _noise_samples(capture, point)) is not None:
        spectra["noise"] = spectrum_db(noise)
    caption = f"{point_label(point)}, on samples that the canceller never saw."
    rate_hz = capture.campaign_at(point.index).waveform.sample_rate_hz
    return replace(spectra_chart(spectra, rate_hz, "dBFS", caption, stamp([run])), title=title)
