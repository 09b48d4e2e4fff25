"""Builds the parts of a discrete problem and connects them."""

from dataclasses import dataclass

from bcp_dolfinx.control.field import FieldFlows
from bcp_dolfinx.control.metric import SmoothMetric
from bcp_dolfinx.control.space import ControlSpace
from bcp_dolfinx.control.uniform import UniformFlows
from bcp_dolfinx.costs import terms
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.meshing.levels import Levels
from bcp_dolfinx.meshing.simplex import SimplexMesh
from bcp_dolfinx.meshing.sources import Sampler, given_mesh
from bcp_dolfinx.objective import ReducedObjective
from bcp_dolfinx.parallel.grid import Grid, Ranks
from bcp_dolfinx.parallel.series import Pool
from bcp_dolfinx.parallel.timeline import Timeline
from bcp_dolfinx.pde.advection import Advection
from bcp_dolfinx.pde.conservative import ConservativeAdvection
from bcp_dolfinx.pde.convective import ConvectiveAdvection
from bcp_dolfinx.pde.crank_nicolson import CrankNicolson
from bcp_dolfinx.pde.data import BoundaryConditions, EquationData, Tabulator, assign_facets
from bcp_dolfinx.pde.operators import Operators
from bcp_dolfinx.pde.scheme import Scheme
from bcp_dolfinx.pde.semi_implicit import SemiImplicit
from bcp_dolfinx.pde.stability import Stability
from bcp_dolfinx.pde.sweeps import Sweeps
from bcp_dolfinx.planning.choose import Machine, choose_plan
from bcp_dolfinx.planning.plan import Plan
from bcp_dolfinx.planning.sizes import Sizes
from bcp_dolfinx.precondition.setting import Setting
from bcp_dolfinx.problem import Problem, interval_count

SCHEMES: dict[str, type[SemiImplicit | CrankNicolson]] = {
    "semi-implicit": SemiImplicit,
    "crank-nicolson": CrankNicolson,
}


@dataclass(frozen=True)
class Blueprint:
    """All that is known before the expensive part of the set-up."""

    problem: Problem
    mesh: SimplexMesh
    sizes: Sizes
    plan: Plan
    budget: float
    idle_ranks: int = 0
    """Launched, but asleep for want of cores. They count as time groups that own no steps."""

    @property
    def layout(self) -> dict[str, int]:
        space, idle = self.plan.space_ranks, self.idle_ranks
        counts = {"space": space, "time": self.plan.time_groups + idle // space}
        return counts | {"idle": idle} if idle else counts


def draw_up(
    problem: Problem, ranks: Ranks, time_groups: int | None = None, *, optimise: bool = True
) -> Blueprint:
    with ranks.watch.together():
        if not isinstance(problem, Problem):
            raise InputError(f"expected a Problem, not {type(problem).__name__}: see load_problem")
    machine, sizes = Machine(ranks), Sizes.of_grid(problem)
    if sizes.dimension:
        with ranks.watch.together():  # a grid that is far too large must not even be built
            choose_plan(problem, sizes, machine, time_groups, optimise)
    mesh = given_mesh(problem, ranks)
    with ranks.watch.together():
        problem.check_dimension(mesh.dimension)
        assign_facets(problem, mesh)
        sizes = Sizes.of_mesh(problem, mesh)
        plan = choose_plan(problem, sizes, machine, time_groups, optimise)
    return Blueprint(problem, mesh, sizes, plan, machine.budget(problem))


class Model:
    def __init__(self, blueprint: Blueprint, ranks: Ranks) -> None:
        self.problem = problem = blueprint.problem
        self.plan = plan = blueprint.plan
        self.grid = grid = Grid(ranks, plan.time_groups)
        time, cost = problem.time, problem.cost
        intervals = interval_count(problem)
        self.timeline = Timeline(time.end, time.steps, intervals, grid.time.size, grid.time.rank)
        self.levels = Levels.from_coarse(blueprint.mesh, problem.mesh.refine)
        self.operators = operators = Operators(self.levels, grid)
        self.part = operators.part
        self.boundary = BoundaryConditions(problem, operators)
        scheme_type = SCHEMES[time.scheme]

        # Data comes before any factorisation, so that bad input is refused quickly.
        with ranks.watch.together():
            self.sampler = Sampler(problem, blueprint.mesh.bounds)
        table = Tabulator(self.sampler, self.timeline, self.part.points, plan.store_data)
        with ranks.watch.together():
            data = EquationData(problem, operators, self.boundary, table, scheme_type.centre)
            misfits = terms.misfit_terms(cost, table, scheme_type.centre, operators, plan.direct)

        with ranks.watch.together():
            self.scheme: Scheme = scheme_type(
                operators,
                self._advection(),
                problem.equation,
                self.timeline.dt,
                self.boundary.fixed,
                plan.direct,
            )
            self.space = self._control_space()
        sweeps = Sweeps(grid, self.timeline, self.scheme, data, plan.segment)
        beta, gamma = cost.smoothness_weight, cost.steadiness_weight
        needs_metric = (beta or gamma) and plan.method != "none"
        rows = len(self.timeline.intervals)
        self.objective = ReducedObjective(
            self.space,
            sweeps,
            terms.effort_terms(cost, self.space, grid, self.timeline),
            misfits,
            Stability(sweeps, self.part, problem.equation, problem.control.walls != "open"),
            Pool(rows, self.space.width, plan.vectors_in_memory, problem.solver.scratch),
            SmoothMetric(self.space, grid, self.timeline, beta, gamma) if needs_metric else None,
        )

    @property
    def setting(self) -> Setting:
        states = self.operators.unknowns.without(self.boundary.fixed)
        return Setting(self.problem, self.plan, self.objective, self.operators, states)

    def _advection(self) -> Advection:
        closed = self.problem.control.walls != "open"
        if closed or self.problem.time.scheme != "semi-implicit":
            return ConservativeAdvection(self.operators, closed)
        return ConvectiveAdvection(self.part)

    def _control_space(self) -> ControlSpace:
        control, plan = self.problem.control, self.plan
        if control.kind == "uniform":
            return UniformFlows(self.operators)
        return FieldFlows(self.operators, control.walls, plan.projection, plan.direct)
