"""Points at which formulas are evaluated, with the way from nodal values to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix
import basix.ufl
import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.distributed import SHAPES
from bcp_dolfinx.mesh.mapping import nodes
from bcp_dolfinx.mesh.refine import order_for_cutting, split
from bcp_dolfinx.mesh.sampling import locate_covered
from bcp_dolfinx.mesh.simplex import show_point
from bcp_dolfinx.space.domain import Place
from bcp_dolfinx.space.interpolation import shape_values
from bcp_dolfinx.space.operators import Operators
from bcp_dolfinx.space.quadrature import Patch

# It has positive weights and no point on a facet.
_RULE = basix.QuadratureType.xiao_gimbutas
_CELLS = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


@dataclass(frozen=True)
class Samples:
    """The same q points in each of m simplices, or some nodes themselves."""

    points: Floats
    """(m q, d)."""
    nodes: Indices
    """(m, n): those of each simplex."""
    size: int
    """The number of all nodes."""
    basis: Floats
    """(q, n): the values of the state's basis functions."""
    linear_basis: Floats
    """Those of the functions that are linear on the fine cells."""
    cells: Indices | None = None
    """The coarse cell of each simplex."""
    facets: Indices | None = None
    """The row of the boundary that each is, if they are facets."""

    @classmethod
    def at_nodes(cls, operators: Operators, chosen: Indices) -> "Samples":
        part, one = operators.part, np.ones((1, 1))
        return cls(part.points[chosen], chosen[:, None], len(part), one, one)

    def interpolation(self, linear: bool = False, support: Place | None = None) -> sp.csr_array:
        """From nodal values to those at the points, which are zero outside a `support`."""
        basis = self.linear_basis if linear else self.basis
        (count, width), inside = basis.shape, np.ones(len(self.nodes))
        if support is not None and self.cells is not None:
            own = self.facets if support.on_boundary else self.cells
            inside = inside * (own is not None and np.isin(own, support.rows))
        values = (inside[:, None, None] * basis).ravel()
        columns = np.repeat(self.nodes, count, axis=0).ravel()
        shape = len(self.points), self.size
        matrix = sp.csr_array((values, columns, np.arange(0, values.size + 1, width)), shape)
        matrix.eliminate_zeros()
        return matrix


def own_rows(operators: Operators, place: Place) -> Indices:
    """Those of a place that are this rank's."""
    cells, rows = operators.part.coarse_cells, place.rows
    if place.on_boundary:
        return rows[np.isin(operators.domain.levels.cell_of_boundary[rows], cells)]
    return cells[np.isin(cells, rows)]


def patch_of(operators: Operators, rows: Indices, on_boundary: bool) -> Patch:
    """This rank's share of some coarse cells, or of some rows of the boundary."""
    part, levels = operators.part, operators.domain.levels
    if on_boundary:
        facets = levels.coarse.boundary[own_rows(operators, Place(rows, True))]
        found = part.local_index[levels.keys_of(facets)]
        return Patch(levels.coarse.simplices(facets), found, len(part), operators.degree)
    mine = np.isin(part.coarse_cells, rows)
    return Patch(part.simplices[mine], part.families[mine], len(part), operators.degree)


def quadrature(operators: Operators, place: Place) -> tuple[Samples, Floats]:
    """The points and the weights of a rule on the fine simplices of a place."""
    patch, rows = patch_of(operators, *place), own_rows(operators, place)
    barycentric, weights = composite_rule(patch.dimension, 2 * operators.degree)
    points = patch.simplices.at(barycentric).reshape(-1, operators.dimension)
    bases = shape_values(barycentric, operators.degree), shape_values(barycentric, 1)
    cells = operators.domain.levels.cell_of_boundary[rows] if place.on_boundary else rows
    facets = rows if place.on_boundary else None
    samples = Samples(points, patch.nodes, patch.size, *bases, cells, facets)
    return samples, (patch.simplices.density(barycentric) * weights).ravel()


def at_point(operators: Operators, point: Sequence[float], key: str) -> tuple[Samples, Floats]:
    """As `quadrature`, for one point. Only the rank that has its cell gets it."""
    part, mesh, place = operators.part, operators.domain.mesh, np.array([point], dtype=float)
    cells = order_for_cutting(mesh.points, mesh.cells)
    try:
        cell, barycentric, _ = locate_covered(mesh.points, cells, place, "the mesh")
    except InputError:
        raise InputError(f"{key}.at: {show_point(place[0])} lies outside the mesh") from None
    barycentric = mesh.simplices(cells[cell]).corrected(barycentric, place)
    mine = np.flatnonzero(part.coarse_cells == cell[0])
    bases = shape_values(barycentric, operators.degree), shape_values(barycentric, 1)
    found = place[: len(mine)], part.families[mine], len(part), *bases, cell[: len(mine)]
    return Samples(*found), np.ones(len(mine))


def composite_rule(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """Barycentric points and weights that sum to one, for each child of a simplex."""
    kind = _RULE if dimension > 1 else basix.QuadratureType.default
    points, weights = basix.make_quadrature(_CELLS[dimension], degree, kind)
    children = nodes(dimension)[split(np.arange(len(nodes(dimension)))[None])]
    barycentric = np.c_[1 - np.sum(points, axis=1), points] @ children
    weights = np.tile(weights, len(children))
    return barycentric.reshape(-1, dimension + 1), weights / weights.sum()


class CellRule:
    """The points inside DOLFINx's cells at which coefficients are known.

    It is composite if a coefficient may be linear on the fine cells of quadratic elements.
    """

    def __init__(self, operators: Operators) -> None:
        self._operators, self._on, d = operators, operators.assembler, operators.dimension
        self._degree = 2 * operators.degree
        variables = operators.domain.problem.variable
        self._is_composite = operators.degree == 2 and any(
            v.in_space and v.range for v in variables
        )
        self._points, self._weights = basix.make_quadrature(_CELLS[d], self._degree, _RULE)
        if self._is_composite:
            barycentric, shares = composite_rule(d, self._degree)
            self._points, self._weights = barycentric[:, 1:].copy(), shares * self._weights.sum()
        self.barycentric: Floats = np.c_[1 - np.sum(self._points, axis=1), self._points]

    def measure(self, dx: ufl.Measure) -> ufl.Measure:
        """With this rule, which a derivative then keeps though it loses the coefficients."""
        if not self._is_composite:
            return dx(degree=self._degree, scheme=_RULE.name)
        rule = {"quadrature_points": self._points, "quadrature_weights": self._weights}
        return dx(metadata={"quadrature_rule": "custom", **rule})

    @cached_property
    def space(self) -> Any:
        shape = SHAPES[self._operators.dimension]
        element = basix.ufl.quadrature_element(shape, points=self._points, weights=self._weights)
        return fem.functionspace(self._on.mesh, element)

    @cached_property
    def points(self) -> Floats:
        """(cells, q, d)."""
        return self._on.simplices.at(self.barycentric)

    def samples(self, cells: Indices) -> Samples:
        """In some of DOLFINx's cells."""
        on, part, barycentric = self._on, self._operators.part, self.barycentric
        points, parents = self.points[cells].reshape(-1, part.dimension), on.parent[cells]
        if on.degree == 1:
            found = on.entries(on.space)[on.space.dofmap.list[cells]]
            return Samples(points, found, len(part), barycentric, barycentric, parents)
        order = np.argsort(part.coarse_cells)
        found = part.families[order[np.searchsorted(part.coarse_cells, parents, sorter=order)]]
        bases = shape_values(barycentric, 2), shape_values(barycentric, 1)
        return Samples(points, found, len(part), *bases, parents)
