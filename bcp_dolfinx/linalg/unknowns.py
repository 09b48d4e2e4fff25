"""Which entries of a rank's arrays are unknowns, and how they match those of other ranks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.runtime.grid import Grid


@dataclass(frozen=True)
class Unknowns:
    grid: Grid
    keys: Indices
    """Equal on all ranks that share the entry."""
    owned: Mask
    shared: Mask
    active: Mask
    """False where a boundary condition holds the entry at zero."""

    def __len__(self) -> int:
        return len(self.keys)

    def without(self, fixed: Mask) -> Self:
        return replace(self, active=self.active & ~fixed)

    def take(self, entries: Indices) -> "Unknowns":
        return Unknowns(self.grid, *(column[entries] for column in self._columns))

    def vector(self, components: int) -> "Unknowns":
        """Interleaved components at each entry."""
        repeated = self.take(np.repeat(np.arange(len(self)), components))
        component = np.tile(np.arange(components), len(self))
        return replace(repeated, keys=repeated.keys * components + component)

    @staticmethod
    def joined(*fields: "Unknowns") -> "Unknowns":
        """The unknowns of a block system, one field after another."""
        keys, *masks = map(np.concatenate, zip(*(f._columns for f in fields), strict=True))
        field = np.repeat(np.arange(len(fields)), [len(f) for f in fields])
        return Unknowns(fields[0].grid, keys * len(fields) + field, *masks)

    def assembled(self, duals: Floats) -> Floats:
        """Dual rows with the parts of all ranks added up, on every rank. Collective."""
        mine, whole = self.shared & self.active, np.array(duals)
        slots = np.searchsorted(self.interface_keys, self.keys[mine])
        shared = np.zeros((*whole.shape[:-1], len(self.interface_keys)))
        shared[..., slots] = whole[..., mine]
        whole[..., mine] = self.grid.sum_in_space(shared)[..., slots]
        return whole

    @property
    def noise(self) -> Floats:
        """Irregular values in [-1, 1], which are the same in any layout of ranks."""
        return np.asarray(2 * (1e4 * np.sin(self.keys + 1.0) % 1) - 1)

    @property
    def _columns(self) -> tuple[np.ndarray, ...]:
        return self.keys, self.owned, self.shared, self.active

    @cached_property
    def interface_keys(self) -> Indices:
        """The sorted keys of the unknowns that any two ranks share. Collective."""
        mine = self.keys[self.shared & self.owned & self.active]
        return np.sort(np.concatenate(self.grid.space.allgather(mine)))

    @cached_property
    def rows(self) -> Indices:
        """Each entry's row in a PETSc vector, or -1. Collective."""
        comm, mine = self.grid.space, self.owned & self.active
        rows = np.full(len(self), -1)
        count = int(mine.sum())
        rows[mine] = (comm.exscan(count) or 0) + np.arange(count)
        offered = comm.allgather(np.stack([self.keys, rows])[:, mine & self.shared])
        keys, their_rows = np.concatenate(offered, axis=1)
        ghosts, order = ~self.owned & self.active, np.argsort(keys)
        rows[ghosts] = their_rows[order[np.searchsorted(keys, self.keys[ghosts], sorter=order)]]
        return rows
