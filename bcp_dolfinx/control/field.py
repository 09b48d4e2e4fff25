"""The paper's S_h: fine P1 flows that are free of divergence against coarse P1 functions."""

from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.direct import DirectProjection
from bcp_dolfinx.control.pcg import PcgProjection, SchurPreconditioner
from bcp_dolfinx.control.space import Projection
from bcp_dolfinx.control.walls import SlipWalls
from bcp_dolfinx.linalg.solver import JACOBI, MULTIGRID, Solver
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.pde.operators import Operators


class FieldFlows:
    def __init__(self, operators: Operators, walls: str, projection: str, direct: bool) -> None:
        """`projection` is "direct" or "pcg"; `direct` says whether the latter may use factors."""
        self._operators, self._method, self._direct = operators, projection, direct
        part = operators.part
        self.width = part.dimension * len(part)
        self.mass = RowProduct(operators.for_vectors(operators.mass))

        on_boundary = part.levels.on_boundary[part.vertices]
        self._closed = walls != "open"
        resting = on_boundary & (walls == "no-slip")
        self._moving = operators.unknowns.without(resting)
        self.unknowns = self._moving.vector(part.dimension)
        pinned = part.levels.anchors[part.vertices] if self._closed else on_boundary
        self.multipliers = operators.unknowns.without(pinned).take(part.coarse_vertices)
        self._slip = SlipWalls(part) if walls == "slip" else None
        self.constraint = self.along_walls(part.prolongation.T @ operators.constraint)
        self.project = self.projection(0.0)

    def stiffness(self) -> RowProduct:
        return RowProduct(self._operators.for_vectors(self._operators.stiffness))

    def projection(self, smoothness: float) -> Projection:
        operators = self._operators
        scalar = operators.mass + smoothness * operators.stiffness
        if self._method == "direct":
            system = self.confined(scalar), self.constraint, self.unknowns, self.multipliers
            return self._between_walls(DirectProjection(*system))
        iterative = None if self._direct else MULTIGRID if smoothness else JACOBI
        if self._slip is None:  # the components are uncoupled, and share one scalar solver
            solver = Solver(scalar, self._moving, "velocity_", iterative)
            solve = partial(solver.solve_components, operators.dimension)
        else:
            solver = Solver(self.confined(scalar), self.unknowns, "velocity_", iterative)
            solve = partial(solver.solve_rows)
        return self._between_walls(
            PcgProjection(
                solve,
                self.constraint,
                SchurPreconditioner(self._poisson, smoothness, self._coarse_mass(smoothness)),
                operators.grid,
                # What is left of the divergence makes a closed container leak.
                tolerance=1e-11 if self._closed else 1e-8,
            )
        )

    def velocity(self, row: Floats) -> Floats:
        return row

    def adding_to(self, row: Floats) -> AbstractContextManager[Floats]:
        return nullcontext(row)

    def along_walls(self, matrix: sp.sparray) -> sp.csr_array:
        """A matrix that acts on flows, made blind to the components that cross a wall."""
        return sp.csr_array(matrix if self._slip is None else matrix @ self._slip.along)

    def confined(self, scalar_matrix: sp.sparray) -> sp.csr_array:
        """The matrix for flows, with the components that cross a wall uncoupled from the rest."""
        matrix = self._operators.for_vectors(scalar_matrix)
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
    def _poisson(self) -> Solver:
        prolongation = self._operators.part.prolongation
        matrix = prolongation.T @ self._operators.stiffness @ prolongation
        return Solver(matrix, self.multipliers, "poisson_", None if self._direct else MULTIGRID)

    def _coarse_mass(self, smoothness: float) -> Solver | None:
        if not smoothness:
            return None
        lumped = self._operators.part.prolongation.T @ self._operators.lumped_mass
        matrix = sp.diags_array(np.asarray(lumped))
        return Solver(matrix, self.multipliers, "multiplier_", None if self._direct else JACOBI)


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
