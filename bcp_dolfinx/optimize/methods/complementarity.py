"""The dual of a quadratic program with many constraints: λ ≥ 0, b + S λ ≥ 0, and one is zero."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from bcp_dolfinx.arrays import Floats, Indices, Mask

# Constraints may be parallel, which leaves S singular.
_SHIFT = 1e-9
_NEGLIGIBLE = 1e-13
_SETBACKS, _MOST_PIVOTS = 3, 1000


@dataclass(frozen=True)
class UpdatedMatrix:
    """A positive semidefinite S = `sparse` + `wide` `small` `wide`ᵀ, which is never formed."""

    sparse: sp.csr_array
    wide: Floats
    small: Floats

    def __matmul__(self, x: Floats) -> Floats:
        return np.asarray(self.sparse @ x + self.wide @ (self.small @ (x @ self.wide)))

    def solve(self, free: Indices, right: Floats) -> Floats:
        """The x that is zero outside `free`, and has S x = `right` there. By Woodbury's formula."""
        x = np.zeros(len(right))
        if not len(free):
            return x
        block, wide = self.sparse[free][:, free], self.wide[free]
        factor = splu(sp.csc_array(block + sp.diags_array(_SHIFT * block.diagonal())))
        solved = factor.solve(wide @ self.small)
        capacitance = np.eye(len(self.small)) + wide.T @ solved
        for _ in range(2):  # the second pass takes the shift back
            plain = factor.solve((right - self @ x)[free])
            x[free] += plain - solved @ np.linalg.solve(capacitance, plain @ wide)
        return x


def multipliers(matrix: UpdatedMatrix, b: Floats, guess: Mask) -> Floats:
    """By Júdice and Pires's block pivoting, from a `guess` of which are positive."""
    sizes = np.sqrt(matrix.sparse.diagonal())
    free, fewest, setbacks = guess & (sizes > 0), len(b) + 1, 0
    for _ in range(_MOST_PIVOTS):
        found = matrix.solve(np.flatnonzero(free), -b)
        # Both in units of length, so that rounding can be told.
        scaled = found * sizes
        room = np.divide(b + matrix @ found, sizes, where=sizes > 0, out=np.zeros(len(b)))
        wrong = np.flatnonzero(
            np.where(free, scaled, room) < -_NEGLIGIBLE * np.abs(scaled).max(initial=0)
        )
        if not len(wrong):
            break
        fewest, setbacks = (len(wrong), 0) if len(wrong) < fewest else (fewest, setbacks + 1)
        # One at a time is slow, but cannot cycle.
        free[wrong if setbacks <= _SETBACKS else wrong[-1]] ^= True
    return found.clip(0)
