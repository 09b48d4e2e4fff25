"""PETSc KSP solvers on local arrays, with options that a user can override by prefix."""

from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError, SolverError
from bcp_dolfinx.linalg.factor import Factor
from bcp_dolfinx.linalg.tiles import gather
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.runtime.kernels import kernel

type Options = Mapping[str, str | float]

_REASONS = {
    value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()
}


# MUMPS's codes: its estimate of the fill fell short, or the memory itself did.
_NO_ROOM, _NO_MEMORY = (-8, -9, -11, -14, -15, -17, -20), (-5, -7, -13, -19)
_MORE_ROOM = (1000, 5000)


class NotSolvedError(SolverError):
    """A matrix is singular, or an iteration did not converge. Another matrix may do better."""


def user_options(prefix: str) -> dict[str, str]:
    options = PETSc.Options().getAll().items()
    return {key.removeprefix(prefix): value for key, value in options if key.startswith(prefix)}


class Krylov:
    """A KSP for the active unknowns of `matrix`. With a `factor`, that is the preconditioner."""

    def __init__(
        self,
        matrix: sp.csr_array,
        unknowns: Unknowns,
        prefix: str,
        defaults: Options,
        factor: Factor | None = None,
    ) -> None:
        self.prefix = prefix
        self.iterations = 0
        """The most that any solve has taken."""
        self._grid = grid = unknowns.grid
        self._objects: list[Any] = []
        self._with_mumps: list[Any] = []
        own, comm = self._own, grid.space
        rows = unknowns.rows.astype(PETSc.IntType)
        self._active = np.flatnonzero(unknowns.active).astype(np.uint32)
        self._fixed = np.flatnonzero(~unknowns.active).astype(np.uint32)
        self._owned = np.flatnonzero(unknowns.active & unknowns.owned).astype(np.uint32)
        size = (len(self._owned), PETSc.DECIDE)

        # PETSc's pivot tolerances are absolute, so it sees a matrix with entries near one.
        total, count = grid.sum_in_space([np.abs(matrix.diagonal()).sum(), len(unknowns)])
        self.scale = count / total if total else 1.0
        self._matrix = own(PETSc.Mat().create(comm))
        self._matrix.setSizes((size, size))
        self._matrix.setType("aij")
        entry_rows = np.repeat(rows, np.diff(matrix.indptr))
        self._matrix.setPreallocationCOO(entry_rows, rows[matrix.indices])
        self.set_values(matrix.data)
        self._is_empty = self._matrix.getSize()[0] == 0

        self._x, self._b = np.zeros(size[0]), np.zeros(size[0])
        self._solution = own(PETSc.Vec().createWithArray(self._x, size, comm=comm))
        self._rhs = own(PETSc.Vec().createWithArray(self._b, size, comm=comm))
        if comm.size > 1:
            self._local = np.zeros(len(self._active))
            self._local_vector = own(PETSc.Vec().createWithArray(self._local, comm=PETSc.COMM_SELF))
            wanted = own(PETSc.IS().createGeneral(rows[self._active], comm=PETSc.COMM_SELF))
            self._halo = own(
                PETSc.Scatter().create(self._solution, wanted, self._local_vector, None)
            )
        self._distributed = comm.size > 1

        self._factor = factor
        # The factor takes unassembled vectors, which saves two exchanges with the neighbours.
        self._shortcut = factor if self._distributed and not user_options(prefix) else None
        self.ksp = self.configure(defaults)

    def close(self) -> None:
        """Free PETSc's memory before the run ends. Collective."""
        while self._objects:
            self._objects.pop().destroy()

    def zeros(self) -> Floats:
        return np.zeros(len(self._active) + len(self._fixed))

    def set_values(self, values: Floats) -> None:
        """New entries on the same pattern, in the order of the matrix's `data`."""
        self._matrix.setValuesCOO(self.scale * values)

    def configure(self, defaults: Options, *, with_factor: bool = True) -> Any:
        """A further KSP on the same matrix."""
        ksp = self._own(PETSc.KSP().create(self._grid.space))
        ksp.setOptionsPrefix(self.prefix)
        ksp.setOperators(self._matrix)
        ksp.setTolerances(atol=1e-300)  # an absolute tolerance would depend on the units
        given = user_options(self.prefix)
        if with_factor and self._factor is not None and "pc_type" not in given:
            ksp.pc.setType("python")
            ksp.pc.setPythonContext(_FactorPC(self._factor, self._owned, 1 / self.scale))
        self._apply(ksp, defaults)
        is_factor = ksp.pc.getType() in ("lu", "cholesky") and not self._is_empty
        if is_factor and ksp.pc.getFactorSolverType() == "mumps":
            self._with_mumps.append((ksp, defaults))
        return ksp

    def _apply(self, ksp: Any, defaults: Options) -> None:
        """Some options are read only during set-up, so the defaults stay in place until then."""
        database, given = PETSc.Options(self.prefix), user_options(self.prefix)
        added = defaults.keys() - given.keys()
        try:
            for key in added:
                database[key] = defaults[key]
            ksp.setFromOptions()
            if not self._is_empty:
                ksp.setUp()
                ksp.pc.setUpOnBlocks()
        except PETSc.Error as error:
            raise _setup_error(self.prefix, given, error) from error
        finally:
            for key in added:
                del database[key]

    def solve(self, dual: Floats, out: Floats, guess: Floats | None = None) -> None:
        if not self.try_solve(self.ksp, dual, out, guess):
            raise self.failure(self.ksp)

    def try_solve(
        self,
        ksp: Any,
        dual: Floats,
        out: Floats,
        guess: Floats | None = None,
        transposed: bool = False,
    ) -> bool:
        """Whether the solve converged. A right-hand side that has blown up gives NaN."""
        if self._is_empty:
            out[:] = 0
            return True
        direct = ksp.getType() == "preonly"
        if direct and self._shortcut is not None and ksp is self.ksp:
            self._shortcut.solve(dual, out, self._shortcut.places)
            return True
        self._load(dual)
        if not self._set_up(ksp):
            return False
        if not direct:
            if not self._rhs.norm() < 1e150:
                out[:] = np.nan
                return True
            ksp.setInitialGuessNonzero(guess is not None)
            if guess is not None:
                with self._solution as x:
                    gather(guess, self._owned, 1.0, x)
        (ksp.solveTranspose if transposed else ksp.solve)(self._rhs, self._solution)
        self._unload(out)
        if direct:
            return not ksp.pc.getFailedReason()
        self.iterations = max(self.iterations, ksp.getIterationNumber())
        return bool(ksp.getConvergedReason() > 0)

    def failure(self, ksp: Any) -> SolverError:
        if ksp.pc.getFailedReason():
            return NotSolvedError(
                f"the {self.prefix[:-1]} solver met a zero pivot: its matrix is singular, or not "
                f"finite. Its PETSc options start with -{self.prefix}."
            )
        return NotSolvedError(
            f"the {self.prefix[:-1]} solver did not converge in {ksp.getIterationNumber()} "
            f"iterations ({_REASONS[ksp.getConvergedReason()]}). "
            f"Its PETSc options start with -{self.prefix}."
        )

    def _set_up(self, ksp: Any) -> bool:
        """Whether the preconditioner can be used. PETSc itself goes on with a failed factor."""
        defaults = next((given for one, given in self._with_mumps if one is ksp), None)
        if defaults is None:
            return True
        rooms = iter(_MORE_ROOM)
        ksp.setUp()
        ksp.pc.setUp()
        while (code := ksp.pc.getFactorMatrix().getMumpsInfog(1)) < 0:
            room = next(rooms, None) if code in _NO_ROOM else None
            if room is None and code in _NO_ROOM + _NO_MEMORY:
                raise SolverError(
                    f"MUMPS ran out of memory in factoring the matrix of the {self.prefix[:-1]} "
                    f'solver (its error {code}). Set solver.linear = "iterative", use more ranks, '
                    f"or raise any -{self.prefix}mat_mumps_icntl_23."
                )
            if room is None:
                return False
            ksp.pc.setType("none")  # a factor that has failed is never made again
            ksp.pc.setFailedReason(0)
            self._apply(ksp, {**defaults, "mat_mumps_icntl_14": room})
        return True

    def _own(self, petsc_object: Any) -> Any:
        self._objects.append(petsc_object)
        return self._grid.ranks.own(petsc_object)

    def _load(self, dual: Floats) -> None:
        if self._distributed:
            gather(dual, self._active, self.scale, self._local)
            self._rhs.zeroEntries()
            self._halo.scatter(self._local_vector, self._rhs, True, True)
        else:
            gather(dual, self._active, self.scale, self._b)
            self._rhs.stateIncrease()

    def _unload(self, out: Floats) -> None:
        if self._distributed:
            self._halo.scatter(self._solution, self._local_vector)
        _spread(self._local if self._distributed else self._x, self._active, self._fixed, out)


class _FactorPC:
    def __init__(self, factor: Factor, owned: Indices, scale: float) -> None:
        self._factor, self._places, self._scale = factor, factor.places[owned], scale

    def apply(self, pc: Any, rhs: Any, solution: Any) -> None:
        self._factor.solve(rhs.getArray(True), solution.getArray(), self._places, self._scale)

    applyTranspose = apply


def _setup_error(prefix: str, given: Mapping[str, str], error: Exception) -> Exception:
    cause = str(error).splitlines()[-1].partition("]")[2].strip()
    if given:
        options = " ".join(f"-{prefix}{key} {value or ''}".strip() for key, value in given.items())
        return InputError(f"PETSc cannot use {options}: {cause}")
    return SolverError(f"PETSc could not set up the {prefix[:-1]} solver: {cause}")


@kernel
def _spread(values: Floats, entries: Indices, fixed: Indices, out: Floats) -> None:
    for i in range(len(entries)):
        out[entries[i]] = values[i]
    for i in fixed:
        out[i] = 0.0
