"""Every tuned kernel and sweep against the UFL forms, assembled by DOLFINx."""

import numpy as np
import paper_forms as forms
import pytest
import ufl
from cases import FLOWS, SCHEMES, assert_close, busy_problem
from plain_dolfinx import PlainSpace
from support import discretised

from bcp_dolfinx import Problem
from bcp_dolfinx.physics.names import CONTROL, VELOCITY
from bcp_dolfinx.running.start import swirl

NU, REACTION, WEIGHT, STEPS, DT = 0.3, 0.7, 20.0, 3, 0.05


def space_of(discrete):
    return PlainSpace(discrete.part.points, discrete.part.cells)


@pytest.mark.parametrize("domain", ["ring", "cube"])
def test_constant_operators(domain):
    with discretised(busy_problem(domain)) as discrete:
        space, operators = space_of(discrete), discrete.operators
        assert_close(operators.mass.toarray(), space.mass)
        assert_close(operators.stiffness.toarray(), space.stiffness)
        assert_close(operators.constraint.toarray(), space.constraint)


ADVECTIONS = {"convective": {}, "open": {"time.scheme": "crank-nicolson"}, "closed": FLOWS["slip"]}


def advection_matrix(discrete, v):
    """Every way in which the moving terms apply A(v) must agree with this, their Jacobian."""
    equation, pattern = discrete.equation, discrete.operators.pattern
    terms = [entry.term for entry in equation.entries if VELOCITY in entry.term.reads]
    y, p, before = (random := np.random.default_rng(1)).standard_normal((3, len(discrete.part)))
    at, values = discrete.symbols.at_rest({VELOCITY: v, "state": y}), np.zeros(len(pattern))
    forward, backward, tangent, pushed = np.tile(before, (4, 1))
    pairing = (before_v := random.standard_normal(len(v))).copy()
    for term in terms:
        term.add_jacobian(at, "state", 0.0, pattern, values)
        term.add_residual(at, 3.0, forward)
        term.add_transposed(at, "state", p, 3.0, backward)
        term.add_tangent(at, "state", p, -1.0, tangent)
        term.add_tangent(at.but({VELOCITY: 0 * v}), VELOCITY, v, -1.0, pushed)
        term.add_transposed_sum(VELOCITY, [(at, p), (at, 2 * p)], -2.0, pairing)
    matrix = pattern.matrix(values).toarray()
    assert_close(forward - before, 3 * matrix @ y)
    assert_close(backward - before, 3 * matrix.T @ p)
    assert_close(tangent - before, -matrix @ p)
    assert_close(pushed - before, -matrix @ y)
    assert_close(equation.velocity_matrix(y) @ v, matrix @ y)
    assert_close(pairing - before_v, -6 * equation.velocity_matrix(y).T @ p)
    return matrix


@pytest.mark.parametrize("kernels", ["auto", "ufl"])
@pytest.mark.parametrize("form", ADVECTIONS)
@pytest.mark.parametrize("domain", ["ring", "cube"])
def test_advection_kernels(domain, form, kernels):
    problem = busy_problem(domain, ADVECTIONS[form], {"solver.kernels": kernels})
    with discretised(problem) as discrete:
        space = space_of(discrete)
        v = np.random.default_rng(0).standard_normal(discrete.part.points.size)
        if form == "convective":
            expected = space.convective(v)
        else:
            expected = space.conservative(v, discrete.levels, form == "closed")
        assert_close(advection_matrix(discrete, v), expected)


@pytest.mark.parametrize("domain", ["ring", "cube"])
def test_the_quadratic_kernel_is_its_form(domain):
    matrices = []
    for kernels in ("auto", "ufl"):
        options = {"mesh.degree": 2, "solver.kernels": kernels, "equation.capacity": "2 + x"}
        with discretised(busy_problem(domain, FLOWS["slip"], options)) as discrete:
            v = np.random.default_rng(0).standard_normal(discrete.part.points.size)
            matrices.append(advection_matrix(discrete, v))
    assert_close(*matrices)


def initial(x):
    return np.cos(2 * x[0] + x[1] - x[2])


def source(x, t):
    return np.sin(x[0] + 9 * t) + x[2]


def inflow(x, t):
    return (1 + 5 * t) * np.cos(x[1] - x[2])


def flux(x, t):
    return x[0] * np.cos(7 * t)


def target(x, t):
    return x[0] * x[1] + t


