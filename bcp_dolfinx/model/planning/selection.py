"""The fastest plan that fits the ranks and the memory at hand."""

import math
from collections.abc import Iterator
from dataclasses import replace

from mpi4py import MPI

from bcp_dolfinx.control.kinds import footprint
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.model.planning.machine import MEGABYTE, memory_of_a_rank, usable_cores
from bcp_dolfinx.model.planning.memory import MemoryModel
from bcp_dolfinx.model.planning.scenarios import team_count
from bcp_dolfinx.model.planning.sizes import Sizes
from bcp_dolfinx.model.planning.strategy import Strategy
from bcp_dolfinx.problem import Problem, flow_reads, has_bounds, interval_count
from bcp_dolfinx.problem.tables import BOUNDS
from bcp_dolfinx.runtime.grid import Ranks
from bcp_dolfinx.runtime.series import BLOCK

# Fine vertices, by dimension, up to which a factor repays the time it takes.
_SCALAR_FACTOR = {2: 1_500_000, 3: 40_000}
_SADDLE_FACTOR = {2: 300_000, 3: 6_000}
_PRECONDITIONER_FACTOR = {2: 100_000, 3: 6_000}
# In our factor, every rank inverts a dense matrix on the unknowns between the parts.
_LARGEST_INTERFACE, _MOST_PARTS = 2500, 8
# With fewer vertices than this on a rank, a distributed solve is mostly latency.
_SMALLEST_PART = {True: 2000, False: 10_000}
_MOST_FACTORS = 8
_MANY_PAIRS = 30
HEADROOM = 0.92
"""The share of a budget that an estimate may fill."""


class Machine:
    def __init__(self, ranks: Ranks) -> None:
        self.ranks: int = ranks.comm.size
        node = ranks.comm.Split_type(MPI.COMM_TYPE_SHARED)
        cores, neighbours = set().union(*node.allgather(usable_cores())), node.size
        node.Free()
        crowding, scarcity = ranks.max(
            [neighbours / len(cores), 1 / memory_of_a_rank(ranks.on_node)]
        )
        self.oversubscribed = bool(crowding > 1)
        self.memory_per_rank = float(0.85 / scarcity)

    def budget(self, problem: Problem) -> float:
        chosen = problem.solver.memory_mb
        return self.memory_per_rank if chosen is None else chosen * MEGABYTE


def choose_strategy(
    problem: Problem, sizes: Sizes, machine: Machine, time_groups: int | None, optimise: bool
) -> Strategy:
    if time_groups is not None and (time_groups < 1 or machine.ranks % time_groups):
        raise InputError(
            f"--time-groups must divide the number of ranks, {machine.ranks}, "
            f"which {time_groups} does not"
        )
    budget, smallest = machine.budget(problem), math.inf
    for solvers in _solver_choices(problem, sizes, machine, time_groups, optimise):
        for strategy in _storage_choices(problem, sizes, solvers, HEADROOM * budget):
            peak = MemoryModel(problem, sizes, strategy).peak
            if peak <= HEADROOM * budget:
                return strategy
            smallest = min(smallest, peak / HEADROOM)
    source = "this machine allows" if problem.solver.memory_mb is None else "solver.memory_mb is"
    raise InputError(
        f"the problem does not fit in memory: with {sizes.vertices:,} fine vertices and "
        f"{problem.time.steps:,} steps it needs an estimated {smallest / MEGABYTE:,.0f} MB per "
        f"rank, and {source} {budget / MEGABYTE:,.0f} MB. Lower mesh.cells, mesh.refine or "
        "time.steps, or use more memory or nodes."
    )


def _solver_choices(
    problem: Problem, sizes: Sizes, machine: Machine, time_groups: int | None, optimise: bool
) -> Iterator[Strategy]:
    """Layouts and linear solvers, from the fastest to the leanest."""
    solver, d = problem.solver, sizes.dimension
    method = "none" if not optimise else "lbfgs" if solver.method == "auto" else solver.method
    if problem.mesh.basis == "spectral":
        if time_groups not in (None, machine.ranks):
            raise InputError(
                f'--time-groups: mesh.basis = "spectral" does not split space, so it needs one '
                f"time group for each of the {machine.ranks} ranks, not {time_groups}"
            )
        strategy = Strategy(1, machine.ranks, method, d == 2, "direct", problem.time.steps)
        yield _with_preconditioner(problem, sizes, strategy)
        return
    is_projected = footprint(problem, d).is_projected
    for direct, projection in [(True, "direct"), (True, "pcg"), (False, "pcg")]:
        if solver.linear == ("iterative" if direct else "direct"):
            continue
        if solver.projection != "auto":
            projection = solver.projection
        elif projection == "direct" and sizes.vertices > _SADDLE_FACTOR[d]:
            continue
        per_vertex = d + 0.5 if is_projected else 1
        if time_groups is None:
            most = machine.ranks // team_count(problem, machine.ranks)
            parts = _space_ranks(sizes, machine, direct, per_vertex, interval_count(problem), most)
        else:
            parts = machine.ranks // time_groups
        if direct and solver.linear == "auto" and sizes.vertices > _SCALAR_FACTOR[d]:
            continue
        tuned = solver.kernels == "auto" and _suits_our_factor(sizes, parts, per_vertex)
        layout = parts, machine.ranks // parts
        strategy = Strategy(*layout, method, direct, projection, problem.time.steps, tuned)
        yield _with_preconditioner(problem, sizes, strategy)
    if time_groups is None and solver.linear != "direct":
        tuned = solver.kernels == "auto" and _suits_our_factor(sizes, machine.ranks, d + 0.5)
        projection = "direct" if solver.projection == "direct" else "pcg"
        strategy = Strategy(machine.ranks, 1, method, False, projection, problem.time.steps, tuned)
        yield _with_preconditioner(problem, sizes, strategy)


