"""The paper's S_h: flows that are free of divergence against coarse P1 functions."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, partial

from mpi4py import MPI

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.control.direct import DirectProjection
from bcp_dolfinx.control.pcg import PcgProjection, SchurPreconditioner
from bcp_dolfinx.control.space import (
    BOUND_THE_SPEED,
    ControlSpace,
    InnerProduct,
    MeanFlow,
    Projection,
)
from bcp_dolfinx.control.walls import SlipWalls
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.linalg.selection import JACOBI, MULTIGRID
from bcp_dolfinx.linalg.solver import Solver
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.space.domain import Surface
from bcp_dolfinx.space.operators import Operators

_ADMISSIBLE = 1e-14  # divergence, as a fraction of the speed


class FieldFlows(ControlSpace):
    is_nodal = is_velocity = has_length_scale = True
    conditions = ("be free of divergence", "keep to the walls")

    def __init__(self, operators: Operators, projection: str) -> None:
        """`projection` is "direct" or "pcg"."""
        self.operators, self._method = operators, projection
        part, domain, d = operators.part, operators.domain, operators.dimension
        self.width = d * len(part)
        self.mass = RowProduct(operators.for_vectors(operators.fluid_mass))
        self.measure = float(operators.grid.sum_in_space(operators.fluid_mass.sum()))

        surface = domain.surface
        resting = part.marked(surface.facets[surface.walls == "no-slip"]) | ~operators.in_fluid
        self._moving = operators.unknowns.without(resting)
        self.unknowns = self._moving.vector(d)
        self._slip = SlipWalls(part, surface) if (surface.walls == "slip").any() else None

        piece_of_vertex, anchors = part.levels.pieces(domain.mesh.cells[domain.fluid])
        piece_of_facet = piece_of_vertex[surface.facets[:, 0]]
        self.free_translations = _free_translations(
            surface, piece_of_facet, len(anchors), domain.mesh.axisymmetric
        )
        # Between walls, the constraints of a piece sum to zero, so one of them is dropped.
        anchors = np.delete(anchors, piece_of_facet[surface.walls == "open"])
        dropped = part.marked(domain.mesh.boundary[domain.unconstrained]) | np.isin(
            part.keys, anchors
        )
        tested = operators.unknowns.without(dropped | ~operators.in_fluid)
        self.multipliers = tested.take(part.coarse_vertices)
        self.constraint = self.along_walls(part.prolongation.T @ operators.constraint)
        self.project = self.projection(0.0)

    def stiffness(self) -> RowProduct:
        return RowProduct(self.operators.vector_stiffness)

    def projection(self, smoothness: float, weight: float = 1.0) -> Projection:
        operators, kit = self.operators, self.operators.kit
        scalar = weight * operators.fluid_mass
        if smoothness:
            scalar = scalar + smoothness * operators.fluid_stiffness
        hoop = smoothness if operators.domain.mesh.axisymmetric else 0.0
        if self._method == "direct":
            system = self.confined(scalar, hoop), self.constraint, self.unknowns, self.multipliers
            return self._between_walls(DirectProjection(*system, kit))
        is_the_papers = operators.domain.unconstrained.all() and operators.degree == 1
        options = kit.choose(MULTIGRID if smoothness else JACOBI)
        if (
            self._slip is None and not hoop
        ):  # the components are uncoupled, and share one scalar solver
            solver = Solver(scalar, self._moving, "velocity_", options)
            solve = partial(solver.solve_components, operators.dimension)
        else:
            solver = Solver(self.confined(scalar, hoop), self.unknowns, "velocity_", options)
            solve = partial(solver.solve_rows)
        return self._between_walls(
            PcgProjection(
                solve,
                self.constraint,
                SchurPreconditioner(
                    weight, self._poisson, smoothness, self._coarse_mass(smoothness)
                ),
                operators.grid,
                # What is left of the divergence makes a closed container leak.
                tolerance=1e-8 if is_the_papers else 1e-11,
            )
        )

    def admits(self, rows: Floats) -> bool:
        """Whether these flows are admissible but for rounding. Collective in space."""
        divergence, sizes = self._divergence
        errors = [self.multipliers.assembled(divergence(rows)) * sizes]
        errors.append(rows[:, ~self.unknowns.active])
        if self._slip is not None:
            errors.append(self._slip.crossing(rows))
        figures = [max(a.max(initial=0), -a.min(initial=0)) for a in (rows, *errors)]
        grid = self.operators.grid
        speed, *worst = grid.ranks.reduce(figures, MPI.MAX, grid.space)
        return bool(max(worst) <= _ADMISSIBLE * speed)

    def velocity(self, row: Floats) -> Floats:
        return row

    def adding_to(self, row: Floats) -> AbstractContextManager[Floats]:
        return nullcontext(row)

    def inner_product(
        self, length: float, limits: Mapping[str, float], efforts: set[str]
    ) -> InnerProduct:
        """∫ v·w + length² ∫ ∇v:∇w, or the second term alone if the length is infinite."""
        if not length:
            return super().inner_product(length, limits, efforts)
        stiffness = self.stiffness()
        if np.isinf(length) and not len(self.free_translations):
            return InnerProduct(stiffness, self.projection(1.0, weight=0.0), "rms_gradient")
        smoothness = min(length, self.measure ** (1 / self.operators.dimension)) ** 2
        return InnerProduct(
            lambda rows: self.mass(rows) + smoothness * stiffness(rows), self.projection(smoothness)
        )

    def mean_flow(self) -> MeanFlow | None:
        """Only the one mean flow round a periodic domain can be taken out."""
        if not len(self.free_translations):
            return None
        domain = self.operators.domain
        normals = domain.surface.normals[domain.surface.walls == "open"]
        crossing = np.linalg.norm(normals @ self.free_translations.T, axis=1)
        if (crossing > 1e-4 * np.linalg.norm(normals, axis=1)).any():
            flow, remedy = "through the open boundary", "close the walls, or give"
        elif len(domain.levels.pieces(domain.mesh.cells[domain.fluid])[1]) > 1:
            flow, remedy = "along one of the separate channels", "give"
        else:
            return MeanFlow(self)
        raise InputError(
            f"limits: a uniform flow {flow} has no gradient, so nothing bounds it and there may be "
            f"no optimum; {remedy} {BOUND_THE_SPEED}"
        )

    def along_walls(self, matrix: sp.sparray) -> sp.csr_array:
        """A matrix that acts on flows, made blind to the components that cross a wall."""
        return sp.csr_array(matrix if self._slip is None else matrix @ self._slip.along)

    def confined(self, scalar_matrix: sp.sparray, hoop: float = 0.0) -> sp.csr_array:
        """The matrix for flows, with the components that cross a wall uncoupled from the rest."""
        matrix = self.operators.for_vectors(scalar_matrix)
        if hoop:
            matrix = sp.csr_array(matrix + hoop * self.operators.hoop_stiffness)
        if self._slip is None:
            return matrix
        along, across = self._slip.along, self._slip.across
        return sp.csr_array(along @ matrix @ along + sp.diags_array(matrix.diagonal()) @ across)

    def remove_crossing(self, duals: Floats) -> None:
        """Drop those components from right-hand sides, so that the solutions have none."""
        if self._slip is not None:
            self._slip.remove_crossing(duals)

    def _between_walls(self, solver: Projection) -> Projection:
        return solver if self._slip is None else _Slipping(solver, self._slip)

    @cached_property
    def _divergence(self) -> tuple[RowProduct, Floats]:
        """The constraint, and the factors that turn its rows into speeds."""
        sizes = self.multipliers.assembled(abs(self.constraint).sum(axis=1))
        return RowProduct(self.constraint), self.multipliers.active / np.where(sizes, sizes, 1)

    @cached_property
    def _poisson(self) -> Solver:
        operators = self.operators
        matrix, prolongation = operators.fluid_stiffness, operators.part.prolongation
        if operators.domain.through_flow.any():  # an open end holds the multiplier weakly at zero
            lumped = operators.lumped(operators.mass).repeat(operators.dimension)
            free = self.along_walls(operators.outflow) @ sp.diags_array(self.unknowns.active * 1.0)
            matrix = matrix + free @ sp.diags_array(1 / lumped) @ free.T
        coarse = prolongation.T @ matrix @ prolongation
        return Solver(coarse, self.multipliers, "poisson_", operators.kit.choose())

    def _coarse_mass(self, smoothness: float) -> Solver | None:
        if not smoothness:
            return None
        operators = self.operators
        lumped = operators.part.prolongation.T @ operators.fluid_mass.sum(axis=1)
        matrix = sp.diags_array(np.asarray(lumped))
        return Solver(matrix, self.multipliers, "multiplier_", operators.kit.choose(JACOBI))


def _free_translations(
    surface: Surface, piece_of_facet: Indices, pieces: int, axisymmetric: bool
) -> Floats:
    d = surface.normals.shape[1]
    normals = surface.normals / np.linalg.norm(surface.normals, axis=1, keepdims=True)
    blocked = normals[:, :, None] * normals[:, None, :] * (surface.walls == "slip")[:, None, None]
    blocked[surface.walls == "no-slip"] = np.eye(d)
    totals = np.zeros((pieces, d, d))
    totals[:, 0, 0] = axisymmetric  # a flow along the radius has a divergence
    np.add.at(totals, piece_of_facet, blocked)
    sizes, directions = np.linalg.eigh(totals)
    free = directions.transpose(0, 2, 1)[sizes < 1e-9]
    sizes, directions = np.linalg.eigh(free.T @ free)
    return np.asarray(directions.T[sizes > 1e-9])


class _Slipping:
    def __init__(self, inner: Projection, walls: SlipWalls) -> None:
        self._inner, self._walls = inner, walls

    @property
    def iterations(self) -> int:
        return self._inner.iterations

    def __call__(self, duals: Floats, out: Floats, rows: slice | None = None) -> None:
        out[:] = duals
        self._walls.remove_crossing(out)
        self._inner(out, out, rows)
