"""docs/problem-file.md stays in step with the code."""

import json
import re
import tomllib
from pathlib import Path
from typing import Literal, get_args, get_origin

import pytest

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.problem import Formula, Problem, parse_overrides
from bcp_dolfinx.problem.defaults import DEFAULTS
from bcp_dolfinx.problem.examples import MAX_LEVEL
from bcp_dolfinx.problem.mesh_table import MAX_REFINEMENTS
from bcp_dolfinx.problem.messages import MAX_ERRORS_SHOWN
from bcp_dolfinx.problem.parser import MAX_NESTING
from bcp_dolfinx.problem.reading import MAX_FILE_BYTES
from bcp_dolfinx.problem.source import as_written
from bcp_dolfinx.problem.tables import MAX_ENTRIES, REPEATED, TABLES
from bcp_dolfinx.problem.tokens import MAX_LENGTH
from bcp_dolfinx.problem.values import MAX_COUNT
from bcp_dolfinx.problem.vocabulary import FUNCTIONS

PAGE = (Path(__file__).parents[2] / "docs" / "problem-file.md").read_text(encoding="utf-8")
SAMPLE = tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])


def rows_after(marker):
    """The cells of the first table that ends after the marker."""
    body = re.search(r"\| --- \|\n((?:\|.*\n)+)", PAGE[PAGE.index(marker) :])[1]
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in body.splitlines()]


@pytest.mark.parametrize("name", TABLES)
def test_every_key_is_listed_with_its_default_and_choices(name):
    rows = rows_after(f"### `[[{name}]]`" if name in REPEATED else f"### `[{name}]`")
    fields = TABLES[name].model_fields
    assert [key.strip("`") for key, _, _ in rows] == list(fields)
    for (_, default, meaning), field in zip(rows, fields.values(), strict=True):
        if field.is_required():
            assert default == "required"
        elif field.get_default(call_default_factory=True) in (None, {}, ()):
            assert default == "none"
        else:
            value = tomllib.loads(f"value = {default.strip('`')}")["value"]
            assert (tuple(value) if isinstance(value, list) else value) == as_written(field.default)
        if words := choices(field.annotation):
            assert sorted(re.findall(r'`"(.*?)"`', default + meaning)) == sorted(words)


def choices(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [word for inner in get_args(annotation) for word in choices(inner)]


def test_the_two_sets_of_defaults_are_those_of_the_code():
    rows = {key.strip("`"): cells for key, *cells in rows_after("| unsaid") if key[0] == "`"}
    assert rows.keys() == DEFAULTS["physical"].keys()
    for key, value in DEFAULTS["physical"].items():
        assert value is None or rows[key][1].startswith(f"`{json.dumps(value)}`")


def test_every_function_is_listed():
    listed = re.findall(r"`(\w+)", str(rows_after("| functions")))
    assert set(listed) == set(FUNCTIONS)


def test_the_limits_are_those_of_the_code():
    stated = [int(re.sub(r"\D", "", value)) for _, value in rows_after("| limit |")]
    sizes = [MAX_FILE_BYTES // 1024, MAX_LENGTH, MAX_NESTING]
    counts = [MAX_COUNT, MAX_REFINEMENTS, MAX_LEVEL, MAX_ERRORS_SHOWN]
    assert stated == [*sizes, *counts, *MAX_ENTRIES.values()]


def test_the_sample_takes_each_sample_override(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("results/coarse").mkdir(parents=True)
    Path("tank.msh").touch()
    problem = Problem(**SAMPLE)
    for settings, _ in rows_after("| setting"):
        for setting in re.findall(r"`'?(.*?)'?`", settings):
            assert problem.replace(parse_overrides([setting])) != problem


def test_the_sample_message_is_the_real_one():
    with pytest.raises(InputError) as caught:
        Formula("sin(2πx)")
    assert str(caught.value).replace("\n", "\n    ") in PAGE
