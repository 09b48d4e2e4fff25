"""The stabilisation against published profiles, exact layers and its own promises."""

import numpy as np
import pytest
import ufl
from cases import orders
from flow_cases import SWIRL
from scipy.linalg import eigvals
from support import discretised

from bcp_dolfinx import Problem, solve
from bcp_dolfinx.physics.names import VELOCITY
from bcp_dolfinx.running.start import swirl

ENDS = [{"where": "left", "value": 0}, {"where": "right", "value": 1}]


def carried(velocity, diffusion, boundary, overrides):
    return Problem(
        defaults="physical",
        mesh={"rectangle": [[0, 0], [1, 1]], "cells": [10, 10]},
        time={"steady": True},
        equation={"diffusion": diffusion},
        flow={"velocity": velocity},
        boundary=boundary,
        solver={"check": "off"},
    ).replace(overrides)


def simulated(problem):
    result = solve(problem, simulate=True)
    return *result.points.T, result.values("state"), result.summary


@pytest.mark.parametrize(
    ("peclet", "outlet"),
    [
        (10, [1.402, 1.146, 0.946, 0.775, 0.621, 0.480, 0.349, 0.227, 0.111]),  # published
        (1e3, [2, 2, 1.992, 1.827, 0.967, 0.147, 0.006, 0, 0]),  # from another, finer solver
        (1e6, 1 + np.tanh(10 - 2 * np.arange(1, 10))),  # the inlet, mirrored
    ],
)
def test_smith_hutton(peclet, outlet):
    boundary = [
        {"value": "1 - tanh(10)"},
        {"where": "bottom", "within": "x > 0", "flux": 0},
        {"where": "bottom", "within": "x < 0", "value": "1 + tanh(10*(2*x + 1))"},
    ]
    mesh = {"mesh.rectangle": [[-1, 0], [1, 1]], "mesh.cells": [80, 40]}
    x, y, state, _ = simulated(
        carried(["2*y*(1 - x^2)", "-2*x*(1 - y^2)"], 1 / peclet, boundary, mesh)
    )
    found = [state[np.hypot(x - k / 10, y).argmin()] for k in range(1, 10)]
    assert found == pytest.approx(outlet, abs=0.01)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(("height", "sideways"), [(1, 0), (1, 0.5), (0.01, 0)])
def test_an_outflow_layer_stays_in_its_cells(degree, height, sideways):
    """At a cell Péclet number of 50, in the units of a liquid."""
    overrides = {"mesh.rectangle": [[0, 0], [1, height]], "mesh.degree": degree}
    problem = carried([1, sideways], 4e3, [{"flux": 0}, *ENDS], overrides)
    problem = problem.replace({"equation.capacity": 4e6})
    x, _, state, summary = simulated(problem)
    assert np.abs(state[x < 0.81]).max() < 0.002 and state.min() > -0.05
    assert abs(summary["balance"]["unexplained"]) < 1e-10 * 4e6 * height
    plain = simulated(problem.replace({"equation.stabilisation": "off"}))[2]
    assert np.abs(plain[x < 0.81]).max() > 0.1


@pytest.mark.parametrize("degree", [1, 2])
def test_a_smooth_state_keeps_its_order_at_a_high_peclet_number(degree):
    """With a source, a reaction and a rate in the residual, and values held all round."""
    shape, along = "sin(3*x)*cos(2*y)", "(3 + 1.5*y)*cos(3*x)*cos(2*y) - sin(3*x)*sin(2*y)"
    source = f"{shape} + (1 + t)*({along} + (1 + 13e-6)*{shape})"
    equation = {"equation.source": source, "equation.reaction": 1, "equation.initial": shape}
    options = {"mesh.degree": degree, "time": {"end": 1, "steps": 4}}
    held = {"boundary.0.value": f"(1 + t)*{shape}"}
    problem = carried(["1 + y/2", 0.5], 1e-6, [{"value": 0}], options | equation | held)
    errors = []
    for n in (8, 16):
        x, y, state, summary = simulated(problem.replace({"mesh.cells": [n, n]}))
        errors.append(np.sqrt(np.mean((state - 2 * np.sin(3 * x) * np.cos(2 * y)) ** 2)))
        assert abs(summary["balance"]["unexplained"]) < 1e-10
    assert orders(errors)[0] > degree + 0.5  # as the theory of the method promises


