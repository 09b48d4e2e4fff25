"""The paper's scheme: implicit diffusion, explicit advection and reaction. First order."""

from typing import ClassVar

import numpy as np

from bcp_dolfinx.arrays import Floats, Mask
from bcp_dolfinx.linalg.solver import MULTIGRID, Solver
from bcp_dolfinx.pde.advection import Advection
from bcp_dolfinx.pde.operators import Operators
from bcp_dolfinx.problem.tables import Equation


class SemiImplicit:
    centre: ClassVar[float] = 1.0
    is_explicit: ClassVar[bool] = True

    def __init__(
        self,
        operators: Operators,
        advection: Advection,
        equation: Equation,
        dt: float,
        fixed: Mask,
        direct: bool,
    ) -> None:
        self.advection = advection
        self._rate = 1 / dt - equation.reaction
        matrix = operators.implicit_part(1 / dt, equation.diffusion)
        self._fixed = np.flatnonzero(fixed)
        self._lifting = matrix[:, self._fixed].tocsc()
        unknowns = operators.unknowns.without(fixed)
        self.solver = Solver(matrix, unknowns, "state_", None if direct else MULTIGRID).krylov
        self._rhs = np.empty(len(fixed))

    @property
    def iterations(self) -> int:
        return max(1, self.solver.iterations)

    def advance(
        self, v: Floats, previous: Floats, source: Floats, boundary: Floats | None, out: Floats
    ) -> None:
        rhs = self._rhs
        rhs[:] = source if boundary is None else source - self._lifting @ boundary
        self.advection.explicit(v, previous, self._rate, rhs)
        self.solver.solve(rhs, out, previous)
        if boundary is not None:
            out[self._fixed] = boundary

    def retreat(self, v: Floats, source: Floats, carried: Floats, out: Floats) -> None:
        carried += source
        self.solver.solve(carried, out)
        carried.fill(0)
        self.advection.explicit_transposed(v, out, self._rate, carried)

    def advected(self, previous: Floats, current: Floats) -> Floats:
        return previous
