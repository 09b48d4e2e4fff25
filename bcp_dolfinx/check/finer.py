"""The same problem on a finer grid, with the same parts."""

from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Indices, Mask
from bcp_dolfinx.check.doubt import Cure
from bcp_dolfinx.mesh.levels import Levels
from bcp_dolfinx.mesh.simplex import SimplexMesh
from bcp_dolfinx.model.planned import PlannedProblem
from bcp_dolfinx.model.planning.machine import MEGABYTE
from bcp_dolfinx.model.planning.selection import Machine, choose_strategy
from bcp_dolfinx.model.planning.sizes import Sizes
from bcp_dolfinx.model.planning.strategy import Strategy
from bcp_dolfinx.problem import Formula, Problem, interval_count
from bcp_dolfinx.runtime.series import BLOCK
from bcp_dolfinx.space.domain import Domain

# With fewer flows to project than this, factoring the saddle-point system does not pay.
_WORTH_A_FACTOR = 12


class Finer(NamedTuple):
    """Whether the cells are halved, and whether the steps are."""

    space: bool
    time: bool
    method: Cure = MappingProxyType({})
    """Further keys of `[time]`, `[equation]` and `[[species]]`."""


class Outline(NamedTuple):
    """A replay's plan, for which nothing large has been built."""

    problem: Problem
    sizes: Sizes
    strategy: Strategy


def outline(planned: PlannedProblem, finer: Finer, machine: Machine, budget: float) -> Outline:
    """Raises an InputError if it does not fit in the budget."""
    problem, before = planned.problem, planned.problem.time.steps
    steps, intervals = problem.time.steps * (1 + finer.time), problem.control.intervals
    if intervals and has_uneven_intervals(problem):
        intervals = problem.time.steps  # with more steps, their ends would be rounded otherwise
    is_cheap = interval_count(problem) < _WORTH_A_FACTOR and problem.solver.projection == "auto"
    problem = _varied(
        problem,
        mesh={"refine": problem.mesh.refine + finer.space},
        time={"steps": steps},
        control={"intervals": intervals},
        solver={"memory_mb": budget / MEGABYTE, "projection": "pcg" if is_cheap else "auto"},
    )
    vars(problem)["variable"] = tuple(
        one.model_copy(update={"intervals": before}) if before % (one.intervals or 1) else one
        for one in problem.variable
    )
    for key, value in finer.method.items():
        table, *index, name = key.split(".")
        if index:
            entries, place = list(getattr(problem, table)), int(index[0])
            entries[place] = entries[place].model_copy(update={name: value})
            vars(problem)[table] = tuple(entries)
        else:
            problem = _varied(problem, **{table: {name: value}})
    sizes = Sizes.of_mesh(problem, planned.mesh)
    strategy = choose_strategy(problem, sizes, machine, None, optimise=False)
    # One sweep forwards needs no state, and no data, for longer than a few steps.
    return Outline(problem, sizes, replace(strategy, segment=min(strategy.segment, BLOCK)))


def has_uneven_intervals(problem: Problem) -> bool:
    return bool(problem.time.steps % interval_count(problem))


def plan_replay(
    planned: PlannedProblem, plan: Outline, moved: SimplexMesh | None = None
) -> PlannedProblem:
    """`moved` is the run's coarse mesh with other vertices."""
    levels = None if moved is None else Levels(moved, 0, plan.problem.mesh.periodic)
    domain = _SameParts(plan.problem, planned.domain, levels)
    return replace(planned, domain=domain, **plan._asdict())


def _varied(problem: Problem, **tables: dict[str, object]) -> Problem:
    """Unlike `replace`, this keeps the very fields that have been read, and needs no file."""
    changed = {key: getattr(problem, key).model_copy(update=new) for key, new in tables.items()}
    varied = object.__new__(Problem)
    vars(varied).update(vars(problem) | changed)
    return varied


def _children(rows: Indices, count: int) -> Indices:
    return np.add.outer(count * rows, np.arange(count)).ravel()


class _SameParts(Domain):
    """Cells and facets belong where their parents do, though their midpoints are elsewhere."""

    def __init__(self, problem: Problem, parent: Domain, levels: Levels | None = None) -> None:
        """`levels` are the parent's with their vertices moved, if they are given."""
        self._parent, levels = parent, levels or parent.levels
        self._cuts = 1 + problem.mesh.refine - parent.problem.mesh.refine
        if self._cuts > 1:
            levels = Levels(parent.mesh, 1, problem.mesh.periodic)
        super().__init__(problem, levels, parent.sampler)

    def cells(self, where: tuple[str, ...] | None, within: Formula | None, key: str) -> Indices:
        return _children(self._parent.cells(where, within, key), self._cuts**self.mesh.dimension)

    def facets(self, where: tuple[str, ...], within: Formula | None, key: str) -> Indices:
        return _children(self._parent.facets(where, within, key), self._per_facet)

    @cached_property
    def crossed(self) -> Mask:
        return np.repeat(self._parent.crossed, self._per_facet)

    @property
    def _per_facet(self) -> int:
        return int(self._cuts ** (self.mesh.dimension - 1))
