"""A bench file and a campaign file together: shared overrides, and the examples that `hil init` writes."""

from importlib.resources import files
from pathlib import Path

from hil.errors import InputError
from hil.files import read_text, refuse_existing, write_text
from hil.network.kinds import KINDS
from hil.network.wiring import unknown
from hil.settings import version1
from hil.settings.bench import Bench
from hil.settings.campaign import Campaign
from hil.settings.loading import MAX_TOML_BYTES, Overrides, parse

EXAMPLES = {
    "sweep": ("bench.toml",),
    "forward": ("bench.toml", "far-end.toml"),
    "backward": ("bench.toml", "far-end.toml"),
    "null": ("bench.toml",),
    "search": ("bench.toml", "far-end.toml"),
    "starter": ("starter-bench.toml",),
    "rectifier": ("rectifier-bench.toml",),
    "recycler": ("recycler-bench.toml",),
    "waveforms": ("bench.toml",),
    "lna-compressing": ("lna-bench.toml", "lna-compressing-part.toml"),
    "lna-linear": ("lna-bench.toml", "lna-linear-part.toml"),
}
"""The pieces of each one's bench file. Its campaign file has the example's name up to any hyphen."""


def example_text(name: str) -> str:
    return (files("hil.settings") / "examples" / name).read_text(encoding="utf-8")


def example_texts(example: str) -> tuple[str, str]:
    """Its bench file and its campaign file."""
    if (example := example.lower()) not in EXAMPLES:
        raise InputError(f"--example {example}: there is no such example; choose one of {', '.join(EXAMPLES)}")
    return "".join(map(example_text, EXAMPLES[example])), example_text(f"{example.partition('-')[0]}.toml")


def write_examples(folder: Path, example: str = "sweep") -> tuple[Path, Path]:
    paths, texts = (folder / "bench.toml", folder / "campaign.toml"), example_texts(example)
    refuse_existing(*paths, fix="choose another folder")
    for path, text in zip(paths, texts, strict=True):
        write_text(path, text)
    return paths


def split_overrides(overrides: Overrides, path: Path, text: str) -> tuple[Overrides, Overrides]:
    """Those of the bench file, and those of the campaign. The two files have no section in common."""
    added = [key.split(".")[0] for key, value in overrides.items() if key.endswith(".kind") or isinstance(value, dict)]
    known = [*Bench.model_fields, *Campaign.model_fields, *version1.NAMES, *KINDS, *parse(text, path), *added]
    for key in overrides:
        if (section := key.split(".")[0]) not in known:
            hint = unknown(section, known, "write it as section.key=value")
            raise InputError(f"--set {key}: no section is called {section}; {hint}")
    campaign = {key: value for key, value in overrides.items() if key.split(".")[0] in Campaign.model_fields}
    return {key: value for key, value in overrides.items() if key not in campaign}, campaign


def load_pair(bench: Path, campaign: Path, overrides: Overrides) -> tuple[Bench, Campaign]:
    for_bench, for_campaign = split_overrides(overrides, bench, text := read_text(bench, MAX_TOML_BYTES))
    return Bench.load(bench, for_bench, text), Campaign.load(campaign, for_campaign)


def example_pair(overrides: Overrides, example: str = "sweep") -> tuple[Bench, Campaign]:
    (bench, campaign), path = example_texts(example), Path("bench.toml")
    for_bench, for_campaign = split_overrides(overrides, path, bench)
    return Bench.load(path, for_bench, bench), Campaign.load(Path("campaign.toml"), for_campaign, campaign)
