"""An assembled problem with its controls and its reduced cost."""

from collections.abc import Callable

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.effort import effort_terms
from bcp_dolfinx.control.metric import SmoothMetric
from bcp_dolfinx.control.space import RowMap
from bcp_dolfinx.control.variables import Variables
from bcp_dolfinx.model.assembled import AssembledProblem
from bcp_dolfinx.model.planned import PlannedProblem
from bcp_dolfinx.model.water import water_balances
from bcp_dolfinx.optimize.cases import Case, Cases
from bcp_dolfinx.optimize.constraints.requirement import requirements
from bcp_dolfinx.optimize.objective import ReducedObjective
from bcp_dolfinx.optimize.precondition.inputs import HessianInputs
from bcp_dolfinx.optimize.scenarios import Scenarios
from bcp_dolfinx.runtime.grid import Ranks
from bcp_dolfinx.runtime.series import Pool, Series
from bcp_dolfinx.space.operators import Operators


class DiscreteProblem(AssembledProblem):
    def __init__(
        self, planned: PlannedProblem, ranks: Ranks, shared: Operators | None = None
    ) -> None:
        super().__init__(planned, ranks, shared)
        problem, strategy, grid = self.problem, self.strategy, self.grid
        rows, self.spare_bytes = len(self.timeline.intervals), max(planned.spare_bytes, 0)
        self.variables = Variables(self.operators, are_physical=strategy.method == "none")
        bounded = [*self.quantities, *water_balances(self.aquifer)]
        if self.aquifer and strategy.method == "none" and problem.control.initial is None:
            self.flow_doubts += self.aquifer.rates.doubts
        bounds = requirements(bounded, self.model, self.operators, self.clock)
        self.case = Case(self.model, self.costs, self.variables, list(bounds))
        cases = Cases(self.case, problem)
        if problem.scenario:
            cases = Scenarios(self.case, planned, DiscreteProblem, self.operators)
        storage = strategy.vectors_in_memory, problem.solver.scratch
        self.objective = ReducedObjective(
            self.space,
            self.variables,
            cases,
            effort_terms(problem.cost, self.space, grid, self.timeline),
            Pool(rows, self.space.width, *storage, self.variables.size),
            self._metric(),
        )

    def at_rest(self) -> Series:
        """No control of the flow, and each variable at its initial value."""
        control = self.objective.pool.zeros()
        control.extra[:] = self.variables.joined({})
        return control

    @property
    def hessian_inputs(self) -> HessianInputs:
        states = self.operators.unknowns.without(self.equation.data.fixed)
        return HessianInputs(self.problem, self.strategy, self.objective, self.operators, states)

    def control_from(self, values: Callable[[int], Floats]) -> Series:
        """From its own values in each step: (k,) amplitudes, or an (n, d) force or velocity."""
        return self._from_means(values, self.space.from_values)

    def nearest_control(self, velocity: Callable[[int], Floats]) -> Series:
        """The admissible control nearest to a flow, given as an (n, d) array for each step."""
        return self._from_means(velocity, self.space.nearest)

    def _from_means(self, values: Callable[[int], Floats], convert: RowMap) -> Series:
        timeline, control = self.timeline, self.objective.pool.empty()

        def mean(interval: int) -> Floats:
            steps = timeline.steps_of(range(interval, interval + 1))
            return np.asarray(sum(values(step).ravel() for step in steps) / len(steps))

        ranks, blocks = self.grid.ranks, list(control.blocks())
        for k in range(int(ranks.max(len(blocks)))):
            with ranks.watch.together():  # a fault must be known before the collective `convert`
                means = [np.array([*map(mean, timeline.intervals[r])]) for r in blocks[k : k + 1]]
            with ranks.watch.together():
                for values_of_block in means:
                    control.write(blocks[k], convert(values_of_block))
        return control

    def _metric(self) -> SmoothMetric | None:
        cost, size = self.problem.cost, float(np.ptp(self.domain.mesh.bounds, axis=0).max())
        beta, gamma = cost.smoothness_weight, cost.steadiness_weight
        if not (beta or gamma) or self.strategy.method == "none":
            return None
        alpha = cost.control_weight or beta / size**2 + gamma / self.timeline.end**2
        return SmoothMetric(self.space, self.grid, self.timeline, beta / alpha, gamma / alpha)
