"""Fields of body force: one vector for each node of the fluid and interval."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.space import ControlSpace, InnerProduct, Projection
from bcp_dolfinx.linalg.selection import JACOBI, MULTIGRID
from bcp_dolfinx.linalg.solver import Solver
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.space.operators import Operators


class Forces(ControlSpace):
    """`respond` takes a dual force to its Stokes flow, and is symmetric.

    `viscous` takes such a flow back to a force that drives it.
    """

    is_nodal = True

    def __init__(
        self, operators: Operators, respond: Callable[[Floats], Floats], viscous: sp.csr_array
    ) -> None:
        self.operators, self._respond, self._viscous = operators, respond, viscous
        self._wet, d = operators.unknowns.without(~operators.in_fluid), operators.dimension
        self.width, self.unknowns = d * len(operators.part), self._wet.vector(d)
        self.mass = RowProduct(operators.for_vectors(operators.fluid_mass))
        self.measure = float(operators.grid.sum_in_space(operators.fluid_mass.sum()))
        self.free_translations = np.zeros((0, d))
        self.project = self.projection(0.0)

    def stiffness(self) -> RowProduct:
        """Of the force itself."""
        return RowProduct(self.operators.for_vectors(self.operators.fluid_stiffness))

    def projection(self, smoothness: float, weight: float = 1.0) -> Projection:
        operators = self.operators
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

    def nearest(self, velocities: Floats) -> Floats:
        """Forces whose flows are nearest in their gradient."""
        loads = np.array([self._viscous @ self._respond(self._viscous @ u) for u in velocities])
        forces = np.empty(loads.shape)
        self.project(loads, forces)
        return forces

    def random_values(self, waves: Floats, random: np.random.RandomState) -> Floats:
        domain = self.operators.domain
        viscosity = domain.problem.flow.viscosity
        wavenumber = 6 / np.ptp(domain.mesh.bounds, axis=0).min()
        return np.asarray(
            (viscosity if isinstance(viscosity, float) else 1.0) * wavenumber**2 * waves
        )

    def inner_product(
        self, length: float, limits: Mapping[str, float], efforts: set[str]
    ) -> InnerProduct:
        """For a force that costs nothing, the power that it spends, which is that of ∇u."""
        if efforts:
            return super().inner_product(length, limits, efforts)

        def project(duals: Floats, out: Floats) -> None:
            self.project(duals, out)  # a derivative by the force is the mass times a flow
            out[:] = self.nearest(out)

        return InnerProduct(lambda rows: self.mass(np.array([*map(self.velocity, rows)])), project)


class _ByComponent:
    def __init__(self, solver: Solver, dimension: int) -> None:
        self._solver, self._dimension = solver, dimension

    @property
    def iterations(self) -> int:
        return self._solver.iterations

    def __call__(self, duals: Floats, out: Floats, rows: slice | None = None) -> None:
        self._solver.solve_components(self._dimension, duals, out)
