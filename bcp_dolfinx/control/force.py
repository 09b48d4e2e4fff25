"""Fields of body force: one vector for each node of the fluid and interval."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.space import Projection
from bcp_dolfinx.linalg.solver import JACOBI, MULTIGRID, Solver
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.space.operators import Operators


class Forces:
    """`respond` takes a dual force to its Stokes flow, and is symmetric.

    `viscous` takes such a flow back to a force that drives it.
    """

    def __init__(
        self, operators: Operators, respond: Callable[[Floats], Floats], viscous: sp.csr_array
    ) -> None:
        self._operators, self._respond, self._viscous = operators, respond, viscous
        self._wet, d = operators.unknowns.without(~operators.in_fluid), operators.dimension
        self.width, self.unknowns = d * len(operators.part), self._wet.vector(d)
        self.mass = RowProduct(operators.for_vectors(operators.fluid_mass))
        self.measure = float(operators.grid.sum_in_space(operators.fluid_mass.sum()))
        self.free_translations: Floats = np.zeros((0, d))
        self.bounds: Floats | None = None
        self.project = self.projection(0.0)

    def stiffness(self) -> RowProduct:
        """Of the force itself."""
        return RowProduct(self._operators.for_vectors(self._operators.fluid_stiffness))

    def projection(self, smoothness: float, weight: float = 1.0) -> Projection:
        operators = self._operators
        matrix = weight * operators.fluid_mass
        if smoothness:
            matrix = matrix + smoothness * operators.fluid_stiffness
        options = operators.kit.choose(MULTIGRID if smoothness else JACOBI)
        return _ByComponent(Solver(matrix, self._wet, "force_", options), operators.dimension)

    def velocity(self, row: Floats) -> Floats:
        return self._respond(self.mass.matrix @ row)

    @contextmanager
    def adding_to(self, row: Floats) -> Iterator[Floats]:
        dual = np.zeros(self.width)
        yield dual
        row += self.mass.matrix @ self._respond(dual)

    def nearest(self, velocity: Floats) -> Floats:
        """A force whose flow is nearest to an (n, d) one, in its gradient. Collective in space."""
        force = np.empty((1, self.width))
        self.project((self._viscous @ self._respond(self._viscous @ velocity.ravel()))[None], force)
        return np.asarray(force[0])


class _ByComponent:
    def __init__(self, solver: Solver, dimension: int) -> None:
        self._solver, self._dimension = solver, dimension

    @property
    def iterations(self) -> int:
        return self._solver.iterations

    def __call__(self, duals: Floats, out: Floats, rows: slice | None = None) -> None:
        self._solver.solve_components(self._dimension, duals, out)
