"""GMRES and eigenvalues for an operator that is a whole sweep or solve (Saad, 2003, ch. 6).

PETSc would call the operator from C, where an error on one rank could not reach the others.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from bcp_dolfinx.arrays import Floats

type Operator = Callable[[Floats], Floats]

_RESTART = 60
_BREAKDOWN = 1e-14


def arnoldi(apply: Operator, start: Floats, total: Operator) -> Iterator[tuple[list, Floats]]:
    """Yields V and H with A V[:-1] = V H, one column more each time. `total` sums over ranks."""
    basis, hessenberg = [start / np.sqrt(total(start @ start))], np.zeros((1, 0))
    while True:
        vector, hessenberg = apply(basis[-1]), np.pad(hessenberg, [(0, 1), (0, 1)])
        for _ in range(2):
            shares = total(np.array([one @ vector for one in basis]))
            hessenberg[:-1, -1] += shares
            vector = vector - _combined(shares, basis)
        length = hessenberg[-1, -1] = np.sqrt(total(vector @ vector))
        if not np.isfinite(length):
            return
        basis.append(vector / (length or 1))
        yield basis, hessenberg
        if length <= _BREAKDOWN * np.abs(hessenberg).max():
            return


def gmres(
    apply: Operator, rhs: Floats, total: Operator, tolerance: float, restarts: int = 4
) -> tuple[Floats, float]:
    """The solution, and the ratio of its residual to `rhs`, which may miss the tolerance."""
    x, residual, size = np.zeros(len(rhs)), rhs, float(np.sqrt(total(rhs @ rhs)))
    left = size
    for _ in range(restarts + 1):
        if not left > tolerance * size:
            break
        before, found = left, None
        for basis, hessenberg in islice(arnoldi(apply, residual, total), _RESTART):
            wanted = before * np.eye(len(hessenberg))[0]
            shares = np.linalg.lstsq(hessenberg, wanted)[0]
            found = basis, shares, (rest := wanted - hessenberg @ shares)
            if (left := float(np.linalg.norm(rest))) <= tolerance * size:
                break
        if found is None:
            break
        x, residual = x + _combined(found[1], found[0]), _combined(found[2], found[0])
        if left > before / 2:
            break
    return x, left / size if size else 0.0


def eigenvalues(
    apply: Operator, start: Floats, total: Operator, steps: int
) -> tuple[np.ndarray, Floats]:
    """Ritz values, which find the outermost eigenvalues first, and the residual of each."""
    steps *= bool(total(start @ start) > 0)
    found = [hessenberg for _, hessenberg in islice(arnoldi(apply, start, total), steps)]
    if not found:
        return np.zeros(0), np.zeros(0)
    values, vectors = np.linalg.eig(found[-1][:-1])
    return values, found[-1][-1, -1] * np.abs(vectors[-1])


def _combined(shares: Floats, basis: list[Floats]) -> Floats:
    total = np.zeros(len(basis[0]))
    for share, vector in zip(shares, basis, strict=False):
        total += share * vector
    return total
