"""Time groups, checkpoints and restarts do not change a spectral run."""

import importlib
import json
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from support import TESTS, run_cli

import bcp_dolfinx as bcp
from bcp_dolfinx.model.planned import plan_problem
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.running.random_controls import swirl
from bcp_dolfinx.runtime.grid import guarded

DEMOS = TESTS.parent / "demos"
SMALL = {"mesh.cells": [6, 6], "control.intervals": 4, "parameters.strain": 1.5}


def stripes(keys=None):
    return bcp.load_problem(DEMOS / "stripes.toml", SMALL | (keys or {}))


def test_checkpoints_give_the_same_cost_and_gradient():
    found = []
    for segment in (16, 7, 1):  # four steps share a polynomial, so the last two are rounded
        with guarded(MPI.COMM_SELF) as ranks:
            planned = plan_problem(stripes(), ranks)
            planned = replace(planned, strategy=replace(planned.strategy, segment=segment))
            discrete = DiscreteProblem(planned, ranks)
            point = discrete.objective.evaluate(swirl(discrete))
            found.append(np.append(discrete.objective.derivative(point).row(1), point.cost))
            assert (discrete.model.sweeps.recomputed_steps > 0) == (segment < 16)
    assert np.array_equal(found[0], found[1]) and np.array_equal(found[0], found[2])


def test_two_ranks_resume_to_the_iterate_of_one(tmp_path):
    whole = bcp.solve(stripes({"solver.max_iterations": 6})).summary
    bcp.solve(stripes({"solver.max_iterations": 3}), output=tmp_path)
    more = "--resume", "--set", "solver.max_iterations=6", "--no-plots"
    child = run_cli(tmp_path / "problem.toml", "-o", tmp_path, *more, ranks=2)
    assert "iteration-limit" in child.stdout, child.stderr
    resumed = json.loads((tmp_path / "summary.json").read_text())
    assert resumed["iterations"] == 6 and resumed["ranks"]["time"] == 2
    assert resumed["cost"] == pytest.approx(whole["cost"], rel=1e-8)
    assert resumed["check"]["finer_cost"] == pytest.approx(whole["check"]["finer_cost"], rel=1e-8)


def test_the_demos_rate_of_decay_grows_with_the_enstrophy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(DEMOS)
    problem = stripes({"mesh.cells": [8, 8], "solver.max_iterations": 30})
    rows = list(importlib.import_module("decay_rate").study(problem, [1, 2], tmp_path))
    assert 0 < 2 * rows[0][1] < rows[1][1] < 2 / 2**0.5  # the rms strain is 1/√2 of the gradient
    variances = [result.summary["quantities"]["variance"] for *_, result in rows]
    assert variances == pytest.approx([0.5, 0.5], rel=1e-8)
