"""The projection as one saddle-point solve."""

import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.selection import SolverKit
from bcp_dolfinx.linalg.solver import Solver
from bcp_dolfinx.linalg.unknowns import Unknowns


class DirectProjection:
    def __init__(
        self,
        matrix: sp.csr_array,
        constraint: sp.csr_array,
        flows: Unknowns,
        multipliers: Unknowns,
        kit: SolverKit,
    ) -> None:
        saddle = sp.block_array([[matrix, constraint.T], [constraint, None]])
        unknowns = Unknowns.joined(flows, multipliers)
        self._solver = Solver(saddle, unknowns, "projection_", kit.factor, definite=False)

    @property
    def iterations(self) -> int:
        return self._solver.iterations

    def __call__(self, duals: Floats, out: Floats, rows: slice | None = None) -> None:
        self._solver.solve_rows(duals, out)
