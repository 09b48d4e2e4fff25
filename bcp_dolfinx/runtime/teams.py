"""A grid's time groups, divided into teams that each span the whole of time."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from bcp_dolfinx.runtime.grid import Grid, Ranks
from bcp_dolfinx.runtime.series import Series, blocks


class Teams:
    """Each team has its own grid with the same split in space. Every method is collective.

    A rank has two slabs of intervals: that of its group in the whole grid, and the longer one of
    its group in the team's.
    """

    def __init__(self, grid: Grid, intervals: range, count: int) -> None:
        """`intervals` are this rank's in the whole grid."""
        self._grid, self.count, self.ranks = grid, count, grid.ranks
        self.number = grid.time.rank * count // grid.time.size
        if count > 1:
            self.ranks = Ranks(grid.ranks.own_comm(grid.ranks.comm.Split(self.number)), grid.ranks)
            grid.ranks.own(self)
        self._slabs: list[range] = grid.time.allgather(intervals)

    def destroy(self) -> None:
        """Called when the whole grid's ranks close."""
        self.ranks.close()

    @contextmanager
    def apart(self) -> Iterator[None]:
        """A block in which each team works alone. A failure in one is raised in all."""
        if self.count == 1:
            yield
            return
        with self._grid.ranks.watch.together(), self.ranks.watch.guard():
            yield

    def gathered[T](self, own: dict[int, T]) -> list[T]:
        """The results of all teams, in the order of their keys."""
        for theirs in self._grid.time.allgather(own) if self.count > 1 else ():
            own = theirs | own
        return [own[key] for key in sorted(own)]

    def spread(self, primal: Series, out: Series, intervals: range) -> None:
        """Copy a series of the whole grid to each team, where this rank has these intervals."""
        for group, rows, here, there in self._blocks(intervals):
            block = np.empty((rows.stop - rows.start, primal.pool.width))
            if group == self._grid.time.rank:
                block[:] = primal.read(rows)
            self._grid.broadcast_in_time(block, group)
            out.write(there, block[here])
        out.extra[:] = primal.extra

    def add_up(self, own: Series, dual: Series, intervals: range) -> None:
        """The transpose of `spread`: add every team's dual series to that of the whole grid."""
        for group, rows, here, there in self._blocks(intervals):
            block = np.zeros((rows.stop - rows.start, dual.pool.width))
            block[here] = own.read(there)
            total = self._grid.sum_in_time(block)
            if group == self._grid.time.rank:
                with dual.edit(rows) as out:
                    out += total
        dual.extra += own.extra

    def _blocks(self, intervals: range) -> Iterator[tuple[int, slice, slice, slice]]:
        """Each group's blocks of rows, and where they meet `intervals`: in the block, and there."""
        for group, slab in enumerate(self._slabs):
            for rows in blocks(len(slab)):
                first = slab.start + rows.start
                start, stop = (
                    max(first, intervals.start),
                    min(slab.start + rows.stop, intervals.stop),
                )
                here = there = slice(0, 0)
                if start < stop:
                    here = slice(start - first, stop - first)
                    there = slice(start - intervals.start, stop - intervals.start)
                yield group, rows, here, there
