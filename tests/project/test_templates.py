"""Each template of `--new` solves as printed, gains much, and passes its check."""

import re

import pytest
from command_line import call

import bcp_dolfinx as bcp
from bcp_dolfinx.cli.templates import template_names

# The goal, the best that it could be, and the share of the way there that is expected.
GOALS = {
    "channel": ("unmixed", 0, 0.5),
    "convection": ("heat lost", 1, 0.35),
    "cooling": ("chip temperature", 20, 0.5),
    "fitting": ("sensor", 0, 0.999),
    "flushing": ("remaining", 0, 0.5),
    "heating": ("top", 80.01, 0.999),
    "layout": ("pumping", 0, 0.85),
    "mixing": ("unmixed", 0, 0.95),
    "reactor": ("product", 0.5, 0.25),
    "steering": ("miss", 0, 0.7),
}
FITTED = {"fitting": {"D": 0.05, "decay": 0.2}}  # of the exact solution that stands for the record


@pytest.mark.parametrize("name", GOALS)
def test_a_template_solves_as_printed(name, tmp_path):
    (file := tmp_path / "problem.toml").write_text(call(["--new", name]).out, "utf-8")
    summary = bcp.solve(bcp.load_problem(file)).summary
    assert (summary["status"], summary["check"]["verdict"]) == ("converged", "passed")
    assert summary["warnings"] == []

    goal, ideal, share = GOALS[name]
    gap = summary["at_rest"]["quantities"][goal] - ideal
    assert 0 < (summary["quantities"][goal] - ideal) / gap < 1 - share
    for key, limit in summary["limits"].items():
        is_floor = summary.get("requirements", {}).get(key, {}).get("side") == "at_least"
        assert (limit["value"] / limit["limit"] - 1) * (-1 if is_floor else 1) <= 1e-3
    for key, value in FITTED.get(name, {}).items():
        error = summary["fit"]["standard_errors"][key]
        assert abs(summary["variables"][key] - value) < 2 * error < 0.03 * value


@pytest.mark.parametrize("name", template_names())
def test_the_lines_that_are_commented_out_are_valid(name, tmp_path):
    text = re.sub(r"^# (?=\w+ = |\[)", "", call(["--new", name]).out, flags=re.MULTILINE)
    (file := tmp_path / "problem.toml").write_text(text, "utf-8")
    assert call([str(file), "--dry-run"]).status == 0
