"""Iterative refinement with an incomplete factor, for a matrix whose values change at each solve.

A mass matrix with moderate advection and diffusion is so close to its ILU(0) factor that Krylov
acceleration saves no iteration. With all symbolic work done once and the residual fused into the
forward solve, this takes half the time of a KSP. It works on one rank only.
"""

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.stack.kernels import kernel

_MOST_ITERATIONS = 25


class IncompleteRefinement:
    """`pattern` has sorted indices, and a full diagonal."""

    def __init__(self, pattern: sp.csr_array, fixed: Mask, tolerance: float) -> None:
        self.iterations = 0
        self._tolerance, self._fixed = tolerance, fixed
        rows = np.repeat(np.arange(len(fixed)), np.diff(pattern.indptr))
        diagonal = np.flatnonzero(rows == pattern.indices)
        self._pattern = [a.astype(np.uint32) for a in (pattern.indptr, diagonal, pattern.indices)]
        self._updates = _list_updates(*self._pattern, fixed)
        self._factor, self._work = np.zeros(pattern.nnz), np.zeros(len(fixed))

    def set_values(self, values: Floats) -> None:
        self._values = values
        _factorise(*self._pattern, self._updates, self._fixed, values, self._factor)

    def try_solve(self, rhs: Floats, x: Floats) -> bool:
        """Improve `x` but for its fixed entries. False, with `x` spoilt, if that goes slowly."""
        arrays = self._values, self._factor, rhs, self._work, x
        before = np.inf
        for iteration in range(1, _MOST_ITERATIONS):
            change, size = _improve(*self._pattern, *arrays)
            rate = change / before
            # The error that is left is about the next change.
            if change * (rate if iteration > 1 else 1) <= self._tolerance**2 * size < np.inf:
                self.iterations = max(self.iterations, iteration)
                return True
            if not rate < 0.25:
                break
            before = change
        return False


@kernel
def _list_updates(starts: Indices, diagonal: Indices, columns: Indices, fixed: Mask) -> Indices:
    """Each elimination as places: a[target] -= a[left] * a[upper]. The last row is a stop."""
    updates = []
    place = np.full(len(fixed), -1)
    for row in range(len(fixed)):
        entries = columns[starts[row] : starts[row + 1]]
        for k in range(starts[row], starts[row + 1]):
            place[columns[k]] = k
        for left in range(starts[row], diagonal[row]):
            other = columns[left]
            for upper in range(diagonal[other] + 1, starts[other + 1]):
                if place[columns[upper]] >= 0 and not (fixed[row] or fixed[other]):
                    updates.append((place[columns[upper]], np.int64(left), np.int64(upper)))
        place[entries] = -1
    table = np.empty((len(updates) + 1, 3), dtype=np.uint32)
    for k, update in enumerate(updates):
        table[k] = update
    table[-1] = len(columns)
    return table


@kernel
def _factorise(
    starts: Indices,
    diagonal: Indices,
    columns: Indices,
    updates: Indices,
    fixed: Mask,
    values: Floats,
    factor: Floats,
) -> None:
    """L U with a unit diagonal in U, and the inverse of L's diagonal stored: zero if fixed."""
    for k in range(len(values)):
        factor[k] = values[k]
    done = np.uint64(0)
    for row in range(len(fixed)):
        while updates[done, 0] < starts[row + 1]:
            factor[updates[done, 0]] -= factor[updates[done, 1]] * factor[updates[done, 2]]
            done += np.uint64(1)
        inverse = 0.0 if fixed[row] else 1 / factor[diagonal[row]]
        for k in range(diagonal[row], starts[row + 1]):
            factor[k] *= inverse
        factor[diagonal[row]] = inverse


@kernel
def _improve(
    starts: Indices,
    diagonal: Indices,
    columns: Indices,
    values: Floats,
    factor: Floats,
    rhs: Floats,
    work: Floats,
    x: Floats,
) -> tuple[float, float]:
    """x += (L U)⁻¹ (rhs - A x). Returns the squared norms of the change and of x."""
    one = np.uint64(1)
    for row in range(len(x)):
        residual, known = rhs[row], 0.0
        k = np.uint64(starts[row])
        while k < diagonal[row]:
            residual -= values[k] * x[columns[k]]
            known += factor[k] * work[columns[k]]
            k += one
        while k < starts[row + 1]:
            residual -= values[k] * x[columns[k]]
            k += one
        work[row] = (residual - known) * factor[diagonal[row]]
    change = size = 0.0
    for row in range(len(x) - 1, -1, -1):
        step = work[np.uint64(row)]
        k = np.uint64(starts[np.uint64(row + 1)]) - one
        while k > diagonal[np.uint64(row)]:
            step -= factor[k] * work[columns[k]]
            k -= one
        work[np.uint64(row)] = step
        x[np.uint64(row)] += step
        change += step * step
        size += x[np.uint64(row)] ** 2
    return change, size
