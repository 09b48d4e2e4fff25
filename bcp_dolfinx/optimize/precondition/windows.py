"""For field controls: the Hessian with a shift for its time derivative, one problem per interval.

    P = M + βK + α Cᵀ Ã⁻¹ M Ã⁻¹ C  on S_h,    C w = A(w) y.

One symmetric solve in (w, λ, z, p) applies P⁻¹. With lumped masses, w and z drop out at once,
which leaves a definite system in (λ, p) and a factor less than half the size. The intervals of a
window share the factor of their mean state.
"""

from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.control.field import FieldFlows
from bcp_dolfinx.linalg.factor import Factor
from bcp_dolfinx.linalg.solver import Solver
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.optimize.precondition.inputs import HessianInputs
from bcp_dolfinx.runtime.series import Series, blocks

# How far, relative to its size, the state's gradient may move within one window.
_VARIATION = 0.3
# Found by trial: only flows that persist feel the whole of a terminal cost.
_TERMINAL_SHARE = 0.3


class WindowedHessian:
    def __init__(self, inputs: HessianInputs, space: FieldFlows) -> None:
        self._inputs, self.space = inputs, space
        self._timeline = inputs.objective.model.timeline
        operators, states = inputs.operators, inputs.state_unknowns
        self._lumped = sp.diags_array(operators.lumped(operators.mass))
        fields = space.unknowns, space.multipliers, states, states
        self._unknowns = Unknowns.joined(*fields)
        self._sizes = list(map(len, fields))
        self.weigh(inputs.problem.cost.control_weight, inputs.problem.cost.smoothness_weight)
        self._order: Indices | None = None
        self._of_petsc: list[Solver] = []
        self._windows: list[tuple[range, Factor | Solver]] = []

    def weigh(self, alpha: float, beta: float) -> None:
        """The weights of M and K, from the next `build` on."""
        operators = self._inputs.operators
        effort = alpha * sp.diags_array(operators.lumped(operators.fluid_mass))
        if beta:
            effort = alpha * operators.fluid_mass + beta * operators.fluid_stiffness
        self._effort = self.space.confined(effort, beta * operators.domain.mesh.axisymmetric)
        self._first = np.repeat([not beta, False, True, False], self._sizes)

    def build(self, point: Evaluation, means: Floats, damping: float) -> None:
        inputs, mine = self._inputs, self._timeline.intervals
        while self._of_petsc:
            self._of_petsc.pop().krylov.close()
        self._windows = []
        for first, last in pairwise(self._cuts(means).tolist()):
            window = range(*inputs.bin_ends[[first, last]])
            rows = range(max(window.start, mine.start), min(window.stop, mine.stop))
            if rows:
                state, weight = means[first:last].mean(axis=0), self._weight(window) / damping
                factor = self.factorise(state, weight, inputs.shifted)
                self._windows.append(
                    (range(rows.start - mine.start, rows.stop - mine.start), factor)
                )

    def __call__(self, dual: Series) -> Series:
        result = dual.pool.empty()
        for window, factor in self._windows:
            for block in blocks(len(window)):
                rows = slice(window.start + block.start, window.start + block.stop)
                with result.edit(rows, keep=False) as out:
                    np.divide(dual.read(rows), self._timeline.local_durations[rows, None], out=out)
                    self.space.remove_crossing(out)
                    factor.solve_rows(out, out)
        return result

    def factorise(self, state: Floats, weight: float, shifted: sp.sparray) -> Factor | Solver:
        """P for any Ã, valid until the next `build`."""
        matrix = self._matrix(state, weight, shifted)
        if (options := self._inputs.operators.kit.factor) is not None:
            self._of_petsc.append(
                Solver(matrix, self._unknowns, "hessian_", options, definite=False)
            )
            return self._of_petsc[-1]
        factor = Factor(matrix, self._unknowns, self._first, self._order)
        self._order = factor.order
        return factor

    def _cuts(self, means: Floats) -> Indices:
        """Windows as runs of bins, over each of which the state changes about equally."""
        sizes, moves = self._inputs.slopes(means), self._inputs.slopes(np.diff(means, axis=0))
        path = np.append(0, np.cumsum(moves / np.maximum(sizes[1:], sizes[:-1]).clip(1e-300)))
        count = int(np.clip(np.ceil(path[-1] / _VARIATION), 1, self._inputs.strategy.factors))
        cuts = np.searchsorted(path, path[-1] * np.arange(count) / count)
        return np.unique(np.append(cuts, len(means)))

    def _weight(self, window: range) -> float:
        """α. The terminal cost counts as tracking, over the time that a disturbance lasts."""
        cost, timeline = self._inputs.problem.cost, self._timeline
        terminal = cost.terminal_weight
        if cost.terminal_norm == "mix":  # it weighs the longest waves, which the flow moves most
            extent = np.ptp(self._inputs.operators.part.levels.coarse.bounds, axis=0).max()
            terminal *= (extent / (2 * np.pi)) ** 2
        if self._inputs.problem.time.steady:
            return cost.tracking_weight + terminal
        before, after = (
            timeline.end - timeline.dt * timeline.interval_ends[[window.start, window.stop]]
        )
        rate = self._inputs.shift
        share = (np.exp(-rate * after) - np.exp(-rate * before)) / (before - after)
        return float(
            cost.tracking_weight + _TERMINAL_SHARE * terminal * max(share, 1e-3 / timeline.end)
        )

    def _matrix(self, state: Floats, weight: float, shifted: sp.sparray) -> sp.csr_array:
        coupling = self.space.along_walls(self._inputs.equation.velocity_matrix(state))
        constraint = self.space.constraint
        return sp.block_array(
            [
                [self._effort, constraint.T, None, coupling.T],
                [constraint, None, None, None],
                [None, None, weight * self._lumped, shifted],
                [coupling, None, shifted, None],
            ],
            format="csr",
        )
