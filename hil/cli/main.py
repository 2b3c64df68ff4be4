"""The `hil` command: its subcommands, and how each way of failing ends."""

import io
import sys
from typing import Annotated

import typer

from hil import __version__
from hil.cli import bench, campaign, exchange, model, results
from hil.cli.common import tell
from hil.errors import InputError, RunError
from hil.parallel import keep_freed_memory

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command(cls=campaign.NamingExamples)(campaign.demo)
app.command(cls=campaign.NamingExamples)(campaign.init)
for _command in (
    campaign.check,
    campaign.run,
    results.replay,
    results.watch,
    bench.sim,
    bench.off,
    bench.doctor,
    bench.calibrate,
    exchange.cancel,
    exchange.export,
):
    app.command()(_command)
app.add_typer(model.app, name="model")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"fdhil {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show a traceback on failure.")] = False,
) -> None:
    """Measure an energy-recycling full-duplex radio, on a real bench or a simulated one."""


def main(arguments: list[str] | None = None) -> None:
    """Exit status: 0 done, 2 bad input, 1 anything else."""
    arguments = sys.argv[1:] if arguments is None else arguments
    keep_freed_memory()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A legacy code page cannot show every name.
            stream.reconfigure(errors="replace")
    try:
        app([argument for argument in arguments if argument != "--debug"], prog_name="hil")
    except SystemExit as exit_request:
        if exit_request.code != 130:  # Typer's answer to Ctrl-C.
            raise
        tell("Stopped.")
        sys.exit(1)
    except Exception as error:
        if "--debug" in arguments:
            import traceback

            traceback.print_exc()
        expected = isinstance(error, InputError | RunError | OSError)
        tell(f"Error: {error}" if expected else f"Error: {type(error).__name__}: {error} (--debug shows where)")
        sys.exit(2 if isinstance(error, InputError) else 1)
