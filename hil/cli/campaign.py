"""`hil demo`, `init`, `check` and `run`."""

import itertools
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand, TyperOption

from hil.cli.common import (
    BenchFile,
    CampaignFile,
    Json,
    Report,
    Set,
    Simulate,
    ask,
    print_json,
    print_table,
    progress_bar,
    tell,
)
from hil.cli.results import analyse
from hil.errors import InputError

if TYPE_CHECKING:
    from hil.campaign.plan import Plan


Example = Annotated[str, typer.Option(metavar="NAME", help="Which example.")]


class NamingExamples(TyperCommand):
    """Lists the examples in the help of --example. It looks them up only then, since their module is slow to import."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        from hil.settings.pair import EXAMPLES

        for option in self.params:
            if isinstance(option, TyperOption) and option.name == "example":
                option.help = f"One of {', '.join(EXAMPLES)}."
        super().format_help(ctx, formatter)


def demo(
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: a new folder, hil-demo.")] = None,
    example: Example = "sweep",
    assignments: Set = None,
    as_json: Json = False,
) -> None:
    """Run an example campaign on the simulated bench, and write its report."""
    from hil.campaign.plan import make_plan
    from hil.files import refuse_existing
    from hil.settings.loading import parse_overrides
    from hil.settings.pair import example_pair

    folders = (Path(f"hil-demo-{n}" if n > 1 else "hil-demo") for n in itertools.count(1))
    out = out or next(folder for folder in folders if not folder.exists())
    refuse_existing(out / "capture.h5", out / "report.html", fix="choose another folder with --out")
    _measure(make_plan(*example_pair(parse_overrides(assignments or ()), example)), out / "capture.h5", True, False)
    analyse(out / "capture.h5", out / "report.html", as_json)


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")], example: Example = "sweep"
) -> None:
    """Write a commented bench.toml and campaign.toml: the demo's own."""
    from hil.settings.pair import write_examples

    bench, campaign = write_examples(folder, example)
    print(f"Wrote {bench} and {campaign}. Next:\n  hil check {campaign} --bench {bench}")
    print(f"  hil run {campaign} --bench {bench} --out {folder / 'capture.h5'} --simulate")


def check(
    campaign: CampaignFile,
    bench: BenchFile,
    diagram: Annotated[
        Path | None, typer.Option(metavar="FILE.svg", help="Draw the wiring here, with levels and margins.")
    ] = None,
    assignments: Set = None,
    as_json: Json = False,
) -> None:
    """Show the plan, the power budget, and the time and disk needed. Touches no instrument."""
    from hil.bench.budget import require_safe
    from hil.files import refuse_existing, write_text
    from hil.report.diagram import diagram_svg
    from hil.report.tables import Table, number

    if diagram and diagram.suffix.lower() != ".svg":
        raise InputError(f"--diagram {diagram}: the diagram is an SVG; end its name with .svg")
    refuse_existing(*filter(None, [diagram]))
    plan = _plan(campaign, bench, assignments)
    calibrated = plan.parts.calibration is not None
    levels_dbm = {n: part["level_dbm"] for n, part in plan.overview["parts"].items() if part["level_dbm"] is not None}
    if diagram:
        write_text(diagram, diagram_svg(plan.overview))
        tell(f"Diagram: {diagram}")
    if as_json:
        budget = [asdict(load) | {"excess_db": load.excess_db} for load in plan.loads]
        sizes = {"points": plan.points, "records": len(plan.steps), "samples": plan.samples}
        needs = {"duration_s": plan.duration_s, "disk_bytes": plan.file_bytes}
        levels = {"levels_dbm": levels_dbm, "budget": budget, "warnings": plan.warnings}
        print_json({"safe": plan.safe, "calibrated": calibrated} | sizes | needs | levels)
    else:
        print(
            f"{plan.points} points in {len(plan.steps)} records"
            + f" of {plan.samples:,} samples" * bool(plan.samples)
            + "."
        )
        print(f"Time: about {timedelta(seconds=round(plan.duration_s))}. Disk: {plan.file_bytes / 1e6:,.1f} MB.")
        print("In dBm: the mean as wired at the first point, and the worst case of the whole plan, with every")
        print("tolerance, phase and reflection against it.")
        rows = []
        for name in plan.parts.cables.parts:
            wired = number(levels_dbm.get(name), "+.1f")
            rows += [
                [
                    name,
                    wired * (x.kind == "mean"),
                    x.kind,
                    f"{x.power_dbm:+.1f}",
                    f"{x.limit_dbm:+.1f}",
                    f"{-x.excess_db:.1f}",
                    x.when,
                ]
                for x in plan.loads
                if x.part == name
            ] or [[name, wired, "", "", "none", "", ""]] * (name in levels_dbm)
        print_table(Table(["Part", "As wired", "", "Worst", "Limit", "Margin dB", "When"], rows))
        if plan.safe:
            print("Within every limit." + ("" if calibrated else " Uncalibrated: the gains are the bench file's."))
    for warning in plan.warnings:
        tell(f"Warning: {warning}")
    require_safe(plan.parts, plan.loads)


def run(
    campaign: CampaignFile,
    bench: BenchFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The capture to write.")],
    simulate: Simulate = False,
    resume: Annotated[bool, typer.Option("--resume", help="Take the points that FILE still lacks.")] = False,
    report: Report = None,
    assignments: Set = None,
    as_json: Json = False,
) -> None:
    """Measure a campaign, then analyse it."""
    from hil.files import refuse_existing

    refuse_existing(*filter(None, [report]))
    _measure(_plan(campaign, bench, assignments), out, simulate, resume)
    analyse(out, report, as_json)


def _plan(campaign: Path, bench: Path, assignments: list[str] | None) -> "Plan":
    from hil.campaign.plan import make_plan
    from hil.settings.loading import parse_overrides
    from hil.settings.pair import load_pair

    return make_plan(*load_pair(bench, campaign, parse_overrides(assignments or ())))


def _measure(plan: "Plan", out: Path, simulate: bool, resume: bool) -> None:
    from hil.campaign.runner import run_plan

    try:
        with progress_bar("Measuring (simulated)" if simulate else "Measuring") as progress:
            run_plan(plan, out, simulate, resume, progress, ask)
    except KeyboardInterrupt:
        tell("The bench is safe." + f" {out} holds every finished point; --resume takes the rest." * out.exists())
        raise
