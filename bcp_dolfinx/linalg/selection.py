"""The one place that chooses a linear solver, from what is known of a matrix."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.linalg.krylov import Options, user_options

TOLERANCE = 1e-12
_CG: Options = {"ksp_type": "cg", "ksp_rtol": TOLERANCE, "ksp_max_it": 1000}
MULTIGRID: Options = {**_CG, "pc_type": "gamg", "pc_gamg_threshold": 0.0}
JACOBI: Options = {**_CG, "pc_type": "jacobi"}
"""Enough for a mass matrix."""
MUMPS: Options = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,  # room for the fill that pivoting brings
}
_MUMPS_WITH_CONSTRAINTS: Options = {**MUMPS, "mat_mumps_icntl_24": 1}  # some can be redundant
_ONCE: Options = {"ksp_type": "preonly", "ksp_rtol": TOLERANCE}
_LU: Options = {"ksp_type": "preonly", "pc_type": "lu"}
_CHOLESKY: Options = {**_LU, "pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
_GMRES: Options = {
    "ksp_type": "gmres",
    "ksp_rtol": TOLERANCE,
    "ksp_max_it": 60,
    "ksp_gmres_restart": 60,
}
_LONG_GMRES: Options = {
    **_GMRES,
    "ksp_pc_side": "right",
    "ksp_gmres_restart": 100,
    "ksp_gmres_cgs_refinement_type": "refine_ifneeded",
    "ksp_max_it": 2000,
    "pc_type": "none",
}
# Unlike multigrid, an incomplete factor only gains from strong advection.
_INCOMPLETE: Options = {
    "ksp_type": "bcgsl",
    "ksp_rtol": TOLERANCE,
    "ksp_max_it": 2000,
    "pc_type": "asm",
    "sub_pc_factor_levels": 1,
}
# Beyond this ratio of diffusion to mass, PETSc's ILU(0) takes too many iterations.
_DIFFUSIVE = 6.0
# By dimension: the fastest level of fill of our own, up to each such ratio.
_FILLS = {2: {6: 1, 50: 2, 140: 3, 600: 5}, 3: {6: 0, 60: 1}}
# From this many solves with one matrix, a complete factor beats ILU(0), and our higher levels.
_USES_OF_A_FACTOR, _USES_AGAINST_FILL = 24, {2: 48, 3: 400}
# In 3D, MUMPS factors a larger saddle-point system much sooner than SuperLU does.
_LARGEST_OWN_SADDLE = {2: np.inf, 3: 20_000}


@dataclass(frozen=True)
class SolverKit:
    """The kinds of linear solver that a run's plan allows."""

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


class Symmetric(NamedTuple):
    """A symmetric matrix that never changes, and what `SolverKit` proposes for it."""

    proposed: Options | None
    is_definite: bool = True


class Transport(NamedTuple):
    """Mass, diffusion and advection, with values that change."""

    kit: SolverKit
    dimension: int
    diffusion: float
    """Its ratio to the mass, on the diagonal. Infinite in a steady problem."""
    reuse: float
    """The number of solves expected of each matrix."""


class SaddlePoint(NamedTuple):
    """The equations of an incompressible flow."""

    kit: SolverKit
    dimension: int
    size: int
    is_constant: bool
    """And symmetric."""
    changes_slowly: bool
    """Whether the factor of one matrix will precondition the next ones."""


class Choice(NamedTuple):
    options: Options
    own_factor: bool = False
    """Whether our factor of the symmetric part is the preconditioner."""
    own_blocks: bool = False
    """Whether the block preconditioner of a flow is."""
    fills: tuple[int, ...] = ()
    """The levels of our incomplete factors, which are tried before PETSc."""
    fallbacks: tuple[Options, ...] = ()
    """What is tried next, if the user has given no options."""


def solver_for(matrix: Symmetric | Transport | SaddlePoint, prefix: str, ranks: int) -> Choice:
    """The fastest method for a matrix that is distributed over some ranks.

    PETSc options with this `prefix` take precedence. docs/performance.md has the measurements.
    """
    given = user_options(prefix)
    if isinstance(matrix, Symmetric):
        return _for_symmetric(matrix, given, ranks)
    if isinstance(matrix, Transport):
        return _for_transport(matrix, given, ranks)
    return _for_saddle_point(matrix, given)


def _for_symmetric(matrix: Symmetric, given: Mapping[str, str], ranks: int) -> Choice:
    options = matrix.proposed
    if "pc_type" in given and options in (None, MUMPS):
        # Whoever names a preconditioner expects a Krylov method around it.
        options = _CG if matrix.is_definite else {**_CG, "ksp_type": "gmres"}
    elif options is MUMPS and not matrix.is_definite:
        options = _MUMPS_WITH_CONSTRAINTS
    elif options is MUMPS and ranks == 1:
        options = _CHOLESKY
    return Choice({**_ONCE, **(options or {})}, own_factor=options is None)


def _for_transport(matrix: Transport, given: Mapping[str, str], ranks: int) -> Choice:
    kit, is_steady = matrix.kit, np.isinf(matrix.diffusion)
    # PETSc's own LU is the faster, but cannot pivot, which a steady flow may need.
    complete = _INCOMPLETE if not kit.direct else _LU if ranks == 1 and not is_steady else MUMPS
    fallbacks = complete if complete is _INCOMPLETE else {**complete, **_GMRES}, {**MUMPS, **_GMRES}
    fills = _fills(matrix) if kit.tuned and ranks == 1 and not given else ()
    choice = Choice(_GMRES, fills=fills, fallbacks=() if given else fallbacks)
    if not given and matrix.reuse >= _USES_OF_A_FACTOR and (kit.direct or is_steady):
        return choice._replace(options=complete)
    if matrix.diffusion < _DIFFUSIVE:
        return choice._replace(options={**_GMRES, "pc_type": "ilu" if ranks == 1 else "asm"})
    if not kit.direct:
        return choice._replace(options={**MULTIGRID, **_GMRES})
    if kit.tuned and not is_steady:
        return choice._replace(own_factor=True)
    return choice._replace(options={**_GMRES, "pc_type": "lu"} if given else complete)


def _fills(matrix: Transport) -> tuple[int, ...]:
    d, is_direct = matrix.dimension, matrix.kit.direct
    fills = [fill for limit, fill in _FILLS[d].items() if matrix.diffusion < limit]
    prefers_complete = not is_direct or matrix.reuse >= _USES_AGAINST_FILL[d]
    if not fills or (len(fills) < len(_FILLS[d]) and prefers_complete):
        return ()
    # A factor that serves one solve should be cheap to make.
    fill = (fills[0] + 1) // 2 if matrix.reuse < 2 and fills[0] > 2 else fills[0]
    return (fill, fill + 4 - d) if is_direct else (fill,)  # a lean run has no room for a second


def _for_saddle_point(matrix: SaddlePoint, given: Mapping[str, str]) -> Choice:
    if "pc_type" in given or not matrix.kit.direct:
        return Choice(_LONG_GMRES, own_blocks="pc_type" not in given)
    is_own = matrix.kit.tuned and not given and matrix.size <= _LARGEST_OWN_SADDLE[matrix.dimension]
    if matrix.is_constant and is_own:
        return Choice(_ONCE, own_factor=True)
    if matrix.is_constant or not matrix.changes_slowly or given:
        return Choice(_MUMPS_WITH_CONSTRAINTS)
    lagged = {**_MUMPS_WITH_CONSTRAINTS, **_GMRES}
    return Choice(_GMRES if is_own else lagged, own_factor=is_own, fallbacks=(lagged,))
