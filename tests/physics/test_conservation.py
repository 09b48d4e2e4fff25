"""In a closed container no admissible flow makes or destroys the scalar, or adds variance."""

import numpy as np
import pytest
from cases import DOMAINS, FLOWS, busy_problem
from hypothesis import example, given, settings
from hypothesis import strategies as st
from plain_dolfinx import PlainSpace

from bcp_dolfinx import solve

STEPS = 4


def stirred(domain, seed, speed, overrides):
    """The states under a flow that is noise in space and time, and the mass matrix."""
    random = np.random.default_rng(seed)

    def noise(x, t):
        return speed * random.standard_normal(x.shape[1])

    options = {
        "time.scheme": "crank-nicolson",
        "time.steps": STEPS,
        "solver.check": "off",
        "equation.source": 0,
        "equation.reaction": 0,
        "boundary.0.flux": 0,
        "control.initial": [noise] * (3 if domain in ("cube", "tube") else 2),
    }
    result = solve(busy_problem(domain, options, overrides), simulate=True)
    assert result.status == "simulated"
    states = np.array([result.values("state", step) for step in result.steps])
    return states, PlainSpace(result.points, result.cells).mass


def powers(low, high):
    return st.integers(low, high).map(lambda exponent: 10.0**exponent)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    domain=st.sampled_from(list(DOMAINS)),
    walls=st.sampled_from(["slip", "no-slip"]),
    solver=st.sampled_from([{}, {"solver.projection": "pcg"}, {"solver.linear": "iterative"}]),
    seed=st.integers(0, 2**31),
    speed=powers(-1, 2),
    end=powers(-2, 0),
    diffusion=powers(-8, 1),
)
@example(domain="ring", walls="slip", solver={}, seed=0, speed=1e5, end=1, diffusion=1e-6)
@example(domain="cube", walls="slip", solver={}, seed=0, speed=1, end=1e5, diffusion=1e-6)
@example(domain="square", walls="slip", solver={}, seed=0, speed=1e3, end=1e3, diffusion=1)
def test_any_admissible_flow_conserves(domain, walls, solver, seed, speed, end, diffusion):
    options = FLOWS[walls] | solver | {"time.end": end, "equation.diffusion": diffusion}
    states, mass = stirred(domain, seed, speed, options | {"equation.initial": "1 + (x > y)"})
    integrals = (states @ mass).sum(axis=1)
    assert integrals == pytest.approx(integrals[0], rel=1e-8)
    deviations = states - integrals[:, None] / mass.sum()
    variances = np.vecdot(deviations @ mass, deviations)
    assert np.diff(variances).max() < 1e-9 * variances[0]

    constants, _ = stirred(domain, seed, speed, options | {"equation.initial": 3})
    assert constants == pytest.approx(3, rel=1e-8)


@pytest.mark.parametrize("domain", ["ring", "cube", "pieces"])
def test_the_semi_implicit_scheme_conserves_too(domain):
    options = FLOWS["slip"] | {"time.scheme": "semi-implicit"}
    states, mass = stirred(domain, 0, 1, options)
    assert (states @ mass).sum(axis=1) == pytest.approx((mass @ states[0]).sum(), rel=1e-12)


def test_without_diffusion_the_variance_is_kept():
    states, mass = stirred("ring", 0, 10, FLOWS["slip"] | {"equation.diffusion": 1e-14})
    squares = np.vecdot(states @ mass, states)
    assert squares == pytest.approx(squares[0], rel=1e-10)
    assert np.abs(states[-1] - states[0]).max() > 0.1


@pytest.mark.parametrize("projection", ["direct", "pcg"])
def test_a_thin_tank_conserves(projection):
    thin = {"mesh.rectangle": [[0, 0], [1, 1e-3]], "mesh.cells": [8, 8], "equation.initial": "x"}
    options = FLOWS["slip"] | {"solver.projection": projection, "control.perturbation": 1}
    states, mass = stirred("square", 0, 0, thin | options)
    assert (states @ mass).sum(axis=1) == pytest.approx(0.5e-3, rel=1e-8)
