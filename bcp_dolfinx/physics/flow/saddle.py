"""A u + Bᵀ p = f and B u = g between walls, with any scalar fields that are coupled to them."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.factor import Factor
from bcp_dolfinx.linalg.krylov import Krylov, user_options
from bcp_dolfinx.linalg.pattern import Pattern
from bcp_dolfinx.linalg.selection import TOLERANCE, SaddlePoint, SolverKit, solver_for
from bcp_dolfinx.linalg.steps import StepSolver
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.physics.flow.preconditioner import BlockPreconditioner
from bcp_dolfinx.physics.flow.walls import Walls

_PREFIX = "flow_"
_ASYMMETRY = 1e-11
_ROUGH_WITH_FACTOR, _ROUGH = 1e-4, 1e-6
# Iterations for each digit, beyond which a better factor repays its time: our own, and MUMPS's.
_SLOW = 3.0, 0.8


class Resistance(NamedTuple):
    """A is like viscosity × stiffness + drag × mass."""

    viscosity: float
    drag: float


class Saddle(StepSolver):
    """The unknowns are a velocity, a pressure at the coarse vertices, and then the `others`.

    Args:
        matrix: the only one, or with a `pattern` the symmetric part of those to come.
        changes_slowly: whether these follow each other as the steps of a run do.
    """

    def __init__(
        self,
        walls: Walls,
        matrix: sp.csr_array,
        like: Resistance,
        kit: SolverKit,
        pattern: Pattern | None = None,
        others: Sequence[Unknowns] = (),
        changes_slowly: bool = False,
    ) -> None:
        self._walls, self._pattern, operators = walls, pattern, walls.operators
        total = operators.grid.sum_in_space
        skew, whole, size = total([abs(matrix - matrix.T).sum(), abs(matrix).sum(), walls.width])
        self.is_symmetric = pattern is None and bool(skew <= _ASYMMETRY * whole)
        kit = SolverKit(True, kit.tuned) if others else kit  # the blocks know only the flow
        facts = SaddlePoint(kit, operators.dimension, int(size), self.is_symmetric, changes_slowly)
        self._choice = choice = solver_for(facts, _PREFIX, operators.grid.space.size)
        # Fixing one pressure would slow GMRES down, which does not mind a singular matrix.
        pressures = walls.pressures.without(walls.anchors & (not choice.own_blocks))
        self.unknowns = Unknowns.joined(walls.velocities, pressures, *others)
        of_others = walls.size + np.flatnonzero(~self.unknowns.active[walls.size :])
        self._fixed = np.append(walls.fixed, of_others)
        self._scales = self._equilibrate(matrix, [len(one) for one in others])
        self._matrix, scales = matrix, sp.diags_array(self._scales)
        system = sp.csr_array(scales @ walls.confined(matrix) @ scales)
        factor = Factor(system, self.unknowns) if choice.own_factor else None
        if pattern is not None:
            self._entry_scales = self._scales[pattern.rows] * self._scales[pattern.columns]
            system = pattern.matrix(pattern.values_of(system))
        self._system = system
        self._krylov = Krylov(system, self.unknowns, _PREFIX, choice.options, factor)
        self._ksp, self._has_own_factor = self._krylov.ksp, choice.own_factor
        self._ksp.pc.setReusePreconditioner(bool(choice.fallbacks))
        self._is_stale = self._holds_transpose = False
        self._blocks: BlockPreconditioner | None = None
        if choice.own_blocks:
            weight = float(operators.grid.max_in_space(self._scales[walls.width :].max(initial=0)))
            self._blocks = BlockPreconditioner(self._krylov, walls, weight, *like)

    @property
    def iterations(self) -> int:
        return max(1, self._krylov.iterations)

    def set_values(self, values: Floats) -> None:
        pattern = self._pattern
        assert pattern is not None
        self._matrix = pattern.matrix(values)
        if self._walls.slips:
            values = pattern.values_of(self._walls.confined(self._matrix))
        self._system = pattern.matrix(values * self._entry_scales)
        self._is_stale = True

    def free(self, values: Floats) -> Floats:
        walls = self._walls
        found = np.where(self.unknowns.active, values, 0.0)
        found[: walls.width] = walls.free(values[: walls.width])
        found[walls.width : walls.size] = values[walls.width : walls.size]
        return found

    def solve(
        self, rhs: Floats, out: Floats, guess: Floats | None, prescribed: Floats | None
    ) -> None:
        if prescribed is None:
            out[:] = self._solve(rhs, False, TOLERANCE)
            return
        lift = np.zeros(len(rhs))
        lift[self._fixed] = prescribed
        out[:] = lift + self._solve(rhs - self._matrix @ lift, False, TOLERANCE)

    def solve_transposed(self, rhs: Floats, out: Floats) -> None:
        out[:] = self._solve(rhs, not self.is_symmetric, TOLERANCE)

    def solve_roughly(self, rhs: Floats, out: Floats) -> None:
        out[:] = self._solve(rhs, False, _ROUGH_WITH_FACTOR if self._choice.fallbacks else _ROUGH)

    def close(self) -> None:
        if self._blocks is not None:
            self._blocks.close()
        self._krylov.close()

    def _equilibrate(self, matrix: sp.csr_array, others: Sequence[int]) -> Floats:
        """With all blocks of one size, neither pivots nor residuals depend on the units."""
        walls, diagonal = self._walls, np.abs(matrix.diagonal())
        parts = np.split(diagonal, np.cumsum([walls.width, walls.size - walls.width, *others])[:-1])
        sums = [part.sum() for part in parts]
        sums[1] = np.abs(walls.divergence.data).sum()
        flow, constraint, *rest = walls.operators.grid.sum_in_space(sums).tolist()
        scales = [
            1.0,
            flow / (constraint or flow),
            *(np.sqrt(flow / (one or flow)) for one in rest),
        ]
        return np.repeat(scales, [len(part) for part in parts])

    def _solve(self, dual: Floats, transposed: bool, tolerance: float) -> Floats:
        walls, pressure = self._walls, slice(self._walls.width, self._walls.size)
        rhs = self.free(dual)
        if not walls.operators.grid.sum_in_space(rhs.any()):
            return rhs
        rhs[pressure] = walls.balanced(rhs[pressure])
        rhs *= self._scales
        found = np.empty(len(rhs))
        attempt = partial(self._attempt, rhs, found, transposed, tolerance)
        if not (attempt() or (self._improve() and attempt())):
            raise self._krylov.failure(self._ksp)
        found = self.free(self._scales * found)
        found[pressure] = walls.levelled(found[pressure])
        return found

    def _attempt(self, rhs: Floats, out: Floats, transposed: bool, tolerance: float) -> bool:
        ksp, is_lagged = self._ksp, bool(self._choice.fallbacks)
        # A factor serves the transpose too, but the block preconditioner cannot.
        in_petsc = transposed and not is_lagged and ksp.getType() != "preonly"
        if self._is_stale or in_petsc != self._holds_transpose:
            system = self._system
            if in_petsc:
                pattern = self._pattern or Pattern.of(system)
                system = pattern.matrix(pattern.values_of(system.T))
            self._krylov.set_values(system.data)
            self._is_stale, self._holds_transpose = False, in_petsc
        if "ksp_rtol" not in user_options(_PREFIX):
            ksp.setTolerances(rtol=tolerance)
        is_solved = self._krylov.try_solve(ksp, rhs, out, None, transposed and not in_petsc)
        if is_lagged:
            ksp.pc.setReusePreconditioner(True)
            slow = _SLOW[not self._has_own_factor] * -np.log10(tolerance)
            if is_solved and ksp.getIterationNumber() > slow:
                self._improve()
        return is_solved

    def _improve(self) -> bool:
        """Have the next solve factor the present matrix, if the preconditioner is an older one."""
        if not self._choice.fallbacks:
            return False
        if self._has_own_factor:
            self._ksp = self._krylov.configure(self._choice.fallbacks[0], with_factor=False)
        self._ksp.pc.setReusePreconditioner(False)
        self._has_own_factor, self._is_stale = False, True
        return True


def saddle_matrix(walls: Walls, matrix: sp.sparray) -> sp.csr_array:
    divergence = walls.divergence
    return sp.csr_array(sp.block_array([[matrix, divergence.T], [divergence, None]], format="csr"))
