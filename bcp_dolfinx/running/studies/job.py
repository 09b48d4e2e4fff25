"""A problem together with the ranks, the folder and the start that it is to be solved with."""

import gc
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from bcp_dolfinx.mesh.simplex import SimplexMesh
from bcp_dolfinx.model.planned import PlannedProblem, plan_problem
from bcp_dolfinx.optimize.descent import Iteration
from bcp_dolfinx.output.folder import MESH, Claim
from bcp_dolfinx.output.summary import write_summary
from bcp_dolfinx.problem import Problem
from bcp_dolfinx.running.driver import Callback, Run, RunOptions
from bcp_dolfinx.running.recorder import claimed
from bcp_dolfinx.running.result import Result
from bcp_dolfinx.running.studies.records import remove_members
from bcp_dolfinx.running.studies.scenarios import ScenarioRun
from bcp_dolfinx.runtime.grid import Ranks, guarded
from bcp_dolfinx.runtime.heap import return_freed_memory


@dataclass
class Invocation:
    """What all the runs of one command or one call to `solve` have in common, on one rank."""

    optimise: bool = True
    time_groups: int | None = None
    idle_ranks: int = 0
    started: float = field(default_factory=time.perf_counter)
    is_stopping: bool = False
    stop_file: Path | None = None
    """Carries a request to stop to ranks that are busy with other runs."""
    callback_error: Exception | None = None
    signal: object = False
    """True once the process has been asked to stop. It serves where no callback is due."""

    def hears_stop(self, asked: bool = False) -> bool:
        self.is_stopping |= asked
        if self.stop_file is not None:
            with suppress(OSError):
                if self.is_stopping:
                    self.stop_file.touch()
                self.is_stopping |= self.stop_file.exists()
        return self.is_stopping


@dataclass(frozen=True)
class Job:
    """All methods are collective on `ranks`, and fail on all of them together.

    Attributes:
        coarse_callback: for rows of a coarse start, which are no part of any result's history.
        start: keys that change the first control. The folder records the problem without them.
        scatter: see `RunOptions`.
        has_members: whether the folder's members belong to this job, not to one that it replaces.
        mesh: stands in for the problem's own, as an adapted one does.
    """

    problem: Problem
    ranks: Ranks
    invocation: Invocation
    folder: Path | None = None
    resume: bool = False
    callback: Callback | None = None
    coarse_callback: Callback | None = None
    start: Mapping[str, object] = field(default_factory=dict)
    scatter: int = 0
    claim: Claim | None = None
    has_members: bool = False
    mesh: SimplexMesh | None = None

    def but(self, **changes: Any) -> "Job":
        job = replace(self, **changes)
        if "planned" in vars(self) and not changes.keys() & {"problem", "ranks", "mesh"}:
            vars(job)["planned"] = self.planned
        return job

    def starting_from(self, earlier: Result | Path) -> "Job":
        initial = {"result": earlier} if isinstance(earlier, Path) else earlier
        return self.but(start={"control.initial": initial, "control.perturbation": 0}, scatter=0)

    @cached_property
    def planned(self) -> PlannedProblem:
        invocation = self.invocation
        mesh = self.mesh or (self.folder / MESH if self.folder and self.resume else None)
        with self.own_ranks() as ranks:
            planned = plan_problem(
                self.problem, ranks, invocation.time_groups, optimise=invocation.optimise, mesh=mesh
            )
        return replace(planned, idle_ranks=invocation.idle_ranks)

    @contextmanager
    def own_ranks(self) -> Iterator[Ranks]:
        """The same ranks for one run, whose failure and whose PETSc objects end with it."""
        with self.ranks.watch.together(), guarded(self.ranks.given, self.ranks) as ranks:
            yield ranks

    @contextmanager
    def holding_folder(self, overwrite: bool) -> Iterator["Job"]:
        with claimed(self.folder, self.ranks, resume=self.resume, overwrite=overwrite) as claim:
            yield self.but(claim=claim)

    def run(self, saved: Path | None = None) -> Result:
        """One ordinary run, which goes on from the restart file in `saved` if that is given."""
        invocation, planned = self.invocation, self.planned
        replaced = [self.claim] if self.claim and not (self.resume or self.has_members) else []

        def on_row(row: Iteration) -> bool:
            if replaced:  # only now is the new problem known to be good
                remove_members(replaced.pop().folder)
            try:
                return invocation.hears_stop(bool(self.callback and self.callback(row)))
            except Exception as error:
                invocation.callback_error = error
                raise

        saved = saved or (self.folder if self.resume else None)
        options = RunOptions(
            self.folder, self.claim, on_row, saved, self.start, self.scatter, invocation.started
        )
        if self.has_members or self.start or self.scatter:
            gc.collect()  # the memory budget has no room for what earlier runs left
            return_freed_memory()
        with self.own_ranks() as ranks:
            run = ScenarioRun if planned.problem.scenario else Run
            result, checker = run(planned, options, ranks).execute()
        invocation.hears_stop(result.status == "interrupted")
        limit = self.problem.solver.time_limit or math.inf
        result.summary = checker.finish(
            result.summary,
            self.ranks,
            lambda: invocation.hears_stop(bool(invocation.signal)),
            left=limit - (time.perf_counter() - invocation.started),
        )
        return result

    def attempt[T](self, work: Callable[[], T]) -> T | Exception:
        """The outcome of work that the study can do without. The user's own errors pass."""
        try:
            with self.ranks.watch.together():
                return work()
        except Exception as error:
            if self.ranks.max(self.invocation.callback_error is not None):
                with self.ranks.watch.together():
                    raise
            return error.with_traceback(None)  # its frames hold the run's memory

    def must_stop(self) -> bool:
        limit, invocation = self.problem.solver.time_limit, self.invocation
        is_late = limit is not None and time.perf_counter() - invocation.started > limit
        return bool(self.ranks.max(invocation.hears_stop(is_late)))

    def amend(
        self,
        result: Result,
        warnings: Sequence[str] = (),
        notes: Sequence[str] = (),
        **entries: Any,
    ) -> Result:
        """Add what only the study knows to the summary."""
        summary = result.summary
        summary |= entries
        for key, texts in (("warnings", warnings), ("notes", notes)):
            summary[key] = list(dict.fromkeys([*summary[key], *texts]))
        if (folder := self.folder) is not None:
            self.ranks.from_root(lambda: write_summary(folder, summary))
        return result


def has_usable_control(summary: Mapping[str, Any]) -> bool:
    return summary["cost"]["total"] is not None and (
        summary["status"] != "unstable" or summary["iterations"] > 0
    )
