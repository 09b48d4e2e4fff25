"""A search from a symmetric start keeps that symmetry, and must not end at a saddle for it.

The references are searches to a tight tolerance from a start that has no symmetry.
"""

import json

import numpy as np
import pytest
from command_line import call_on_ranks
from limited_runs import says
from support import discretised

from bcp_dolfinx import Problem, solve
from bcp_dolfinx.problem import to_toml
from bcp_dolfinx.running.random_controls import swirl
from bcp_dolfinx.running.stationary import is_symmetric

CELLS = ["sin(2*pi*x)*cos(2*pi*y)", "-cos(2*pi*x)*sin(2*pi*y)"]
LOPSIDED = {"control.initial": [f"{CELLS[0]} + sin(2*x + 5*y)/2", f"{CELLS[1]} + x^2"]}


def cooling(keys=None):
    """Four cells cool a square best if they are strong, but not at the file's limit."""
    problem = Problem(
        defaults="physical",
        mesh={"rectangle": [[0, 0], [1, 1]], "cells": [6, 6]},
        time={"end": 1, "steps": 6},
        equation={"diffusion": 0.05, "initial": "sin(pi*x)*sin(pi*y)"},
        boundary=[{"value": 0}],
        control={"intervals": 1, "initial": CELLS},
        limits={"rms_gradient": 2},
        quantity=[{"name": "left", "of": "integral", "goal": "minimise"}],
        solver={"check": "off"},
    )
    return problem.replace(keys or {})


def reference(problem):
    return solve(problem.replace(LOPSIDED | {"solver.tolerance": 1e-6})).cost


def test_a_symmetric_saddle_is_left_downhill_and_within_the_limits():
    result = solve(cooling())
    assert result.status == "converged" and "broke the symmetry" in str(result.summary["notes"])
    assert result.cost == pytest.approx(reference(cooling()), rel=2e-5)
    assert (np.diff([row.cost for row in result.history]) <= 0).all()
    assert result.summary["limits"]["rms_gradient"]["value"] <= 2 * (1 + 1e-9)


def test_a_stated_tolerance_still_asks_only_for_a_small_gradient():
    result = solve(cooling({"solver.tolerance": 1e-3}))
    assert result.cost > 1.003 * reference(cooling()) and not says(result, "symmetry")


def test_a_symmetric_optimum_stays_and_is_probed_once(tmp_path):
    problem = cooling({"limits.rms_gradient": 5})
    result = solve(problem, output=tmp_path)
    assert result.cost == pytest.approx(reference(problem), rel=2e-5)
    assert result.summary["sweeps"] > result.history[-1].sweeps and not says(result, "symmetry")
    again = solve(problem, output=tmp_path, resume=True)
    assert (again.status, again.cost) == ("converged", result.cost)
    assert again.summary["sweeps"] < result.summary["sweeps"]


def test_a_run_that_is_stopped_at_the_saddle_leaves_it_on_resuming(tmp_path):
    whole = solve(cooling())
    jump = next(row.iteration for row in whole.history[1:] if not row.step)
    for stop in (jump - 1, jump):
        folder = tmp_path / f"{stop}"
        first = solve(cooling(), output=folder, callback=lambda row, n=stop: row.iteration == n)
        assert first.status == "interrupted"
        assert solve(cooling(), output=folder, resume=True).cost == pytest.approx(whole.cost, 2e-5)


def test_every_layout_leaves_the_saddle(tmp_path):
    (path := tmp_path / "box.toml").write_text(to_toml(problem := cooling()))
    words = {n: [path, "-o", tmp_path / n, "--no-plots", "--time-groups", n] for n in "12"}
    call_on_ranks(2, words)
    best = reference(problem)
    for name in words:
        summary = json.loads((tmp_path / name / "summary.json").read_text())
        assert summary["cost"]["total"] == pytest.approx(best, rel=2e-5)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_a_random_flow_has_no_symmetry_and_a_small_share_of_one_breaks_it(degree, seed):
    with discretised(cooling({"mesh.degree": degree})) as discrete:
        x, y = 2 * np.pi * discrete.part.points.T
        row = np.c_[np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)].ravel()
        cells, random = discrete.control_from(lambda step: row), swirl(discrete, seed)
        assert is_symmetric(discrete, cells) and not is_symmetric(discrete, random)
        assert not is_symmetric(discrete, discrete.objective.combine((1.0, cells), (1e-3, random)))
