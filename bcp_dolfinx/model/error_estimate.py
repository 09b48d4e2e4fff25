"""Where the error of a functional comes from, by the dual weighted residual.

The problem is solved on a mesh whose cells are halved, and I interpolates on the mesh before that.
With the state y and the adjoint p, the error on the coarser mesh is about

    Σ_substeps Σ_nodes R_i(I y) (p - I p)_i,

where R is the residual of any field's equation (Becker and Rannacher's method). A cell of the
coarser mesh is charged with the sizes of its nodes' terms.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.rules import Substep
from bcp_dolfinx.engine.system import Field
from bcp_dolfinx.engine.values import Inputs, Rows, Span
from bcp_dolfinx.mesh.levels import Levels
from bcp_dolfinx.mesh.mapping import nodes
from bcp_dolfinx.model.model import Model, Solution, Weighted
from bcp_dolfinx.space.interpolation import shape_values
from bcp_dolfinx.space.operators import Operators
from bcp_dolfinx.space.patterns import COARSE, VECTOR


class _Stencil(NamedTuple):
    """A kind of field, seen from the coarser cells of which this rank has a child."""

    own: Indices
    """The keys of the rank's entries."""
    owned: np.ndarray
    keys: Indices
    """(cells, n): those in each cell."""
    surplus: Floats
    """(n, n): from a function's values there to those of itself less its interpolant."""


class ErrorEstimate:
    """`operators` belong to the finer mesh, and `coarser` to the other. Collective."""

    def __init__(self, operators: Operators, coarser: Levels) -> None:
        part, levels, d = operators.part, operators.part.levels, operators.dimension
        self._total, self._count = operators.grid.sum_in_space, levels.numbering.count
        self._dimension = d
        self._cells, children = np.unique(part.coarse_cells // 2**d, return_counts=True)
        self._shares, self._size = children / 2**d, len(coarser.coarse.cells)

        # The finer nodes of a cell lie at its quarters, and are sorted by those coordinates.
        families = coarser.families(self._cells)
        fine = levels.families(np.add.outer(2**d * self._cells, np.arange(2**d)).ravel())
        fine = fine.reshape(len(families), 2**d * families.shape[1])
        ends = coarser.numbering.ends_of(levels.numbering.ends_of(fine)).reshape(*fine.shape, 4, 1)
        digits = 5 ** np.arange(d + 1)
        codes = (ends == families[:, None, None, : d + 1]).sum(axis=2) @ digits
        quarters = np.array([q[::-1] for q in np.ndindex(*[5] * (d + 1)) if sum(q) == 4])
        keys: Indices = np.empty((len(families), len(quarters)), dtype=np.int64)
        np.put_along_axis(keys, np.searchsorted(quarters @ digits, codes), fine, axis=1)
        keys = levels.twins.original_of(keys)
        kept = np.searchsorted(quarters @ digits, (4 * nodes(d)).astype(int) @ digits)

        surplus, linear = np.eye(len(quarters)), np.eye(len(kept))
        surplus[:, kept] -= shape_values(quarters / 4, operators.degree)
        linear[:, : d + 1] -= nodes(d)
        self._nodal = _Stencil(part.keys, part.owned, keys, surplus)
        vertices = part.coarse_vertices
        self._coarse = _Stencil(part.keys[vertices], part.owned[vertices], keys[:, kept], linear)

    def by_cell(self, model: Model, solution: Solution, weighted: Weighted) -> Floats:
        """This rank's part, for each cell of the coarser mesh.

        With no functionals, the state stands in for the adjoint, which measures the energy.
        """
        fields, errors = model.system.fields, np.zeros(len(self._cells))
        inputs = Inputs(model.system, solution.run.inputs.controls)
        for span, adjoints in self._weights(model, solution, weighted):
            interpolated = Span(inputs, span.steps, self._interpolated(span.rows, fields))
            for field in fields.values():
                rows, first = adjoints.fields[field.name]
                for substep in (s for step in span.steps for s in field.stepping.of_step(step)):
                    # The difference has no loads, and no reactions at the walls.
                    residual = _terms(field, interpolated, substep) - _terms(field, span, substep)
                    errors += self._weigh(field, residual, rows[substep.number - first])
        return np.bincount(self._cells, self._shares * errors, self._size)

    def _weights(
        self, model: Model, solution: Solution, weighted: Weighted
    ) -> Iterator[tuple[Span, Rows]]:
        if weighted:
            return model.adjoint(solution, weighted)
        return ((span, span.rows) for span in map(solution.span, model.segments))

    def _interpolated(self, rows: Rows, fields: Mapping[str, Field]) -> Rows:
        found = rows.zeros()
        for name, field in fields.items():
            stencil = self._stencil(field)
            for row, out in zip(rows.fields[name][0], found.fields[name][0], strict=True):
                whole = self._whole(field, row)
                whole[stencil.keys] -= stencil.surplus @ whole[stencil.keys]
                out[:] = whole[stencil.own].ravel()
        return found

    def _weigh(self, field: Field, residual: Floats, adjoint: Floats) -> Floats:
        stencil, held = self._stencil(field), np.zeros(field.size)
        held[field.fixed] = 1
        residual = self._whole(field, residual * (1 - held), is_dual=True)[stencil.keys]
        weights, step = (
            stencil.surplus @ self._whole(field, v)[stencil.keys] for v in (adjoint, held)
        )
        # The adjoint of a flux has a value where the state is held, though its rows are zero there.
        sizes = (step * step).sum(axis=1).clip(1e-20)
        weights -= step * ((step * weights).sum(axis=1) / sizes)[:, None]
        return np.asarray(np.abs(residual * weights).sum(axis=(1, 2)))

    def _stencil(self, field: Field) -> _Stencil:
        return self._coarse if field.space == COARSE else self._nodal

    def _whole(self, field: Field, values: Floats, is_dual: bool = False) -> Floats:
        """By key and component."""
        stencil, d = self._stencil(field), self._dimension if field.space == VECTOR else 1
        whole = np.zeros((self._count, d))
        whole[stencil.own] = values.reshape(-1, d) * (stencil.owned | is_dual)[:, None]
        return self._total(whole)


def _terms(field: Field, span: Span, substep: Substep) -> Floats:
    total = np.zeros(field.size)
    for term, instant in field.terms:
        term.add_residual(span.during(substep, instant), 1.0, total)
    return total
