"""`solver.accuracy`: apply the cures that the run's check of itself names, until it is content.

The run on the finest grid so far is always the folder's own. Those before it are its members.
"""

import filecmp
import itertools
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bcp_dolfinx.check.doubt import listed
from bcp_dolfinx.errors import InputError, OutputError
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.problem import Problem, to_dict
from bcp_dolfinx.running.result import Result, open_result
from bcp_dolfinx.running.studies import adaptive, records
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
_MOST_GRIDS = {"uniform": 10, "adaptive": 60}
_SPACE, _TIME = ("mesh.refine", "mesh.cells"), ("time.steps",)
_STOPPED = "the run was stopped. Go on with --resume"


class _Step(NamedTuple):
    """From one grid to the next, as a member's record keeps it."""

    keys: dict[str, Any]
    halved: list[int]
    """The cells that an adaptive step refines, each once for every halving."""

    @property
    def axes(self) -> list[str]:
        found = {
            "space": self.halved or self.keys.keys() & _SPACE,
            "time": self.keys.keys() & _TIME,
        }
        return [axis for axis, is_refined in found.items() if is_refined]

    def __str__(self) -> str:
        texts = [f"the grid is refined in {' and '.join(self.axes)}"] * bool(self.axes)
        others = (key for key in self.keys if key not in (*_SPACE, *_TIME))
        return listed([*texts, *(f"{key} becomes {json.dumps(self.keys[key])}" for key in others)])


