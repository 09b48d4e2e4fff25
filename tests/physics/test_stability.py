"""Little diffusion: what stays accurate, and what is reported when it cannot."""

import re

import numpy as np
import pytest
from support import small_channel

from bcp_dolfinx import Problem, ReducedCost, SolverError, solve
from bcp_dolfinx.optimize.objective import ReducedObjective

NO_REPLAY = {"solver.check": "off"}  # which would settle the forecasts


def rotating_gaussian(diffusion, steps, scheme="semi-implicit", cells=32):
    return Problem(
        mesh={"rectangle": [[-0.5, -0.5], [0.5, 0.5]], "cells": [cells, cells]},
        time={"end": "pi/2", "steps": steps, "scheme": scheme},
        equation={"diffusion": diffusion, "initial": "exp(-((x + 0.2)^2 + (y - 0.1)^2)/0.02)"},
        control={"initial": ["-4*y", "4*x"], "intervals": 1},
        cost={"terminal_weight": 1},
    )


def warning(result, words):
    return next((text for text in result.summary["warnings"] if words in text), None)


def test_crank_nicolson_keeps_the_peak_of_a_rotating_gaussian():
    result = solve(rotating_gaussian(2e-3, 150, "crank-nicolson").replace(NO_REPLAY), simulate=True)
    state = result.values("state")
    assert state.max() == pytest.approx(0.01 / (0.01 + 2e-3 * np.pi), rel=0.02)
    assert result.points[state.argmax()] == pytest.approx([-0.2, 0.1], abs=1 / 64)
    assert not warning(result, "stability limit")


def test_the_papers_scheme_has_the_independent_peak_and_a_warning():
    result = solve(rotating_gaussian(1e-2, 400).replace(NO_REPLAY), simulate=True)
    assert result.status == "simulated"
    assert result.summary["state"]["final"]["max"] == pytest.approx(0.252, abs=5e-4)
    assert "at least 629," in warning(result, "stability limit")  # T |v|²/2ν = 200π


@pytest.mark.parametrize("simulate", [True, False])
@pytest.mark.parametrize(("diffusion", "steps"), [(1e-2, 100), (1e-3, 100)])
def test_a_blow_up_is_reported_with_a_remedy(diffusion, steps, simulate):
    result = solve(rotating_gaussian(diffusion, steps), simulate=simulate)
    assert result.status == "unstable"
    assert "crank-nicolson" in warning(result, "blows up")


def test_the_advised_number_of_steps_is_enough():
    advice = warning(solve(rotating_gaussian(1e-2, 30, cells=12), simulate=True), "blows up")
    steps = int(re.search(r"at least (\d+)", advice)[1])
    result = solve(rotating_gaussian(1e-2, steps, cells=12), simulate=True)
    assert result.status == "simulated"
    assert not warning(result, "stability limit")


@pytest.mark.parametrize("linear", ["direct", "iterative"])
def test_an_overflow_is_reported_too(linear):
    options = {"control.initial": [1e12, 0], "time.steps": 40, "solver.linear": linear}
    result = solve(small_channel(options))
    assert (result.status, result.cost) == ("unstable", np.inf)


def test_a_stiff_reaction_is_unstable_but_true_growth_is_not():
    assert solve(small_channel({"equation.reaction": 100}), simulate=True).status == "unstable"
    growing = solve(small_channel({"equation.reaction": -20}), simulate=True)
    assert growing.status == "simulated"
    assert growing.summary["state"]["final"]["max"] > 100


def test_the_peclet_forecast_is_taken_along_the_flow():
    problem = rotating_gaussian(2e-2, 10, "crank-nicolson", cells=6).replace(NO_REPLAY)
    advice = warning(solve(problem, simulate=True), "Péclet")
    assert "8.33" in advice  # |u| h/2ν in the corners where the flow follows the cells' diagonals
    assert not warning(solve(problem.replace({"mesh.refine": 3}), simulate=True), "Péclet")


@pytest.mark.parametrize("method", ["cg", "lbfgs", "gauss-newton"])
def test_unstable_trial_steps_are_shortened(method, monkeypatch):
    stable, evaluate = [], ReducedObjective.evaluate

    def watched(self, control):
        point = evaluate(self, control)
        stable.append(point.stable)
        return point

    monkeypatch.setattr(ReducedObjective, "evaluate", watched)
    far_target = {
        "control.kind": "uniform",
        "equation.diffusion": 0.01,
        "cost.tracking_weight": 0,
        "cost.terminal_weight": 1e6,
        "cost.terminal_target": "30*exp(-8*((x - 1.2)^2 + (y - 0.5)^2))",
        "solver.method": method,
        "solver.max_iterations": 3,
    }
    result = solve(small_channel(far_target))
    costs = [row.cost for row in result.history]
    assert not all(stable)
    assert len(costs) > 1 and all(np.diff(costs) < 0)
    assert warning(result, "stability limit")


def test_the_reduced_cost_of_an_unstable_control_is_infinite():
    with ReducedCost(small_channel()) as reduced:
        assert reduced.value(np.full(reduced.shape, 1e3)) == np.inf
        with pytest.raises(SolverError, match="blows up"):
            reduced.gradient(np.full(reduced.shape, 1e3))
        assert np.isfinite(reduced.value(reduced.initial()))


def test_a_symmetric_start_is_recognised_and_has_a_way_out():
    layers = Problem(
        mesh={"rectangle": [[0, 0], [1, 1]], "cells": [6, 6]},
        time={"end": 1, "steps": 8, "scheme": "crank-nicolson"},
        equation={"diffusion": 0.01, "initial": "cos(pi*x)"},
        boundary=[{"flux": 0}],
        control={"walls": "slip", "intervals": 2},
        cost={"terminal_weight": 500, "terminal_norm": "mix", "smoothness_weight": 0.01},
        solver={"max_iterations": 15},
    )
    still = solve(layers.replace({"cost.terminal_weight": 1e-3}))
    assert "control.perturbation" in warning(still, "tationary")
    stirred = solve(layers.replace({"control.perturbation": 0.5}))
    assert stirred.cost < 0.5 * solve(layers, simulate=True).cost

    constant = solve(layers.replace({"equation.initial": 1, "cost.terminal_norm": "l2"}))
    assert (constant.status, len(constant.history)) == ("converged", 1)
    assert warning(constant, "Stationary start")


def test_a_blow_up_in_space_is_reported_too():
    """No time step cures an unresolved flow that enters through a flux boundary."""
    options = {"time.scheme": "crank-nicolson", "time.end": 5, "time.steps": 100}
    inflow = {"boundary.0.flux": 0, "equation.diffusion": 1e-3, "control.initial": [10, 3]}
    result = solve(small_channel(options | inflow), simulate=True)
    assert result.status == "unstable"
    assert warning(result, "mesh.refine")
