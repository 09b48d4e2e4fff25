"""Builds the spaces, the equations and the model of a planned problem."""

from bcp_dolfinx.control.none import NoFlow
from bcp_dolfinx.control.space import ControlSpace
from bcp_dolfinx.control.uniform import UniformFlows
from bcp_dolfinx.engine.rules import Clock, rule_of
from bcp_dolfinx.engine.step_data import Tabulator
from bcp_dolfinx.engine.system import Schedule, System
from bcp_dolfinx.linalg.selection import SolverKit
from bcp_dolfinx.model.bases import BASES
from bcp_dolfinx.model.costs import FUNCTIONALS
from bcp_dolfinx.model.functional import Ingredients
from bcp_dolfinx.model.model import Model
from bcp_dolfinx.model.observed import Observed
from bcp_dolfinx.model.planned import PlannedProblem
from bcp_dolfinx.model.planning.flows import factors_flows
from bcp_dolfinx.physics.coefficients import Coefficients
from bcp_dolfinx.physics.darcy.aquifer import Aquifer
from bcp_dolfinx.physics.darcy.exchange import Exchange
from bcp_dolfinx.physics.darcy.flows import DarcyFlows
from bcp_dolfinx.physics.equation import Equation
from bcp_dolfinx.physics.flow import stiffness
from bcp_dolfinx.physics.flow.refusals import has_flows, refuse_impossible_flows
from bcp_dolfinx.physics.kinetics import Kinetics
from bcp_dolfinx.physics.names import CONTROL
from bcp_dolfinx.physics.steady import refuse_idle_start, refuse_unbalanced
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.terms.context import Context, Fluxes
from bcp_dolfinx.problem import interval_count
from bcp_dolfinx.runtime.grid import Grid, Ranks
from bcp_dolfinx.runtime.timeline import Timeline
from bcp_dolfinx.space.operators import Operators
from bcp_dolfinx.space.patterns import Patterns


class AssembledProblem:
    """Collective.

    Attributes:
        equations: by species.
        space: of the flow's control.
        costs: the functionals that make up the cost.
        flow_doubts: where making a given flow admissible changed it much.
    """

    def __init__(
        self, planned: PlannedProblem, ranks: Ranks, shared: Operators | None = None
    ) -> None:
        """`shared` are the operators of the same mesh on these ranks, if they exist already."""
        self.problem = problem = planned.problem
        self.strategy = strategy = planned.strategy
        self.domain = domain = planned.domain
        self.levels, self.sampler, together = domain.levels, domain.sampler, ranks.watch.together
        self.grid = grid = shared.grid if shared else Grid(ranks, strategy.time_groups)
        time, intervals = problem.time, interval_count(problem)
        self.timeline = Timeline(time.end, time.steps, intervals, grid.time.size, grid.time.rank)
        self.clock = clock = Clock(rule_of(problem), self.timeline, time.periodic)
        self._basis = basis = BASES[problem.mesh.basis]
        kit = SolverKit(strategy.direct, strategy.tuned)
        self.operators = shared or basis.operators(domain, grid, kit)
        self.part, self.symbols = self.operators.part, Symbols(self.operators, clock)

        # Data come before any factorisation, so that bad input is refused quickly.
        with together():
            refuse_impossible_flows(domain)
        self.aquifer = Aquifer(self.symbols) if problem.flow.model == "darcy" else None
        self.equations = self._equations()
        self.symbols.is_flow_implicit = stiffness.is_stiff(self.symbols, [*self.equations.values()])
        patterns, direct = Patterns(self.operators), factors_flows(problem, planned.sizes, strategy)
        storage = strategy.segment, direct, strategy.store_data
        if self.aquifer is None:
            flows = basis.flows(self.symbols, patterns, self._velocities, *storage)
        else:
            flows = DarcyFlows(self.aquifer, self._velocities())
        self.space, self.flow_doubts = flows.space, list(flows.doubts)
        with together():
            table = Tabulator(self.sampler, self.timeline, self.part.points, strategy.store_data)
            given = Ingredients(self.symbols, self.equations, flows, table)
        functionals, makers = [], (one for make in FUNCTIONALS for one in make(given))
        while True:
            with together():  # one's fault must be known before the next assembles anything
                if (made := next(makers, None)) is None:
                    break
            functionals.append(made)
        self.quantities = [one for one in functionals if isinstance(one, Observed)]
        self.costs = [one for one in functionals if one.has_goal]

        equations = list(self.equations.values())
        fields = [*flows.fields, *(one.field for one in equations)]
        system = System(clock, fields, self.symbols.inputs, self._schedules())
        with together():
            unknowns = [*flows.unknowns, *equations]
            sweeps = basis.sweeps(self.operators, patterns, system, unknowns, planned)
        self.model = Model(sweeps, flows, equations, basis.stability(equations))

    @property
    def equation(self) -> Equation:
        """Of the first mobile species."""
        return self.equations[self.domain.species]

    def _equations(self) -> dict[str, Equation]:
        problem, clock, together = self.problem, self.clock, self.grid.ranks.watch.together
        views = {name: self.symbols.of(name) for name in self.symbols.species}
        times, store = [0.0, *map(clock.time, clock.substeps)], self.strategy.store_data
        coefficients, data, equations = {}, {}, {}
        for name, s in views.items():
            with together():
                coefficients[name] = Coefficients(s, times)
            with together():
                data[name] = self._basis.data(s, store, coefficients[name].capacity)
        with together():
            kinetics = Kinetics(self.symbols, coefficients, data)
        is_still = problem.control.kind == "none" and not has_flows(problem)
        fluxes = None if is_still else Fluxes(self.operators)
        for name, s in views.items():
            exchange = None
            if self.aquifer is not None:
                s.velocity, exchange = self.aquifer.head.flux, Exchange(s, self.aquifer)
            with together():
                equations[name] = self._basis.equation(
                    s, Context(coefficients[name], data[name], kinetics, fluxes, exchange)
                )
        for equation in equations.values() if problem.time.steady else ():
            with together():
                refuse_unbalanced(equation)
                refuse_idle_start(equation)
        return equations

    def _schedules(self) -> dict[str, Schedule]:
        timeline = self.timeline
        schedules = {CONTROL: Schedule(timeline.row_of, timeline.interval_count)}
        for one in self.problem.variable:
            count = (one.intervals or timeline.interval_count) if one.in_time else 1
            schedules[one.name] = Schedule(
                Timeline(timeline.end, timeline.count, count).interval_of, count
            )
        return schedules

    def _velocities(self) -> ControlSpace:
        if self.problem.control.kind == "uniform":
            return UniformFlows(self.operators)
        if self.problem.control.kind == "none":
            return NoFlow(self.operators)
        return self._basis.field_control(self.operators, self.strategy.projection)
