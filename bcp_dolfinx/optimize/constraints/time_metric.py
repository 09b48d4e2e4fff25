"""The part of a metric that ties the intervals together, as the steadiness term does."""

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.effort import steadiness_matrix
from bcp_dolfinx.control.metric import mix_in_time
from bcp_dolfinx.optimize.constraints.rows import Rows
from bcp_dolfinx.runtime.series import Series, blocks


class TimeMetric:
    """The operator 1 - span² ∂²/∂t² and its inverse. All methods are collective."""

    def __init__(self, rows: Rows, span: float) -> None:
        self._rows, timeline = rows, rows.timeline
        links = steadiness_matrix(timeline).toarray()
        self._matrix = np.eye(len(links)) + span**2 * links / rows.durations[:, None]
        self._inverse = np.linalg.inv(self._matrix)

    def apply(self, series: Series) -> Series:
        return self._mixed(self._matrix, series)

    def solve(self, series: Series) -> Series:
        return self._mixed(self._inverse, series)

    def cross(self, dual: Series, primal: Series) -> Floats:
        """Entry (i, j) pairs row i of `dual` with what `solve` makes of row j of `primal`."""
        grid, timeline = self._rows.grid, self._rows.timeline
        local = np.zeros((dual.pool.rows, timeline.interval_count))
        for group, slab in enumerate(timeline.slabs):
            for rows in blocks(len(slab), 64):
                is_mine, shape = group == grid.time.rank, (rows.stop - rows.start, dual.pool.width)
                given = primal.read(rows) if is_mine else np.empty(shape)
                grid.broadcast_in_time(given, group)
                columns = slice(slab.start + rows.start, slab.start + rows.stop)
                for mine in blocks(dual.pool.rows, 64):
                    local[mine, columns] = dual.read(mine) @ given.T
        return np.asarray(self._inverse * self._rows.total(local))

    def _mixed(self, matrix: Floats, series: Series) -> Series:
        return mix_in_time(matrix[self._rows.mine], series, self._rows.grid, self._rows.timeline)
