"""Builds the spaces, the terms and the model of a planned problem."""

from bcp_dolfinx.control.field import FieldFlows
from bcp_dolfinx.control.none import NoFlow
from bcp_dolfinx.control.space import ControlSpace
from bcp_dolfinx.control.uniform import UniformFlows
from bcp_dolfinx.engine.rules import Clock, rule_of
from bcp_dolfinx.engine.scheme import Scheme
from bcp_dolfinx.engine.step_data import Tabulator
from bcp_dolfinx.engine.sweeps import Sweeps
from bcp_dolfinx.linalg.solver import SolverKit
from bcp_dolfinx.model.model import Model
from bcp_dolfinx.model.planned import PlannedProblem
from bcp_dolfinx.model.planning.flows import factors_flows
from bcp_dolfinx.model.quantities import Observed
from bcp_dolfinx.model.state_cost import CostInputs
from bcp_dolfinx.model.terms import STATE_COSTS
from bcp_dolfinx.physics.coefficients import Coefficients
from bcp_dolfinx.physics.equation import Equation
from bcp_dolfinx.physics.flow.assembly import Flows
from bcp_dolfinx.physics.flow.drive import Drive
from bcp_dolfinx.physics.flow.refusals import refuse_impossible_flows
from bcp_dolfinx.physics.given import Given
from bcp_dolfinx.physics.steady import refuse_idle_start, refuse_unbalanced
from bcp_dolfinx.problem import interval_count
from bcp_dolfinx.runtime.grid import Grid, Ranks
from bcp_dolfinx.runtime.timeline import Timeline
from bcp_dolfinx.space.operators import Operators
from bcp_dolfinx.space.symbols import Symbols


class AssembledProblem:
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
        self.model = Model(drive, sweeps)
        self.costs = [term for term in costs if term.has_goal]
        """The functionals that make up the cost."""

    def _space_and_drive(self, flows: Flows) -> tuple[ControlSpace, Drive]:
        if (kind := self.problem.control.kind) == "actuators":
            return flows.for_actuators()
        if kind == "force":
            return flows.for_forces()
        return flows.for_velocities(self._velocities)

    def _velocities(self) -> ControlSpace:
        if self.problem.control.kind == "none":
            return NoFlow(self.operators)
        if self.problem.control.kind == "uniform":
            return UniformFlows(self.operators)
        return FieldFlows(self.operators, self.strategy.projection)
