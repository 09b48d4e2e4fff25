"""The fields over one slab of steps, of which only one segment is in memory at a time."""

from collections.abc import Callable, Sequence

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.block import Stepper
from bcp_dolfinx.engine.values import Rows
from bcp_dolfinx.runtime.series import Pool, Series


class Storage:
    """Room for the rows of all blocks over a segment.

    Each block has `leads` rows before the steps. Together these are a *checkpoint*: all that
    passes from one step to the next, and so from one time group to the next.
    """

    def __init__(self, blocks: Sequence[Stepper], leads: Sequence[int], steps: int) -> None:
        self._blocks, self._leads = blocks, leads
        self._pools = [
            Pool(lead + block.stepping.stride * steps, block.size)
            for block, lead in zip(blocks, leads, strict=True)
        ]
        self._ends = np.cumsum([0, *(k * b.size for b, k in zip(blocks, leads, strict=True))])
        self.checkpoint_size = int(self._ends[-1])

    def allocate(self) -> list[Series]:
        return [pool.empty() for pool in self._pools]

    def rows(self, room: Sequence[Series], steps: range) -> Rows:
        rows = Rows()
        for block, lead, series in zip(self._blocks, self._leads, room, strict=True):
            stride = block.stepping.stride
            array, before = series.read(slice(lead + stride * len(steps))), stride * (steps[0] - 1)
            rows.add(array, before - lead + 1, before, block.parts)
        return rows

    def split(self, checkpoint: Floats) -> list[Floats]:
        """A view of the rows of each block."""
        parts = np.split(checkpoint, self._ends[1:-1])
        return [part.reshape(lead, -1) for part, lead in zip(parts, self._leads, strict=True)]

    def first(self, rows: Rows) -> list[Floats]:
        return [array[:lead] for (array, _), lead in zip(rows.blocks, self._leads, strict=True)]

    def last(self, rows: Rows) -> list[Floats]:
        return [array[-lead:] for (array, _), lead in zip(rows.blocks, self._leads, strict=True)]

    def joined(self, parts: Sequence[Floats]) -> Floats:
        return np.concatenate([part.ravel() for part in parts])

    def restore(self, checkpoint: Floats, rows: Rows) -> None:
        for part, values in zip(self.first(rows), self.split(checkpoint), strict=True):
            part[:] = values


class Trajectory:
    """Keeps a checkpoint for every segment, and recomputes the rest.

    With enough memory there is a single segment, and nothing is ever recomputed.
    """

    def __init__(self, storage: Storage, recompute: Callable[[range, Rows], None]) -> None:
        self._storage, self._room, self._recompute = storage, storage.allocate(), recompute
        self.checkpoints: dict[range, Floats] = {}
        self._in_memory: range | None = None

    def begin(self, segment: range) -> Rows:
        """Room for a segment, with undefined values."""
        self._in_memory, self._rows = segment, self._storage.rows(self._room, segment)
        return self._rows

    def __getitem__(self, segment: range) -> Rows:
        """The values, valid until another segment is asked for."""
        if self._in_memory != segment:
            self._storage.restore(self.checkpoints[segment], self.begin(segment))
            self._recompute(segment, self._rows)
        return self._rows
