"""A solver for one symmetric matrix that never changes."""

from functools import cached_property

import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.factor import Factor
from bcp_dolfinx.linalg.krylov import Krylov, Options, user_options
from bcp_dolfinx.linalg.selection import Symmetric, solver_for
from bcp_dolfinx.linalg.unknowns import Unknowns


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
        choice = solver_for(Symmetric(options, definite), prefix, unknowns.grid.space.size)
        self.factor = Factor(matrix, unknowns) if choice.own_factor else None
        self._arguments = matrix, unknowns, prefix, choice.options, self.factor
        self._bare_factor = None if user_options(prefix) else self.factor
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
