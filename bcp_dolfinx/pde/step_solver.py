"""The linear solver that suits the matrix of a substep."""

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Mask
from bcp_dolfinx.linalg.steps import ChangingSolver, ConstantSolver, MeanFreeSolver, StepSolver
from bcp_dolfinx.pde.equation import Equation, Group
from bcp_dolfinx.pde.rules import Clock
from bcp_dolfinx.pde.steady import floating_pieces

_ROUNDING = 1e-11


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
    reuse = float(timeline.count * clock.stride)
    if traits.moves:
        reuse /= timeline.count if operators.domain.flow_ages else timeline.interval_count
    if clock.rule.is_steady or traits.matrix_ages or traits.nonlinear:
        reuse = np.inf if clock.rule.is_steady else 1

    pieces, pinned = floating_pieces(equation, fixed) if clock.rule.is_steady else (None, fixed)
    # Some mass keeps the first factorisation of a steady problem regular.
    still = spreading + (shift or 1e-6 * stiffness / total(storage.diagonal().sum())) * storage
    solver: StepSolver = ChangingSolver(
        operators.pattern,
        sp.csr_array(still),
        unknowns.without(pinned),
        operators.kit,
        stiffness / mass if mass else np.inf,
        reuse,
    )
    solver.set_values(operators.pattern.values_of(constant))
    if pieces is None or not pieces.shape[1]:
        return solver
    return MeanFreeSolver(solver, unknowns, pieces, sp.csr_array(storage @ pieces))
