"""Builds the parts of a discrete problem and connects them."""

from collections.abc import Callable

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.amplitudes import Amplitudes
from bcp_dolfinx.control.field import FieldFlows
from bcp_dolfinx.control.force import Forces
from bcp_dolfinx.control.metric import SmoothMetric
from bcp_dolfinx.control.space import ControlSpace
from bcp_dolfinx.control.uniform import UniformFlows
from bcp_dolfinx.costs.effort import effort_terms
from bcp_dolfinx.costs.objective import ReducedObjective
from bcp_dolfinx.costs.quantities import Observed
from bcp_dolfinx.costs.state_cost import CostInputs
from bcp_dolfinx.costs.terms import STATE_COSTS
from bcp_dolfinx.discrete.planned import PlannedProblem
from bcp_dolfinx.elements.operators import Operators
from bcp_dolfinx.elements.symbols import Symbols
from bcp_dolfinx.flow.assembly import Flows
from bcp_dolfinx.flow.drive import Drive
from bcp_dolfinx.flow.refusals import refuse_impossible_flows
from bcp_dolfinx.linalg.solver import SolverKit
from bcp_dolfinx.parallel.grid import Grid, Ranks
from bcp_dolfinx.parallel.series import Pool, Series
from bcp_dolfinx.parallel.timeline import Timeline
from bcp_dolfinx.pde.coefficients import Coefficients
from bcp_dolfinx.pde.equation import Equation
from bcp_dolfinx.pde.given import Given
from bcp_dolfinx.pde.rules import Clock, rule_of
from bcp_dolfinx.pde.scheme import Scheme
from bcp_dolfinx.pde.stability import Stability
from bcp_dolfinx.pde.steady import refuse_idle_start, refuse_unbalanced
from bcp_dolfinx.pde.step_data import Tabulator
from bcp_dolfinx.pde.sweeps import Sweeps
from bcp_dolfinx.planning.flows import factors_flows
from bcp_dolfinx.precondition.inputs import HessianInputs
from bcp_dolfinx.problem import interval_count


class DiscreteProblem:
    def __init__(self, planned: PlannedProblem, ranks: Ranks) -> None:
        self.problem = problem = planned.problem
        self.strategy = strategy = planned.strategy
        self.domain = domain = planned.domain
        self.levels, self.sampler, together = domain.levels, domain.sampler, ranks.watch.together
        self.grid = grid = Grid(ranks, strategy.time_groups)
        time, intervals = problem.time, interval_count(problem)
        self.timeline = Timeline(time.end, time.steps, intervals, grid.time.size, grid.time.rank)
        self.clock = clock = Clock(rule_of(problem), self.timeline)
        self.operators = Operators(domain, grid, SolverKit(strategy.direct, strategy.tuned))
        self.part, self.symbols = self.operators.part, Symbols(self.operators)

        # Data comes before any factorisation, so that bad input is refused quickly.
        with together():
            refuse_impossible_flows(domain)
        with together():
            coefficients = Coefficients(self.symbols, [0.0, *map(clock.time, clock.ticks)])
        capacity = coefficients.capacity
        with together():
            self.given = given = Given(self.operators, clock, strategy.store_data, capacity)
        with together():
            self.equation = equation = Equation(self.symbols, coefficients)
        with together():
            table = Tabulator(self.sampler, self.timeline, self.part.points, strategy.store_data)
            inputs = CostInputs(equation, given, clock, table)
            costs = [term for make in STATE_COSTS for term in make(inputs)]
        self.quantities = [term for term in costs if isinstance(term, Observed)]
        with together():
            if time.steady:
                refuse_unbalanced(equation, given, clock)
                refuse_idle_start(equation, given, clock)
            self.scheme = Scheme(equation, clock, given.fixed)
        sweeps = Sweeps(grid, self.scheme, given, strategy.segment)
        direct = factors_flows(problem, planned.sizes, strategy)
        flows = Flows(self.symbols, clock, sweeps.segments, direct, strategy.store_data)
        self.space, drive = self._space_and_drive(flows)
        self.flow_doubts = list(drive.doubts)
        """Where making a given flow admissible changed it much."""
        rows = len(self.timeline.intervals)
        self.objective = ReducedObjective(
            self.space,
            drive,
            sweeps,
            effort_terms(problem.cost, self.space, grid, self.timeline),
            [term for term in costs if term.has_goal],
            Stability(sweeps),
            Pool(rows, self.space.width, strategy.vectors_in_memory, problem.solver.scratch),
            self._metric(),
        )

    @property
    def hessian_inputs(self) -> HessianInputs:
        states = self.operators.unknowns.without(self.given.fixed)
        return HessianInputs(self.problem, self.strategy, self.objective, self.operators, states)

    def control_from(self, values: Callable[[int], Floats]) -> Series:
        """From its own values in each step: (k,) amplitudes, or an (n, d) force or velocity."""
        if not isinstance(self.space, Amplitudes | Forces):
            return self.nearest_control(values)
        timeline, control = self.timeline, self.objective.pool.empty()
        with self.grid.ranks.watch.together():
            for row, interval in enumerate(timeline.intervals):
                steps = timeline.steps_of(range(interval, interval + 1))
                mean = sum(values(step).ravel() for step in steps) / len(steps)
                control.write(slice(row, row + 1), np.where(self.space.unknowns.active, mean, 0))
        return control

    def nearest_control(self, velocity: Callable[[int], Floats]) -> Series:
        """The admissible control nearest to a flow, given as an (n, d) array for each step."""
        if isinstance(space := self.space, Amplitudes | Forces):
            return self.control_from(lambda step: space.nearest(velocity(step)))
        timeline, dual = self.timeline, self.objective.pool.zeros()
        with self.grid.ranks.watch.together():
            for step in timeline.steps:
                row = timeline.row_of(step)
                with dual.edit(slice(row, row + 1)) as out, self.space.adding_to(out[0]) as nodal:
                    nodal += timeline.dt * (self.operators.fluid_mass @ velocity(step)).ravel()
        return self.objective.riesz(dual)

    def _space_and_drive(self, flows: Flows) -> tuple[ControlSpace, Drive]:
        if (kind := self.problem.control.kind) == "actuators":
            return flows.for_actuators()
        if kind == "force":
            return flows.for_forces()
        return flows.for_velocities(self._velocities)

    def _velocities(self) -> ControlSpace:
        if self.problem.control.kind == "uniform":
            return UniformFlows(self.operators)
        return FieldFlows(self.operators, self.strategy.projection)

    def _metric(self) -> SmoothMetric | None:
        cost, size = self.problem.cost, float(np.ptp(self.domain.mesh.bounds, axis=0).max())
        beta, gamma = cost.smoothness_weight, cost.steadiness_weight
        if not (beta or gamma) or self.strategy.method == "none":
            return None
        alpha = cost.control_weight or beta / size**2 + gamma / self.timeline.end**2
        return SmoothMetric(self.space, self.grid, self.timeline, beta / alpha, gamma / alpha)
