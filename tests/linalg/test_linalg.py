"""Factors and products that are vectorised across time, against SciPy."""

from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from bcp_dolfinx.linalg.factor import Factor
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.runtime.grid import Grid, guarded

quick = settings(derandomize=True, deadline=None, max_examples=60, database=None)
seeds, row_counts = st.integers(0, 2**31), st.integers(0, 40)
densities = st.sampled_from([0.0, 0.03, 0.2, 1.0])


def sparse(random, shape, density):
    return random.standard_normal(shape) * (random.random(shape) < density)


def definite(random, size, density):
    root = sparse(random, (size, size), density)
    return root @ root.T + np.eye(size)


@contextmanager
def factored(matrix, active):
    with guarded(MPI.COMM_SELF) as ranks:
        every = np.ones(len(active), dtype=bool)
        unknowns = Unknowns(Grid(ranks, 1), np.arange(len(active)), every, ~every, active)
        yield Factor(sp.csr_array(matrix), unknowns)


@quick
@given(seeds, st.integers(0, 50), st.integers(0, 50), densities, row_counts)
def test_row_products(seed, height, width, density, count):
    random = np.random.default_rng(seed)
    matrix = sp.csr_array(sparse(random, (height, width), density))
    product = RowProduct(matrix)
    for rows in random.standard_normal((2, count, width)):  # the second reuses the work space
        np.testing.assert_allclose(product(rows), (matrix @ rows.T).T, atol=1e-12)


@quick
@given(seeds, st.integers(1, 90), densities, row_counts, st.integers(-12, 12))
def test_definite_systems_with_fixed_entries(seed, size, density, count, exponent):
    random = np.random.default_rng(seed)
    matrix, active = definite(random, size, density), random.random(size) < 0.8
    duals = random.standard_normal((count + 1, size))
    expected = np.zeros_like(duals)
    expected[:, active] = scipy.linalg.solve(matrix[active][:, active], duals[:, active].T).T

    found, unit = np.full_like(duals, np.nan), 10.0**exponent
    with factored(unit * matrix, active) as factor:
        factor.solve(duals[0], found[0], factor.places)
        factor.solve_rows(duals[1:], found[1:])
    np.testing.assert_allclose(unit * found, expected, atol=1e-10)


@quick
@given(seeds, st.integers(4, 70), densities, st.integers(1, 40), st.integers(-9, 9), st.booleans())
def test_saddle_points(seed, size, density, count, exponent, redundant):
    random = np.random.default_rng(seed)
    matrix, shape = definite(random, size, density), (size // 3, size)
    constraint = np.eye(*shape) + 0.1 * sparse(random, shape, density)
    basis = scipy.linalg.null_space(constraint)
    if redundant:
        constraint = np.vstack([constraint, constraint.sum(axis=0)])
    constraint *= 10.0**exponent
    zeros = np.zeros((len(constraint),) * 2)
    saddle = np.block([[matrix, constraint.T], [constraint, zeros]])
    rows = random.standard_normal((count, size))
    expected = basis @ scipy.linalg.solve(basis.T @ matrix @ basis, basis.T @ rows.T)

    with factored(saddle, np.ones(len(saddle), dtype=bool)) as factor:
        factor.solve_rows(rows, rows)
    np.testing.assert_allclose(rows, expected.T, atol=1e-9)
