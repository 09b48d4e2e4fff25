"""Users' own UFL: against the built-in terms that it restates, and what is refused."""

import runpy

import numpy as np
import pytest
import ufl
from cases import assert_close, busy_problem, domain
from dolfinx import fem
from support import TESTS, discretised, small_channel

from bcp_dolfinx import InputError, ReducedCost, solve
from bcp_dolfinx.running.taylor import taylor_test

UNCHECKED = {"solver.check": "off", "solver.tolerance": 1e-8}


def restated(s, phi):
    """Half the diffusion, the reaction, the source and the transfer, partly in one integral."""
    inside = 0.25 * ufl.dot(ufl.grad(s.state), ufl.grad(phi)) + 0.5 * s.state * phi
    return inside * s.dx - s.field("t*sin(pi*x/2)") * phi * s.dx + (s.state - 1) * phi * s.ds("top")


@pytest.mark.parametrize(
    ("scheme", "method"), [("semi-implicit", "cg"), ("damped", "gauss-newton")]
)
def test_terms_that_restate_built_in_ones_give_the_same_optimum(scheme, method):
    options = {"time.scheme": scheme, "solver.method": method, "equation.diffusion": 0.5}
    top = {"boundary.1": {"where": "top", "transfer": 1, "ambient": 1}}
    built_in = small_channel(UNCHECKED | options | top)
    cost = built_in.cost
    own = built_in.replace(
        {
            "equation": {"diffusion": 0.25, "initial": built_in.equation.initial, "term": restated},
            "boundary.1.flux": 0,
            "cost": {
                "term": lambda s: 50 * (s.state - s.field(cost.target)) ** 2 * s.dx,
                "terminal_term": lambda s: (
                    15 * (s.state - s.field(cost.terminal_target)) ** 2 * s.dx
                ),
            },
        }
    )
    expected, found = solve(built_in), solve(own)
    assert found.status == "converged"
    assert found.cost == pytest.approx(expected.cost, rel=1e-10)
    assert found.summary["cost"]["term"] == pytest.approx(expected.summary["cost"]["tracking"])
    assert_close(found.values("control", 3), expected.values("control", 3), 1e-5)


NONLINEAR = {
    "equation.term": lambda s, phi: (
        s.state**2 * ufl.dot(ufl.grad(s.state), ufl.grad(phi)) * s.dx
        + ufl.sin(s.state * s.velocity[0] + s.t) * phi * s.dx
    ),
    "cost.term": lambda s: s.state**4 * s.ds("left") + s.t * s.velocity[1] ** 2 * s.state * s.ds,
}


@pytest.mark.parametrize("scheme", ["semi-implicit", "damped"])
def test_nonlinear_terms_have_exact_gradients(scheme):
    with discretised(busy_problem("square", NONLINEAR, {"time.scheme": scheme})) as discrete:
        assert taylor_test(discrete).orders == pytest.approx([2] * 5, abs=0.1)


def test_a_function_on_another_mesh_enters_through_field():
    weight = fem.Function(fem.functionspace(domain("square"), ("Lagrange", 1)))
    weight.interpolate(lambda x: 1 + x[0])
    costs = []
    for given in (weight, "1 + x", lambda x: 1 + x[0]):
        term = {"cost.terminal_term": lambda s, given=given: s.field(given) * s.state * s.dx}
        with ReducedCost(busy_problem("square", term)) as reduced:
            costs.append(reduced.value(np.zeros(reduced.shape)))
    assert costs == pytest.approx([costs[1]] * 3, rel=1e-12)


def test_the_demo_passes_its_taylor_test():
    problem = runpy.run_path(TESTS.parent / "demos" / "observed_half.py")["problem"]
    with discretised(problem.replace({"mesh.cells": [4, 4], "time.steps": 4})) as discrete:
        assert taylor_test(discrete).passed


def elsewhere():
    return ufl.SpatialCoordinate(domain("square"))[0]


@pytest.mark.parametrize(
    ("key", "term", "message"),
    [
        ("equation.term", lambda s, phi: s.state * s.dx, "has rank 0, but needs rank 1"),
        ("equation.term", lambda s, phi: s.state * phi, "must return a UFL form"),
        ("equation.term", lambda s, phi: (phi + 1) * s.dx, "ArityMismatch"),
        ("equation.term", lambda s, phi: elsewhere() * phi * s.dx, "another mesh"),
        ("equation.term", lambda s, phi: phi * s.ds("lid"), "no boundary part 'lid'"),
        ("cost.term", lambda s: elsewhere() * ufl.dx, "another mesh"),
        ("cost.term", lambda s: fem.Constant(domain("ring"), 1.0) * s.state * s.dx, "another mesh"),
        ("cost.term", lambda s: ufl.jump(s.state) * ufl.dS, "only integrals over cells"),
        ("cost.term", lambda s: s.y * s.dx, "AttributeError"),
        (
            "cost.terminal_term",
            lambda s: ufl.TestFunction(s.state.function_space) * s.dx,
            "has rank 1, but needs rank 0",
        ),
    ],
)
def test_a_wrong_form_is_refused(key, term, message):
    with pytest.raises(InputError, match=f"^{key}: .*{message}"):
        solve(busy_problem("square", {key: term}))
