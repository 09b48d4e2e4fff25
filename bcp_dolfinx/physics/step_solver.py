"""The linear solver that suits the matrix of a substep."""

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Mask
from bcp_dolfinx.engine.repeated import reuse_of
from bcp_dolfinx.engine.rules import Clock
from bcp_dolfinx.linalg.refinement import Refinements, in_blocks
from bcp_dolfinx.linalg.steps import ChangingSolver, ConstantSolver, MeanFreeSolver, StepSolver
from bcp_dolfinx.physics.equation import Equation, Group
from bcp_dolfinx.physics.steady import floating_pieces
from bcp_dolfinx.space.operators import Operators

_ROUNDING = 1e-11
# By dimension: the fastest level of fill, up to each ratio of stiffness to mass.
_FILLS = {2: {6: 1, 50: 2, 140: 3, 600: 5}, 3: {6: 0, 60: 1}}
# From this many solves with one matrix, a complete factor beats the higher levels.
_WORTH_A_FACTOR = {2: 48, 3: 400}


def step_solver(
    equation: Equation, clock: Clock, implicit: Group, shift: float, fixed: Mask
) -> StepSolver:
    operators, traits, timeline = equation.operators, implicit.traits, clock.timeline
    total, unknowns = operators.grid.sum_in_space, operators.unknowns.without(fixed)
    constant = implicit.matrix(1.0, shift)
    if not implicit.varying:
        skew, size = total([abs(constant - constant.T).sum(), abs(constant).sum()])
        if skew <= _ROUNDING * size:
            return ConstantSolver(constant, unknowns, operators.kit)

    spreading, storage = equation.spreading, equation.storage
    stiffness, mass = total([spreading.diagonal().sum(), shift * storage.diagonal().sum()])
    reuse = reuse_of(clock, operators) if traits.moves else float(timeline.count * clock.stride)
    if clock.rule.is_steady or traits.matrix_ages or traits.nonlinear:
        reuse = np.inf if clock.rule.is_steady else 1

    ratio = float(stiffness / mass) if mass else np.inf
    pieces, pinned = floating_pieces(equation, fixed) if clock.rule.is_steady else (None, fixed)
    # Some mass keeps the first factorisation of a steady problem regular.
    still = spreading + (shift or 1e-6 * stiffness / total(storage.diagonal().sum())) * storage
    solver: StepSolver = ChangingSolver(
        operators.pattern,
        sp.csr_array(still),
        unknowns.without(pinned),
        operators.kit,
        ratio,
        reuse,
        _refinements(operators, ~unknowns.active, ratio, reuse),
    )
    solver.set_values(operators.pattern.values_of(constant))
    if pieces is None or not pieces.shape[1]:
        return solver
    return MeanFreeSolver(solver, unknowns, pieces, sp.csr_array(storage @ pieces))


def _refinements(
    operators: Operators, fixed: Mask, stiffness: float, reuse: float
) -> Refinements | None:
    part, kit, d = operators.part, operators.kit, operators.dimension
    fills = [fill for limit, fill in _FILLS[d].items() if stiffness < limit]
    if not (fills and kit.tuned and operators.grid.space.size == 1):
        return None
    if len(fills) < len(_FILLS[d]) and (not kit.direct or reuse >= _WORTH_A_FACTOR[d]):
        return None
    if reuse < 2 and fills[0] > 2:  # a factor that serves one solve should be cheap to make
        fills[0] = (fills[0] + 1) // 2
    places = in_blocks(len(part), part.midpoints, part.midpoint_ends, d)
    harder = [fills[0] + 4 - d] if kit.direct else []  # a lean run has no room for a second
    return Refinements(operators.pattern, places, fixed, [fills[0], *harder])
