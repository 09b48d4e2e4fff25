"""Independent runs, shared among teams of ranks. A team that is free takes the next run.

It does so by making a folder named after that run, which only one can do. Unlike a counter in MPI,
that needs no answer from a rank that is busy.
"""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np

from bcp_dolfinx.errors import BcpError, SolverError
from bcp_dolfinx.output.folder import writing
from bcp_dolfinx.problem import GivenControl, Problem, PythonData
from bcp_dolfinx.running.studies.job import Job
from bcp_dolfinx.running.studies.members import Summary
from bcp_dolfinx.running.studies.messages import announce
from bcp_dolfinx.running.studies.records import TICKETS
from bcp_dolfinx.runtime.cause import describe
from bcp_dolfinx.runtime.grid import Ranks, guarded

type Outcome = Summary | BcpError | None
"""None for a run that was not begun, because the study had to stop."""
type Work = Callable[[int, Job], Summary]


def outcome_of(member: Job, work: Callable[[], Summary]) -> Summary | BcpError:
    found = member.attempt(work)
    if isinstance(found, Exception) and not isinstance(found, BcpError):
        return SolverError(describe(found))
    return found


def share(job: Job, home: Path, members: Sequence[Job], work: Work) -> list[Outcome]:
    """Do `work` for each member. All ranks get all the outcomes."""
    ranks, tickets = job.ranks, home / TICKETS
    count = _count_teams(job, members)
    if count > 1:
        announce(ranks, f"{count} teams of ranks share {len(members)} runs.")

    def reset() -> None:
        shutil.rmtree(tickets, ignore_errors=True)
        with writing(tickets):
            tickets.mkdir()

    ranks.from_root(reset)
    outcomes: dict[int, Outcome] = {}
    outer_file, failure = job.invocation.stop_file, None
    job.invocation.stop_file = outer_file or tickets / "stop"
    try:
        with _teams(ranks, count) as (number, team):
            for index in _turns(job.but(ranks=team), number, range(count, len(members)), tickets):
                member = members[index].but(ranks=team)
                outcomes[index] = outcome_of(member, partial(work, index, member))
    except Exception as error:  # raised now, it would not wait for the other teams to save
        failure = error
        job.invocation.hears_stop(True)
    finally:
        job.invocation.stop_file = outer_file
    job.invocation.hears_stop(bool(ranks.max(job.invocation.is_stopping)))
    with ranks.watch.together():
        if ranks.is_root:
            shutil.rmtree(tickets, ignore_errors=True)
        if failure is not None:
            raise failure
    for theirs in ranks.comm.allgather(outcomes):
        outcomes |= theirs
    return [outcomes.get(index) for index in range(len(members))]


def _turns(job: Job, first: int, rest: range, tickets: Path) -> Iterator[int]:
    def take() -> int | None:
        for index in rest:
            with writing(tickets):
                try:
                    (tickets / str(index)).mkdir()
                except FileExistsError:
                    continue
            return index
        return None

    yield first
    while (index := job.ranks.from_root(take)) is not None and not job.must_stop():
        yield index


@contextmanager
def _teams(ranks: Ranks, count: int) -> Iterator[tuple[int, Ranks]]:
    """Neighbouring ranks join, since they are likely to share a node."""
    number = ranks.comm.rank * count // ranks.comm.size
    comm: MPI.Intracomm = ranks.own_comm(ranks.comm.Split(number))
    with guarded(comm, ranks) as team:
        yield number, team


def _count_teams(job: Job, members: Sequence[Job]) -> int:
    """As many as there are runs, since that beats any split of a run, if the memory allows."""
    size, groups = job.ranks.comm.size, job.invocation.time_groups
    if _is_tied_to_ranks(job.problem):
        return 1
    count = min(size, len(members))
    while count > 1:
        if groups is not None and size % (count * groups):
            count -= 1
        elif all(_fits(job, member, count) for member in _distinct(members)):
            break
        else:
            count //= 2
    return count


def _distinct(members: Sequence[Job]) -> list[Job]:
    return list({id(member.problem): member for member in members}.values())


def _fits(job: Job, member: Job, count: int) -> bool:
    """False only if the member can be planned on all the ranks, but not on a team."""
    with _teams(job.ranks, count) as (_, team):
        small = member.but(ranks=team)
        failed = isinstance(small.attempt(lambda: small.planned), Exception)
    return not job.ranks.max(failed) or isinstance(job.attempt(lambda: member.planned), Exception)


def _is_tied_to_ranks(problem: Problem) -> bool:
    """Distributed objects can only be read by all the ranks together."""
    initial = problem.control.initial
    given = [field.value for _, field in problem.fields() if isinstance(field, PythonData)]
    return (
        problem.mesh.dolfinx is not None
        or any(hasattr(value, "function_space") for value in given)
        or (isinstance(initial, GivenControl) and not isinstance(initial.given, np.ndarray))
    )