class PlainSweeps:
    """Steps L y_n = E y_{n-1} + b as a reader of the method would write them."""

    def __init__(self, discrete):
        self.space = space = space_of(discrete)
        self.levels, self.closed = discrete.levels, discrete.problem.control.walls != "open"
        self.implicit = discrete.problem.time.scheme == "crank-nicolson"
        self.is_the_papers = not (self.closed or self.implicit)
        self.x = np.pad(space.points, [(0, 0), (0, 3 - space.dimension)]).T
        self.free = self.x[0] > 0
        self.boundary_mass = space.assemble(forms.mass(space.y, space.phi, ufl.ds))

    def matrices(self, v):
        space = self.space
        rate, nu, reaction = map(space.constant, (1 / DT, NU, REACTION))
        left = space.assemble(forms.implicit_part(space.y, space.phi, rate, nu))
        if self.is_the_papers:
            right = forms.explicit_part(space.function(v), space.y, space.phi, rate, reaction)
            return left, space.assemble(right)
        rest = REACTION * space.mass + space.conservative(v, self.levels, self.closed)
        if not self.implicit:
            return left, space.mass / DT - rest
        half = (NU * space.stiffness + rest) / 2
        return space.mass / DT + half, space.mass / DT - half

    def solve(self, matrix, rhs, values=0.0):
        fixed = np.eye(len(rhs))
        return np.linalg.solve(
            np.where(self.free[:, None], matrix, fixed), np.where(self.free, rhs, values)
        )

    def state(self, v):
        space, y = self.space, [initial(self.x)]
        for n in range(1, STEPS + 1):
            (left, right), t = self.matrices(v(n)), DT * (n - self.implicit / 2)
            load = space.assemble(forms.state_source(space.function(source(self.x, t)), space.phi))
            load += self.boundary_mass @ flux(self.x, t)  # which is zero on the fixed side
            y.append(self.solve(left, right @ y[-1] + load, inflow(self.x, n * DT)))
        return np.array(y)

    def sensitivity(self, v, y, w):
        space, z = self.space, [0 * y[0]]
        for n in range(1, STEPS + 1):
            if self.is_the_papers:
                flow, state = space.function(w(n)), space.function(y[n - 1])
                load = space.assemble(forms.sensitivity_source(flow, state, space.phi))
            else:
                carried = (y[n - 1] + y[n]) / 2 if self.implicit else y[n - 1]
                load = -space.conservative(w(n), self.levels, self.closed) @ carried
            left, right = self.matrices(v(n))
            z.append(self.solve(left, right @ z[-1] + load))
        return np.array(z)

    def adjoint(self, v, y):
        space, p, carried = self.space, [], 0
        for n in range(STEPS, 0, -1):
            weight = space.constant(WEIGHT / 2 if self.implicit and n == STEPS else WEIGHT)
            misfit = space.function(y[n] - target(self.x, n * DT))
            load = space.assemble(forms.adjoint_source(weight, misfit, space.phi))
            left, right = self.matrices(v(n))
            p.insert(0, self.solve(left.T, load + carried))
            carried = right.T @ p[0]
        return np.array(p)


def problem_in(dimension, overrides):
    corners = [[0] * dimension, [1.5, 1, 0.8][:dimension]]
    return Problem(
        mesh={"rectangle" if dimension == 2 else "box": corners, "cells": [3, 2, 2][:dimension]},
        time={"end": STEPS * DT, "steps": STEPS},
        equation={"diffusion": NU, "reaction": REACTION, "source": source, "initial": initial},
        boundary=[{"flux": flux}, {"where": "left", "value": inflow}],
        cost={"tracking_weight": WEIGHT, "target": target},
    ).replace(overrides)


@pytest.mark.parametrize("linear", ["direct", "iterative"])
@pytest.mark.parametrize("flow", ["uniform", "open", "slip"])
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("dimension", [2, 3])
def test_sweeps(dimension, scheme, flow, linear):
    options = FLOWS[flow] | {"time.scheme": scheme, "solver.linear": linear}
    with discretised(problem_in(dimension, options)) as discrete:
        objective, plain = discrete.objective, PlainSweeps(discrete)
        point, direction = objective.evaluate(swirl(discrete, 1)), swirl(discrete, 2)
        model, v, w = discrete.model, point.solution.flow, objective.own_flow(direction)
        [steps] = model.segments
        y = plain.state(v)
        assert_close(point.solution.at_steps(steps, "state"), y, 1e-10)
        z = model.sweeps.solve_tangent(point.solution.run, {CONTROL: direction})
        assert_close(z[steps]["state"], plain.sensitivity(v, y, w), 1e-10)
        [(_, p)] = model.adjoint(point.solution, objective.weighted)
        assert_close(p["state"][1:] / DT, plain.adjoint(v, y), 1e-10)


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_gradient_is_the_projection_of_its_source(dimension):
    with discretised(problem_in(dimension, {})) as discrete:
        objective, plain = discrete.objective, PlainSweeps(discrete)
        point, space = objective.evaluate(swirl(discrete, 1)), plain.space
        gradient, v = objective.gradient(point)[0], point.solution.flow
        y = plain.state(v)
        mass = np.kron(space.mass, np.eye(dimension))
        divergence = space.coarse_divergence(discrete.levels, closed=False)
        zeros = np.zeros((len(divergence),) * 2)
        saddle = np.block([[mass, divergence.T], [divergence, zeros]])
        for row, p in enumerate(plain.adjoint(v, y)):
            functions = map(space.function, (v(row + 1), y[row], p))
            load = space.assemble(forms.gradient_source(*functions, ufl.TestFunction(space.flows)))
            solution = np.linalg.solve(saddle, np.append(load, zeros[0]))
            assert_close(gradient.row(row), solution[: len(mass)], 1e-9)
