"""Species, variables, requirements and scenarios, in the report and in the closing lines."""

import json

import numpy as np
import pytest
import tomli_w
from command_line import call
from reports import Page, pictures_in, pixels_near, write_result

from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report.accounts import draw_balance
from bcp_dolfinx.report.answer import render_answer
from bcp_dolfinx.report.draw import write_report
from bcp_dolfinx.report.style import BLUE
from bcp_dolfinx.report.variable_pictures import _paths
from bcp_dolfinx.report.variables import estimate

# With every variable at the top of its range, ∫a reaches 2 + 1 + 1 + share: short of 9.
TABLES = {
    "defaults": "physical",
    "mesh": {"rectangle": [[0, 0], [1, 1]], "cells": [2, 2], "degree": 1},
    "time": {"end": 1, "steps": 4},
    "parameters": {"share": 1},
    "equation": {"diffusion": 1},
    "species": [{"name": "a", "source": "dose + field + share*gain"}, {"name": "b", "initial": 1}],
    "boundary": [{"where": ["right", "top"], "flux": {"a": "wall"}}],
    "variable": [
        {"name": "gain", "range": [0, 1], "weight": 1},
        {"name": "dose", "range": [0, 1], "varies": ["time"]},
        {"name": "field", "range": [0, 1], "varies": ["space"]},
        {"name": "wall", "range": [0, 1], "varies": ["space"], "where": ["right", "top"]},
    ],
    "quantity": [
        {"name": "stock", "of": "integral", "field": "a", "at_least": 9},
        {
            "name": "probe",
            "of": "misfit",
            "field": "b",
            "at": [0.5, 0.5],
            "target": 0,
            "at_most": 3,
        },
    ],
    "scenario": [{"name": "lean", "parameters": {"share": 0.5}}, {"name": "rich"}],
    "solver": {"check": "off"},
}


def command(tmp_path, tables, *options):
    (file := tmp_path / "problem.toml").write_text(tomli_w.dumps(tables), "utf-8")
    return call([file, *options])


def test_a_nearest_miss_is_told_and_everything_is_drawn(tmp_path):
    outcome = command(tmp_path, TABLES, "-o", folder := tmp_path / "run", "--no-plots")
    assert outcome.status == 3
    for line in ("status    infeasible", "variable  gain 1\n", "rich: cost 0.5, stock 5,"):
        assert line in outcome.out
    assert "stock at least 9: NOT met, at 4.5" in outcome.out
    assert "probe at most 3: met, at 1" in outcome.out

    assert write_report(folder, "fields", []) == []
    drawn = {"variables", "boundary-variables", "sensors", "scenarios", "course", "balance"}
    assert pictures_in(folder) >= drawn
    text = Page(folder).text
    assert "The nearest miss has “stock” at 4.5 instead of at least 9." in text
    for words in ("Missed by 4.5.", "2 to spare.", "on a wall, 1 throughout", "share = 0.5"):
        assert words in text
    assert "the amount of a from 0 to 4.5" in text and "the amount of b" not in text


def test_a_dry_run_checks_each_species_under_its_own_key(tmp_path):
    assert "species   a, b" in command(tmp_path, TABLES, "--dry-run").out
    outcome = command(tmp_path, TABLES, "--dry-run", "--set", 'species.1.diffusion="x - 0.5"')
    assert outcome.status == 2
    assert "species.1.diffusion: must be positive" in outcome.err


def test_a_requirement_that_is_the_whole_question_leads(tmp_path):
    summary = {
        "cost": {"total": 2.5, "smoothness": 2.5},
        "effort": {"rms_gradient": 0.125},
        "limits": {"chip": {"value": 350.001, "limit": 350, "price": -0.04}},
        "requirements": {"chip": {"side": "at_most", "met": True}},
    }
    html = render_answer(SavedRun(write_result(tmp_path, lambda x, t: x[0], summary=summary)), [])
    assert "The control keeps “chip” at most 350, with an rms gradient of 0.125." in html
    assert "would save 0.04 in cost per unit" in html


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.049706, 0.000493, "0.04971 ± 0.00049"),
        (1234.4, 310.0, "1234 ± 310"),
        (2.0, None, "2 (undetermined)"),
    ],
)
def test_an_estimate_has_the_digits_of_its_error(value, error, text):
    summary = {"variables": {"k": value}, "fit": {"standard_errors": {"k": error}}}
    assert estimate(summary, "k") == text


def test_a_boundary_is_followed_piece_by_piece():
    points = np.array([[0, 0], [1, 0], [2, 0], [5, 0], [6, 0], [5, 1]], float)
    line, loop = _paths(points, np.array([[1, 2], [4, 5], [1, 0], [3, 4], [5, 3]]))
    assert line.tolist() == [0, 1, 2]
    assert (loop[0], loop[-1], sorted(loop[1:3])) == (3, 3, [4, 5])


def test_rounding_error_is_no_bar_of_the_balance(tmp_path):
    """The state has a size of 1 and a mean of 0, so the net amount is no scale."""
    folder = write_result(tmp_path, lambda x, t: x[0] - 1, problem={"equation": {"capacity": 1.0}})
    summary, areas = json.loads((folder / "summary.json").read_text()), []
    for gain in (3e-17, 1e-9, 0.1):
        ends = {"initial": 1e-17, "final": gain, "sources": 0.0, "boundaries": {}}
        summary["balance"] = ends | {"unexplained": gain}
        (folder / "summary.json").write_text(json.dumps(summary))
        if picture := draw_balance(SavedRun(folder)):
            (folder / picture.name).write_bytes(picture.content)
        areas.append(picture and pixels_near(folder / picture.name, BLUE).sum())
    assert areas[0] is None and areas[1] < 0.01 * areas[2]
