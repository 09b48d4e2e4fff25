"""`solve`: from a problem to its result, by as many runs as that takes."""

from os import PathLike
from pathlib import Path

from mpi4py import MPI

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.problem import Problem
from bcp_dolfinx.running.driver import Callback
from bcp_dolfinx.running.result import Result
from bcp_dolfinx.running.studies.accuracy import Refinement
from bcp_dolfinx.running.studies.job import Invocation, Job
from bcp_dolfinx.running.studies.records import is_sweep
from bcp_dolfinx.runtime.grid import guarded
from bcp_dolfinx.runtime.threads import limited_threads


def solve(
    problem: Problem,
    *,
    output: str | PathLike[str] | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    callback: Callback | None = None,
    time_groups: int | None = None,
    simulate: bool = False,
    resume: bool = False,
    overwrite: bool = False,
) -> Result:
    """Find the best control, or with `simulate` only the state under the initial one.

    Collective on `comm`. Nothing is kept on disk without an `output` folder. `callback` is called
    on every rank with each row of the history; a true result on any rank ends the run as
    interrupted. With `solver.starts`, each rank sees the rows of the starts that it works on.
    A failure on one rank is raised on all.
    """
    if resume and (output is None or overwrite or simulate):
        raise InputError("resume needs the output folder, and cannot go with overwrite or simulate")
    folder = None if output is None else Path(output)
    with limited_threads(), guarded(comm) as ranks:
        job = Job(problem, ranks, Invocation(not simulate, time_groups), folder, resume, callback)
        return solve_job(job, overwrite)


def solve_job(job: Job, overwrite: bool) -> Result:
    folder, _ = job.folder, job.planned  # a problem that cannot be planned gets no folder
    with job.holding_folder(overwrite) as job:
        with job.ranks.watch.together():
            if folder is not None and job.resume and is_sweep(folder):
                raise InputError(f"{folder} holds a sweep, which only the command line resumes")
        return Refinement(job).solve()
