"""Runs in subfolders of a study's folder, which are skipped once they are finished."""

import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.identity import differences, identify
from bcp_dolfinx.problem import EarlierResult, GivenControl, Problem, to_dict, to_toml
from bcp_dolfinx.running.result import Result
from bcp_dolfinx.running.studies import records
from bcp_dolfinx.running.studies.job import Job

type Solve = Callable[[Job], Result]
type Summary = dict[str, Any]

_OF_ONE_JOB = ("time_limit", "scratch", "save_every")
UNCHECKED = {"solver.check": "off", "solver.accuracy": None, "solver.starts": 1}
"""Keys for a run that only prepares another."""


def member_of(job: Job, folder: Path | None, problem: Problem) -> Job:
    return job.but(folder=folder, problem=problem, claim=None, has_members=False)


def write_problem(path: Path, problem: Problem) -> None:
    files.write_text(path, files.PROBLEM_HEADER + to_toml(problem))


@contextmanager
def making_members(job: Job) -> Iterator[Job]:
    """Clear the folder of any run that the study replaces. Bad input leaves nothing behind."""
    folder, ranks = job.folder, job.ranks
    if folder is None or job.resume:
        yield job.but(has_members=True)
        return
    if ranks.from_root(lambda: records.has_progress(folder) or (folder / files.SUMMARY).exists()):
        _rehearse(job, folder)

    def clear() -> None:
        assert job.claim is not None
        records.remove_members(folder)
        job.claim.clear(keep_progress=False)

    ranks.from_root(clear)
    ranks.from_root(lambda: write_problem(folder / files.PROBLEM, job.problem))
    try:
        yield job.but(has_members=True)
    except InputError:
        if ranks.is_root and not records.has_progress(folder):
            clear()
            (folder / files.PROBLEM).unlink(missing_ok=True)
        raise


def _rehearse(job: Job, folder: Path) -> None:
    """Find the faults of the new problem before the old result is given up for it."""
    match job.problem.control.initial:
        case EarlierResult(source) | GivenControl(Result(folder=Path() as source)):
            with job.ranks.watch.together():
                if source.resolve().is_relative_to(folder.resolve()):
                    raise InputError(
                        f"control.initial: several runs need the result in {source}, which they "
                        "would overwrite. Choose another result folder."
                    )
    planned = job.planned
    with job.own_ranks() as ranks:
        DiscreteProblem(planned, ranks)


def describe(job: Job) -> dict[str, Any]:
    """What a member's record says of its problem."""
    problem, mesh = job.problem, job.planned.mesh

    def on_root() -> dict[str, Any]:
        settings = to_dict(problem)
        settings["solver"] = {k: v for k, v in settings["solver"].items() if k not in _OF_ONE_JOB}
        identity = identify(problem, mesh) | {"solver.seed": problem.solver.seed}
        record = {"identity": identity, "settings": settings, "optimise": job.invocation.optimise}
        return dict(json.loads(json.dumps(record)))

    return job.ranks.from_root(on_root)


def check_members(job: Job, members: Sequence[Job]) -> None:
    """Refuse, before any of them runs, folders that are not ours or that hold another problem."""
    for member in members:
        _check_member(job, member)


def _check_member(job: Job, member: Job) -> None:
    if (folder := member.folder) is None:
        return

    def saved_identity() -> Any:
        if not records.is_member(folder):
            with closing(files.Claim(folder, resume=False, overwrite=True)):
                if (folder / files.PROBLEM).exists() or records.has_restart(folder):
                    raise InputError(
                        f"{folder} holds a run of its own, and this study needs that name. "
                        "Move it, or choose another result folder."
                    )
        return records.has_progress(folder) and records.read_record(folder).get("identity")

    if saved := job.ranks.from_root(saved_identity):
        changes = differences(saved, describe(member)["identity"])
        with job.ranks.watch.together():
            if changes:
                refusal = f"cannot resume the run in {folder}, because the problem has changed:"
                raise InputError("\n  ".join([refusal, *changes]))


def complete(member: Job, solve: Solve) -> Summary:
    """Solve a member, go on with it, or only read its summary."""
    folder, ranks, began = member.folder, member.ranks, time.perf_counter()
    assert folder is not None
    record = describe(member)
    resume, saved, summary = ranks.from_root(
        lambda: (
            member.resume and records.has_progress(folder),
            records.read_record(folder),
            records.read_json(folder / files.SUMMARY),
        )
    )
    if resume and summary and saved == record | {"finished": True}:
        return summary
    with member.but(resume=False).holding_folder(overwrite=True) as job:
        ranks.from_root(lambda: records.write_record(folder, record))
        result = solve(job.but(resume=resume and member.invocation.optimise))
        waited = ranks.from_root(lambda: began - member.invocation.started)
        seconds = result.summary["seconds"]
        job.amend(result, seconds=seconds | {k: seconds[k] - waited for k in ("total", "setup")})
        if result.status != "interrupted":
            ranks.from_root(lambda: records.write_record(folder, record | {"finished": True}))
    return result.summary


def keep_as_member(job: Job, folder: Path, **entries: Any) -> None:
    """Give the result in the job's folder a second home, where the next run leaves it alone."""
    check_members(job, [member_of(job, folder, job.problem)])
    record = describe(job)

    def on_root() -> None:
        assert job.folder is not None
        records.write_record(folder, {})
        records.copy_run(job.folder, folder)
        records.write_record(folder, record | entries)

    job.ranks.from_root(on_root)
