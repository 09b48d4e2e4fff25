"""The scenarios of a problem as the cases of its one control, side by side on teams of ranks."""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bcp_dolfinx.errors import BcpError, SolverError
from bcp_dolfinx.model.model import Solution
from bcp_dolfinx.model.planned import PlannedProblem
from bcp_dolfinx.model.planning.scenarios import scenario_strategy, team_count
from bcp_dolfinx.optimize.cases import Case, Cases
from bcp_dolfinx.problem import for_scenario
from bcp_dolfinx.runtime.grid import Ranks
from bcp_dolfinx.runtime.series import Series
from bcp_dolfinx.runtime.teams import Teams
from bcp_dolfinx.space.domain import Domain
from bcp_dolfinx.space.operators import Operators

if TYPE_CHECKING:
    from bcp_dolfinx.optimize.discrete import DiscreteProblem


@contextmanager
def naming_scenario(name: str) -> Iterator[None]:
    try:
        yield
    except BcpError as error:
        error.args = (f"scenario {name}: {error}",)
        raise


def plan_scenario(planned: PlannedProblem, name: str, time_groups: int) -> PlannedProblem:
    """It shares the mesh, its refinement and the data of files. Not collective."""
    problem, domain = for_scenario(planned.problem, name), planned.domain
    own = Domain(problem, domain.levels, domain.sampler.for_problem(problem))
    strategy = scenario_strategy(planned.strategy, time_groups)
    return replace(planned, problem=problem, domain=own, strategy=strategy, idle_ranks=0)


def _shared(operators: Operators, domain: Domain) -> Operators | None:
    """The same spaces and matrices, less those that depend on the solids or on the boundary."""
    if type(operators) is not Operators:  # another basis has other operators
        return None
    other = copy.copy(operators)
    other.domain, other.fluid = domain, other.assembler.dx(np.flatnonzero(domain.fluid))
    for name, member in vars(Operators).items():
        if isinstance(member, cached_property) and name not in ("stiffness", "pattern"):
            vars(other).pop(name, None)
    return other


class Scenarios(Cases):
    """The whole problem keeps the control on all ranks, and the teams take turns at the scenarios.

    Attributes:
        own: the plans and the discrete problems of this team's scenarios, by index.
    """

    def __init__(
        self,
        case: Case,
        planned: PlannedProblem,
        build: Callable[[PlannedProblem, Ranks, Operators | None], "DiscreteProblem"],
        operators: Operators,
    ) -> None:
        """`case` and `operators` are the whole problem's."""
        super().__init__(case, problem := planned.problem)
        grid, timeline = case.model.grid, case.model.timeline
        self.names = [scenario.name for scenario in problem.scenario]
        self.problems = [for_scenario(problem, name) for name in self.names]
        weights = np.array([scenario.weight for scenario in problem.scenario])
        self.weights = weights / weights.sum()
        self.teams = teams = Teams(grid, timeline.intervals, team_count(problem, grid.time.size))
        self.own: dict[int, tuple[PlannedProblem, DiscreteProblem]] = {}
        like = operators if teams.count == 1 else None
        with teams.apart():
            for index in range(teams.number, len(self.names), teams.count):
                with naming_scenario(self.names[index]):
                    with teams.ranks.watch.together():
                        groups = teams.ranks.comm.size // grid.space.size
                        plan = plan_scenario(planned, self.names[index], groups)
                    discrete = build(plan, teams.ranks, like and _shared(like, plan.domain))
                self.own[index], like = (plan, discrete), discrete.operators
                if not np.array_equal(discrete.part.keys, operators.part.keys):
                    raise SolverError("the partitioner cut the mesh differently for a scenario")
        self._first = next(iter(self.own.values()))[1]

    def each[T](
        self,
        work: Callable[[int, Case, Any, Any], T],
        primal: Series | None = None,
        dual: Series | None = None,
    ) -> list[T]:
        teams, is_apart = self.teams, self.teams.count > 1
        given = primal and self.spread(primal)
        out = self._first.objective.pool.zeros() if is_apart and dual else dual
        results = {}
        with teams.apart():
            for index, (_, discrete) in self.own.items():
                sweeps, before = discrete.model.sweeps, discrete.model.sweeps.count
                with naming_scenario(self.names[index]):
                    results[index] = work(index, discrete.case, given, out), sweeps.count - before
        if is_apart and out and dual:
            teams.add_up(out, dual, self._first.timeline.intervals)
        found = teams.gathered(results)
        self.case.model.sweeps.count += sum(sweeps for _, sweeps in found)
        return [result for result, _ in found]

    def shown(self, control: Series, solutions: Mapping[int, Solution]) -> Solution:
        """That of the first scenario, solved again on all the ranks."""
        return self.case.model.solve(self.case.controls(control), self.case.costs)

    def spread(self, primal: Series) -> Series:
        """The same series on this team's grid. Collective on all the ranks."""
        if self.teams.count == 1:
            return primal
        self.teams.spread(
            primal, out := self._first.objective.pool.empty(), self._first.timeline.intervals
        )
        return out
