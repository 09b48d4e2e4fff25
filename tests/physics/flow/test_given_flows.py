"""flow.velocity keeps its flux through the boundary, and loses only its divergence."""

import meshio
import numpy as np
import pytest
from cases import assert_close, domain, orders
from flow_cases import SWIRL, background, vessel
from support import discretised

from bcp_dolfinx import InputError, solve
from bcp_dolfinx.mesh.builtin import rectangle
from bcp_dolfinx.running.taylor import taylor_test

THROUGH = {"boundary": [{"where": "left", "inflow": 1}, {"where": "right", "inflow": 0}]}
PLATE = {"material": [{"within": "y < 0.25", "solid": True}]}


def swirl(points):
    x, y = np.pi * points.T[:2]
    return np.c_[np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)]


def doubts(problem):
    with discretised(problem) as discrete:
        return discrete.flow_doubts


@pytest.mark.parametrize("degree", [1, 2])
def test_a_gradient_is_removed_and_doubted(degree):
    given = {"flow.velocity": [f"{SWIRL[0]} + x*(1 - x)", SWIRL[1]], "mesh.degree": degree}
    found = [background(vessel(given, cells=cells)) for cells in (4, 8, 16)]
    errors = [np.sqrt(np.mean((u - swirl(points)) ** 2)) for points, u, _ in found]
    assert orders(errors).min() > 1.4
    assert errors[-1] < 0.02 * np.sqrt(1 / 30)  # of what was added
    (doubt,) = doubts(vessel(given))
    assert "flow.velocity" in doubt
    assert "25%" in doubt  # the root of 1/30 over 1/30 + 1/2


def test_a_sound_flow_is_left_alone():
    problem = vessel(THROUGH, {"flow.velocity": ["6*y*(1 - y)", 0]})
    points, u, _ = background(problem)
    assert_close(u, np.c_[6 * points[:, 1] * (1 - points[:, 1]), 0 * points[:, 1]], 1e-14)
    assert doubts(problem) == doubts(vessel({"flow.velocity": SWIRL})) == []


@pytest.mark.parametrize("linear", ["direct", "iterative"])
def test_an_imbalance_from_interpolation_is_mended(linear):
    # A plug enters, and a sine of the same flux leaves.
    velocity = ["1 - x + x*pi/2*sin(pi*y)", "y - (1 - cos(pi*y))/2"]
    options = {"flow.velocity": velocity, "mesh.degree": 1, "solver.linear": linear}
    problem = vessel(THROUGH, options, {"equation.initial": 1})
    background(problem)
    summary = solve(problem, simulate=True).summary
    assert summary["balance"]["boundaries"]["left"] == pytest.approx(-0.5, rel=0.01)
    assert summary["state"]["final"]["min"] == pytest.approx(1, abs=1e-9)
    assert summary["state"]["final"]["max"] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("name", ["ring", "tube", "pieces"])
@pytest.mark.parametrize("seed", [0, 1])
def test_any_flow_that_runs_along_the_walls_becomes_admissible(name, seed):
    a, b = np.random.default_rng(seed).uniform(1, 3, 2)
    if name == "pieces":
        velocity = [f"(x < 1.1)*sin(pi*x)*cos({a}*y)", f"(x < 1.1)*sin(pi*y)*cos({b}*x)"]
    else:
        velocity = [f"-y*(2 + sin({a}*x))", f"x*(2 + sin({a}*x))", f"{b}*z*(1 - z)"]
    mesh = domain(name)
    given = {"mesh": mesh, "mesh.degree": 1 + seed, "flow.velocity": velocity[: mesh.topology.dim]}
    assert np.abs(background(vessel(given))[1]).max() > 0.1


def test_a_flow_that_changes_carries_the_scalar_at_second_order():
    wave = {
        "mesh.periodic": ["x", "y"],
        "mesh.cells": [24, 2],
        "flow.velocity": [lambda x, t: np.cos(3 * t), 0],
        "equation.initial": "sin(2*pi*x)",
    }
    errors = []
    for steps in (3, 6):
        result = solve(vessel(wave, {"time.steps": steps}), simulate=True)
        x = result.points[:, 0] - np.sin(1.5) / 3
        errors.append(abs(result.values("state") - np.exp(-0.1 * np.pi**2) * np.sin(2 * np.pi * x)))
        assert_close(result.values("velocity")[:, 0], np.cos(1.5) + 0 * x)
    assert orders([error.max() for error in errors])[0] > 1.8


def test_the_control_adds_to_it_and_alone_is_paid_for():
    both = vessel({"flow.velocity": SWIRL, "control.initial": [f"2*{u}" for u in SWIRL]})
    alone = vessel({"control.initial": [f"3*{u}" for u in SWIRL]})
    both, alone = (solve(problem, simulate=True) for problem in (both, alone))
    assert_close(both.values("state"), alone.values("state"), 1e-9)
    assert_close(both.values("velocity"), alone.values("control"), 1e-9)
    costs = [result.summary["cost"]["control"] for result in (both, alone)]
    assert costs[0] == pytest.approx(4 / 9 * costs[1])


@pytest.mark.parametrize("factor", ["1", "cos(4*t)"])
def test_gradients_are_exact(factor):
    given = {"flow.velocity": [f"{factor}*{u}" for u in SWIRL], "control.intervals": 2}
    with discretised(vessel(given)) as discrete:
        assert taylor_test(discrete).passed
        flow = discrete.objective.evaluate(discrete.at_rest()).solution.flow
        assert (flow(1) is flow(2)) == (factor == "1")


def test_another_solvers_file_need_not_cover_a_solid(tmp_path):
    theirs = rectangle([[0, 0.25], [1, 1]], [5, 30])
    points, y = np.pad(theirs.points, [(0, 0), (0, 1)]), theirs.points[:, 1]
    data = {"U": np.outer((y - 0.25) * (1 - y), [1, 0, 0])}
    meshio.write_points_cells(tmp_path / "u.vtu", points, [("triangle", theirs.cells)], data)
    ends = [{"where": side, "within": "y > 0.25", "inflow": 0} for side in ("left", "right")]
    given = {"flow.velocity": {"file": str(tmp_path / "u.vtu"), "name": "U"}, "boundary": ends}
    points, u, _ = background(vessel(PLATE, given))
    assert_close(u[:, 0], ((points[:, 1] - 0.25) * (1 - points[:, 1])).clip(0), 2e-3)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (THROUGH | {"flow.velocity": ["1 - x", 0]}, r"1 enters and 0 leaves.*no way out.*left, at"),
        (THROUGH | {"flow.velocity": ["1 + x*t", 0]}, r"when t = 0.5.*no way in.*right, at"),
        (PLATE | {"flow.velocity": SWIRL}, r"inside a solid.* at \(.*material\.0"),
    ],
)
def test_flows_that_cannot_be_are_refused(overrides, message):
    with pytest.raises(InputError, match=f"flow.velocity: .*{message}"):
        solve(vessel(overrides), simulate=True)
