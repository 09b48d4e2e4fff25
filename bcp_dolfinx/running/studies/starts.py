"""`solver.starts`: several runs from different first controls, of which the best is kept."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bcp_dolfinx.errors import BcpError, InputError
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.running.result import Result
from bcp_dolfinx.running.studies import records
from bcp_dolfinx.running.studies.coarse import from_coarse_start, inherit_start
from bcp_dolfinx.running.studies.job import Job, has_usable_control
from bcp_dolfinx.running.studies.members import (
    UNCHECKED,
    Summary,
    check_members,
    complete,
    keep_as_member,
    making_members,
    member_of,
)
from bcp_dolfinx.running.studies.messages import announce, held_back, outcome_text, warn
from bcp_dolfinx.running.studies.teams import Outcome, share


def best_of_starts(job: Job) -> Result:
    """The first start is the problem's own, so more of them never give a worse result."""
    count = job.problem.solver.starts
    if count == 1 or not job.invocation.optimise:
        return _from_one_start(job)

    def solve(index: int, member: Job) -> Summary:
        with held_back():
            summary = complete(member, _from_one_start)
        announce(member.ranks, f"Start {index + 1} of {count}: {outcome_text(summary)}.")
        return summary

    with making_members(job) as job, _home(job) as home:
        problem, folders = job.problem.replace(UNCHECKED), _folders(home, count)
        members = [
            member_of(job, folder, problem).but(scatter=index, start={} if index else job.start)
            for index, folder in enumerate(folders)
        ]
        if job.resume and job.ranks.from_root(lambda: _holds_a_single_run(home)):
            with held_back():
                _from_one_start(job.but(problem=problem))
            keep_as_member(job, folders[0])
        check_members(job, members)
        return _conclude(job, folders, share(job, home, members, solve))


def _from_one_start(job: Job) -> Result:
    return from_coarse_start(job, best_of_starts)


def _folders(home: Path, count: int) -> list[Path]:
    return [home / f"start-{number}" for number in range(1, count + 1)]


def _holds_a_single_run(folder: Path) -> bool:
    return records.has_restart(folder) and not records.is_member(_folders(folder, 1)[0])


def _conclude(job: Job, folders: list[Path], outcomes: list[Outcome]) -> Result:
    """Take the best start up again on all the ranks, which checks it and writes the result."""
    saved = job.ranks.from_root(lambda: [records.read_json(f / files.SUMMARY) for f in folders])
    summaries = [
        {} if isinstance(outcome, BcpError) else outcome or earlier
        for outcome, earlier in zip(outcomes, saved, strict=True)
    ]
    costs = [s["cost"]["total"] if s and has_usable_control(s) else None for s in summaries]
    ended = [index for index, summary in enumerate(summaries) if summary]
    errors = {index: error for index, error in enumerate(outcomes) if isinstance(error, BcpError)}
    with job.ranks.watch.together():
        if not ended:
            raise errors[min(errors)]
    best = min(ended, key=lambda i: (costs[i] is None, _miss(summaries[i]), costs[i] or 0.0))

    warnings = [warn(job.ranks, f"Start {i + 1} failed: {error}") for i, error in errors.items()]
    result = job.but(start={}).run(saved=folders[best])
    costs[best], status = result.summary["cost"]["total"], result.status
    statuses = [o["status"] for o in outcomes if isinstance(o, dict)]
    if left := outcomes.count(None) + statuses.count("interrupted"):
        status = "interrupted"
        text = f"{left} of the {len(costs)} starts did not finish. Go on with --resume."
        warnings.append(warn(job.ranks, text))
    announce(job.ranks, f"The best start is number {best + 1}.")
    iterations = [summary.get("iterations", 0) for summary in summaries]
    entries = {"starts": costs, "start_iterations": iterations, "status": status}
    return inherit_start(job, result, summaries[best], warnings=warnings, **entries)


def _miss(summary: Summary) -> float:
    """Of the bounds that are not met, each as a fraction of its limit. No cost makes up for it."""
    names = [name for name, one in summary.get("requirements", {}).items() if not one["met"]]
    entries = [summary["limits"][name] for name in names]
    return sum(
        math.inf
        if one["value"] is None
        else abs(one["value"] - one["limit"]) / (abs(one["limit"]) or 1)
        for one in entries
    )


@contextmanager
def _home(job: Job) -> Iterator[Path]:
    """Teams hand over their results in files, also when the user wants none."""
    if job.folder is not None:
        yield job.folder
        return
    scratch = job.problem.solver.scratch
    with ExitStack() as stack:

        def make() -> Path:
            with files.writing(scratch or Path(tempfile.gettempdir())):
                folder = tempfile.TemporaryDirectory(prefix="bcp_dolfinx-starts-", dir=scratch)
            return Path(stack.enter_context(folder))

        home = job.ranks.from_root(make)
        with job.ranks.watch.together():
            if not home.is_dir():
                raise InputError(
                    f"solver.starts needs a folder that all ranks see, and {home.parent} is none. "
                    "Give an output folder, or name a shared one in solver.scratch."
                )
        yield home
