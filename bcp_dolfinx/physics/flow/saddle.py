"""A u + Bᵀ p = f and B u = g between walls, by MUMPS or by GMRES with a block preconditioner."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.krylov import Krylov, Options, user_options
from bcp_dolfinx.linalg.solver import MUMPS
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.physics.flow.blocks import BlockPreconditioner
from bcp_dolfinx.physics.flow.drift import Drift
from bcp_dolfinx.physics.flow.walls import Walls

_PREFIX = "flow_"
_FACTOR: Options = {**MUMPS, "mat_mumps_icntl_24": 1}  # constraints can be redundant
_GMRES: Options = {
    "ksp_type": "gmres",
    "ksp_pc_side": "right",
    "ksp_gmres_restart": 100,
    "ksp_gmres_cgs_refinement_type": "refine_ifneeded",
    "ksp_max_it": 2000,
    "pc_type": "none",
}


class Resistance(NamedTuple):
    """A is like viscosity × stiffness + drag × mass."""

    viscosity: float
    drag: float


class Saddle:
    """All methods are collective in space. Later matrices must lie within `room`'s pattern."""

    def __init__(
        self,
        walls: Walls,
        matrix: sp.csr_array,
        like: Resistance,
        direct: bool,
        drift: Drift | None = None,
        room: sp.csr_array | None = None,
        tolerance: float = 1e-12,
    ) -> None:
        self._walls, self._drift, divergence = walls, drift, walls.free_divergence
        self._responses: Floats | None = None
        # With both blocks of one size, neither pivots nor residuals depend on the units.
        sizes = [np.abs(matrix.diagonal()).sum(), np.abs(divergence.data).sum()]
        sizes = walls.operators.grid.sum_in_space(sizes).tolist()
        self._weight = sizes[0] / sizes[1] if sizes[1] else 1.0
        self._divergence = sp.csr_array(self._weight * divergence)
        system = self._system(self._confined(matrix))
        if room is not None:
            whole = self._system(room)
            self._slots = _positions(whole)
            system = sp.csr_array((self._values(system), whole.indices, whole.indptr), whole.shape)

        is_theirs = "pc_type" in user_options(_PREFIX)
        # Fixing one pressure would slow GMRES down, which does not mind a singular matrix.
        pressures = walls.pressures.without(walls.anchors & (direct or is_theirs))
        options = _FACTOR if direct and not is_theirs else {**_GMRES, "ksp_rtol": tolerance}
        self._krylov = Krylov(system, Unknowns.stack(walls.velocities, pressures), _PREFIX, options)
        self._blocks: BlockPreconditioner | None = None
        if not (direct or is_theirs):
            self._blocks = BlockPreconditioner(self._krylov, walls, self._weight, *like)

    @property
    def iterations(self) -> int:
        """The most that a solve has taken."""
        return max(1, self._krylov.iterations)

    def set_matrix(self, matrix: sp.csr_array, like: Resistance) -> None:
        self._krylov.set_values(self._values(self._system(self._confined(matrix))))
        self._responses = None
        if self._blocks is not None:
            self._blocks.resemble(*like)

    def solve(self, dual: Floats) -> Floats:
        """The stack that is zero where the walls fix it."""
        stack, drift = self._solve(dual), self._drift
        if drift is None:
            return stack
        if self._responses is None:
            loads = np.pad(drift.loads, [(0, 0), (0, len(dual) - self._walls.width)])
            self._responses = np.array([self._solve(load) for load in loads])
        return drift.without(stack, self._responses)

    def close(self) -> None:
        if self._blocks is not None:
            self._blocks.close()
        self._krylov.close()

    def _solve(self, dual: Floats) -> Floats:
        walls, width, krylov = self._walls, self._walls.width, self._krylov
        rhs = np.append(walls.free(dual[:width]), self._weight * walls.balanced(dual[width:]))
        stack = np.empty(len(rhs))
        if not krylov.try_solve(krylov.ksp, rhs, stack) or krylov.ksp.getConvergedReason() < 0:
            raise krylov.failure(krylov.ksp)
        return np.append(walls.free(stack[:width]), self._weight * walls.levelled(stack[width:]))

    def _confined(self, matrix: sp.csr_array) -> sp.csr_array:
        if self._drift is not None and len(self._drift.loads):
            matrix = matrix + self._drift.springs
        return self._walls.confined(matrix)

    def _system(self, matrix: sp.csr_array) -> sp.csr_array:
        divergence = self._divergence
        corner = sp.csr_array((divergence.shape[0],) * 2)
        blocks = [[matrix, divergence.T.tocsr()], [divergence, corner]]
        system = sp.csr_array(sp.block_array(blocks, format="csr"))
        system.sort_indices()
        return system

    def _values(self, system: sp.csr_array) -> Floats:
        values = np.zeros(len(self._slots))
        values[np.searchsorted(self._slots, _positions(system))] = system.data
        return values


def _positions(matrix: sp.csr_array) -> np.ndarray:
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return np.asarray(rows * matrix.shape[1] + matrix.indices)
