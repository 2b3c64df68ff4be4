"""The manual's examples run and print what it quotes, and its commands, keys and links exist."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main
from matplotlib.figure import Figure

import hil as api
from hil.cli.main import app
from hil.report.style import Chart
from hil.settings import pair
from hil.settings.bench import Bench
from tests.support import ROOT

PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    *(p for d in ("docs", "captures", "firmware_notes") for p in sorted((ROOT / d).glob("*.md"))),
]
FIGURES = ROOT / "docs/figures"
QUICK_SWEEP = (
    "[sweep]\ntx_power_dbm = 25\nrho = [0.1, 0.27, 0.37, 0.6, 0.8]\n[waveform]\nblocks = 26\n[model]\ndraws = 2\n"
)
DECIMAL = r"([-+]?\d+\.\d+)"


def read(page):
    return page.read_text(encoding="utf-8")


def blocks(page, languages):
    return re.findall(rf"^```({languages})\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE)


def commands(code):
    return [shlex.split(line, comments=True)[1:] for line in code.splitlines() if line.startswith("hil ")]


def runs(page):
    return any(language == "python" or commands(code) for language, code in blocks(page, "sh|python"))


def follow(page, hil):
    """Do as a reader would, in the current folder.

    A block marked `toml file=NAME` is added to the end of that file. One marked `text output` quotes the last command.
    Plain `text` blocks need hardware or a cluster, and are not run.
    """
    printed = ""
    for language, code in blocks(page, r"sh|python|toml file=\S+|text output"):
        if language == "sh":
            for line in code.splitlines():
                status = re.search(r"# Ends with exit status (\d)", line)
                for arguments in commands(line):
                    done = hil(*arguments, status=int(status[1]) if status else 0)
                    printed = done.out + done.err
        elif language == "text output":
            assert is_quoted(code, printed), f"{page.name} quotes\n{code}\nbut the command printed\n{printed}"
        elif language.startswith("toml"):
            with open(language.partition("=")[2], "a", encoding="utf-8") as file:
                file.write(code)
        elif "def test_" in code:
            Path("test_example.py").write_text(code, encoding="utf-8")
            done = subprocess.run([sys.executable, "-m", "pytest", "--strict-markers"], capture_output=True, text=True)
            assert done.returncode == 0, done.stdout
        else:
            exec(compile(code, page.name, "exec"), {})


def is_quoted(quote, printed):
    """Spacing is free, and "..." skips text. Simulated decimals may differ by 0.15, as between processors."""
    quote, printed = (" ".join(text.split()) for text in (quote, printed))
    pieces = [re.split(DECIMAL, piece.strip()) for piece in quote.split("...")]
    found = re.search(".*?".join(DECIMAL.join(map(re.escape, piece[::2])) for piece in pieces), printed)
    quoted = [float(number) for piece in pieces for number in piece[1::2]]
    slack = 0.15 if "SIMULATED" in printed else 0
    return bool(found) and [float(number) for number in found.groups()] == pytest.approx(quoted, abs=slack)


def test_a_wrong_quotation_is_noticed():
    printed = "SIMULATED: 7 points, 3.4 dB\nthen   the verdict: disagrees"
    assert is_quoted("7 points, 3.5 dB ... verdict: disagrees", printed)
    for wrong in ("8 points", "points, 3.7 dB", "verdict: agrees", "verdict ... points"):
        assert not is_quoted(wrong, printed)


@pytest.mark.wire
def test_the_tutorial_runs_as_printed(hil, tmp_path, monkeypatch):
    page = ROOT / "docs/tutorial.md"
    assert all(len(commands(code)) == len(code.splitlines()) for _, code in blocks(page, "sh"))
    monkeypatch.chdir(tmp_path)
    follow(page, hil)
    assert read(Path("bench.svg")) == read(FIGURES / "tutorial.svg")
    assert re.search(rb"/MediaBox \[ 0 0 252 ", Path("figures/residual.pdf").read_bytes())  # 3.5 inches, in points.
    assert "SIMULATED" in read(Path("figures/residual.csv"))
    assert "disagrees" in read(Path("night.html"))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, id=p.stem, marks=[pytest.mark.wire] * ("import adi" in read(p)))
        for p in PAGES
        if runs(p) and p.stem != "tutorial"
    ],
)
def test_the_examples_run(page, hil, tmp_path, monkeypatch):
    """For speed, figures are left blank, and the example sweep has five points unless its output is quoted."""
    if not blocks(page, "text output"):
        whole = pair.example_text
        monkeypatch.setattr(pair, "example_text", lambda name: QUICK_SWEEP if name == "sweep.toml" else whole(name))
    monkeypatch.setattr(Chart, "draw", lambda *_: Figure((0.1, 0.1)))
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "captures", "captures")
    follow(page, hil)


@pytest.mark.parametrize("example", pair.EXAMPLES)
def test_each_example_has_its_diagram_and_parts_list(example, hil, tmp_path):
    """Examples with one bench file share the diagram of the first of them."""
    page = read(ROOT / "docs/examples.md")
    first = next(name for name, pieces in pair.EXAMPLES.items() if pieces == pair.EXAMPLES[example])
    assert f"`{example}`" in page
    assert f"(figures/{first}.svg)" in page
    if example == first:
        bench, campaign = pair.write_examples(tmp_path, example)
        hil("check", campaign, "--bench", bench, "--diagram", tmp_path / "bench.svg")
        assert read(tmp_path / "bench.svg") == read(FIGURES / f"{example}.svg")
        sections = dict(re.findall(r"^### (.*?)\n(.*?)(?=^##|\Z)", page, re.DOTALL | re.MULTILINE))
        names = (example, "sweep") if example == "forward" else (example,)  # Its list adds to the default bench's.
        lists = [text for title, text in sections.items() if any(name in title for name in names)]
        listed = set(re.findall(r"`(\w+)`", "".join(re.findall(r"^\| `.*?\|", "".join(lists), re.MULTILINE))))
        parts = set(Bench.load(bench).parts)
        assert listed - {"antenna"} == parts - {"radio", "receiver", "antenna"}


def test_every_command_and_flag_in_the_manual_exists():
    for page in PAGES:
        inline = [shlex.split(text) for text in re.findall(r"`hil ([a-z][^`]*)`", read(page))]
        for words in inline + [words for _, code in blocks(page, "sh|text") for words in commands(code)]:
            command = typer.main.get_command(app)
            while words and hasattr(command, "commands"):
                command, words = command.commands[words[0]], words[1:]
            flags = {flag for parameter in command.params for flag in parameter.opts}
            assert {word for word in words if word.startswith("--")} <= flags, page


def test_every_public_name_is_in_the_manual():
    python = read(ROOT / "docs/python.md")
    assert not [name for name in api.__all__ if not re.search(rf"`(hil\.)?{name}\b", python)]


def test_every_link_leads_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", read(page)):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                titles = re.findall(r"(?m)^#+ (.*)", re.sub(r"(?ms)^```.*?^```", "", read(path)))
                anchors = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
                assert anchor in anchors, f"{page.name}: {target}#{anchor}"
