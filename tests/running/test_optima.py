"""A run that says it has converged has little left to gain, or says that it has."""

import pytest
from limited_runs import says
from support import TESTS

from bcp_dolfinx import Problem, load_problem, solve
from bcp_dolfinx.running import stopping

ROOT = TESTS.parent


def gain_of_going_on(problem, folder):
    first = solve(problem.replace({"solver.check": "off"}), output=folder)
    keys = {"solver.tolerance": 1e-8, "solver.max_iterations": first.summary["iterations"] + 40}
    again = solve(problem.replace(keys | {"solver.check": "off"}), output=folder, resume=True)
    return first, 1 - again.cost / first.cost


def test_a_cost_that_decays_by_eight_orders_is_found_to_its_own_size(tmp_path):
    problem = Problem(
        defaults="physical",
        mesh={"rectangle": [[0, 0], [1, 1]], "cells": [10, 10]},
        time={"end": 1, "steps": 40},
        equation={"diffusion": 1, "initial": "sin(pi*x)*sin(pi*y)"},
        boundary=[{"value": 0}],
        control={"intervals": 1},
        limits={"rms_gradient": 150},
        quantity=[{"name": "left", "of": "integral", "goal": "minimise"}],
    )
    result, gain = gain_of_going_on(problem, tmp_path)
    assert result.status == "converged"
    assert result.cost == pytest.approx(2.01e-17, rel=2e-3)  # as a tolerance of 1e-12 finds
    assert gain < 1e-4


def test_a_search_does_not_stop_at_a_saddle_that_it_passes(tmp_path):
    """The cost rests at 0.0256 for a few iterations, until the flow loses its symmetry."""
    result, gain = gain_of_going_on(
        load_problem(ROOT / "bcp_dolfinx/templates/channel.toml"), tmp_path
    )
    assert result.cost < 0.022
    assert gain < 1e-3


def test_a_search_that_crawls_gives_up_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setitem(stopping._PATIENCE, "elements", 40)
    small = {"mesh.cells": [8, 8], "time.steps": 16, "control.intervals": 8}
    result, gain = gain_of_going_on(load_problem(ROOT / "demos/mixing.toml", small), tmp_path)
    assert result.status == "converged"
    assert "optimum" in result.summary["check"]["doubts"]
    assert says(result, "still falling, by")
    assert gain > 1e-3


def test_a_loose_tolerance_that_leaves_much_to_gain_is_doubted(tmp_path):
    result, gain = gain_of_going_on(
        load_problem(
            ROOT / "demos/fish.toml",
            {"mesh.cells": [24, 16], "time.steps": 8, "solver.tolerance": 0.03},
        ),
        tmp_path,
    )
    assert gain > 0.01
    assert "optimum" in result.summary["check"]["doubts"]


def test_stirring_takes_the_best_of_several_coarse_starts():
    small = {"mesh.cells": [8, 8], "time.steps": 8, "control.intervals": 4, "solver.check": "off"}
    keys = small | {"solver.coarse_start": "on", "solver.max_iterations": 5}
    result = solve(load_problem(ROOT / "demos/mixing.toml", keys))
    [stage] = result.summary["coarse_stages"]
    assert (stage["vertices"], stage["starts"], stage["iterations"]) == (81, 6, 30)
    assert result.summary["iterations"] == len(result.history) - 1 == 5
