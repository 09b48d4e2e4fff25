"""A model of a rank's peak memory, fitted to `python -m benchmarks memory`."""

import math
from dataclasses import replace

from bcp_dolfinx.control.kinds import footprint
from bcp_dolfinx.control.metric import BAND_RATIO
from bcp_dolfinx.engine.rules import rule_of
from bcp_dolfinx.model.planning.flows import FlowMemory
from bcp_dolfinx.model.planning.machine import MEGABYTE
from bcp_dolfinx.model.planning.scenarios import scenario_strategy, team_count
from bcp_dolfinx.model.planning.sizes import Sizes
from bcp_dolfinx.model.planning.strategy import Strategy
from bcp_dolfinx.problem import (
    Field,
    Formula,
    Problem,
    PythonData,
    for_species,
    interval_count,
    names_of,
    species_names,
)
from bcp_dolfinx.problem.tables import BOUNDS
from bcp_dolfinx.runtime.series import BLOCK
from bcp_dolfinx.spectral.exponential import most_terms

_LIBRARIES = 235 * MEGABYTE
_KEPT_PER_ENTRY, _FACTORING_PER_ENTRY = 10, 50
_PER_CELL_OF_WHOLE_MESH = 30
# By dimension: bytes per cell of a rank's own part, and entries against a scalar factor's.
_OPERATORS = {2: 820, 3: 770}
_SPECTRAL = {2: 400, 3: 250}
_FIELD_OPERATORS = {2: 400, 3: 600}
_EDGE_FLUXES = {2: 900, 3: 1500}
_WEIGHTED_FLUXES = {2: 2500, 3: 20_000}  # for a coarse cell that is curved, or stands for a ring
_SADDLE_FILL = {2: 7.2, 3: 9.0}
_PRECONDITIONER_FILL = {2: 7.2, 3: 4.5}


