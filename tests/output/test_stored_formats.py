"""Folders written by released versions must open and resume for ever. Never regenerate them."""

import shutil

import numpy as np
import pytest
from support import TESTS

from bcp_dolfinx import load_problem, open_result, solve
from bcp_dolfinx.running.result import fields_of


@pytest.fixture(params=sorted((TESTS / "stored").iterdir()), ids=lambda path: path.name)
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "run")


def test_it_opens_whole_and_its_control_replays(folder):
    saved = open_result(folder)
    assert [row.iteration for row in saved.history] == list(range(saved.summary["iterations"] + 1))
    problem = load_problem(folder / "problem.toml", {"control.initial": {"result": str(folder)}})
    replay = solve(problem, simulate=True)
    assert replay.cost == pytest.approx(saved.cost, rel=1e-10)
    np.testing.assert_array_equal(replay.points, saved.points)
    for name, values in saved.variables.items():
        np.testing.assert_allclose(replay.variables[name], values, atol=1e-12)
    for name in fields_of(saved).catalogue.names:
        for step in saved.steps:
            np.testing.assert_allclose(
                replay.values(name, step), saved.values(name, step), atol=1e-9
            )


def test_it_resumes_to_the_optimum(folder):
    before = open_result(folder).history
    problem = load_problem(folder / "problem.toml", {"solver.max_iterations": 500})
    resumed = solve(problem, output=folder, resume=True)
    assert resumed.status == "converged"
    assert resumed.history[: len(before)] == before
    assert resumed.cost == pytest.approx(solve(problem).cost, rel=1e-9)
