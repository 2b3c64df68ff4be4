"""`hil cancel` and `hil export`: other people's IQ in, and ours out."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from hil.cli.common import CancellerName, CancellerNames, Dask, Jobs, Json, Mode, Report, print_json, print_table, tell
from hil.errors import InputError


def _window(text: str | None, option: str) -> slice | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"\s*(-?\d+)?\s*:\s*(-?\d+)?\s*", text)):
        raise InputError(f"{option} {text}: write it as START:STOP in samples, such as 0:18000 or 18000:")
    return slice(*(None if end is None else int(end) for end in match.groups()))


def cancel(
    tx: Annotated[str, typer.Option(metavar="SOURCE", help="What was sent: path, or path:variable.")],
    rx: Annotated[str, typer.Option(metavar="SOURCE", help="What was received.")],
    noise: Annotated[str | None, typer.Option(metavar="SOURCE", help="Received with the transmitter off.")] = None,
    train: Annotated[str | None, typer.Option(metavar="A:B", help="Default: the signal's first 90 %.")] = None,
    score: Annotated[str | None, typer.Option(metavar="A:B", help="Default: what follows the training.")] = None,
    canceller: CancellerNames = None,
    mode: Mode = "static",
    cyclic: Annotated[bool, typer.Option("--cyclic", help="The transmit file is one period.")] = False,
    residual: Annotated[Path | None, typer.Option(metavar="OUT.npy", help="Write what is left here.")] = None,
    report: Report = None,
    as_json: Json = False,
) -> None:
    """Cancel the self-interference in any pair of IQ files: MATLAB, NumPy, HDF5, SigMF, WAV, raw or text."""
    import numpy as np

    from hil.cancellation import recording
    from hil.files import new_file, refuse_existing, write_text
    from hil.formats.sources import read_signal

    refuse_existing(*filter(None, [residual, report]))
    fitted, scored = _window(train, "--train"), _window(score, "--score")
    signals = [read_signal(source) for source in (tx, rx, *filter(None, [noise]))]
    sent, heard, floor = signals[0].samples, signals[1].samples, signals[2].samples if noise else None
    remarks = [note for signal in signals for note in (*signal.notes, signal.other_reading) if note]
    if (tx_hz := signals[0].rate_hz) and (rx_hz := signals[1].rate_hz) and abs(tx_hz / rx_hz - 1) > 1e-7:
        remarks.append(f"{tx} states a sample rate of {tx_hz:.10g} Hz, and {rx} of {rx_hz:.10g} Hz; resample one.")
    try:
        result = recording.cancel(
            sent,
            heard,
            noise=floor,
            train=fitted,
            score=scored,
            canceller=canceller or "auto",
            mode=mode,
            cyclic=cyclic,
            names=(tx, rx, noise or ""),
        )
    except InputError as error:
        error.args = ("\n".join([str(error), *remarks]),)
        raise
    each = [replace(one, notes=[*remarks, *one.notes]) for one in result.cancellers]
    result = replace(result, notes=[*remarks, *result.notes], cancellers=each)
    if residual:
        with new_file(residual) as draft, draft.open("wb") as file:
            np.save(file, result.residual)
    if report or not as_json:
        from hil.report.cancellation import cancellation_html, summary_table
        from hil.report.cancellers import cancellations_table
        from hil.report.tables import breakdown_table

    if report:
        write_text(report, cancellation_html(result, heard, floor, f"Cancellation of {Path(rx).name}"))
        tell(f"Report: {report}")
    if as_json:
        print_json(result.to_json())
    else:
        print_table(summary_table(result))
        if result.breakdown:
            print_table(breakdown_table({"dB of received": result.breakdown}))
        if result.cancellers:
            print_table(cancellations_table(result.cancellers))
    each = result.cancellers or [result]
    for text in dict.fromkeys("Warning: " * (note in one.warnings) + note for one in each for note in one.notes):
        tell(text)


def export(
    file: Annotated[Path, typer.Argument(help="A capture.")],
    sigmf: Annotated[Path | None, typer.Option(metavar="NAME", help="The samples, as NAME and NAME-tx.")] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="The results, a row a point.")] = None,
    mat: Annotated[Path | None, typer.Option(metavar="FILE", help="The results, for MATLAB.")] = None,
    compressed: Annotated[Path | None, typer.Option(metavar="FILE", help="A smaller copy of the capture.")] = None,
    canceller: CancellerName = "auto",
    mode: Mode = "static",
    jobs: Jobs = 1,
    dask: Dask = None,
    as_json: Json = False,
) -> None:
    """Write a capture as SigMF or compressed, or its results as CSV or for MATLAB."""
    from hil.analysis.replay import replay
    from hil.capture.export import sigmf_paths, write_compressed, write_sigmf
    from hil.capture.reader import Capture
    from hil.files import refuse_existing
    from hil.parallel import workers
    from hil.report.results_files import write_csv, write_mat

    if not (csv or mat or compressed or sigmf):
        raise InputError("say what to write: --sigmf NAME, --csv FILE, --mat FILE or --compressed FILE")
    refuse_existing(*filter(None, [csv, mat, compressed]), *(sigmf_paths(sigmf) if sigmf else []))
    capture, written = Capture(file), list[Path]()
    if csv or mat:
        with workers(jobs, dask) as mapper:
            results = replay(capture, canceller, mode, mapper)
        for path, write in ((csv, write_csv), (mat, write_mat)):
            if path:
                written += write(results, path)
        for note in results.notes:
            tell(note)
    if sigmf:
        if damaged := [index for index in capture.done if not capture.intact(index)]:
            tell(f"Left out of the SigMF recording, for a failed checksum: record {', '.join(map(str, damaged))}.")
        written += write_sigmf(capture, sigmf, damaged)
    if compressed:
        write_compressed(capture, compressed)
        written.append(compressed)
    if as_json:
        print_json({"files": written})
    else:
        print("\n".join(f"Wrote {path}" for path in written))