class MemoryModel:
    """All figures are bytes on the busiest rank."""

    def __init__(self, problem: Problem, sizes: Sizes, strategy: Strategy) -> None:
        self._problem, self._sizes, self._strategy = problem, sizes, strategy
        self._control = control = footprint(problem, sizes.dimension)
        steps, self._stride = problem.time.steps, rule_of(problem).stride
        intervals = interval_count(problem)
        rows = -(-intervals // strategy.time_groups)
        self.slab = min(steps, -(-rows * steps // intervals))
        self.row = (
            8 * (sizes.vertices + 2 * sizes.interface(strategy.space_ranks)) / strategy.space_ranks
        )
        self.vector = rows * (
            sizes.dimension * self.row if control.is_nodal else 8 * control.numbers
        )
        self._rows = rows
        self._species = [for_species(problem, name) for name in species_names(problem)]
        self._flows = FlowMemory(problem, sizes, strategy, self.row, self.slab)
        self._entries = sizes.factor_entries(strategy.space_ranks)

    @property
    def peak(self) -> float:
        problem, strategy = self._problem, self._strategy
        if not problem.scenario:
            return self._peak_of_one
        teams = team_count(problem, strategy.time_groups)
        # Unlike a simulation, a scenario keeps the trajectories of a search.
        own = replace(
            scenario_strategy(strategy, strategy.time_groups // teams), method=strategy.method
        )
        one = MemoryModel(problem, self._sizes, own)
        each = one._peak_of_one - _LIBRARIES - max(one.vectors_in_memory - 4, 0) * one.vector
        return self._peak_of_one + math.ceil(len(problem.scenario) / teams) * each

    @property
    def _peak_of_one(self) -> float:
        factors = self._factor_entries()
        sizes, strategy = self._sizes, self._strategy
        d = sizes.dimension
        fixed = _LIBRARIES + self._flows.kept + _KEPT_PER_ENTRY * sum(factors)
        fixed += sizes.cells * (_PER_CELL_OF_WHOLE_MESH + self._per_own_cell / strategy.space_ranks)
        fixed += sizes.weighted_cells * _WEIGHTED_FLUXES[d] / strategy.space_ranks
        if (
            strategy.direct and strategy.tuned
        ):  # a few dense matrices on the interface exist while a factor is made
            per_vertex = (
                1 if not self._control.is_projected else d + (2.5 if strategy.factors else 0.5)
            )
            fixed += 32 * (per_vertex * sizes.interface(strategy.space_ranks)) ** 2
        if self._problem.cost.steadiness_weight:  # the dense transform in time
            fixed += 32 * interval_count(self._problem) ** 2
        if strategy.projection == "pcg" and strategy.vectors_in_memory is None:  # its warm starts
            fixed += self.vector / (d * 2**d)
        fixed += self._beside_vectors
        work = min(BLOCK, self.slab) * self.row * (4 + 8 * d * self._control.is_nodal)
        running = work + self.trajectories + self.data + self.vectors_in_memory * self.vector
        # Only the preconditioner is factored while the trajectories exist.
        running += _FACTORING_PER_ENTRY * self.preconditioner_entries * bool(strategy.factors)
        setting_up = max(_FACTORING_PER_ENTRY * max(factors, default=0), self._flows.passing)
        return fixed + max(running, self.data + setting_up)

    @property
    def trajectories(self) -> float:
        segment = min(self._strategy.segment, self.slab)
        return (
            self.trajectory_count
            * len(self._species)
            * (self._stride * segment + 1 + math.ceil(self.slab / segment))
            * self.row
        )

    @property
    def trajectory_count(self) -> int:
        """The current state, a trial one and the adjoint; L-BFGS may hold a second trial."""
        return 4 if self._strategy.method == "lbfgs" else 3

    @property
    def data(self) -> float:
        count = 0
        for problem in self._species:
            loads = [problem.equation.source, *(entry.flux for entry in problem.boundary)]
            count += self._stride * any(map(_may_change, loads))
            count += bool(problem.cost.tracking_weight) and _may_change(problem.cost.target)
        return count * self._strategy.store_data * self.slab * self.row

    @property
    def vectors(self) -> int:
        strategy, cost = self._strategy, self._problem.cost
        count = {"cg": 6, "gauss-newton": 7, "lbfgs": 9 + 2 * strategy.pairs}.get(
            strategy.method, 2
        )
        return (
            count
            + 1  # the check's copy of the control, which is the first to go to disk
            + bool(strategy.factors)
            + 2 * strategy.has_bands
            + self._vectors_for_limits
            + 2 * bool(cost.steadiness_weight)
        )

    @property
    def _vectors_for_limits(self) -> int:
        """Each limit has a gradient at two iterates, and their images under a preconditioner.

        The step needs its bend, and the Lagrangian's gradient with its dual and their two terms.
        The top speed has its multipliers and the cost's own derivative, and its repair is a search
        with three pairs.
        """
        limits, strategy = self._problem.limits, self._strategy
        if strategy.method == "none" or not (count := len(limits.given(*BOUNDS))):
            return 0
        return (
            5
            + 2 * count * (1 + bool(strategy.factors) + (strategy.vectors_in_memory is None))
            + (16 + 2 * count) * bool(limits.top_speed)
        )

    @property
    def _beside_vectors(self) -> float:
        """What never goes to disk: the variables of each vector, and what constraints keep."""
        problem, strategy, d = self._problem, self._strategy, self._sizes.dimension
        total, intervals = 0.0, interval_count(problem)
        for variable in problem.variable:
            rows = (variable.intervals or intervals) if variable.in_time else 1
            # A face of the ranges copies the pairs, and their normals.
            copies = self.vectors + 12 + 4 * strategy.pairs * bool(variable.range or variable.rate)
            total += (
                (copies if strategy.method != "none" else 8)
                * rows
                * (self.row if variable.in_space else 8)
            )
            total += variable.in_space * (_OPERATORS[d] * self._sizes.cells / strategy.space_ranks)
        if strategy.method == "none":
            return total
        if problem.solver.memory_mb is None:  # under a budget, these multipliers are on disk
            is_few = not self._control.is_nodal
            total += 2 * self._rows * d * self.row * bool(problem.limits.top_speed and is_few)
        peaks = [one for one in problem.quantity if one.of == "peak" and one.at_most is not None]
        total += sum(self.row * (self.slab if one.when == "always" else 1) for one in peaks)
        # The quadratic program has a row for each constraint in each interval, on every rank.
        rows = len(problem.limits.given(*BOUNDS)) + 4 * len(problem.actuator)
        width = 6 * strategy.pairs + 3 * rows * intervals * bool(problem.cost.steadiness_weight)
        return total + 8 * rows * intervals * width

    @property
    def vectors_in_memory(self) -> int:
        limit = self._strategy.vectors_in_memory
        return self.vectors if limit is None else min(limit, self.vectors)

    @property
    def preconditioner_entries(self) -> float:
        if not self._control.is_projected:
            return self._entries
        smooth = 2.5 if self._problem.cost.smoothness_weight else 1
        return smooth * _PRECONDITIONER_FILL[self._sizes.dimension] * self._entries

    @property
    def _per_own_cell(self) -> float:
        problem, d = self._problem, self._sizes.dimension
        if problem.mesh.basis == "spectral":  # the terms of a polynomial and of its tangent
            nodes = self._sizes.vertices
            grids = (1 + (self._strategy.method in ("cg", "gauss-newton"))) * most_terms(nodes)
            grids += 40 * max(len(problem.species), 1)
            return _SPECTRAL[d] + 9 * grids * nodes / self._sizes.cells
        conserves = problem.control.walls != "open" or problem.time.scheme != "semi-implicit"
        return (
            _OPERATORS[d]
            + self._control.is_projected * _FIELD_OPERATORS[d]
            + conserves * _EDGE_FLUXES[d]
        )

    @property
    def _state_blocks(self) -> int:
        """Of the matrices of a step. Species whose equations read each other are solved as one."""
        names = set(species_names(self._problem))
        reads = [names_of(tuple(dict(one.equation).values())) & names for one in self._species]
        coupled = len(set().union(*(read for read in reads if len(read) > 1)))
        return len(names) - coupled + coupled**2

    def _factor_entries(self) -> list[float]:
        problem, strategy, d = self._problem, self._strategy, self._sizes.dimension
        cost, entries = problem.cost, self._entries
        scalar = self._state_blocks + (cost.terminal_norm == "mix") + self._control.scalar_factors
        scalar *= problem.mesh.basis == "elements"
        scalar += sum(one.in_space * (1 + bool(one.filter)) for one in problem.variable)
        factors = [entries] * scalar if strategy.direct else []
        if self._control.is_projected:
            # The limits' inner product is factored anew while the one before it still exists.
            projections = 1 + 2 * bool(problem.limits.rms_gradient)
            if cost.smoothness_weight:
                spread = (
                    1 + 4 * cost.steadiness_weight * (problem.time.steps / problem.time.end) ** 2
                )
                projections += 1 + round(math.log(min(spread, 1e30), BAND_RATIO))
            if strategy.projection == "direct":
                factors += [_SADDLE_FILL[d] * entries] * projections
            elif strategy.direct:
                factors += [(d if problem.control.walls == "slip" else 1.3) * entries] * projections
        count = min(strategy.factors, -(-strategy.factors // strategy.time_groups) + 1)
        count += strategy.has_bands * round(math.log(problem.time.steps, 3))
        return factors + [self.preconditioner_entries] * count


def _may_change(field: Field | None) -> bool:
    return field.depends_on_time if isinstance(field, Formula) else isinstance(field, PythonData)
