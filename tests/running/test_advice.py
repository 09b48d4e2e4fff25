"""Runs that end well, but not as their user may think."""

import shutil

import pytest
from support import small_channel

from bcp_dolfinx import Problem, load_problem, solve

TANK = {
    "mesh": {"rectangle": [[0, 0], [1, 1]], "cells": [4, 4]},
    "time": {"end": 1, "steps": 8, "scheme": "crank-nicolson"},
    "equation": {"diffusion": 0.02, "initial": "x"},
    "boundary": [{"flux": 0}],
}


def says(result, words):
    return any(words in warning for warning in result.summary["warnings"])


def test_a_tolerance_met_in_mid_descent_is_pointed_out():
    early, settled = (solve(small_channel({"solver.tolerance": tol})) for tol in (0.5, 1e-5))
    assert early.status == "converged"
    assert says(early, "still falling")
    assert not says(settled, "still falling")


@pytest.mark.parametrize(
    ("cost", "key"),
    [
        ({"terminal_weight": 1, "target": "x"}, "cost.target has no weight"),
        ({"tracking_weight": 1, "terminal_target": "x"}, "cost.terminal_target has no weight"),
        ({"target": "x"}, "is no part of the cost"),
        ({"tracking_weight": 1, "terminal_norm": "mix"}, "cost.terminal_norm has no effect"),
    ],
)
def test_a_key_without_effect_is_pointed_out(cost, key):
    assert says(solve(Problem(**TANK, cost=cost), simulate=True), key)


def test_a_target_that_a_users_term_may_read_is_not_called_ignored():
    cost = {"target": "x", "term": lambda s: s.state**2 * s.dx}
    assert not says(solve(Problem(**TANK, cost=cost), simulate=True), "no weight")


def test_a_stationary_start_is_left_by_resuming_with_a_perturbation(tmp_path):
    problem = Problem(**TANK, control={"walls": "slip"}, cost={"terminal_weight": 500})
    problem = problem.replace({"solver.max_iterations": 0})
    solve(problem, output=tmp_path)
    nudged = problem.replace({"control.perturbation": 0.5, "solver.max_iterations": 5})
    assert solve(nudged, output=tmp_path, resume=True).cost == pytest.approx(solve(nudged).cost)
    later = solve(nudged.replace({"control.perturbation": 1}), output=tmp_path, resume=True)
    assert says(later, "ignores the new")


def test_a_run_resumes_after_the_result_it_started_from_is_gone(tmp_path):
    solve(small_channel({"solver.max_iterations": 2}), output=tmp_path / "first")
    start = {"control.initial": {"result": str(tmp_path / "first")}, "solver.max_iterations": 2}
    solve(small_channel(start), output=tmp_path / "second")
    shutil.rmtree(tmp_path / "first")
    problem = load_problem(tmp_path / "second" / "problem.toml", {"solver.max_iterations": 500})
    assert solve(problem, output=tmp_path / "second", resume=True).status == "converged"


@pytest.mark.parametrize("offset", [0, 300])
def test_a_blow_up_is_noticed_on_any_temperature_scale(offset):
    overrides = {
        "time.scheme": "semi-implicit",
        "equation.initial": f"{offset} + exp(-30*((x-0.3)^2 + (y-0.5)^2))",
        "boundary.0.value": offset,
        "control.initial": ["-7*(y-0.5)", "7*(x-0.5)"],
    }
    result = solve(Problem(**TANK, cost={"terminal_weight": 1}).replace(overrides), simulate=True)
    assert 3 < result.summary["state"]["final"]["max"] - offset < 600
    assert result.status == "unstable"


def test_a_strong_reaction_is_warned_of_in_either_scheme():
    problem = Problem(**TANK, cost={"terminal_weight": 1}).replace({"equation.reaction": -12})
    assert says(solve(problem, simulate=True), "at least 12")
