"""P ranks as S (space) × K (time)."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.runtime.watch import Watch


class Ranks:
    """All the ranks of one solve, and the MPI and PETSc objects that live as long as it does.

    Attributes:
        on_node: how many ranks share this one's memory, including all those of `whole`.
    """

    def __init__(self, comm: MPI.Intracomm, whole: "Ranks | None" = None) -> None:
        self.given = comm
        self._resources = ExitStack()
        self.watch = Watch(comm)
        self._resources.callback(self.watch.close)
        self.comm = self.own_comm(comm.Dup())
        self.on_node: int = _count_on_node(comm) if whole is None else whole.on_node

    @property
    def is_root(self) -> bool:
        return self.comm.rank == 0

    def own_comm(self, comm: Any) -> MPI.Intracomm:
        self._resources.callback(lambda: self.watch.broken or comm.Free())
        return comm

    def own[T](self, petsc_object: T) -> T:
        """Destroy a PETSc object at the end; left to the collector, it would hold communicators."""
        self._resources.callback(petsc_object.destroy)  # type: ignore[attr-defined]
        return petsc_object

    def close(self) -> None:
        self._resources.close()

    def reduce(self, values: ArrayLike, op: MPI.Op, comm: MPI.Intracomm | None = None) -> Floats:
        comm = self.comm if comm is None else comm
        result = np.array(values, dtype=float)
        if comm.size > 1:
            self.watch.wait(comm.Iallreduce(MPI.IN_PLACE, result, op), result)
        return result

    def sum(self, values: ArrayLike) -> Floats:
        return self.reduce(values, MPI.SUM)

    def max(self, values: ArrayLike) -> Floats:
        return self.reduce(values, MPI.MAX)

    def from_root[T](self, compute: Callable[[], T]) -> T:
        """Compute on rank 0 alone; every rank gets the result, or the exception."""
        with self.watch.together():
            value = compute() if self.is_root else None
        return self.comm.bcast(value) if self.comm.size > 1 else value  # type: ignore[return-value]


def _count_on_node(comm: MPI.Intracomm) -> int:
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    count = node.size
    node.Free()
    return count


@contextmanager
def guarded(comm: MPI.Intracomm, whole: Ranks | None = None) -> Iterator[Ranks]:
    """Ranks that fail together and clean up after themselves."""
    ranks = Ranks(comm, whole)
    try:
        with ranks.watch.guard():
            yield ranks
    finally:
        ranks.close()


class Grid:
    """K time groups, each with one copy of the mesh distributed over its S ranks."""

    def __init__(self, ranks: Ranks, time_groups: int) -> None:
        self.ranks = ranks
        group, part = divmod(ranks.comm.rank, ranks.comm.size // time_groups)
        self.space = ranks.own_comm(ranks.comm.Split(group, part))
        self.time = ranks.own_comm(ranks.comm.Split(part, group))

    def sum_in_space(self, values: ArrayLike) -> Floats:
        return self.ranks.reduce(values, MPI.SUM, self.space)

    def max_in_space(self, values: ArrayLike) -> Floats:
        return self.ranks.reduce(values, MPI.MAX, self.space)

    def sum_in_time(self, values: ArrayLike) -> Floats:
        return self.ranks.reduce(values, MPI.SUM, self.time)

    def send(self, values: Floats, group: int) -> None:
        """Hand `values` to the rank with the same part of the mesh in another group."""
        self.ranks.watch.wait(self.time.Isend(values, group), values)

    def receive(self, out: Floats, group: int) -> None:
        self.ranks.watch.wait(self.time.Irecv(out, group), out)

    def broadcast_in_time(self, values: Floats, group: int) -> None:
        if self.time.size > 1:
            self.ranks.watch.wait(self.time.Ibcast(values, group), values)
