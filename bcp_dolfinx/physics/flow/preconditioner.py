"""A block-triangular preconditioner for the equations of a flow.

The velocity takes a cycle of multigrid on each component. The Schur complement is Cahouet and
Chabard's: a mass matrix for the viscosity, and a Laplacian for the drag. The friction of the walls
counts as drag, which keeps the counts low in long channels.
"""

from typing import Any

from petsc4py import PETSc

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.linalg.krylov import Krylov, Options
from bcp_dolfinx.physics.flow.walls import Walls

_CYCLE: Options = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    "pc_gamg_aggressive_coarsening": 0,
}
_DIAGONAL: Options = {"ksp_type": "preonly", "pc_type": "jacobi"}
# Against its diagonal, the eigenvalues of a linear mass matrix lie within these on any mesh.
_MASS: Options = {
    "ksp_type": "chebyshev",
    "ksp_chebyshev_eigenvalues": "0.5,2.5",
    "ksp_max_it": 3,
    "ksp_norm_type": "none",
    "pc_type": "jacobi",
}


class BlockPreconditioner:
    """Becomes that of `outer`, whose constraints are `weight` times the divergence."""

    def __init__(
        self, outer: Krylov, walls: Walls, weight: float, viscosity: float, drag: float
    ) -> None:
        self._walls, self._like, self._outer_scale = walls, (viscosity, drag), outer.scale
        operators, self._weight = walls.operators, weight
        own, comm = operators.grid.ranks.own, operators.grid.space
        domain, prolongation = operators.domain, operators.part.prolongation
        volume = float(operators.grid.sum_in_space(walls.pressure_weights.sum()))
        area = domain.mesh.simplices(domain.surface.facets[walls.kinds == "no-slip"]).measures.sum()
        self._friction = float(area / volume) ** 2

        mass = sp.csr_array(prolongation.T @ operators.fluid_mass @ prolongation)
        self._length = length = np.ptp(domain.mesh.bounds, axis=0).max()
        laplacian = prolongation.T @ operators.fluid_stiffness @ prolongation + mass / length**2
        self._mass = Krylov(mass, walls.pressures, "multiplier_", _MASS)
        self._poisson = Krylov(sp.csr_array(laplacian), walls.pressures, "pressure_", _CYCLE)
        self._momentum = self._multigrid()

        matrix = outer.ksp.getOperators()[0]
        first, stop = matrix.getOwnershipRange()
        self._split = count = int((walls.velocities.owned & walls.velocities.active).sum())
        rows = own(PETSc.IS().createStride(count, first, 1, comm))
        columns = own(PETSc.IS().createStride(stop - first - count, first + count, 1, comm))
        self._gradient = own(matrix.createSubMatrix(rows, columns))
        self._work = [own(vector) for _ in range(2) for vector in self._gradient.createVecs()]
        outer.ksp.pc.setType("python")
        outer.ksp.pc.setPythonContext(self)

    def apply(self, pc: Any, dual: Any, out: Any) -> None:
        sources, forces, pressure, velocity = self._work
        (viscosity, drag), given = self._like, dual.getArray(True)
        sources.array[:] = given[self._split :]
        total = np.zeros(sources.getLocalSize())
        drag += viscosity * self._friction
        for factor, krylov in ((viscosity, self._mass), (drag, self._poisson)):
            if factor:
                krylov.ksp.solve(sources, pressure)
                total -= factor * krylov.scale * pressure.array_r
        pressure.array[:] = total / (self._outer_scale * self._weight**2)
        self._gradient.mult(pressure, forces)
        forces.array[:] = given[: self._split] - forces.array_r
        self._momentum.ksp.solve(forces, velocity)
        velocity.scale(self._momentum.scale / self._outer_scale)
        out.array[:] = np.append(velocity.array_r, pressure.array_r)

    def close(self) -> None:
        for krylov in (self._mass, self._poisson, self._momentum):
            krylov.close()
        self._gradient.destroy()

    def _multigrid(self) -> Krylov:
        walls, operators, (viscosity, drag) = self._walls, self._walls.operators, self._like
        drag += viscosity / self._length**2  # regular even if no wall holds the fluid
        scalar = viscosity * operators.fluid_stiffness + drag * operators.fluid_mass
        matrix = operators.for_vectors(scalar)
        if operators.domain.mesh.axisymmetric:
            matrix = matrix + viscosity * operators.hoop_stiffness
        matrix = walls.confined(matrix)
        return Krylov(matrix, walls.velocities, "momentum_", _CYCLE if viscosity else _DIAGONAL)
