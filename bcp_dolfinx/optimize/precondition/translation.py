"""For uniform controls: the Hessian of a model with d unknowns per step.

A uniform flow mostly shifts the state, so the sensitivity lies close to the span of the state's
partial derivatives. The Galerkin projection on that span is a small recurrence, which keeps the
coupling in time and so serves terminal costs too. Its coefficients are independent across time.
"""

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.effort import steadiness_matrix
from bcp_dolfinx.engine.step_data import runs
from bcp_dolfinx.linalg.factor import sparse_lu
from bcp_dolfinx.linalg.selection import MULTIGRID
from bcp_dolfinx.linalg.solver import Solver
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.model.misfit import Misfit
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.optimize.precondition.inputs import HessianInputs
from bcp_dolfinx.physics.names import VELOCITY
from bcp_dolfinx.runtime.series import Series


class TranslationModel:
    def __init__(self, inputs: HessianInputs) -> None:
        self._inputs, operators = inputs, inputs.operators
        self._timeline = timeline = inputs.objective.model.timeline
        iterative = operators.kit.choose({**MULTIGRID, "ksp_rtol": 1e-4})
        self._smoother = Solver(inputs.shifted, inputs.state_unknowns, "shifted_", iterative)
        equation, cost = inputs.equation, inputs.problem.cost
        rate = 0.0 if inputs.problem.time.steady else 1 / timeline.dt
        memory, reaction = rate * equation.mass_matrix, equation.coefficients.reaction
        decay = max(reaction.constant or 0, 0) * operators.mass
        self._memory = RowProduct(memory)
        self._implicit = RowProduct(memory + decay + equation.diffusion_matrix)

        effort = sp.diags_array(cost.control_weight * timeline.durations)
        effort += cost.steadiness_weight * steadiness_matrix(timeline)
        self._effort = operators.for_vectors(inputs.objective.space.measure * effort)

    def build(self, point: Evaluation, means: Floats, damping: float) -> None:
        timeline, d = self._timeline, self._inputs.operators.dimension
        implicit, previous, forcing, misfit = self._coefficients(point)
        # Where the state is flat along some axis, that unknown has no equation of its own.
        size = np.trace(implicit, axis1=1, axis2=2)
        implicit += np.where(size > 0, 1e-10 * size, 1)[:, None, None] * np.eye(d)
        previous, forcing = np.linalg.solve(implicit, previous), np.linalg.solve(implicit, forcing)

        steps = np.arange(timeline.count)
        intervals = np.array([timeline.interval_of(step + 1) for step in range(timeline.count)])
        starts, size = np.arange(timeline.count + 1), d * timeline.count
        recurrence = sp.eye_array(size) - sp.bsr_array(
            (previous[1:], steps[:-1], np.append(0, steps)), shape=(size, size)
        )
        source = sp.bsr_array((forcing, intervals, starts), shape=(size, self._effort.shape[0]))
        weights = sp.bsr_array((misfit / damping, steps, starts), shape=(size, size))
        system = [
            [self._effort, None, source.T],
            [None, weights, recurrence.T],
            [source, recurrence, None],
        ]
        self._factor = sparse_lu(sp.block_array(system, format="csc"))

    def __call__(self, dual: Series) -> Series:
        mine, d = self._timeline.intervals, dual.pool.width
        entries, rows = slice(d * mine.start, d * mine.stop), slice(0, len(mine))
        whole = np.zeros(self._factor.shape[0])
        whole[entries] = dual.read(rows).ravel()
        solution = self._factor.solve(self._inputs.operators.grid.ranks.sum(whole))
        result = dual.pool.empty()
        result.write(rows, solution[entries].reshape(-1, d))
        return result

    def _coefficients(self, point: Evaluation) -> Floats:
        """Four d × d matrices for every step."""
        objective, operators = self._inputs.objective, self._inputs.operators
        d, solution = operators.dimension, point.solution  # all ranks must ask for it
        matrices = np.zeros((4, self._timeline.count, d, d))
        for segment in objective.model.segments:
            for run in runs(segment):
                first = run.start - segment.start
                loads, basis = self._basis(
                    solution.at_steps(segment, self._inputs.equation.name)[
                        first : first + len(run) + 1
                    ]
                )
                now, out = basis[1:], matrices[:, run.start - 1 : run.stop - 1]
                out[0] = _products(now, self._implicit(_rows(now)))
                out[1] = _products(now, self._memory(_rows(basis[:-1])))
                out[2] = _products(now, loads[1:])
                for term in (term for term in objective.state_costs if isinstance(term, Misfit)):
                    if (
                        weights := np.sum([s.weights.of(run) for s in term.summands], axis=0)
                    ).any():
                        out[3] += weights[:, None, None] * _products(now, term.norm(_rows(now)))
        return operators.grid.ranks.sum(matrices)

    def _basis(self, states: Floats) -> tuple[Floats, Floats]:
        """For each state and axis, what a unit flow does to it, and a smoothed unit response."""
        objective, operators = self._inputs.objective, self._inputs.operators
        equation = self._inputs.equation
        moving = [entry.term for entry in equation.entries if VELOCITY in entry.term.reads]
        loads = np.zeros((len(states), operators.dimension, states.shape[1]))
        for axis, direction in enumerate(np.eye(operators.dimension)):
            velocity = objective.space.velocity(direction)
            for y, load in zip(states, loads[:, axis], strict=True):
                at = equation.at_rest(y)
                for term in moving:
                    term.add_tangent(at, VELOCITY, velocity, -1.0, load)
        basis = np.empty_like(loads)
        self._smoother.solve_rows(_rows(loads), _rows(basis))
        return loads, basis * self._inputs.shift


def _rows(array: Floats) -> Floats:
    return array.reshape(array.shape[0] * array.shape[1], array.shape[2])


def _products(basis: Floats, duals: Floats) -> Floats:
    return basis @ duals.reshape(basis.shape).transpose(0, 2, 1)
