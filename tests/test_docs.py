"""The manual's examples run, and its commands, keys and links exist."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

import hil as api
from hil.cli.main import app
from hil.network.kinds import KINDS
from hil.settings import pair
from hil.settings.bench import Bench
from hil.settings.campaign import Campaign
from hil.settings.loading import _fields
from tests.support import ROOT

PAGES = [
    ROOT / "README.md",
    *(p for d in ("docs", "captures", "firmware_notes") for p in sorted((ROOT / d).glob("*.md"))),
]
QUICK_SWEEP = "[sweep]\ntx_power_dbm = 25\nrho = [0.1, 0.27, 0.37, 0.6, 0.8]\n[waveform]\nblocks = 26\n[model]\ndraws = 2\n"


def read(page):
    return page.read_text(encoding="utf-8")


def blocks(page, languages):
    return re.findall(rf"^```({languages})\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE)


def commands(code):
    return [shlex.split(line, comments=True)[1:] for line in code.splitlines() if line.startswith("hil ")]


def runs(page):
    return any(language == "python" or commands(code) for language, code in blocks(page, "sh|python"))


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, id=p.stem, marks=[pytest.mark.wire] * ("import adi" in read(p))) for p in PAGES if runs(p)],
)
def test_the_examples_run(page, hil, tmp_path, monkeypatch):
    """Those marked `text` need hardware or a cluster. For speed, the example sweep is cut to five points."""
    example_text = pair.example_text
    monkeypatch.setattr(pair, "example_text", lambda name: QUICK_SWEEP if name == "sweep.toml" else example_text(name))
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "captures", "captures")
    for language, code in blocks(page, "sh|python"):
        if language == "sh":
            for arguments in commands(code):
                hil(*arguments)
        elif "def test_" in code:
            Path("test_example.py").write_text(code, encoding="utf-8")
            done = subprocess.run([sys.executable, "-m", "pytest", "--strict-markers"], capture_output=True, text=True)
            assert done.returncode == 0, done.stdout
        else:
            exec(compile(code, page.name, "exec"), {})


def test_every_command_and_flag_in_the_manual_exists():
    for page in PAGES:
        inline = [shlex.split(text) for text in re.findall(r"`hil ([a-z][^`]*)`", read(page))]
        for words in inline + [words for _, code in blocks(page, "sh|text") for words in commands(code)]:
            command = typer.main.get_command(app)
            while words and hasattr(command, "commands"):
                command, words = command.commands[words[0]], words[1:]
            flags = {flag for parameter in command.params for flag in parameter.opts}
            assert {word for word in words if word.startswith("--")} <= flags, page


def test_every_key_and_public_name_is_in_the_manual():
    reference, python = read(ROOT / "docs/reference.md"), read(ROOT / "docs/python.md")
    for name, section in (_fields(Bench) | _fields(Campaign)).items():
        if section:
            assert f"`[{name}]`" in reference
            assert not [key for key in section.model_fields if f"`{key}`" not in reference and key != "axes"]
    for kind, part in KINDS.items():
        assert f"`{kind}`" in reference
        assert not [key for key in part.model_fields if f"`{key}`" not in reference], kind
    assert not [name for name in api.__all__ if not re.search(rf"`(hil\.)?{name}\b", python)]


def test_every_link_leads_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read(page)):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", read(path), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles], page.name