def _space_ranks(
    sizes: Sizes, machine: Machine, direct: bool, per_vertex: float, intervals: int, most: int
) -> int:
    """Only a split in space speeds up the sweeps, so go as far as it pays, up to `most`."""
    if machine.oversubscribed:  # PETSc spins while it waits, on a core that another rank needs
        return 1
    return max(
        parts
        for parts in range(1, most + 1)
        if machine.ranks % parts == 0
        and (parts == 1 or sizes.vertices >= parts * _SMALLEST_PART[direct])
        and (
            not direct
            or _suits_our_factor(sizes, parts, per_vertex)
            or parts * intervals <= machine.ranks  # further time groups would have nothing to do
        )
    )


def _suits_our_factor(sizes: Sizes, parts: int, per_vertex: float) -> bool:
    return parts <= _MOST_PARTS and per_vertex * sizes.interface(parts) <= _LARGEST_INTERFACE


def _with_preconditioner(problem: Problem, sizes: Sizes, strategy: Strategy) -> Strategy:
    wish = problem.solver.preconditioner
    is_hard = problem.solver.tolerance is None and problem.limits.given(*BOUNDS)
    if is_hard or problem.variable or has_bounds(problem):
        strategy = replace(strategy, pairs=_MANY_PAIRS)
    if strategy.method in ("cg", "none") or wish == "off":
        return strategy
    cost, control = problem.cost, footprint(problem, sizes.dimension)
    is_limited = bool(problem.limits.given(*BOUNDS))
    has_weight = cost.control_weight or (is_limited and control.is_nodal)
    is_modelled = (cost.tracking_weight or cost.terminal_weight) and has_weight
    is_passive = len(problem.species) < 2 and not flow_reads(problem)
    is_alone = not (problem.variable or problem.scenario)
    if not (is_modelled and control.has_preconditioner and is_passive and is_alone):
        reason = (
            "it serves a field or a penalised uniform flow that steers one passive scalar to a "
            "target, on elements and without variables or scenarios"
        )
        return _without_preconditioner(strategy, reason) if wish == "on" else strategy
    if is_limited and wish == "auto" and problem.solver.tolerance is not None:
        return strategy  # the tolerance keeps the norm in which it has always been measured
    large = not strategy.direct or sizes.vertices > _PRECONDITIONER_FACTOR[sizes.dimension]
    if not control.is_nodal:
        return replace(strategy, factors=1)
    if large and wish == "auto" and is_limited:
        return strategy
    if large and wish == "auto":
        return _without_preconditioner(strategy, "on a mesh this large its factors would not pay")
    intervals = interval_count(problem)
    if problem.cost.steadiness_weight and intervals > 1:
        return _without_preconditioner(strategy, "it cannot represent the steadiness term")
    rings = problem.time.scheme == "crank-nicolson" and intervals == problem.time.steps > 1
    has_bands = rings and bool(cost.tracking_weight) and not is_limited
    return replace(strategy, factors=min(_MOST_FACTORS, intervals), has_bands=has_bands)


def _without_preconditioner(strategy: Strategy, reason: str) -> Strategy:
    return replace(strategy, factors=0, notes=(f"Going on without the preconditioner: {reason}.",))


def _storage_choices(
    problem: Problem, sizes: Sizes, strategy: Strategy, budget: float
) -> Iterator[Strategy]:
    """Ways to use less memory, the cheapest in time first. Each builds on those before."""

    def memory() -> MemoryModel:
        return MemoryModel(problem, sizes, strategy)

    yield strategy
    yield (strategy := replace(strategy, pairs=Strategy.pairs))
    yield (strategy := replace(strategy, store_data=False))
    yield (strategy := replace(strategy, pairs=5))
    yield (strategy := replace(strategy, factors=min(strategy.factors, 4), has_bands=False))

    shortest = min(memory().slab, max(BLOCK, math.isqrt(memory().slab)))
    leanest = replace(strategy, vectors_in_memory=0, segment=shortest)
    while leanest.factors and MemoryModel(problem, sizes, leanest).peak > budget:
        leanest = replace(leanest, factors=leanest.factors // 2)
    if strategy.factors and not leanest.factors:
        strategy = _without_preconditioner(strategy, "no factor fits in memory")
    yield (strategy := replace(strategy, factors=leanest.factors))

    if footprint(problem, sizes.dimension).is_nodal:
        for count in reversed(range(memory().vectors)):
            yield (strategy := replace(strategy, vectors_in_memory=count))
    segment = memory().slab
    while segment > shortest:
        segment = max(shortest, segment * 7 // 8)
        yield replace(strategy, segment=segment)
