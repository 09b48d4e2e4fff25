"""With far more ranks than cores, let only some of them work.

MPI has no wait that leaves a core entirely, so a crowd is several times slower than one rank on
each core, however politely it waits.
"""

from collections.abc import Callable

from mpi4py import MPI

from bcp_dolfinx.model.planning.machine import usable_cores
from bcp_dolfinx.runtime.grid import Ranks, guarded


def working_ranks(ranks: Ranks) -> int:
    """All of them, unless they share one node and are at least twice as many as its cores."""
    size = ranks.comm.size
    reports = ranks.comm.allgather((MPI.Get_processor_name(), usable_cores()))
    cores = len(set().union(*(cores for _, cores in reports)))
    if size < 2 * cores or len({node for node, _ in reports}) > 1:
        return size
    return max(count for count in range(1, cores + 1) if size % count == 0)


def on_first(count: int, ranks: Ranks, work: Callable[[Ranks], int]) -> int:
    """Run `work` on the first `count` ranks while the others sleep. All get its status."""
    if count == ranks.comm.size:
        return work(ranks)
    works, status = ranks.comm.rank < count, 0
    team = ranks.own_comm(ranks.comm.Split(works))
    with ranks.watch.together():
        if works:
            with guarded(team) as workers:
                status = work(workers)
    return int(ranks.max(status))
