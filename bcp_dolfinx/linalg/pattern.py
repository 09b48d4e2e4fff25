"""One sparsity pattern, on which the matrices of all terms are plain arrays that add up."""

from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices


class Pattern:
    """An entry for every two nodes of a cell, or those of any matrix, in CSR order."""

    def __init__(self, cells: Indices, size: int) -> None:
        starts = np.arange(0, cells.size + 1, cells.shape[1])
        entries = np.ones(cells.size, dtype=bool), cells.ravel(), starts
        incidence = sp.csr_array(entries, (len(cells), size))
        self._take(incidence.T @ incidence)

    @classmethod
    def of(cls, matrix: sp.sparray) -> Self:
        pattern = cls.__new__(cls)
        pattern._take(matrix)
        return pattern

    def _take(self, matrix: sp.sparray) -> None:
        graph = sp.csr_array(matrix)
        graph.sum_duplicates()
        (self.size, self.width), self.starts = graph.shape, graph.indptr
        self.columns: Indices = graph.indices
        self._keys = self.rows * self.width + self.columns

    @property
    def graph(self) -> sp.csr_array:
        return self.matrix(np.ones(len(self), dtype=np.float32))

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def rows(self) -> Indices:
        return np.repeat(np.arange(self.size), np.diff(self.starts))

    @cached_property
    def mirror(self) -> Indices:
        """`values[mirror]` is the transpose."""
        return self.slots(self.columns, self.rows).astype(np.uint32)

    def slots(self, rows: Indices, columns: Indices) -> Indices:
        """Where these entries are stored; -1 for one that is not in the pattern."""
        keys = rows.astype(np.int64) * self.width + columns
        slots = np.searchsorted(self._keys, keys).clip(max=len(self) - 1)
        return np.where((columns >= 0) & (self._keys[slots] == keys), slots, -1)

    def values_of(self, matrix: sp.sparray) -> Floats:
        entries = matrix.tocoo()
        slots = self.slots(entries.row, entries.col)
        return np.bincount(slots, entries.data, len(self)).astype(float, copy=False)

    def matrix(self, values: Floats) -> sp.csr_array:
        return sp.csr_array((values, self.columns, self.starts), (self.size, self.width))
