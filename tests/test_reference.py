"""docs/reference.md against the settings' own definitions, in both directions.

A table of keys belongs to the kinds or the section that its heading names. A shared table belongs to the kinds that
the paragraph before it lists. Where two tables give a key, the later row holds.
"""

import re
import tomllib
import typing

import pytest

from hil.errors import InputError
from hil.network.kinds import KINDS
from hil.settings.bench import Bench
from hil.settings.campaign import Campaign
from hil.settings.loading import _fields, validate
from hil.waveform.tones import PHASE_RULES
from tests.support import ROOT

FILES = {"The bench": Bench, "The campaign": Campaign}
SECTIONS = {f"[{name}]": model for file in FILES.values() for name, model in _fields(file).items() if model}
MODELS = FILES | SECTIONS | KINDS
NO_KEYS = {"[sweep]": {"axes"}} | {title: {k for k, v in _fields(file).items() if v} for title, file in FILES.items()}
"""Fields that nobody writes as a key: the gathered dotted keys, and whole sections."""


def quoted(text):
    return re.findall(r"`([^`]+)`", text)


def read_tables():
    """Each file's, section's and kind's rows, as {key: (default, meaning)}."""
    found, named, before = {}, [], ""
    for block in (ROOT / "docs/reference.md").read_text(encoding="utf-8").split("\n\n"):
        if block.startswith("#"):
            title = block.lstrip("# ")
            named = [title] if title in FILES else quoted(title)
            found |= {name: found.get(name, {}) for name in named}
        elif block.startswith("| Key |"):
            rows = [[cell.strip() for cell in line.strip("|").split("|")] for line in block.splitlines()[2:]]
            table = {key.strip("`"): (default, meaning) for key, default, meaning in rows}
            assert len(table) == len(rows), f"a key stands twice in:\n{block}"
            owners = named or (KINDS if before.startswith("Every kind") else quoted(before.split("These kinds")[1]))
            found |= {name: found.get(name, {}) | table for name in owners}
        before = " ".join(block.split())
    return found


TABLES = read_tables()


def fields_and_rows(name):
    return [(key, field, *TABLES[name][key]) for key, field in MODELS[name].model_fields.items() if key in TABLES[name]]


def leaves(annotation):
    """The types and literal values that an annotation is made of."""
    arguments = typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Annotated:
        arguments = arguments[:1]
    return [leaf for one in arguments for leaf in leaves(one)] if arguments else [annotation]


def test_the_page_has_every_section_and_kind_and_no_other():
    assert TABLES.keys() == MODELS.keys()
    headings = re.findall(r"^#+ .*", (ROOT / "docs/reference.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert set(quoted(" ".join(headings))) == {*SECTIONS, *KINDS}


@pytest.mark.parametrize("name", MODELS)
def test_the_keys_are_the_codes(name):
    assert TABLES[name].keys() == MODELS[name].model_fields.keys() - NO_KEYS.get(name, set())


@pytest.mark.parametrize("name", MODELS)
def test_the_defaults_are_the_codes(name):
    for key, field, stated, _ in fields_and_rows(name):
        default = field.get_default(call_default_factory=True)
        if name in KINDS and key == "kind":  # The bench fills it in before the part is read.
            assert stated == "the section's name"
        elif field.is_required():
            assert stated == "required", key
        elif key in getattr(MODELS[name], "needs", ()):
            assert stated == "required without `touchstone`", key
        elif default in (None, "", (), {}):
            assert stated == "none", key
        else:
            assert quoted(stated), f"{key} has the default {default}"
            value = tomllib.loads(f"value = {stated.strip('`')}")["value"]
            assert default in (value, (value,)) and isinstance(value, bool) == isinstance(default, bool), key


@pytest.mark.parametrize("name", MODELS)
def test_the_choices_are_the_codes(name):
    for key, field, _, meaning in fields_and_rows(name):
        made_of = leaves(field.annotation)
        choices = [str(leaf) for leaf in made_of if isinstance(leaf, str | int) and leaf != ""]
        choices = list(PHASE_RULES) if (name, key) == ("[waveform]", "phases") else choices
        if len(choices) == 1:  # A word in place of a number.
            assert re.findall(r'`"(\w+)"`', meaning) == choices, key
        else:
            assert sorted(quoted(meaning.partition("The choices are")[2])) == sorted(choices), key


@pytest.mark.parametrize("kind", [kind for kind in KINDS if TABLES[kind]["max_input_dbm"][0] == "required"])
def test_a_part_that_can_burn_is_refused_without_its_limit(kind):
    with pytest.raises(InputError, match="max_input_dbm: is missing"):
        validate(KINDS[kind], {"kind": kind}, "bench.toml")
