"""The skew form of advection, as one flux f_ij = ½ ∫ v·(φ_i ∇φ_j - φ_j ∇φ_i) for each link ij.

On any coarse cell the fluxes are one matrix, the same for all cells, times the velocities in the
cell's own coordinates. DOLFINx assembles that matrix from the form, on the reference cell. It
multiplies a tile of cells at a time, one cell to a SIMD lane. Cells that are curved, or stand for
rings round an axis, each have their own matrix instead.
"""

from collections.abc import Hashable
from functools import cache

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.term import Pairs
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.linalg.pattern import Pattern
from bcp_dolfinx.linalg.tiles import RowProduct, aligned_zeros, multiply_tile
from bcp_dolfinx.mesh.distributed import distribute, vertex_of_dof
from bcp_dolfinx.mesh.mapping import Simplices
from bcp_dolfinx.mesh.refine import Numbering, split
from bcp_dolfinx.physics.form_term import FormTerm
from bcp_dolfinx.physics.kernels.bilinear import Advection
from bcp_dolfinx.physics.names import VELOCITY
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.runtime.jit import compile_form
from bcp_dolfinx.runtime.kernels import kernel
from bcp_dolfinx.runtime.series import BLOCK
from bcp_dolfinx.space import forms
from bcp_dolfinx.space.operators import Operators
from bcp_dolfinx.space.quadrature.rules import tabulation

_PARTS = 8  # in which the cells' own matrices are made, to save memory


class LinkFluxes:
    """The fluxes of one velocity at a time, which all species share."""

    def __init__(self, operators: Operators) -> None:
        part, d, self._pattern = operators.part, operators.dimension, operators.pattern
        first, second, reference = _reference_fluxes(d, operators.degree)
        self._to_fluxes, self._from_fluxes = RowProduct(reference).csr, RowProduct(reference.T).csr
        self._tiles = tuple(aligned_zeros(rows, BLOCK) for rows in reference.shape)
        fluid = operators.domain.fluid[part.coarse_cells]
        families, shapes = part.families[fluid], part.simplices[fluid]
        plain = ~shapes.weighted
        sides = shapes.corners[plain, 1:] - shapes.corners[plain, :1]
        maps = np.linalg.inv(sides) * np.abs(np.linalg.det(sides))[:, None, None]

        # A link runs from its lower node to its higher, and a cell may have it reversed.
        i, j = families[:, first], families[:, second]
        slots = self._pattern.slots(np.minimum(i, j), np.maximum(i, j))
        slots, links = np.unique(slots, return_inverse=True)
        links, signs = links.reshape(i.shape).astype(np.uint32), np.where(i < j, 1, -1)
        self._weighted: sp.csr_array | None = None
        others, shape = np.flatnonzero(~plain), (len(slots), d * len(part))
        for some in np.array_split(others, _PARTS) if len(others) else ():
            tensors = _weighted_fluxes(shapes[some], first, second, operators.degree)
            tensors *= signs[some, :, None, None]
            columns = d * families[some, None, :, None] + np.arange(d)
            places = np.broadcast_arrays(links[some, :, None, None], columns)
            found = sp.csr_array((tensors.ravel(), [p.astype("i").ravel() for p in places]), shape)
            self._weighted = found if self._weighted is None else self._weighted + found
        families, signs = families[plain].astype(np.uint32), signs[plain].astype(np.float32)
        self._cells = (0,) * d, families, maps, links[plain], signs
        ends = self._pattern.rows[slots], self._pattern.columns[slots]
        self._ends = np.column_stack(ends).astype(np.uint32)
        self._slots = np.column_stack([slots, self._pattern.slots(*ends[::-1])]).astype(np.uint32)
        self._fluxes, self._weights = np.empty((2, len(slots)))
        self._version: Hashable = None
        self._outflow = (
            RowProduct(-operators.outflow) if operators.domain.through_flow.any() else None
        )

    def add_product(self, at: Moment, y: Floats, factor: float, out: Floats) -> None:
        _apply(self._ends, self._of(at), y, factor, out)

    def add_matrix(self, at: Moment, values: Floats) -> None:
        _fill(self._slots, self._of(at), values)

    def add_velocity_duals(self, field: str, pairs: Pairs, factor: float, out: Floats) -> None:
        self._weights.fill(0)
        for at, p in pairs:
            _pair(self._ends, at[field], p, factor, self._weights)
        _compute_transposed(*self._cells, self._from_fluxes, *self._tiles, self._weights, out)
        if self._weighted is not None:
            out += self._weights @ self._weighted

    def divergence(self, at: Moment, out: Floats) -> None:
        """`operators.constraint` times the velocity, more cheaply: it is twice each net inflow."""
        if self._outflow is None:
            out.fill(0)
        else:
            self._outflow.single(at[VELOCITY], out)
        _gather(self._ends, self._of(at), out)

    def _of(self, at: Moment) -> Floats:
        if (version := at.version(VELOCITY)) != self._version:
            _compute(*self._cells, self._to_fluxes, *self._tiles, at[VELOCITY], self._fluxes)
            if self._weighted is not None:
                self._fluxes += self._weighted @ at[VELOCITY]
            self._version = version
        return self._fluxes  # type: ignore[no-any-return]