def test_a_users_terms_are_in_the_residual():
    def term(s, phi):
        return (2 * s.state * phi + 1e-3 * ufl.dot(ufl.grad(s.state), ufl.grad(phi))) * s.dx

    exact = {"equation.term": term, "equation.source": "2*x + 2*x^2 - 4e-3"}
    x, _, state, _ = simulated(carried([1, 0], 1e-3, [{"value": "x^2"}], exact))
    assert state == pytest.approx(x**2, abs=1e-10)


def test_it_is_absent_where_the_mesh_resolves_the_flow():
    """At a Péclet number of 0.9 the terms are assembled, and at 0.1 they are not."""
    for diffusion in (0.025 / 0.9, 0.25):
        on, off = (
            simulated(carried([1, 0], diffusion, ENDS, {"equation.stabilisation": choice}))[2]
            for choice in ("on", "off")
        )
        assert on == pytest.approx(off, abs=1e-13)


def test_sealed_stirring_is_damped_only_on_request():
    """Without diffusion, the variance stays."""
    time = {"end": 6, "steps": 30, "scheme": "crank-nicolson"}
    options = {"time": time, "equation.initial": "cos(pi*x)", "mesh.cells": [6, 6]}
    problem = carried(SWIRL, 1e-12, [], options | {"quantity": [{"name": "v", "of": "variance"}]})
    auto, on = (
        simulated(problem.replace({"equation.stabilisation": choice}))[3]
        for choice in ("auto", "on")
    )
    assert auto["quantities"]["v"] == pytest.approx(0.5, rel=1e-3) and on["quantities"]["v"] < 0.45
    assert on["balance"]["final"] == pytest.approx(on["balance"]["initial"], abs=1e-12)


def test_no_mode_grows_in_rough_flows():
    """The usual τ fails this, and so does a layer that leans whatever the flow's direction."""
    ends = [{"where": ["left", "right"], "value": 0, "wall": "open"}]
    options = {"mesh.cells": [5, 5], "time": {"end": 1, "steps": 1}, "flow": {}}
    options["cost.terminal_weight"] = 1
    random = np.random.default_rng(0)
    with discretised(carried([0, 0], 1e-8, ends, options)) as discrete:
        pattern, free = discrete.operators.pattern, np.ix_(*[~discrete.equation.data.fixed] * 2)
        shape, zero = discrete.part.points.shape, np.zeros(pattern.size)
        controls = [
            discrete.nearest_control(lambda _: random.normal(size=shape)) for _ in range(20)
        ]
        for control in controls + [swirl(discrete, seed) for seed in range(10)]:
            velocity, values = control.row(0), np.zeros((2, len(pattern)))
            at = discrete.symbols.at_rest({VELOCITY: velocity, "state": zero})
            for entry in discrete.equation.entries:
                for shift, row in enumerate(values):
                    entry.term.add_jacobian(at, "state", shift, pattern, row)
            plain, shifted = (pattern.matrix(row).toarray()[free] for row in values)
            assert eigvals(-plain, shifted - plain).real.max() < 1e-3 * np.abs(velocity).max()


def test_thin_cells_along_the_flow_stay_in_range():
    ends = [{"where": "left", "value": 1}, {"where": "right", "value": 0}]
    grid = {"mesh.rectangle": [[0, 0], [1, 0.02]], "mesh.cells": [10, 20]}
    options = grid | {"time": {"end": 3, "steps": 30}}
    *_, state, _ = simulated(carried([1, 0], 0.0015, ends, options))
    assert state.min() > -0.01 and state.max() < 1.01
