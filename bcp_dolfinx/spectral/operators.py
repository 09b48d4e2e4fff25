"""The integrals of the spectral basis, on the nodes that the elements have too."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.linalg.selection import SolverKit
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.mesh.partition import MeshPart
from bcp_dolfinx.problem import Problem
from bcp_dolfinx.runtime.grid import Grid
from bcp_dolfinx.runtime.kernels import ordered_kernel
from bcp_dolfinx.space.assembler import Assembler
from bcp_dolfinx.space.domain import Domain
from bcp_dolfinx.space.operators import Operators
from bcp_dolfinx.spectral.box import Axis, Box

_CACHED = 2**15
"""Entries of a block that stays in the second-level cache while it is transformed."""


def box_of(problem: Problem) -> Box:
    mesh = problem.mesh
    low, high = np.sort(np.array(mesh.rectangle or mesh.box, dtype=float), axis=0).tolist()
    sides = zip("xyz", low, high, mesh.cells or (), strict=False)
    return Box(
        [
            Axis(start, end - start, count * 2 ** (mesh.refine + 1), name in (mesh.periodic or ()))
            for name, start, end, count in sides
        ]
    )


class RowFunction(RowProduct):
    """A product with a matrix that is never formed."""

    def __init__(self, apply: Callable[[Floats], Floats]) -> None:
        self._apply = apply

    def __call__(self, rows: Floats, out: Floats | None = None) -> Floats:
        if out is None:
            return self._apply(rows)
        out[:] = self._apply(rows)
        return out

    def single(self, x: Floats, out: Floats) -> None:
        self(x[None], out[None])


class Diagonal(RowProduct):
    def __init__(self, entries: Floats) -> None:
        super().__init__(sp.diags_array(entries))
        self._entries = entries

    def __call__(self, rows: Floats, out: Floats | None = None) -> Floats:
        return np.multiply(rows, self._entries, out=out)


class SpectralOperators(Operators):
    """The trapezoidal rule is exact for the product of two series, so the mass is diagonal.

    One rank holds all of space. Arrays are in the order of `part`, unless they are *on the grid*.
    """

    def __init__(self, domain: Domain, grid: Grid, kit: SolverKit) -> None:
        self.domain, self.grid, self.kit = domain, grid, kit
        self.degree, self.dimension = domain.problem.mesh.degree, domain.mesh.dimension
        self.part = part = MeshPart(domain.levels, np.zeros(len(domain.mesh.cells), dtype=int), 0)
        everywhere = np.ones(len(part), dtype=bool)
        self.unknowns = Unknowns(grid, part.keys, part.owned, part.shared, everywhere)
        self.assembler = Assembler(grid.space, part, self.degree)
        """For parts of the box and users' forms, where a series has no rule of its own."""
        self.fluid = self.assembler.dx()
        self.box = box = box_of(domain.problem)
        counts = [
            np.rint((x - axis.start) / axis.spacing).astype(int)
            for x, axis in zip(part.points.T, box.axes, strict=True)
        ]
        self._places = np.ravel_multi_index(counts, box.shape, mode="wrap")
        self._nodes = np.argsort(self._places).astype(np.uint32)
        self.weights = self.from_grid(box.weights)
        self.apply_mass = Diagonal(self.weights)
        self.mass = self.apply_mass.matrix

    def on_grid(self, values: Floats) -> Floats:
        """One number stands for the same at all nodes, and stays as it is."""
        return values if values.shape == (1,) else values.take(self._nodes, axis=-1)

    def from_grid(self, values: Floats) -> Floats:
        return values if values.shape == (1,) else values.take(self._places, axis=-1)

    def flow_on_grid(self, flow: Floats) -> Floats:
        """From interleaved components to a row for each."""
        rows = np.ascontiguousarray(flow)[None]
        return _to_components(rows, self._nodes, self.dimension)[:, 0]

    def flow_from_grid(self, flow: Floats) -> Floats:
        _from_components(
            flow.reshape(len(flow), 1, -1), self._nodes, out := np.empty((1, flow.size))
        )
        return out[0]

    def mapped(self, function: Callable[[Floats], Floats], flows: Floats) -> Floats:
        """A function of flows on the grid, with the components first, applied to nodal rows."""
        rows, out = np.ascontiguousarray(flows).reshape(-1, flows.shape[-1]), np.empty(flows.shape)
        count = max(_CACHED // rows.shape[1], 1)
        for first in range(0, len(rows), count):
            block = slice(first, first + count)
            found = function(_to_components(rows[block], self._nodes, self.dimension))
            _from_components(found, self._nodes, out.reshape(rows.shape)[block])
        return out

    def mix_norm(self, rows: Floats) -> Floats:
        """The dual rows of the square of the H⁻¹ norm, in which the mean does not count."""
        potentials = self.box.filtered(self.on_grid(rows), np.r_[0, 1 / self.box.squares[1:]])
        return self.from_grid(potentials) * self.weights

    def flow_stiffness(self, rows: Floats) -> Floats:
        """The dual rows of ∫ |∇u|²."""

        def product(flows: Floats) -> Floats:
            for k, component in enumerate(flows):
                np.multiply(self.box.curvature(component, k), self.box.weights, out=component)
            return flows

        return self.mapped(product, rows)

    @cached_property
    def flow_weights(self) -> Floats:
        return self.weights.repeat(self.dimension)

    @cached_property
    def stiffness(self) -> Any:
        def product(rows: Floats) -> Floats:
            return self.from_grid(self.box.curvature(self.on_grid(rows))) * self.weights

        return _symmetric(len(self.weights), product)

    @cached_property
    def vector_stiffness(self) -> Any:
        return _symmetric(len(self.flow_weights), self.flow_stiffness)

    def lumped(self, mass: sp.csr_array) -> Floats:
        return self.weights.copy() if mass is self.mass else super().lumped(mass)


def _symmetric(size: int, apply: Callable[[Floats], Floats]) -> LinearOperator:
    def product(columns: Floats) -> Floats:
        return apply(columns.T).T

    return LinearOperator((size, size), product, product, product, float)


@ordered_kernel
def _to_components(rows: Floats, nodes: Indices, count: int) -> Floats:
    out = np.empty((count, len(rows), len(nodes)))
    for row in range(len(rows)):
        for k in range(count):
            source, target = rows[row, k:], out[k, row]
            for i in range(len(nodes)):
                target[i] = source[np.uintp(count * nodes[i])]
    return out


@ordered_kernel
def _from_components(flows: Floats, nodes: Indices, out: Floats) -> None:
    for row in range(len(out)):
        for k in range(len(flows)):
            source, target = flows[k, row], out[row, k:]
            for i in range(len(nodes)):
                target[np.uintp(len(flows) * nodes[i])] = source[i]
