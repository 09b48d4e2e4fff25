"""`solver.accuracy`: refine in space or in time until the run's check of itself is content.

The run on the finest grid so far is always the folder's own. Those before it are its members.
"""

import filecmp
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bcp_dolfinx.errors import InputError, OutputError
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.running.result import Result, open_result
from bcp_dolfinx.running.studies import records
from bcp_dolfinx.running.studies.coarse import inherit_start
from bcp_dolfinx.running.studies.job import Job, has_usable_control
from bcp_dolfinx.running.studies.members import (
    Summary,
    check_members,
    keep_as_member,
    member_of,
    write_problem,
)
from bcp_dolfinx.running.studies.messages import announce, held_back, release, warn
from bcp_dolfinx.running.studies.starts import best_of_starts
from bcp_dolfinx.runtime.cause import describe

# Time steps alone may take hardly any memory, so the budget is not sure to end a hopeless chase.
_MOST_GRIDS = 10
_STOPPED = "the run was stopped. Go on with --resume"


class Refinement:
    def __init__(self, job: Job) -> None:
        self._job, self._stage = job, job
        self._earlier: list[Summary] = []
        self._steps = [job.problem.time.steps]

    def solve(self) -> Result:
        job = self._job
        if job.resume:
            self._catch_up()
        if job.problem.solver.accuracy is None and not self._earlier:
            return best_of_starts(job)
        result: Result | None = None
        while True:
            with held_back() as messages:
                found = job.attempt(self._stage.run) if self._earlier else best_of_starts(job)
            if self._earlier and (fault := self._fault(found)):
                result = self._go_back(result)
                for text in result.summary["warnings"]:
                    warn(job.ranks, text)
                return self._conclude(result, f"the run on a finer grid failed: {fault}")
            assert isinstance(found, Result)
            result, step = found, self._next_step(found.summary)
            if not isinstance(step, list):
                release(messages)
                return self._conclude(result, step)
            self._advance(result, step)

    def _catch_up(self) -> None:
        """Take the steps that earlier jobs took, whatever the accuracy is now."""
        job, home = self._job, self._job.folder
        assert home is not None

        def read() -> tuple[list[tuple[list[str], Summary]], bool]:
            steps, is_begun = [], True
            for folder in (records.grid_folder(home, n) for n in itertools.count(1)):
                if not (axes := records.read_record(folder).get("refined")):
                    break
                steps.append((axes, records.read_json(folder / files.SUMMARY)))
                is_begun = records.has_restart(home) and not _hold_one_problem(home, folder)
            return steps, is_begun

        steps, is_begun = job.ranks.from_root(read)
        for axes, summary in steps:
            check_members(job, [member_of(job, self._next_folder(), self._stage.problem)])
            self._move_on(summary, axes, self._next_folder())
        self._stage = self._stage.but(resume=is_begun)

    def _next_step(self, summary: Summary) -> list[str] | str | None:
        """What to refine, or why that cannot be done, or None if all is well."""
        job, check = self._job, summary.get("check", {})
        accuracy, change = job.problem.solver.accuracy, check.get("change")
        if accuracy is None or (change is not None and change < accuracy):
            return None
        if not has_usable_control(summary):
            return "the run is unstable"
        if job.must_stop():
            return _STOPPED
        if change is None:
            return "the check could not replay the run on a finer grid"
        if len(self._earlier) + 1 == _MOST_GRIDS:
            return f"{_MOST_GRIDS} grids were not enough"
        parts = {axis: check.get(f"{axis}_change") or 0.0 for axis in ("space", "time")}
        worst = max(parts, key=parts.__getitem__)
        axes = [axis for axis, part in parts.items() if axis == worst or part > accuracy / 2]
        if self._refusal(axes) is None:
            return axes
        return self._refusal([worst]) or [worst]

    def _refusal(self, axes: Sequence[str]) -> str | None:
        found = self._job.attempt(lambda: self._finer(axes).planned)
        return f"on a finer grid, {describe(found)}" if isinstance(found, Exception) else None

    def _finer(self, axes: Sequence[str]) -> Job:
        problem = self._stage.problem
        keys = {"mesh.refine": problem.mesh.refine + 1} if "space" in axes else {}
        keys |= {"time.steps": 2 * problem.time.steps} if "time" in axes else {}
        return self._stage.but(problem=problem.replace(keys), resume=False, has_members=True)

    def _advance(self, result: Result, axes: list[str]) -> None:
        job, folder = self._job, self._next_folder()
        text = f"{_movement(result.summary)}, so the grid is refined in {' and '.join(axes)}."
        announce(job.ranks, text[0].upper() + text[1:])
        if folder is not None:
            keep_as_member(self._stage, folder, refined=axes)
        self._move_on(result.summary, axes, folder or result)
        self._note_stated_problem()

    def _move_on(self, summary: Summary, axes: list[str], start: Result | Path | None) -> None:
        self._earlier.append(summary)
        self._stage = self._finer(axes)
        self._steps.append(self._stage.problem.time.steps)
        if start is not None and self._job.invocation.optimise:
            self._stage = self._stage.starting_from(start)

    def _next_folder(self) -> Path | None:
        home = self._job.folder
        return None if home is None else records.grid_folder(home, len(self._earlier) + 1)

    def _fault(self, found: Result | Exception) -> str | None:
        if isinstance(found, Result):
            return None if has_usable_control(found.summary) else "it is unstable"
        with self._job.ranks.watch.together():
            # Once these are cured, the run can go on.
            if isinstance(found, (OutputError, InputError) if self._stage.resume else OutputError):
                raise found
        return describe(found)

    def _go_back(self, last: Result | None) -> Result:
        job, home = self._job, self._job.folder
        self._earlier.pop()
        if home is None or (folder := self._next_folder()) is None:
            assert last is not None
            return last
        job.ranks.from_root(lambda: files.copy_run(folder, home))
        job.ranks.from_root(lambda: records.remove_member(folder))
        result = open_result(home, comm=job.ranks.given)
        result.folder = home
        return result

    def _conclude(self, result: Result, obstacle: str | None) -> Result:
        job, warnings, summaries = self._job, [], [*self._earlier, result.summary]
        if obstacle is not None:
            measured = [s for s in summaries if s.get("check", {}).get("change") is not None]
            known = f" When last measured, {_movement(measured[-1])}." if measured else ""
            text = f"solver.accuracy was not reached: {obstacle.rstrip('.')}.{known}"
            warnings.append(warn(job.ranks, text))
        self._note_stated_problem()
        entries: dict[str, Any] = {"grids": list(map(_row, summaries, self._steps))}
        if obstacle == _STOPPED:
            entries["status"] = "interrupted"
        if "starts" in summaries[0]:
            entries["starts"] = summaries[0]["starts"]
        first = summaries[0] if job.invocation.optimise else result.summary
        return inherit_start(job, result, first, warnings=warnings, **entries)

    def _note_stated_problem(self) -> None:
        if (home := self._job.folder) is not None and self._earlier:
            path = records.grid_folder(home, 1) / records.STATED_PROBLEM
            self._job.ranks.from_root(lambda: write_problem(path, self._job.problem))


def _hold_one_problem(first: Path, second: Path) -> bool:
    return bool(filecmp.cmpfiles(first, second, [files.PROBLEM], shallow=False)[0])


def _movement(summary: Summary) -> str:
    return f"the result moved by {100 * summary['check']['change']:.2g}% on a finer grid"


def _row(summary: Summary, steps: int) -> dict[str, Any]:
    return {
        "vertices": summary["mesh"]["vertices"],
        "steps": steps,
        "cost": summary["cost"]["total"],
        "change": summary.get("check", {}).get("change"),
    }
