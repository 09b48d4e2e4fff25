"""Builds the parts of a discrete problem and connects them."""

from dataclasses import dataclass

from bcp_dolfinx.control.field import FieldFlows
from bcp_dolfinx.control.metric import SmoothMetric
from bcp_dolfinx.control.space import ControlSpace
from bcp_dolfinx.control.uniform import UniformFlows
from bcp_dolfinx.costs import terms
from bcp_dolfinx.costs.objective import ReducedObjective
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.meshing.levels import Levels
from bcp_dolfinx.meshing.simplex import SimplexMesh
from bcp_dolfinx.meshing.sources import Sampler, given_mesh
from bcp_dolfinx.parallel.grid import Grid, Ranks
from bcp_dolfinx.parallel.series import Pool
from bcp_dolfinx.parallel.timeline import Timeline
from bcp_dolfinx.pde.advection import Advection
from bcp_dolfinx.pde.conservative import ConservativeAdvection
from bcp_dolfinx.pde.convective import ConvectiveAdvection
from bcp_dolfinx.pde.crank_nicolson import CrankNicolson
from bcp_dolfinx.pde.operators import Operators
from bcp_dolfinx.pde.scheme import Scheme
from bcp_dolfinx.pde.semi_implicit import SemiImplicit
from bcp_dolfinx.pde.stability import Stability
from bcp_dolfinx.pde.step_data import BoundaryConditions, EquationData, Tabulator, assign_facets
from bcp_dolfinx.pde.sweeps import Sweeps
from bcp_dolfinx.planning.selection import Machine, choose_strategy
from bcp_dolfinx.planning.sizes import Sizes
from bcp_dolfinx.planning.strategy import Strategy
from bcp_dolfinx.precondition.inputs import HessianInputs
from bcp_dolfinx.problem import Problem, interval_count

SCHEMES: dict[str, type[SemiImplicit | CrankNicolson]] = {
    "semi-implicit": SemiImplicit,
    "crank-nicolson": CrankNicolson,
}


@dataclass(frozen=True)
class PlannedProblem:
    """All that is known before the expensive part of the set-up."""

    problem: Problem
    mesh: SimplexMesh
    sizes: Sizes
    strategy: Strategy
    budget: float
    idle_ranks: int = 0
    """Launched, but asleep for want of cores. They count as time groups that own no steps."""

    @property
    def layout(self) -> dict[str, int]:
        space, idle = self.strategy.space_ranks, self.idle_ranks
        counts = {"space": space, "time": self.strategy.time_groups + idle // space}
        return counts | {"idle": idle} if idle else counts


def plan_problem(
    problem: Problem, ranks: Ranks, time_groups: int | None = None, *, optimise: bool = True
) -> PlannedProblem:
    with ranks.watch.together():
        if not isinstance(problem, Problem):
            raise InputError(f"expected a Problem, not {type(problem).__name__}: see load_problem")
    machine, sizes = Machine(ranks), Sizes.of_grid(problem)
    if sizes.dimension:
        with ranks.watch.together():  # a grid that is far too large must not even be built
            choose_strategy(problem, sizes, machine, time_groups, optimise)
    mesh = given_mesh(problem, ranks)
    with ranks.watch.together():
        problem.check_dimension(mesh.dimension)
        assign_facets(problem, mesh)
        sizes = Sizes.of_mesh(problem, mesh)
        strategy = choose_strategy(problem, sizes, machine, time_groups, optimise)
    return PlannedProblem(problem, mesh, sizes, strategy, machine.budget(problem))


class DiscreteProblem:
    def __init__(self, planned: PlannedProblem, ranks: Ranks) -> None:
        self.problem = problem = planned.problem
        self.strategy = strategy = planned.strategy
        self.grid = grid = Grid(ranks, strategy.time_groups)
        time, cost = problem.time, problem.cost
        intervals = interval_count(problem)
        self.timeline = Timeline(time.end, time.steps, intervals, grid.time.size, grid.time.rank)
        self.levels = Levels.from_coarse(planned.mesh, problem.mesh.refine)
        self.operators = operators = Operators(self.levels, grid)
        self.part = operators.part
        self.boundary = BoundaryConditions(problem, operators)
        scheme_type = SCHEMES[time.scheme]

        # Data comes before any factorisation, so that bad input is refused quickly.
        with ranks.watch.together():
            self.sampler = Sampler(problem, planned.mesh.bounds)
        table = Tabulator(self.sampler, self.timeline, self.part.points, strategy.store_data)
        with ranks.watch.together():
            data = EquationData(problem, operators, self.boundary, table, scheme_type.centre)
            misfits = terms.misfit_terms(
                cost, table, scheme_type.centre, operators, strategy.direct
            )

        with ranks.watch.together():
            self.scheme: Scheme = scheme_type(
                operators,
                self._advection(),
                problem.equation,
                self.timeline.dt,
                self.boundary.fixed,
                strategy.direct,
            )
            self.space = self._control_space()
        sweeps = Sweeps(grid, self.timeline, self.scheme, data, strategy.segment)
        beta, gamma = cost.smoothness_weight, cost.steadiness_weight
        needs_metric = (beta or gamma) and strategy.method != "none"
        rows = len(self.timeline.intervals)
        self.objective = ReducedObjective(
            self.space,
            sweeps,
            terms.effort_terms(cost, self.space, grid, self.timeline),
            misfits,
            Stability(sweeps, self.part, problem.equation, problem.control.walls != "open"),
            Pool(rows, self.space.width, strategy.vectors_in_memory, problem.solver.scratch),
            SmoothMetric(self.space, grid, self.timeline, beta, gamma) if needs_metric else None,
        )

    @property
    def hessian_inputs(self) -> HessianInputs:
        states = self.operators.unknowns.without(self.boundary.fixed)
        return HessianInputs(self.problem, self.strategy, self.objective, self.operators, states)

    def _advection(self) -> Advection:
        closed = self.problem.control.walls != "open"
        if closed or self.problem.time.scheme != "semi-implicit":
            return ConservativeAdvection(self.operators, closed)
        return ConvectiveAdvection(self.part)

    def _control_space(self) -> ControlSpace:
        control, strategy = self.problem.control, self.strategy
        if control.kind == "uniform":
            return UniformFlows(self.operators)
        return FieldFlows(self.operators, control.walls, strategy.projection, strategy.direct)
