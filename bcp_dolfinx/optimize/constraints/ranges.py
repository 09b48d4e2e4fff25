"""The variables' ranges and rates as a polyhedron, in the inner product of the search."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.ranges import Nearest
from bcp_dolfinx.control.variable import Variable
from bcp_dolfinx.control.variables import Variables
from bcp_dolfinx.linalg.selection import MULTIGRID, MUMPS
from bcp_dolfinx.linalg.solver import Solver
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.runtime.series import Series

_NEAR = 4e-16  # a step to an end of a range may miss it by this share of its terms


class Ranges:
    """The inner product is each variable's own, over its factor. All methods are collective."""

    def __init__(self, variables: Variables, factors: Sequence[float] = ()) -> None:
        self.variables, self.factors = variables, factors or [1.0] * len(variables)
        self._factors = np.repeat(self.factors, [int(np.prod(one.shape)) for one in variables])

    def entries(self, vector: Series) -> Floats:
        return vector.extra

    def face(self, entries: Floats, step: Floats | None = None) -> "Face":
        return Face(self, entries, step)

    def lower(self, entries: Floats) -> Floats:
        return self.variables.each(Variable.lower, entries) / self._factors

    def by_diagonal(self, dual: Floats) -> Floats:
        return self.variables.each(Variable.by_diagonal, dual) * self._factors

    def total(self, shares: ArrayLike) -> Floats:
        return self.variables.unknowns.grid.ranks.sum(shares)

    def retract(self, control: Series) -> Series:
        control.extra[:] = self.variables.each(_snapped, control.extra)
        return control


class Face:
    def __init__(self, ranges: Ranges, entries: Floats, step: Floats | None) -> None:
        self._ranges, variables = ranges, ranges.variables
        self.point, self._parts = entries.copy(), list[_Part | None]()
        steps = [None] * len(variables) if step is None else variables.parts(step)
        for variable, values, moved in zip(
            variables, variables.parts(self.point), steps, strict=True
        ):
            if not variable.range.binds:
                self._parts.append(None)
                continue
            nearest = (
                variable.range.nearest(values)
                if moved is None
                else variable.range.active(values, moved)
            )
            values[:] = variable.masked(nearest.values)
            self._parts.append(_Part(variable, nearest))

    def normal(self, entries: Floats) -> Floats:
        result, variables = np.zeros(len(entries)), self._ranges.variables
        for part, given, out in zip(
            self._parts, *map(variables.parts, (entries, result)), strict=True
        ):
            if part is not None:
                out.flat[part.places] = part.normals(given.ravel()[None, part.places])[0]
        return result

    def gram(self, vectors: Sequence[Floats]) -> Floats:
        ranges, total = self._ranges, np.zeros((len(vectors), len(vectors)))
        views = map(ranges.variables.parts, vectors)
        for part, factor, *given in zip(self._parts, ranges.factors, *views, strict=True):
            if part is not None:
                rows = np.array([one.ravel()[part.places] for one in given])
                normals = part.normals(rows)
                total += part.variable.share / factor * (normals @ (part.matrix @ normals.T))
        return ranges.total(total)


class _Part:
    """One variable's share of a face. Normals vanish outside the `places` of its flat array."""

    def __init__(self, variable: Variable, nearest: Nearest) -> None:
        self.variable, (rows, width) = variable, variable.shape
        first, is_held = nearest.groups()
        is_active = np.tile(variable.unknowns.active, rows)
        is_tied = np.bincount(first, minlength=len(first))[first] > 1
        self.places = np.arange(len(first))
        if variable.is_diagonal:
            self.places = np.flatnonzero((is_held | is_tied) & is_active)
        self._first = np.searchsorted(self.places, first[self.places])
        self._moves = (is_active & ~is_held)[self.places]
        self._rows, self._nodes = np.divmod(self.places, width)

    @cached_property
    def matrix(self) -> sp.csr_array:
        variable = self.variable
        if variable.is_diagonal:
            weights = variable.durations[self._rows] * variable.matrix.diagonal()[self._nodes]
            return sp.csr_array(sp.diags_array(weights))
        return sp.csr_array(sp.kron(sp.diags_array(variable.durations), variable.matrix))

    def normals(self, rows: Floats) -> Floats:
        """v - T (Tᵀ P T)⁻¹ Tᵀ P v, where the columns of T are the groups that may move."""
        count, moving = len(self.places), np.flatnonzero(self._moves)
        if self.variable.is_diagonal and not len(moving):
            return rows
        groups = sp.csr_array((np.ones(len(moving)), (moving, self._first[moving])), (count, count))
        if self.variable.is_diagonal:  # a node's own weight cancels
            durations = self.variable.durations[self._rows]
            lengths = groups.T @ durations
            means = groups.T @ (rows * durations).T / np.where(lengths, lengths, 1)[:, None]
            return np.asarray(rows - (groups @ means).T)
        return np.asarray(rows - (groups @ self._solved(groups, rows).T).T)

    def _solved(self, groups: sp.csr_array, rows: Floats) -> Floats:
        variable, out = self.variable, np.zeros(rows.shape)
        nodes = variable.unknowns.take(self._nodes)
        keys = nodes.keys + variable.whole_width * self._rows
        is_first = self._moves & (self._first == self.places)
        if not variable.grid.sum_in_space(is_first.sum()):
            return out
        unknowns = Unknowns(variable.grid, keys, nodes.owned, nodes.shared, is_first)
        options = MUMPS if variable.operators.kit.direct else MULTIGRID
        solver = Solver(groups.T @ self.matrix @ groups, unknowns, "variable_", options)
        solver.solve_rows(np.ascontiguousarray((groups.T @ (self.matrix @ rows.T)).T), out)
        solver.krylov.close()
        return out


def _snapped(variable: Variable, values: Floats) -> Floats:
    span, near = variable.range, _NEAR * variable.size
    if span.binds:
        values = np.where(values <= span.low + near, span.low, values)
        values = np.where(values >= span.high - near, span.high, values)
    return variable.admitted(values)
