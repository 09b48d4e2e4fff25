"""Species and variables in a result. The figures are those of exact solutions."""

import csv
import json
from itertools import product
from xml.etree import ElementTree

import numpy as np
import pytest
from support import run_python

from bcp_dolfinx import InputError, Problem, open_result, solve

# Only `patch` varies in space, and only in a target. So a' = feed - k a and b' = k a.
TABLES = {
    "defaults": "physical",
    "mesh": {"rectangle": [[0, 0], [1, 1]], "cells": [2, 2], "degree": 2},
    "time": {"end": 1, "steps": 12},
    "equation": {"diffusion": 0.1},
    "species": [
        {"name": "a", "initial": 1, "source": "feed - k*a"},
        {"name": "checksums", "source": "k*a", "mobile": False},
    ],
    "variable": [
        {"name": "k", "initial": 0.5},
        {"name": "feed", "varies": ["time"], "intervals": 2, "initial": "t > 0.5"},
        {"name": "dial", "varies": ["time"], "intervals": 3, "initial": "t"},
        {"name": "patch", "varies": ["space", "time"], "intervals": 4, "range": [0, 9],
         "initial": "x + 4*t"},
    ],
    "cost": {"tracking_weight": 1, "target": {"a": "patch + dial"}},
    "quantity": [{"name": "probe", "of": "misfit", "field": "a", "at": [0.3, 0.6],
                  "target": "t + x"}],
    "exact": {"state": {"a": "exp(-t/2) + 2*(t > 0.5)*(1 - exp((0.5 - t)/2))"}},
    "output": {"every": 5},
    "solver": {"check": "off"},
}  # fmt: skip


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("named") / "run"
    solve(Problem(**TABLES), simulate=True, output=folder)
    return folder


@pytest.fixture(scope="module", params=["folder", "memory"])
def result(request, folder):
    is_saved = request.param == "folder"
    return open_result(folder) if is_saved else solve(Problem(**TABLES), simulate=True)


def table(path):
    head, *rows = csv.reader(path.read_text().splitlines())
    return dict(zip(head, np.array(rows, float).T, strict=True))


def test_each_species_has_its_figures_and_its_balance(result):
    summary, a = result.summary, np.exp(-0.5) + 2 * (1 - np.exp(-0.25))
    for name, final in {"a": a, "checksums": 1.5 - a}.items():
        assert summary["species"][name]["final"]["integral"] == pytest.approx(final, abs=2e-3)
        np.testing.assert_allclose(result.values(name), final, atol=2e-3)
        assert summary["balances"][name]["sources"] == pytest.approx(
            final - (name == "a"), abs=2e-3
        )
        assert abs(summary["balances"][name]["unexplained"]) < 1e-9
    assert summary["errors"]["state"] == summary["errors"]["state.a"] < 2e-3
    assert summary["variables"] == {"k": 0.5}


def test_variables_keep_every_interval_when_the_output_is_thinned(result):
    x, variables = result.points[:, 0], result.variables
    assert result.steps == [0, 5, 10, 12]
    assert variables["k"] == 0.5
    np.testing.assert_allclose(variables["feed"], [0, 1])
    np.testing.assert_allclose(variables["patch"], x + np.c_[[0.5, 1.5, 2.5, 3.5]])
    np.testing.assert_allclose(result.values("patch", 7), x + 2.5)
    np.testing.assert_allclose(result.values("dial", 5), np.full(len(x), 0.5))
    np.testing.assert_allclose(result.values("target.a", 5), x + 1.5 + 0.5)
    assert result.function("patch").function_space.ufl_element().degree == 1
    assert result.function("a").function_space.ufl_element().degree == 2
    with pytest.raises(InputError, match=r"no field 'state'.*a, checksums, control"):
        result.values("state")


def test_the_tables_and_the_fields_carry_the_names(folder):
    schedule, course = table(folder / "variables.csv"), table(folder / "course.csv")
    np.testing.assert_allclose(6 * schedule.pop("time"), [0, 2, 3, 4, 6])
    np.testing.assert_allclose(schedule.pop("feed"), [0, 0, 1, 1, 1])
    np.testing.assert_allclose(6 * schedule.pop("dial"), [1, 3, 3, 5, 5])
    assert not schedule
    total = course["amount.a"] + course["amount.checksums"]
    np.testing.assert_allclose(total, 1 + (course["time"] - 0.5).clip(0), atol=1e-9)
    sensors = table(folder / "sensors.csv")
    np.testing.assert_allclose(sensors["probe"], course["max.a"], atol=1e-9)
    np.testing.assert_allclose(sensors["probe.target"], course["time"] + 0.3)
    fields = {
        one.get("Name") for one in ElementTree.parse(folder / "solution.xdmf").iter("Attribute")
    }
    assert fields == {
        *("a", "checksums", "patch", "control"),
        *("adjoint.a", "adjoint.checksums", "target.a"),
    }


ON_RANKS = """
import json, sys
import numpy as np
from bcp_dolfinx import Problem, solve
problem = Problem(**json.loads(sys.argv[1]))
saved, kept = (solve(problem, simulate=True, time_groups=2, output=o) for o in (sys.argv[2], None))
for name in ("a", "checksums", "patch", "adjoint.a", "control"):
    for step in saved.steps:
        np.testing.assert_array_equal(kept.values(name, step), saved.values(name, step))
np.testing.assert_equal(kept.variables, saved.variables)
"""


def test_ranks_in_space_and_in_time_write_the_same(folder, tmp_path):
    run = run_python("-m", "mpi4py", "-c", ON_RANKS, json.dumps(TABLES), tmp_path, ranks=4)
    assert run.returncode == 0, run.stderr
    serial, parallel = open_result(folder), open_result(tmp_path)
    assert parallel.summary["ranks"] == {"space": 2, "time": 2}
    np.testing.assert_equal(parallel.variables, serial.variables)
    for name, step in product(("a", "checksums", "adjoint.a", "target.a"), serial.steps):
        np.testing.assert_allclose(
            parallel.values(name, step), serial.values(name, step), atol=1e-8
        )
    for name in ("course.csv", "sensors.csv", "variables.csv"):
        ours, theirs = (list(table(one / name).values()) for one in (tmp_path, folder))
        np.testing.assert_allclose(ours, theirs, atol=1e-8)
