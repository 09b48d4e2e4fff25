"""The solvers of implicit steps against dense solves, however hard the flow makes them."""

import numpy as np
import pytest
from cases import FLOWS, assert_close, busy_problem
from support import discretised

from bcp_dolfinx.linalg.refinement import IncompleteRefinement, in_blocks


@pytest.fixture(scope="module", params=["ring", "cube"])
def discrete(request):
    problem = busy_problem(request.param, FLOWS["slip"], {"time.scheme": "damped"})
    with discretised(problem) as built:
        yield built


def step_matrix(discrete, speed, seed):
    """A mass matrix, and random skew entries of `speed` times its size."""
    pattern = discrete.operators.pattern
    mass = pattern.values_of(discrete.operators.mass)
    skew = mass * np.random.default_rng(seed).uniform(-1, 1, len(mass))
    return mass + speed * (skew - skew[pattern.mirror])


def dense_solution(matrix, rhs, fixed, held):
    matrix, rhs = matrix.toarray(), rhs.copy()
    matrix[fixed], rhs[fixed] = np.eye(len(rhs))[fixed], held
    return np.linalg.solve(matrix, rhs)


@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (300, 1), (0, 1e14), (0, 1e-14)])
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("fill", [0, 1, 3])
def test_every_level_of_fill_solves_the_system(discrete, fill, transposed, offset, unit):
    part, pattern, random = discrete.part, discrete.operators.pattern, np.random.default_rng(fill)
    places = in_blocks(len(part), part.midpoints, part.midpoint_ends, part.dimension)
    assert len(set(places)) == len(part)
    fixed, values = random.random(len(part)) < 0.2, unit * step_matrix(discrete, 0.3, fill)
    matrix = pattern.matrix(values).T if transposed else pattern.matrix(values)
    exact, found = offset + random.standard_normal((2, len(part)))
    solver = IncompleteRefinement(pattern, places, fixed, 1e-12, fill)
    solver.set_values(values, transposed)
    assert solver.try_solve(matrix @ exact, found, found.copy(), exact[fixed])
    assert np.abs(found - exact).max() < 1e-10


def test_places_may_leave_whole_blocks_empty(discrete):
    pattern, values = discrete.operators.pattern, step_matrix(discrete, 0.1, 0)
    exact, found = np.random.default_rng(0).standard_normal((2, pattern.size))
    solver = IncompleteRefinement(pattern, 9 * np.arange(pattern.size), exact > 9, 1e-12, 1)
    solver.set_values(values)
    assert solver.try_solve(pattern.matrix(values) @ exact, found, None, None)
    assert np.abs(found - exact).max() < 1e-10


def test_easy_and_hard_matrices_may_follow_one_another(discrete):
    solver, fixed = discrete.model.sweeps.blocks[0].stage.solver, discrete.equation.data.fixed
    rhs, found = np.random.default_rng(0).standard_normal((2, len(fixed)))
    rhs *= discrete.operators.weights
    for seed, speed in enumerate([0.1, 5, 300, 0.1]):
        solver.set_values(values := step_matrix(discrete, speed, seed))
        matrix = discrete.operators.pattern.matrix(values)
        solver.solve(rhs, found, None, np.ones(fixed.sum()))
        assert_close(found, dense_solution(matrix, rhs, fixed, 1), 1e-8)
        solver.solve_transposed(rhs, found)
        assert_close(found, dense_solution(matrix.T, rhs, fixed, 0), 1e-8)
