"""This rank's share of a function of space and time, in memory or on disk."""

import copy
import os
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import IO

import numpy as np
from scipy.linalg.blas import daxpy

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import OutputError

BLOCK = 16
"""Rows handled at a time: what the solvers that are vectorised across time take at once."""

_CACHED_ENTRIES = 1 << 15
_LARGEST_TRANSFER = 1 << 30  # past 2 GiB, Linux stops short and macOS refuses


def blocks(count: int, size: int = BLOCK) -> Iterator[slice]:
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


class Series:
    """One row per step or interval. Rows are reached a block at a time, so they can be on disk.

    Attributes:
        extra: numbers that belong to no row, such as a control's variables. They start as zeros,
            stay in memory, and take part in `dots` and `assign`.
    """

    def __init__(self, pool: "Pool", values: Floats) -> None:
        self.pool, self.extra = pool, np.zeros(pool.extra)
        self._values = values

    @staticmethod
    def of(values: Floats) -> "Series":
        """A view of a two-dimensional array."""
        return Series(Pool(*values.shape), values)

    def beside(self, extra: Floats) -> "Series":
        """The same rows, which it keeps alive, with other `extra` numbers."""
        if extra is self.extra:
            return self
        view = copy.copy(self)
        vars(view).update(extra=extra, _owner=self)
        return view

    def read(self, rows: slice) -> Floats:
        """The rows, valid while the series lives and is unchanged. Do not write into them."""
        return self._values[rows]

    def row(self, index: int) -> Floats:
        return self._values[index]

    def edit(self, rows: slice, *, keep: bool = True) -> AbstractContextManager[Floats]:
        """The rows, to be changed in place. Without `keep` they start out undefined."""
        return nullcontext(self._values[rows])

    def write(self, rows: slice, values: Floats | float) -> None:
        with self.edit(rows, keep=False) as block:
            block[:] = values

    def blocks(self) -> Iterator[slice]:
        return blocks(self.pool.rows)

    def dots(self, others: Sequence["Series"]) -> Floats:
        """This rank's part of the plain dot product with each of `others`."""
        result = np.array([self.extra @ other.extra for other in others], dtype=float)
        for rows in self.pool.chunks():
            mine = self.read(rows)
            result += [np.vdot(mine, other.read(rows)) for other in others]
        return result

    def assign(self, terms: Sequence[tuple[float, "Series"]]) -> "Series":
        """Become a linear combination, in one pass. Only the first term may be this series."""
        (factor, first), *rest = terms
        if self.pool.extra:
            np.multiply(first.extra, factor, out=self.extra)
            for weight, other in rest:
                daxpy(other.extra, self.extra, a=weight)
        for rows in self.pool.chunks():
            with self.edit(rows, keep=False) as block:
                np.multiply(first.read(rows), factor, out=block)
                for weight, other in rest:
                    daxpy(other.read(rows).ravel(), block.ravel(), a=weight)
        return self


class _DiskSeries(Series):
    """Plain reads and writes, since the pages of a memory map would count as resident."""

    def __init__(self, pool: "Pool", file: IO[bytes]) -> None:
        self.pool, self.extra = pool, np.zeros(pool.extra)
        self._file = file

    def read(self, rows: slice) -> Floats:
        block = np.empty((rows.stop - rows.start, self.pool.width))
        if block.size:
            with self.pool.scratch_errors():
                _read_at(self._file.fileno(), block, rows.start * block[0].nbytes)
        return block

    def row(self, index: int) -> Floats:
        return self.read(slice(index, index + 1))[0]

    @contextmanager
    def edit(self, rows: slice, *, keep: bool = True) -> Iterator[Floats]:
        block = self.read(rows) if keep else np.empty((rows.stop - rows.start, self.pool.width))
        yield block
        if block.size:
            with self.pool.scratch_errors():
                write_at(self._file.fileno(), block, rows.start * block[0].nbytes)


def write_at(descriptor: int, values: np.ndarray, offset: int) -> None:
    remaining = np.ascontiguousarray(values).data.cast("B")
    while remaining:
        written = os.pwrite(descriptor, remaining[:_LARGEST_TRANSFER], offset)
        remaining, offset = remaining[written:], offset + written


def _read_at(descriptor: int, out: np.ndarray, offset: int) -> None:
    remaining = out.data.cast("B")
    while remaining and (count := os.preadv(descriptor, [remaining[:_LARGEST_TRANSFER]], offset)):
        remaining, offset = remaining[count:], offset + count
    out.reshape(-1)[out.size - len(remaining) // out.itemsize :] = 0  # rows never written


class Pool:
    """Hands out series of one shape, and reuses the storage of those that were dropped.

    At most `in_memory` of them are held in memory; the rest go to nameless files in `scratch`.
    """

    def __init__(
        self,
        rows: int,
        width: int,
        in_memory: int | None = None,
        scratch: Path | None = None,
        extra: int = 0,
    ) -> None:
        self.rows = rows
        self.width = width
        self.extra = extra
        self.in_memory = in_memory
        self._scratch = scratch
        self._allocated = 0
        self._spare_arrays: list[Floats] = []
        self._spare_files: list[IO[bytes]] = []

    def empty(self) -> Series:
        if not self._spare_arrays and (self.in_memory is None or self._allocated < self.in_memory):
            self._allocated += 1
            self._spare_arrays.append(np.empty((self.rows, self.width)))
        if self._spare_arrays:
            values = self._spare_arrays.pop()
            series = Series(self, values)
            weakref.finalize(series, self._spare_arrays.append, values)
        else:
            file = self._spare_files.pop() if self._spare_files else self._new_file()
            series = _DiskSeries(self, file)
            weakref.finalize(series, self._spare_files.append, file)
        return series

    def zeros(self) -> Series:
        series = self.empty()
        for rows in series.blocks():
            series.write(rows, 0.0)
        return series

    @contextmanager
    def growing_by(self, spare_bytes: float) -> Iterator[None]:
        """Meanwhile, series that would take more memory than this go to disk."""
        before, size = self.in_memory, 8 * max(self.rows * self.width, 1)
        if before is None:
            self.in_memory = self._allocated + int(spare_bytes / size)
        try:
            yield
        finally:
            self.in_memory = before

    def chunks(self) -> Iterator[slice]:
        """Runs of rows small enough to stay in cache through a vector update."""
        rows = self.rows if self.width else 0
        return blocks(rows, max(1, _CACHED_ENTRIES // max(self.width, 1)))

    @contextmanager
    def scratch_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            folder = self._scratch or tempfile.gettempdir()
            raise OutputError(
                f"cannot keep vectors in {folder}: {error.strerror}. "
                "Choose another solver.scratch, or raise solver.memory_mb."
            ) from error

    def _new_file(self) -> IO[bytes]:
        with self.scratch_errors():
            file = tempfile.TemporaryFile(dir=self._scratch, buffering=0)  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file
