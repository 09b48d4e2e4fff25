"""The replay gives what a user gets by solving on the finer grid, whatever the features."""

import numpy as np
import pytest
import ufl
from checks import stirred_box

from bcp_dolfinx import solve

HELD = {"control.intervals": 2}
LAYERS = [
    {"within": "y < 1/3", "solid": True, "capacity": 3, "diffusion": 0.2},
    {"within": "y > 2/3", "source": "x"},
]
CHANNEL = {
    "defaults": "physical",
    "equation.diffusion": 0.2,
    "flow.velocity": ["y*(1 - y)", 0],
    "boundary": [
        {"where": ["left", "right"], "inflow": "y"},
        {"where": "top", "transfer": 1, "ambient": 2},
    ],
    "quantity": [{"name": "out", "of": "flux", "where": "right", "goal": "maximise"}],
}
FEATURES = {
    "linear": {},
    "quadratic": {"mesh.degree": 2, "time.scheme": "damped"},
    "uniform": {"control": {"kind": "uniform", "initial": [0.1, "t"]}, "boundary": []},
    "periodic": {"mesh.periodic": ["x"], "equation.initial": "cos(2*pi*x)*y"},
    "steady": {
        "time": {"steady": True},
        "control.intervals": None,
        "control.initial": ["sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)"],
        "boundary": [{"flux": 0}, {"where": "left", "value": "y"}],
    },
    "3D": {
        "mesh": {"box": [[0, 0, 0], [1, 1, 1]], "cells": [2, 2, 2]},
        "control.initial": ["sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)", 0],
    },
    "materials": {"material": LAYERS, "control.initial": ["sin(pi*x)*y", "x"]},
    "channel": CHANNEL,
    "python": {
        "equation.initial": lambda x: np.cos(np.pi * x[0]),
        "equation.source": lambda x, t: t * x[1],
        "equation.term": lambda s, phi: s.state * phi * s.ds("left"),
        "cost.term": lambda s: ufl.inner(s.state, s.state) * s.dx,
    },
    "steadiness": {"cost.steadiness_weight": 0.1, "cost.smoothness_weight": 0.01},
}


def finer(problem, **keys):
    steps = {} if problem.time.steady else {"time.steps": 2 * problem.time.steps}
    return problem.replace({"mesh.refine": 1, "solver.check": "off"} | steps | keys)


@pytest.mark.parametrize("feature", FEATURES)
def test_the_finer_cost_is_that_of_a_replay_by_hand(feature):
    problem = stirred_box(FEATURES[feature])
    problem = problem if problem.time.steady else problem.replace(HELD)
    result = solve(problem, simulate=True)
    by_hand = solve(finer(problem, **{"control.initial": result}), simulate=True)
    assert result.summary["check"]["finer_cost"] == pytest.approx(by_hand.cost, rel=1e-7)
    assert by_hand.cost != pytest.approx(result.cost, rel=1e-5)


def test_a_control_with_one_value_per_step_is_interpolated_to_the_ends():
    ramp = {"control": {"kind": "uniform", "initial": ["t", "1 - 2*t"]}, "boundary": []}
    problem = stirred_box(ramp)
    exact = solve(finer(problem), simulate=True).cost
    check = solve(problem, simulate=True).summary["check"]
    assert check["finer_cost"] == pytest.approx(exact, rel=1e-10)


def test_intervals_of_unequal_length_keep_their_ends():
    keys = {"control.intervals": 3, "cost.terminal_weight": 1e-12, "cost.steadiness_weight": 1}
    drift = {"control": {"kind": "uniform", "initial": ["t^2", 0]}, "boundary": []}
    result = solve(stirred_box(drift).replace(keys), simulate=True)
    assert result.summary["check"]["finer_cost"] == pytest.approx(result.cost, rel=1e-9)


def test_parts_stay_as_they_are_though_their_midpoints_move():
    """Each `within` cuts through coarse cells, whose children it would part."""
    problem = stirred_box(
        {
            "equation.initial": 0,
            "material": [{"within": "x < 0.3", "source": 1}],
            "boundary": [{"flux": 0}, {"where": "top", "within": "x < 0.27", "flux": 1}],
            "quantity": [{"name": "amount", "of": "integral", "goal": "minimise"}],
            "cost": {"control_weight": 1e-12},
        }
    )
    result = solve(problem, simulate=True)
    assert result.cost == pytest.approx(1 / 3 + 1 / 3)
    assert result.summary["check"]["finer_cost"] == pytest.approx(result.cost, rel=1e-9)
    assert solve(finer(problem), simulate=True).cost != pytest.approx(result.cost, rel=0.05)


@pytest.mark.parametrize(
    ("keys", "axis"),
    [
        ({"mesh.cells": [3, 3], "time.steps": 32, "equation.initial": "cos(2*pi*x)"}, "space"),
        ({"time.steps": 3, "time.scheme": "semi-implicit", "equation.diffusion": 0.2}, "time"),
    ],
)
def test_the_axis_at_fault_is_named_and_its_cure_passes(keys, axis):
    problem = stirred_box(keys | {"control.initial": None})
    result = solve(problem, simulate=True)
    check, other = result.summary["check"], {"space": "time", "time": "space"}[axis]
    assert check[f"{axis}_change"] > max(0.05, 5 * check[f"{other}_change"])
    assert any(f"{axis.title()} is at fault" in text for text in result.summary["warnings"])
    assert solve(problem.replace(check["cure"]), simulate=True).summary["check"]["change"] < 0.05


def test_a_simulation_with_no_cost_and_no_quantity_is_judged_by_its_state():
    rough = {"cost": {}, "mesh.cells": [2, 2], "equation.initial": "cos(3*pi*x)"}
    keys = {"control.initial": None, "equation.diffusion": 0.01}
    warnings = solve(stirred_box(rough | keys), simulate=True).summary["warnings"]
    assert any("the final standard deviation moves" in text for text in warnings)
    assert solve(stirred_box({"cost": {}}), simulate=True).summary["check"]["verdict"] == "passed"