class SkewKernel(Advection):
    def __init__(self, symbols: Symbols, form: ufl.Form, fluxes: LinkFluxes) -> None:
        super().__init__(symbols.name)
        self._form, self._fluxes = FormTerm(symbols, form), fluxes

    def add_product(self, at: Moment, y: Floats, factor: float, out: Floats) -> None:
        self._fluxes.add_product(at, y, factor, out)

    def add_transposed_product(self, at: Moment, p: Floats, factor: float, out: Floats) -> None:
        self._fluxes.add_product(at, p, -factor, out)

    def add_velocity_duals(self, pairs: Pairs, factor: float, out: Floats) -> None:
        self._fluxes.add_velocity_duals(self.field, pairs, factor, out)

    def add_jacobian(
        self, at: Moment, name: str, shift: float, pattern: Pattern, values: Floats
    ) -> None:
        if name == VELOCITY:
            self._form.add_jacobian(at, name, shift, pattern, values)
        else:
            self._fluxes.add_matrix(at, values)

    def matrix(self, at: Moment, name: str) -> sp.csr_array:
        return self._form.matrix(at, name)


@cache
def _reference_fluxes(dimension: int, degree: int) -> tuple[Indices, Indices, sp.csr_array]:
    """The links of a family, and the flux on each for a unit velocity at a node along an axis."""
    cell = np.arange(dimension + 1)[None]
    numbering = Numbering(np.eye(dimension + 1, dimension, -1), cell)
    cells = split(numbering.family_of(cell)) if degree == 1 else cell
    mesh = distribute(MPI.COMM_SELF, int(cells.max()) + 1, numbering.points_of, cells)
    scalars = fem.functionspace(mesh, ("Lagrange", degree))
    v = fem.Function(fem.functionspace(mesh, ("Lagrange", degree, (dimension,))))
    arguments = ufl.TrialFunction(scalars), ufl.TestFunction(scalars)
    form = compile_form(forms.skew_advection(v, *arguments))

    order, tensor = np.argsort(vertex_of_dof(scalars, numbering)), []
    for dof in np.argsort(vertex_of_dof(v.function_space, numbering)):
        for axis in range(dimension):
            v.x.array[:] = np.arange(len(v.x.array)) == dimension * dof + axis
            tensor.append(fem.assemble_matrix(form).to_dense()[np.ix_(order, order)])
    exact = np.where(np.abs(tensor) > 1e-12, tensor, 0)
    first, second = np.nonzero(np.triu(exact.any(axis=0)))
    return first, second, sp.csr_array(exact[:, first, second].T)


