"""L-BFGS within a box, on dense problems, against SciPy's bounded least squares."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from least_squares import LeastSquares
from scipy.optimize import lsq_linear

from bcp_dolfinx.optimize.methods.interfaces import Iterate, PlainMetric
from bcp_dolfinx.optimize.methods.lbfgs import Lbfgs
from bcp_dolfinx.optimize.methods.line_search import descend


class Box:
    """In the inner product of any dense matrix."""

    def __init__(self, matrix, low, high):
        self._matrix, self._ends = matrix, (low, high)

    def entries(self, vector):
        return vector

    def lower(self, entries):
        return self._matrix @ entries

    def by_diagonal(self, dual):
        return dual / self._matrix.diagonal()

    def total(self, shares):
        return np.asarray(shares)

    def retract(self, control):
        return control.clip(*self._ends, out=control)

    def face(self, entries, step=None):
        point, matrix = entries.clip(*self._ends), self._matrix
        is_held = np.isin(point, self._ends) & (step is None or step == 0)
        free = np.eye(len(point))[:, ~is_held]
        normal = np.eye(len(point)) - free @ np.linalg.solve(
            free.T @ matrix @ free, free.T @ matrix
        )
        return SimpleNamespace(
            point=point,
            normal=normal.__matmul__,
            gram=lambda vectors: vectors @ matrix @ normal @ np.transpose(vectors),
        )


@settings(derandomize=True, max_examples=40, deadline=None)
@given(seed=st.integers(0, 10**6), width=st.floats(0.01, 0.3), pairs=st.sampled_from([3, 30]))
def test_it_finds_the_least_squares_within_a_box(seed, width, pairs):
    objective, ends = LeastSquares(seed), (-width, width / 2)
    box = Box(objective.mass, *ends)
    method = Lbfgs(objective, PlainMetric(objective), pairs, polyhedron=box)
    current = Iterate(objective, objective.evaluate(np.zeros(objective.size)))
    first = current.norm
    for _ in range(150):
        before, (current, _) = current.cost, descend(objective, method, current)
        assert current.cost <= before
        if current.norm * method.plan(current).stationarity <= 1e-9 * first:
            break
    root = np.linalg.cholesky(objective.gauss_newton(None, np.eye(objective.size))).T
    expected = lsq_linear(root, root @ objective.minimiser, ends, "bvls").x
    assert current.point.control == pytest.approx(expected, abs=1e-7)
