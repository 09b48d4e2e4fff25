"""Sources, fluxes and the initial state under `equation.data = "integrated"`."""

from collections.abc import Callable
from functools import lru_cache

from mpi4py import MPI

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.rules import Clock
from bcp_dolfinx.physics.totals import Totals
from bcp_dolfinx.problem import Field, Formula
from bcp_dolfinx.space.domain import Place
from bcp_dolfinx.space.operators import Operators
from bcp_dolfinx.space.quadrature import CellValues, Patch, in_space, integrated_load
from bcp_dolfinx.space.quadrature.rules import mass
from bcp_dolfinx.space.samples import patch_of, quadrature


def integrated_loads(
    operators: Operators, clock: Clock, field: Field, rows: Indices, on_boundary: bool
) -> Callable[[range], Floats]:
    """The substeps follow a linear fit in time, and together deliver the step's true total."""
    load = integrated_load(operators.domain.sampler, field, patch_of(operators, rows, on_boundary))
    middle = sum(
        clock.length(substep) * clock.phase(substep) for substep in range(1, clock.stride + 1)
    )

    @lru_cache(maxsize=1)
    def fit(step: int) -> tuple[Floats, Floats]:
        start, stop = clock.timeline.time(step - 1), clock.timeline.time(step)
        return load(stop if clock.rule.is_steady else start, stop)

    def at(substep: int) -> Floats:
        mean, slope = fit(clock.step_of(substep))
        return mean + 2 * (clock.phase(substep) - middle) * slope

    return lambda substeps: np.array([at(substep) for substep in substeps])


def integrated_initial(operators: Operators, field: Field, capacities: Floats) -> Floats:
    """Keeps ∫ c y and the data's range, given c on each of the part's cells. Collective.

    An L² projection would ring at a jump. Each cell is projected alone and limited instead, and
    a node takes the average of its cells.
    """
    domain, grid, part = operators.domain, operators.grid, operators.part
    if isinstance(field, Formula) and field.constant is not None:
        return np.full(len(part), field.constant)
    patch = Patch(part.simplices, part.families, len(part), operators.degree)
    with grid.ranks.watch.together():
        cells = CellValues(in_space(domain.sampler, field, 1, 0.0), patch)
    extremes = [-cells.low.min(initial=np.inf), cells.high.max(initial=-np.inf)]
    lowest, highest = grid.ranks.reduce(extremes, MPI.MAX, grid.space) * [-1, 1]
    return averaged(cells, patch, lowest, highest, capacities, operators)


def averaged(
    cells: CellValues,
    patch: Patch,
    lowest: float,
    highest: float,
    capacities: Floats | None = None,
    operators: Operators | None = None,
) -> Floats:
    """Nodal values within a range, with the total of `cells`. `operators` join the ranks' parts."""
    capacities = np.ones(len(patch.nodes)) if capacities is None else capacities
    weights = cells.weights * capacities[:, None]
    terms = weights * cells.within(lowest, highest), weights
    sums = np.array([np.bincount(patch.nodes.ravel(), t.ravel(), patch.size) for t in terms], float)
    sums = sums if operators is None else operators.unknowns.assembled(sums)
    values = np.asarray((sums[0] / sums[1].clip(1e-300)).clip(lowest, highest))
    if operators.domain.mesh.is_plain if operators else not patch.simplices.weighted.any():
        return values
    # Where the measure has a density the averages miss a little, which goes where there is room.
    shares = patch.assemble(np.outer(capacities, mass(patch.dimension, patch.degree).sum(axis=1)))
    room = (values - lowest) * (highest - values)
    sums = np.array([capacities @ cells.totals - shares @ values, shares @ room])
    missing, reach = sums if operators is None else operators.grid.sum_in_space(sums)
    return np.asarray((values + (missing / reach if reach > 0 else 0) * room).clip(lowest, highest))


def true_load(operators: Operators, field: Field, cells: Indices) -> tuple[Floats, Totals]:
    """∫ f φ for a steady field on some cells, and the totals of the fixed rule. Collective."""
    sampler, (samples, weights) = (
        operators.domain.sampler,
        quadrature(operators, Place(cells, False)),
    )
    with operators.grid.ranks.watch.together():
        used = (weights * sampler.at(field, samples.points)(0.0)) @ samples.interpolation()
        true = integrated_load(sampler, field, patch_of(operators, cells, False))(0.0, 0.0)[0]
    return true, Totals.of_loads(operators, used, true)