def _weighted_fluxes(shapes: Simplices, first: Indices, second: Indices, degree: int) -> Floats:
    """The same by cell, link, node and axis, for cells that are curved or stand for rings."""
    rule = tabulation(shapes.dimension, degree, 3 * degree + 3)
    values, slopes = rule.values[:, None], rule.slopes
    turns = values[..., first] * slopes[..., second] - values[..., second] * slopes[..., first]
    reference = np.einsum("q,qkl,qn->qkln", rule.weights / 2, turns, rule.values)
    maps = (
        np.linalg.inv(shapes.tangents(rule.points)) * shapes.density(rule.points)[..., None, None]
    )
    return np.asarray(np.einsum("cqak,qkln->clna", maps, reference, optimize=True))


# `axes` is a tuple only so that its length is known when these are compiled.


@kernel
def _compute(
    axes: tuple[int, ...],
    families: Indices,
    maps: Floats,
    links: Indices,
    signs: Floats,
    matrix: tuple[Indices, Indices, Floats],
    on_links: Floats,
    on_nodes: Floats,
    v: Floats,
    fluxes: Floats,
) -> None:
    d = len(axes)
    fluxes[:] = 0
    for first in range(0, len(families), BLOCK):
        count = min(BLOCK, len(families) - first)
        for lane in range(count):
            cell = np.uint64(first + lane)
            for node in range((d + 1) * (d + 2) // 2):
                start = np.uint64(d) * families[cell, node]
                for axis in range(d):
                    total = 0.0
                    for a in range(d):
                        total += v[start + np.uint64(a)] * maps[cell, a, axis]
                    on_nodes[d * node + axis, lane] = total
        multiply_tile(*matrix, on_nodes, on_links)
        for lane in range(count):
            cell = np.uint64(first + lane)
            for link in range(len(on_links)):
                fluxes[links[cell, link]] += signs[cell, link] * on_links[link, lane]


@kernel
def _compute_transposed(
    axes: tuple[int, ...],
    families: Indices,
    maps: Floats,
    links: Indices,
    signs: Floats,
    matrix: tuple[Indices, Indices, Floats],
    on_links: Floats,
    on_nodes: Floats,
    weights: Floats,
    out: Floats,
) -> None:
    d = len(axes)
    for first in range(0, len(families), BLOCK):
        count = min(BLOCK, len(families) - first)
        for lane in range(count):
            cell = np.uint64(first + lane)
            for link in range(len(on_links)):
                on_links[link, lane] = signs[cell, link] * weights[links[cell, link]]
        multiply_tile(*matrix, on_links, on_nodes)
        for lane in range(count):
            cell = np.uint64(first + lane)
            for node in range((d + 1) * (d + 2) // 2):
                start = np.uint64(d) * families[cell, node]
                for a in range(d):
                    total = 0.0
                    for axis in range(d):
                        total += on_nodes[d * node + axis, lane] * maps[cell, a, axis]
                    out[start + np.uint64(a)] += total


@kernel
def _apply(ends: Indices, fluxes: Floats, y: Floats, factor: float, out: Floats) -> None:
    for link in range(len(fluxes)):
        i, j, flux = ends[link, 0], ends[link, 1], factor * fluxes[link]
        out[i] += flux * y[j]
        out[j] -= flux * y[i]


@kernel
def _gather(ends: Indices, fluxes: Floats, out: Floats) -> None:
    for link in range(len(fluxes)):
        out[ends[link, 0]] -= 2 * fluxes[link]
        out[ends[link, 1]] += 2 * fluxes[link]


@kernel
def _fill(slots: Indices, fluxes: Floats, values: Floats) -> None:
    for link in range(len(fluxes)):
        values[slots[link, 0]] += fluxes[link]
        values[slots[link, 1]] -= fluxes[link]


@kernel
def _pair(ends: Indices, y: Floats, p: Floats, factor: float, weights: Floats) -> None:
    for link in range(len(ends)):
        i, j = ends[link, 0], ends[link, 1]
        weights[link] += factor * (p[i] * y[j] - p[j] * y[i])
