"""Each template of `--new` solves as printed, gains much, and passes its check."""

import re

import pytest
from command_line import call

import bcp_dolfinx as bcp

# The goal, the least that any flow could reach, and the share of the way there that is expected.
GOALS = {
    "channel": ("unmixed", 0, 0.5),
    "cooling": ("chip temperature", 20, 0.5),
    "flushing": ("remaining", 0, 0.5),
    "mixing": ("unmixed", 0, 0.95),
    "steering": ("miss", 0, 0.7),
}


@pytest.mark.parametrize("name", GOALS)
def test_a_template_solves_as_printed(name, tmp_path):
    (file := tmp_path / "problem.toml").write_text(call(["--new", name]).out, "utf-8")
    summary = bcp.solve(bcp.load_problem(file)).summary
    assert (summary["status"], summary["check"]["verdict"]) == ("converged", "passed")
    assert summary["warnings"] == []

    goal, ideal, share = GOALS[name]
    gap = summary["at_rest"]["quantities"][goal] - ideal
    assert 0 < summary["quantities"][goal] - ideal < (1 - share) * gap
    assert all(limit["value"] <= 1.001 * limit["limit"] for limit in summary["limits"].values())


@pytest.mark.parametrize("name", GOALS)
def test_the_lines_that_are_commented_out_are_valid(name, tmp_path):
    text = re.sub(r"^# (?=\w+ = |\[)", "", call(["--new", name]).out, flags=re.MULTILINE)
    (file := tmp_path / "problem.toml").write_text(text, "utf-8")
    assert call([str(file), "--dry-run"]).status == 0
