"""dy/dt = g(t, y, q) at each node alone, for several species y and variables q.

The two-stage Lobatto IIIC rule takes it, with Newton's method:

    Y₁ = y + h/2 (g₁ - g₂),    Y₂ = y + h/2 (g₁ + g₂) = y⁺,    g₁ = g(t, Y₁),    g₂ = g(t + h, Y₂).

It is of second order, and its factor of amplification 1/(1 - z + z²/2) is positive and vanishes
as z → -∞. So a stiff reaction neither rings nor overshoots.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.runtime.kernels import ordered_kernel

_TABLEAU = np.array([[0.5, -0.5], [0.5, 0.5]])
_MOST_ITERATIONS, _MOST_HALVINGS = 60, 7
_CONVERGED = 1e-13


class Rates(NamedTuple):
    """Of s species and v variables at n nodes."""

    values: Floats
    """(s, n)."""
    slopes: Floats
    """(s, s + v, n): by the species, and then by the variables."""


type Kinetics = Callable[[float, Floats], Rates]


def react(kinetics: Kinetics, start: float, length: float, y: Floats) -> Rates:
    """The state after `length`, with its derivatives; NaN if it blows up.

    The time is divided only where Newton's method fails, or the rule would damp a growth.
    """
    count = len(y)
    for substeps in (2**k for k in range(_MOST_HALVINGS + 1)):
        h, whole = length / substeps, None
        for k in range(substeps):
            found = _substep(kinetics, start + k * h, h, y if whole is None else whole.values)
            if found is None:
                break
            if whole is not None:
                slopes = np.einsum("ijn,jkn->ikn", found.slopes[:, :count], whole.slopes)
                slopes[:, count:] += found.slopes[:, count:]
                found = Rates(found.values, slopes)
            whole = found
        else:
            assert whole is not None
            return whole
    return Rates(y * np.nan, kinetics(start, y).slopes * np.nan)


def _substep(kinetics: Kinetics, time: float, h: float, y: Floats) -> Rates | None:
    (count, nodes), stages = y.shape, np.array([y, y])
    for _ in range(_MOST_ITERATIONS):
        first, second = kinetics(time, stages[0]), kinetics(time + h, stages[1])
        # A root or a fractional power has no slope at zero.
        slopes = np.array([first.slopes, second.slopes])
        slopes[np.isinf(slopes)] = 0
        residuals = y - stages + h * np.tensordot(_TABLEAU, [first.values, second.values], 1)
        solved = np.empty((2 * count, 1 + slopes.shape[2], nodes))
        _solve(h, slopes, residuals, solved)
        stages += (change := solved[:, 0].reshape(stages.shape))
        sizes = np.maximum(abs(stages).max(axis=(0, 2)), abs(y).max(axis=1))
        if not np.isfinite(sizes).all():
            return None
        if (abs(change).max(axis=(0, 2)) <= _CONVERGED * sizes + 1e-16 * sizes.max()).all():
            grows = _grows(h * slopes[1, :, :count])
            return None if grows else Rates(stages[1], solved[count:, 1:])
    return None


def _grows(matrices: Floats) -> bool:
    """Whether some node has an eigenvalue above 1, by the trace and by a change of sign."""
    diagonals = np.einsum("iin->in", matrices)
    if (diagonals - abs(diagonals) + abs(matrices).sum(axis=1)).max() <= 1:  # Gershgorin
        return False
    shifted = np.eye(len(matrices)) - np.moveaxis(matrices, -1, 0)
    return bool(diagonals.mean(axis=0).max() > 1 or np.linalg.det(shifted).min() <= 0)


@ordered_kernel
def _solve(h: float, slopes: Floats, residuals: Floats, out: Floats) -> None:
    """At each node: Newton's change, and the stages' derivatives by y and q.

    LAPACK, called for each node, takes ten times as long.
    """
    _, count, inputs, nodes = slopes.shape
    size, width = 2 * count, 2 * count + 1 + inputs
    rows = np.empty((size, width))
    for node in range(nodes):
        for row in range(size):
            stage, i = divmod(row, count)
            rows[row, size] = residuals[stage, i, node]
            for j in range(inputs):
                first = h * _TABLEAU[stage, 0] * slopes[0, i, j, node]
                second = h * _TABLEAU[stage, 1] * slopes[1, i, j, node]
                rows[row, size + 1 + j] = 1.0 * (i == j) if j < count else first + second
                if j < count:
                    rows[row, j], rows[row, count + j] = -first, -second
            rows[row, row] += 1
        for column in range(size):  # Gauss-Jordan, with partial pivoting
            best = column
            for row in range(column + 1, size):
                best = row if abs(rows[row, column]) > abs(rows[best, column]) else best
            scale = 1 / rows[best, column]
            for j in range(column, width):
                kept = rows[best, j] * scale
                rows[best, j] = rows[column, j]
                rows[column, j] = kept
            for row in range(size):
                if row != column:
                    factor = rows[row, column]
                    for j in range(column, width):
                        rows[row, j] -= factor * rows[column, j]
        for row in range(size):
            for j in range(1 + inputs):
                out[row, j, node] = rows[row, size + j]