class Refinement:
    def __init__(self, job: Job) -> None:
        self._job = self._stage = self._next = job
        self._earlier: list[Summary] = []
        self._steps = [job.problem.time.steps]
        self._is_adaptive = job.problem.solver.refinement == "adaptive"

    def solve(self) -> Result:
        job = self._job
        if job.resume:
            self._catch_up()
        if job.problem.solver.accuracy is None and not self._earlier:
            with job.ranks.watch.together():
                if self._is_adaptive:
                    raise InputError('solver.refinement: "adaptive" needs solver.accuracy')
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
            result, step = found, self._next_step(found)
            if not isinstance(step, _Step):
                release(messages)
                return self._conclude(result, step)
            self._advance(result, step)

    def _catch_up(self) -> None:
        """Take the steps that earlier jobs took, whatever the accuracy is now."""
        job, home = self._job, self._job.folder
        assert home is not None

        def read() -> tuple[list[tuple[dict[str, Any], Summary]], bool]:
            steps, is_begun = [], True
            for folder in (records.grid_folder(home, n) for n in itertools.count(1)):
                if "refined" not in (record := records.read_record(folder)):
                    break
                steps.append((record, records.read_json(folder / files.SUMMARY)))
                is_begun = records.has_restart(home) and not _hold_one_problem(home, folder)
            return steps, is_begun

        steps, is_begun = job.ranks.from_root(read)
        for record, summary in steps:
            member = member_of(self._stage, self._next_folder(), self._stage.problem)
            check_members(job, [member := member.but(resume=True)])
            # Older records name only the axes, which were halved.
            keys = record.get("keys", self._halving(record["refined"]))
            finer = self._finer(_Step(keys, record.get("halved", [])), member)
            self._move_on(summary, finer, self._next_folder())
        self._stage = self._stage.but(resume=is_begun)

    def _next_step(self, result: Result) -> _Step | str | None:
        """What to change, or why that cannot be done, or None if all is well."""
        job, summary, solver = self._job, result.summary, self._job.problem.solver
        if solver.accuracy is None:
            return None
        error, cure = self._error(summary), self._cure(summary)
        others = {key: value for key, value in cure.items() if key not in (*_SPACE, *_TIME)}
        if (is_met := error is not None and error < solver.accuracy) and not others:
            return None
        if not has_usable_control(summary):
            return "the run is unstable"
        if job.must_stop():
            return _STOPPED
        if error is None:
            return "the check could not replay the run on a finer grid"
        if len(self._earlier) + 1 == (most := _MOST_GRIDS[solver.refinement]):
            return f"{most} grids were not enough"

        parts = {axis: summary["check"].get(f"{axis}_change") or 0.0 for axis in ("space", "time")}
        worst, small = max(parts, key=parts.__getitem__), solver.accuracy / 2 / self._margin
        axes = [axis for axis, part in parts.items() if axis == worst or part > small]
        # If the cure does not fit, a smaller step may.
        options = [others] if is_met else [cure, self._halving(axes), self._halving([worst])]
        refusal, halved = None, cache(lambda: self._marked(result, parts["space"]))
        for keys in filter(None, options):
            found = job.attempt(partial(self._planned_step, keys, halved))
            if isinstance(found, _Step):
                return found
            refusal = f"on a finer grid, {describe(found)}"
        return refusal

    def _error(self, summary: Summary) -> float | None:
        change = summary.get("check", {}).get("change")
        return None if change is None else self._margin * float(change)

    @property
    def _margin(self) -> float:
        return adaptive.ERROR_PER_CHANGE if self._is_adaptive else 1.0

    def _cure(self, summary: Summary) -> dict[str, Any]:
        """What is new in it. Whether a polygon is meant as a curve is for the user to say."""
        cure, problem = summary.get("check", {}).get("cure", {}), self._stage.problem
        return {
            key: value
            for key, value in cure.items()
            if key != "mesh.curved" and not key.startswith("solver.")
            if _setting(problem, key) != value
        }

    def _halving(self, axes: list[str]) -> dict[str, Any]:
        problem = self._stage.problem
        keys = {"mesh.refine": problem.mesh.refine + 1} if "space" in axes else {}
        return keys | ({"time.steps": 2 * problem.time.steps} if "time" in axes else {})

    def _marked(self, result: Result, change: float) -> list[int]:
        accuracy = self._job.problem.solver.accuracy
        assert accuracy is not None
        errors = adaptive.cell_errors(self._stage, result)
        excess = max(self._margin * change / accuracy, 1)
        counts = adaptive.halvings(errors, excess, result.summary["mesh"]["dimension"])
        return self._job.ranks.from_root(np.arange(len(counts)).repeat(counts).tolist)

    def _planned_step(self, keys: dict[str, Any], halved: Callable[[], list[int]]) -> _Step:
        """Raises an error if the next grid cannot be planned."""
        step = _Step(keys, [])
        if self._is_adaptive and "space" in step.axes:
            keys = {key: value for key, value in keys.items() if key not in _SPACE}
            step = _Step(keys, [] if "mesh.degree" in keys else halved())
        self._next = self._finer(step, self._stage)
        _ = self._next.planned
        return step

    def _finer(self, step: _Step, last: Job) -> Job:
        """`last` has the mesh from which the step is taken."""
        keys, mesh = step.keys, self._stage.mesh
        if step.halved:
            planned, keys = last.planned, keys | {"mesh.refine": 0}
            mesh = self._job.ranks.from_root(lambda: adaptive.adapted_mesh(planned, step.halved))
        problem = self._stage.problem.replace(keys)
        mesh = mesh and replace(mesh, degree=problem.mesh.degree)
        return self._stage.but(problem=problem, mesh=mesh, resume=False, has_members=True)

    def _advance(self, result: Result, step: _Step) -> None:
        job, folder = self._job, self._next_folder()
        text = f"{_movement(result.summary) if step.axes else 'the check has a doubt'}, so {step}."
        announce(job.ranks, text[0].upper() + text[1:])
        if folder is not None:
            keep_as_member(self._stage, folder, refined=step.axes, **step._asdict())
        self._move_on(result.summary, self._next, folder or result)
        self._note_stated_problem()

    def _move_on(self, summary: Summary, finer: Job, start: Result | Path | None) -> None:
        self._earlier.append(summary)
        self._stage = finer
        self._steps.append(finer.problem.time.steps)
        if start is not None and self._job.invocation.optimise:
            self._stage = finer.starting_from(start)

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
        job.ranks.from_root(lambda: records.copy_run(folder, home))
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
        if self._is_adaptive:
            entries["estimated_error"] = self._error(result.summary)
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


def _setting(problem: Problem, key: str) -> object:
    found: Any = to_dict(problem)
    with suppress(LookupError, TypeError):
        for name in key.split("."):
            found = found[int(name) if name.isdecimal() else name]
        return found
    return None


def _hold_one_problem(first: Path, second: Path) -> bool:
    names = [name for name in (files.PROBLEM, files.MESH) if (first / name).exists()]
    return filecmp.cmpfiles(first, second, names, shallow=False)[0] == names


def _movement(summary: Summary) -> str:
    return f"the result moved by {100 * summary['check']['change']:.2g}% on a finer grid"


def _row(summary: Summary, steps: int) -> dict[str, Any]:
    return {
        "vertices": summary["mesh"]["vertices"],
        "degree": summary["mesh"].get("degree", 1),
        "steps": steps,
        "cost": summary["cost"]["total"],
        "change": summary.get("check", {}).get("change"),
    }
