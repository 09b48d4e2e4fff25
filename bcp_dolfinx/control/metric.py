"""The gradient in the inner product of the control's own cost.

That inner product is ∬ v·w + β ∇v:∇w + γ ∂v/∂t·∂w/∂t. The eigenvectors of the time derivative
split it into one problem (c_j M + β K) per frequency, with c_j = 1 + γ μ_j. Frequencies whose c_j
differ by less than a fixed ratio share a solver, which changes the inner product by at most that
ratio, whatever the mesh and the step.
"""

from itertools import groupby

import numpy as np
import scipy.linalg

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.effort import steadiness_matrix
from bcp_dolfinx.control.space import ControlSpace
from bcp_dolfinx.runtime.grid import Grid
from bcp_dolfinx.runtime.series import Series, blocks
from bcp_dolfinx.runtime.timeline import Timeline

BAND_RATIO = 4.0


class SmoothMetric:
    def __init__(
        self, space: ControlSpace, grid: Grid, timeline: Timeline, beta: float, gamma: float
    ) -> None:
        self._grid, self._timeline = grid, timeline
        mine = slice(timeline.intervals.start, timeline.intervals.stop)
        self._transforms: tuple[Floats, Floats] | None = None
        if gamma and timeline.interval_count > 1:
            frequencies, modes = _time_modes(timeline)
            grid.broadcast_in_time(modes, 0)  # another processor might pick other signs
            self._transforms = modes.T[mine].copy(), modes[mine].copy()
            weights = 1 + gamma * frequencies[mine]
            shared = BAND_RATIO ** np.round(np.log(weights) / np.log(BAND_RATIO))
            # Without smoothness the solvers differ only by a factor, so one is exact for all.
            self._scales = 1 / np.sqrt(weights * shared) if beta else 1 / weights
        else:
            shared, self._scales = np.ones(len(timeline.intervals)), 1 / timeline.local_durations

        self._bands = []
        for smoothness, members in groupby(range(len(shared)), key=lambda j: beta / shared[j]):
            band = list(members)
            solver = space.projection(smoothness) if smoothness else space.project
            self._bands.append((band[0], len(band), solver))

    def __call__(self, dual: Series) -> Series:
        if self._transforms is not None:
            dual = mix_in_time(self._transforms[0], dual, self._grid, self._timeline)
        result = dual.pool.empty()
        for first, count, solver in self._bands:
            for block in blocks(count):
                rows = slice(first + block.start, first + block.stop)
                with result.edit(rows, keep=False) as out:
                    solver(dual.read(rows), out)
                    out *= self._scales[rows, None]
        del dual
        if self._transforms is not None:
            return mix_in_time(self._transforms[1], result, self._grid, self._timeline)
        return result


def mix_in_time(my_rows: Floats, series: Series, grid: Grid, timeline: Timeline) -> Series:
    """Apply a dense matrix across all intervals; each group passes its own rows of it."""
    result = series.pool.zeros()
    for group, slab in enumerate(timeline.slabs):
        for rows in blocks(len(slab), 32):
            if group == grid.time.rank:
                given = series.read(rows)
            else:
                given = np.empty((rows.stop - rows.start, series.pool.width))
            grid.broadcast_in_time(given, group)
            columns = my_rows[:, slab.start + rows.start : slab.start + rows.stop]
            for mine in result.blocks():
                with result.edit(mine) as out:
                    out += columns[mine] @ given
    return result


def _time_modes(timeline: Timeline) -> tuple[Floats, Floats]:
    """Eigenpairs of the steadiness matrix, orthonormal with the durations as weights."""
    matrix, roots = steadiness_matrix(timeline), np.sqrt(timeline.durations)
    frequencies, modes = scipy.linalg.eigh_tridiagonal(
        matrix.diagonal() / timeline.durations, matrix.diagonal(1) / (roots[1:] * roots[:-1])
    )
    frequencies[0] = 0
    return frequencies, np.ascontiguousarray(modes / roots[:, None])
