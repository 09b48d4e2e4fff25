"""The dual of the quadratic programs."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls

from bcp_dolfinx.optimize.methods.complementarity import UpdatedMatrix, multipliers


@settings(derandomize=True, max_examples=40, deadline=None)
@given(seed=st.integers(0, 10**6), count=st.integers(1, 30), rank=st.integers(0, 4))
def test_multipliers_agree_with_nonnegative_least_squares(seed, count, rank):
    random = np.random.default_rng(seed)
    units = 10.0 ** random.uniform(-6, 6, count)
    root = units[:, None] * (np.eye(count) + np.diag(random.uniform(-0.9, 0.9, count - 1), 1))
    wide, small = units[:, None] * random.normal(size=(count, rank)), 5 * np.eye(rank)
    b, dense = units * random.normal(size=count), root @ root.T + wide @ small @ wide.T
    matrix = UpdatedMatrix(sp.csr_array(root @ root.T), wide, small)
    found = multipliers(matrix, b, random.random(count) < 0.5)
    lower = np.linalg.cholesky(dense / np.outer(units, units))
    expected = nnls(lower.T, -np.linalg.solve(lower, b / units))[0]
    assert found * units == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("guess", [True, False])
def test_of_parallel_constraints_only_the_tighter_binds(guess):
    normals = np.array([[1.0], [2.0], [-1.0], [0.0]])
    matrix = UpdatedMatrix(sp.csr_array(normals @ normals.T), np.zeros((4, 0)), np.zeros((0, 0)))
    # The nearest point to 3 with x ≤ 2, 2x ≤ 2, -x ≤ 5 and 0 ≤ 1.
    found = multipliers(matrix, np.array([2, 2, 5, 1]) - 3 * normals[:, 0], np.full(4, guess))
    assert found == pytest.approx([0, 1, 0, 0], abs=1e-12)
