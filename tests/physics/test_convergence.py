"""Orders of convergence towards manufactured solutions."""

import numpy as np
import pytest
import ufl
from cases import SCHEMES, orders
from dolfinx import fem
from support import discretised

from bcp_dolfinx import Problem, solve
from bcp_dolfinx.running.taylor import taylor_test
from bcp_dolfinx.runtime.jit import compile_form

VORTEX = ["(1 + t)*sin(pi*x)*cos(pi*y)", "-(1 + t)*cos(pi*x)*sin(pi*y)", "0"]
FLOWS = {
    "uniform": ["cos(2*t)", "-0.5", "t"],
    "open": [f"{VORTEX[0]} + 0.5", f"{VORTEX[1]} - x", "y"],
    "slip": VORTEX,
    "no-slip": ["(1 + t)*sin(pi*x)^2*sin(2*pi*y)", "-(1 + t)*sin(2*pi*x)*sin(pi*y)^2"],
}


def unit_domain(dimension, cells):
    corners = [[0] * dimension, [1] * dimension]
    return {"rectangle" if dimension == 2 else "box": corners, "cells": [cells] * dimension}


def wave(flow, scheme, cells, steps, dimension=2, degree=1):
    """A plane wave, held by its value on the left and by its flux on all other sides."""
    numbers, velocity = [2, 3, 1][:dimension], FLOWS[flow][:dimension]
    phase = " + ".join(f"{k}*{x}" for k, x in zip(numbers, "xyz", strict=False)) + " - 4*t"
    carried = " + ".join(f"{k}*({v})" for k, v in zip(numbers, velocity, strict=True))
    decay = 0.3 * np.dot(numbers, numbers) + 0.5
    sides = {"right": 2, "top": 3, "bottom": -3}
    if dimension == 3:
        sides |= {"front": 1, "back": -1}
    return Problem(
        mesh=unit_domain(dimension, cells) | {"degree": degree},
        solver={"check": "off"},
        time={"end": 0.5, "steps": steps, "scheme": scheme},
        equation={
            "diffusion": 0.3,
            "reaction": 0.5,
            "initial": f"sin({phase})",
            "source": f"({carried} - 4)*cos({phase}) + {decay}*sin({phase})",
        },
        boundary=[{"where": "left", "value": f"sin({phase})"}]
        + [{"where": side, "flux": f"{0.3 * k}*cos({phase})"} for side, k in sides.items()],
        control={"initial": velocity, "kind" if flow == "uniform" else "walls": flow},
        cost={"tracking_weight": 1, "target": "t*x", "smoothness_weight": 0.01},
        exact={"state": f"sin({phase})"},
    )


@pytest.mark.parametrize("flow", ["uniform", "open", "slip"])
@pytest.mark.parametrize(
    ("scheme", "order"), [("semi-implicit", 1), ("crank-nicolson", 2), ("damped", 2)]
)
def test_order_in_time(scheme, order, flow):
    """On one mesh, the change from halving the step is the time error alone."""
    results = [solve(wave(flow, scheme, 4, steps), simulate=True) for steps in (32, 64, 128)]
    states = np.diff([result.values("state") for result in results], axis=0)
    costs = np.diff([result.cost for result in results])
    assert orders(np.linalg.norm(states, axis=1)) == pytest.approx([order], abs=0.05)
    assert orders(costs) == pytest.approx([order], abs=0.15)


def true_error(result):
    """At the end, between the nodes too."""
    state = result.function("state")
    x = ufl.SpatialCoordinate(state.function_space.mesh)
    exact = ufl.sin(ufl.dot(ufl.as_vector([2, 3, 1][: len(x)]), x) - 4 * result.times[-1].item())
    return np.sqrt(fem.assemble_scalar(compile_form((state - exact) ** 2 * ufl.dx(degree=6))))


@pytest.mark.parametrize(
    ("flow", "dimension"), [*((flow, 2) for flow in FLOWS), ("slip", 3), ("open", 3)]
)
def test_quadratic_elements_are_of_third_order(flow, dimension):
    sizes = (6, 12) if dimension == 2 else (3, 6)
    problems = [wave(flow, "damped", cells, 3 * cells, dimension, degree=2) for cells in sizes]
    short = [problem.replace({"time.end": 0.125}) for problem in problems]
    [order] = orders([true_error(solve(problem, simulate=True)) for problem in short])
    assert order == pytest.approx(3, abs=0.25)


def errors_under_refinement(flow, scheme, sizes, dimension=2):
    """The step shrinks so that its error falls like h² too."""
    power = 1 if scheme == "crank-nicolson" else 2
    problems = [wave(flow, scheme, cells, 2 * cells**power, dimension) for cells in sizes]
    return [solve(problem, simulate=True).summary["errors"]["state"] for problem in problems]


@pytest.mark.parametrize("flow", FLOWS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_second_order_in_space(scheme, flow):
    errors = errors_under_refinement(flow, scheme, (4, 8, 16))
    assert orders(errors) == pytest.approx([2, 2], abs=0.15)


@pytest.mark.parametrize("flow", ["open", "slip"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_second_order_in_space_in_3d(scheme, flow):
    errors = errors_under_refinement(flow, scheme, (3, 6), dimension=3)
    assert orders(errors) == pytest.approx([2], abs=0.2)


def optimum_in_a_cube(cells):
    """State eᵗ Y and adjoint (1 - t) P, so the best uniform flow is eᵗ (1 - t) ∫ P ∇Y."""
    across, speed = "sin(pi*y)*sin(pi*z)", "(-exp(t)*(1 - t)/3)"
    state, adjoint = f"exp(t)*sin(2*pi*x)*{across}", f"sin(pi*x)*{across}"
    misfit = f"(1 + 0.3*pi^2*(1 - t))*{adjoint} - {speed}*(1 - t)*pi*cos(pi*x)*{across}"
    return Problem(
        mesh=unit_domain(3, cells),
        time={"end": 1, "steps": 2 * cells, "scheme": "crank-nicolson"},
        equation={
            "diffusion": 0.1,
            "initial": state,
            "source": f"(1 + 0.6*pi^2)*{state} + {speed}*exp(t)*2*pi*cos(2*pi*x)*{across}",
        },
        control={"kind": "uniform"},
        cost={"tracking_weight": 10, "target": f"{state} - ({misfit})/10"},
        exact={"state": state, "control": [speed, 0, 0]},
    )


def test_the_optimum_of_a_3d_problem_converges_at_second_order():
    results = [solve(optimum_in_a_cube(cells)) for cells in (4, 8)]
    assert [result.status for result in results] == ["converged"] * 2
    for name in ("state", "control"):
        errors = [result.summary["errors"][name] for result in results]
        assert orders(errors) == pytest.approx([2], abs=0.2)
    with discretised(optimum_in_a_cube(3).replace({"control.kind": "field"})) as discrete:
        assert taylor_test(discrete).passed
