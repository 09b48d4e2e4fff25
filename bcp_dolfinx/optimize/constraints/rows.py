"""Work on series that keeps the intervals apart."""

from collections.abc import Sequence

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.space import RowMap
from bcp_dolfinx.runtime.grid import Grid
from bcp_dolfinx.runtime.series import Series
from bcp_dolfinx.runtime.timeline import Timeline


class Rows:
    """Arrays have an entry for each interval of the whole run, and are equal on all ranks."""

    def __init__(self, grid: Grid, timeline: Timeline) -> None:
        self.grid, self.timeline, self.durations = grid, timeline, timeline.durations
        self.shares: Floats = timeline.durations / timeline.durations.sum()
        self.mine = slice(timeline.intervals.start, timeline.intervals.stop)

    def dots(self, dual: Series, primals: Sequence[Series]) -> Floats:
        """One column for each of `primals`."""
        local = np.zeros((dual.pool.rows, len(primals)))
        for rows in dual.blocks():
            block = dual.read(rows)
            for column, primal in enumerate(primals):
                local[rows, column] = np.vecdot(block, primal.read(rows))
        return self.total(local)

    def total(self, local: Floats) -> Floats:
        """From each rank's part, for its own intervals."""
        whole = np.zeros((len(self.durations), *local.shape[1:]))
        whole[self.mine] = local
        return self.grid.ranks.sum(whole)

    def mapped(self, apply: RowMap, series: Series, factors: Floats) -> Series:
        result = series.pool.empty()
        for rows in series.blocks():
            result.write(rows, apply(series.read(rows)) * factors[self.mine][rows, None])
        return result

    def add(self, factors: Floats, series: Series, out: Series) -> None:
        if factors.any():
            for rows in out.blocks():
                with out.edit(rows) as block:
                    block += factors[self.mine][rows, None] * series.read(rows)
