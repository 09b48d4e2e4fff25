"""A control that outlives its discrete problem, and its passage to a finer one."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.variable import Variable
from bcp_dolfinx.mesh.levels import Levels
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.whole_controls import whole_variables
from bcp_dolfinx.runtime.grid import Ranks
from bcp_dolfinx.runtime.series import Pool, Series
from bcp_dolfinx.space.interpolation import interpolation
from bcp_dolfinx.spectral.transfer import series_at

_GREY = 0.1
"""Of its range: how far from both ends a design is neither one nor the other."""


class KeptControl:
    """Each rank keeps its own share of the flow's control, on disk if memory is short.

    The variables are kept whole, as the model saw them. Collective.

    Args:
        sharpen: whether a `sharp` variable is kept at the nearer end of its range.

    Attributes:
        grey: for each variable that this has changed, the share of its nodes that were between.
    """

    def __init__(self, discrete: DiscreteProblem, control: Series, sharpen: bool = False) -> None:
        problem, unknowns = discrete.problem, discrete.space.unknowns
        self._timeline, self._levels = discrete.timeline, discrete.levels
        self._degree, self._is_held = problem.mesh.degree, problem.control.intervals is not None
        self._is_nodal = discrete.space.is_nodal
        self._width = discrete.space.width
        if self._is_nodal:
            self._width = self._levels.numbering.count * self._levels.dimension
        self._keys = unknowns.keys[unknowns.owned]
        rows = control.pool.rows
        # The plan leaves no room for this copy once it rations the vectors.
        in_memory = None if control.pool.in_memory is None else 0
        self._rows = Pool(rows, len(self._keys), in_memory, problem.solver.scratch).empty()
        for block in control.blocks():
            self._rows.write(block, control.read(block)[:, unknowns.owned])
        self.nodes = self._levels.numbering.count
        self.steps, self.grey = problem.time.steps, dict[str, float]()
        self._variables = whole_variables(
            discrete, discrete.variables.physical(control.extra).values
        )
        self._layouts = {one.name: (one.timeline, one.degree) for one in discrete.variables}
        for one in discrete.variables if sharpen else ():
            if one.entry.sharp and one.range.high > one.range.low:
                self._sharpen(discrete, one)
        self.bytes = 8 * rows * len(self._keys) * (in_memory != 0)
        self.bytes += sum(values.nbytes for values in self._variables.values())

    def on(self, finer: DiscreteProblem) -> Series:
        """Made admissible there. Collective."""
        timeline, space = finer.timeline, finer.space
        shares = self._shares(finer)
        knots = Pool(
            self._timeline.interval_count if not shares.nnz else int(np.ptp(shares.indices)) + 1,
            space.width,
            finer.strategy.vectors_in_memory,
            finer.problem.solver.scratch,
        )
        first = int(shares.indices.min(initial=self._timeline.interval_count))
        row = lru_cache(2)(self._admissible(finer, knots.empty(), first).row)
        control = finer.objective.pool.empty()
        for index in range(len(timeline.intervals)):
            own = shares[[index]]
            values = sum(w * row(i - first) for i, w in zip(own.indices, own.data, strict=True))
            bounded = values if space.bounds is None else np.clip(values, *space.bounds)
            control.write(slice(index, index + 1), bounded)
        variables = {one.name: self._variable_on(finer, one) for one in finer.variables}
        control.extra[:] = finer.variables.joined(variables)
        return control

    def _sharpen(self, discrete: DiscreteProblem, variable: Variable) -> None:
        low, high, values = variable.range.low, variable.range.high, self._variables[variable.name]
        ends = np.where(values < (low + high) / 2, low, high)
        self._variables[variable.name] = ends
        keys = variable.unknowns.keys[variable.unknowns.active & variable.unknowns.owned]
        gaps = np.abs(ends - values)[:, keys] / (high - low)
        moved, grey, count = discrete.grid.sum_in_space(
            np.array([gaps.sum(), (gaps > _GREY).sum(), gaps.size])
        )
        if moved:
            self.grey[variable.name] = float(grey / count)

    def _variable_on(self, finer: DiscreteProblem, variable: Variable) -> Floats:
        """It is constant on each of our intervals."""
        timeline, degree = self._layouts[variable.name]
        held = (
            np.searchsorted(timeline.dt * timeline.interval_ends, variable.timeline.midpoints) - 1
        )
        values = self._variables[variable.name][held]
        if not variable.entry.in_space or self._has_our_nodes(finer):
            return np.asarray(values[:, variable.unknowns.keys])
        return np.asarray((_prolongation(self._levels, degree, finer) @ values.T).T)

    def _has_our_nodes(self, finer: DiscreteProblem) -> bool:
        return finer.levels.numbering.count == self._levels.numbering.count

    def _shares(self, finer: DiscreteProblem) -> sp.csr_array:
        """Of each of our intervals, in each of those that the finer problem's group owns."""
        ours, mine = self._timeline.midpoints, finer.timeline.intervals
        times = finer.timeline.midpoints[mine.start : mine.stop]
        rows, shape = np.arange(len(times)), (len(times), len(ours))
        if self._is_held or len(ours) in (1, finer.timeline.interval_count):
            held = np.searchsorted(self._timeline.dt * self._timeline.interval_ends, times) - 1
            return sp.csr_array((np.ones(len(times)), (rows, held)), shape)
        before = (np.searchsorted(ours, times) - 1).clip(0, len(ours) - 2)
        late = (times - ours[before]) / self._timeline.dt
        entries = np.r_[1 - late, late], (np.r_[rows, rows], np.r_[before, before + 1])
        return sp.csr_array(entries, shape)

    def _admissible(self, finer: DiscreteProblem, knots: Series, first: int) -> Series:
        """Our intervals from `first` on. Projection is linear, so it may precede interpolation."""
        in_space, space = self._in_space(finer), finer.space
        for interval in range(self._timeline.interval_count):
            whole = self._whole(finer.grid.ranks, interval)
            if 0 <= (row := interval - first) < knots.pool.rows:
                knots.write(slice(row, row + 1), in_space(whole))
        if space.is_nodal and space.is_velocity and finer.levels is not self._levels:
            for rows in knots.blocks() if finer.timeline.intervals else ():
                with knots.edit(rows) as block:
                    space.project(space.mass(block), block)
        return knots

    def _whole(self, ranks: Ranks, interval: int) -> Floats:
        whole, mine = np.zeros(self._width), self._timeline.intervals
        if interval in mine:
            whole[self._keys] = self._rows.row(interval - mine.start)
        return ranks.sum(whole)

    def _in_space(self, finer: DiscreteProblem) -> Callable[[Floats], Floats]:
        if not self._is_nodal or self._has_our_nodes(finer):
            return lambda whole: whole[finer.space.unknowns.keys]
        if (mesh := finer.problem.mesh).basis == "spectral":
            nodes = self._levels.numbering.points_of(np.arange(self._levels.numbering.count))
            series = series_at(nodes, mesh.periodic, finer.part.points)
            assert series is not None
            return lambda whole: series(whole.reshape(nodes.shape)).ravel()
        matrix = _prolongation(self._levels, self._degree, finer)
        return lambda whole: (matrix @ whole.reshape(-1, self._levels.dimension)).ravel()


def _prolongation(levels: Levels, degree: int, finer: DiscreteProblem) -> sp.csr_array:
    """From the values at all the keys of `levels` to those at the finer part's nodes."""
    part, d = finer.part, levels.dimension
    _, places = np.unique(part.families, return_index=True)
    parents = part.coarse_cells[places // part.families.shape[1]] // 2**d
    families = levels.families(parents)
    corners = levels.coarse.points[families[:, : d + 1]]
    # Curved cells have the same barycentric coordinates as straight ones would.
    ends = levels.numbering.ends_of(finer.levels.numbering.ends_of(part.vertices.ravel()[places]))
    points = levels.coarse.points[ends].mean(axis=(1, 2)) - corners[:, 0]
    weights = np.linalg.solve((corners[:, 1:] - corners[:, :1]).mT, points[:, :, None])[:, :, 0]
    weights = np.round(4 * weights) / 4
    barycentric = np.c_[1 - weights.sum(axis=1), weights]
    keys = levels.twins.original_of(families)
    return interpolation(keys, barycentric, degree, levels.numbering.count)
