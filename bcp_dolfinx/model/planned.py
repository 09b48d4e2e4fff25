"""All that is known of a problem before the expensive part of its set-up."""

from dataclasses import dataclass
from pathlib import Path

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.geometry import problem_mesh
from bcp_dolfinx.mesh.levels import Levels
from bcp_dolfinx.mesh.simplex import SimplexMesh
from bcp_dolfinx.mesh.sources import Sampler
from bcp_dolfinx.model.planning.memory import MemoryModel
from bcp_dolfinx.model.planning.selection import HEADROOM, Machine, choose_strategy
from bcp_dolfinx.model.planning.sizes import Sizes
from bcp_dolfinx.model.planning.strategy import Strategy
from bcp_dolfinx.problem import Problem, require_goal
from bcp_dolfinx.runtime.grid import Ranks
from bcp_dolfinx.space.domain import Domain
from bcp_dolfinx.spectral.refusals import refuse_unserved, refuse_unserved_walls


@dataclass(frozen=True)
class PlannedProblem:
    problem: Problem
    mesh: SimplexMesh
    """As the user gave it, before `mesh.refine`."""
    domain: Domain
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

    @property
    def spare_bytes(self) -> float:
        """What a rank's budget has left at the peak of the run."""
        return HEADROOM * self.budget - MemoryModel(self.problem, self.sizes, self.strategy).peak


def plan_problem(
    problem: Problem,
    ranks: Ranks,
    time_groups: int | None = None,
    *,
    optimise: bool = True,
    mesh: SimplexMesh | Path | None = None,
) -> PlannedProblem:
    """`mesh` stands in for the problem's own. A path is where a result folder may keep one."""
    with ranks.watch.together():
        if not isinstance(problem, Problem):
            raise InputError(f"expected a Problem, not {type(problem).__name__}: see load_problem")
        if optimise:
            require_goal(problem)
        refuse_unserved(problem)
    machine, sizes = Machine(ranks), Sizes.of_grid(problem)
    if sizes.dimension:
        with ranks.watch.together():  # a grid that is far too large must not even be built
            choose_strategy(problem, sizes, machine, time_groups, optimise)
    if not isinstance(mesh, SimplexMesh):
        mesh = problem_mesh(problem, ranks, mesh)
    with ranks.watch.together():
        problem.check_dimension(mesh.dimension)
        sizes = Sizes.of_mesh(problem, mesh)
        strategy = choose_strategy(problem, sizes, machine, time_groups, optimise)
    with ranks.watch.together():
        sampler = Sampler(problem, mesh.bounds)
        levels = Levels(mesh, problem.mesh.refine, problem.mesh.periodic or ())
        domain = Domain(problem, levels, sampler)
        refuse_unserved_walls(domain)
    return PlannedProblem(problem, mesh, domain, sizes, strategy, machine.budget(problem))
