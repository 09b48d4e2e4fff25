"""A solver for one symmetric matrix that never changes."""

from dataclasses import dataclass
from functools import cached_property

import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.factor import Factor
from bcp_dolfinx.linalg.krylov import Krylov, Options, user_options
from bcp_dolfinx.linalg.unknowns import Unknowns

_CG: Options = {"ksp_type": "cg", "ksp_rtol": 1e-12, "ksp_max_it": 1000}
MULTIGRID: Options = {**_CG, "pc_type": "gamg", "pc_gamg_threshold": 0.0}
JACOBI: Options = {**_CG, "pc_type": "jacobi"}
"""Enough for a mass matrix."""
MUMPS: Options = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,  # room for the fill that pivoting brings
}
_CHOLESKY: Options = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_ordering_type": "nd",
}


@dataclass(frozen=True)
class SolverKit:
    """The kinds of linear solver that a run may use."""

    direct: bool = True
    """Whether scalar systems are solved by factors rather than by multigrid."""
    tuned: bool = True
    """Whether our own factors may stand in for PETSc's."""

    @property
    def factor(self) -> Options | None:
        """The options for a direct solve; None for our own."""
        return None if self.tuned else MUMPS

    def choose(self, iterative: Options = MULTIGRID) -> Options | None:
        return self.factor if self.direct else iterative


class Solver:
    """A KSP with the given options, or without them one application of our factor."""

    def __init__(
        self,
        matrix: sp.sparray,
        unknowns: Unknowns,
        prefix: str,
        options: Options | None = None,
        *,
        definite: bool = True,
    ) -> None:
        matrix = sp.csr_array(matrix)
        given = user_options(prefix)
        if "pc_type" in given and options in (None, MUMPS):
            # Whoever names a preconditioner expects a Krylov method around it.
            options = _CG if definite else {**_CG, "ksp_type": "gmres"}
        elif options is MUMPS and not definite:  # constraints can be redundant
            options = {**MUMPS, "mat_mumps_icntl_24": 1}
        elif options is MUMPS and unknowns.grid.space.size == 1:
            options = _CHOLESKY
        self.factor = Factor(matrix, unknowns) if options is None else None
        defaults = {"ksp_type": "preonly", "ksp_rtol": 1e-12, **(options or {})}
        self._arguments = matrix, unknowns, prefix, defaults, self.factor
        self._bare_factor = None if given else self.factor
        if self._bare_factor is None:
            _ = self.krylov  # wrong options are found during set-up

    @cached_property
    def krylov(self) -> Krylov:
        krylov = Krylov(*self._arguments)
        del self._arguments
        return krylov

    @property
    def iterations(self) -> int:
        return 1 if self._bare_factor else max(1, self.krylov.iterations)

    def solve_rows(self, duals: Floats, out: Floats) -> None:
        """Solve for each row. Rows may be shorter than the system, which pads them with zeros."""
        if self._bare_factor is not None:
            self._bare_factor.solve_rows(duals, out)
            return
        full, width = self.krylov.zeros(), duals.shape[1]
        for dual, row in zip(duals, out, strict=True):
            full[:width], full[width:] = dual, 0
            self.krylov.solve(full, full)
            row[:] = full[:width]

    def solve_components(self, count: int, duals: Floats, out: Floats) -> None:
        """Solve for each of the `count` interleaved components of each row."""
        rows, size = len(duals), duals.shape[1] // count
        apart = duals.reshape(rows, size, count).transpose(0, 2, 1).copy()
        flat = apart.reshape(rows * count, size)
        self.solve_rows(flat, flat)
        out.reshape(rows, size, count)[:] = apart.transpose(0, 2, 1)
