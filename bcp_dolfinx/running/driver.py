"""One run: from a planned problem to its result."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bcp_dolfinx.check.inspection import Inspection, forgotten_boundaries, inspect
from bcp_dolfinx.model.costs import ALWAYS_REPORTED
from bcp_dolfinx.model.planned import PlannedProblem
from bcp_dolfinx.model.planning.machine import MEGABYTE, peak_memory
from bcp_dolfinx.optimize.descent import Iteration
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.output import summary as figures
from bcp_dolfinx.output.catalogue import Catalogue
from bcp_dolfinx.output.course import Course, at_rest
from bcp_dolfinx.output.folder import Claim
from bcp_dolfinx.output.shelf import keep_within
from bcp_dolfinx.output.solution import solution_rows, whole_rows, write_schedules
from bcp_dolfinx.output.stored import FORMAT, Fields, FieldsInMemory
from bcp_dolfinx.output.xdmf import write_solution
from bcp_dolfinx.problem import to_dict
from bcp_dolfinx.running.advice import conclude, doubts
from bcp_dolfinx.running.checking import Checker, verdict
from bcp_dolfinx.running.recorder import Recorder
from bcp_dolfinx.running.result import Result
from bcp_dolfinx.running.search import Search
from bcp_dolfinx.running.start import initial_control, scattered
from bcp_dolfinx.runtime.grid import Ranks
from bcp_dolfinx.runtime.imports import versions
from bcp_dolfinx.runtime.series import Series
from bcp_dolfinx.spectral.refusals import SPECTRAL_ADVICE, could_be_spectral

type Callback = Callable[[Iteration], object]

logger = logging.getLogger("bcp_dolfinx")
logger.addHandler(logging.NullHandler())


@dataclass(frozen=True)
class RunOptions:
    """What a run is asked for, beyond its problem.

    Attributes:
        claim: rank 0's on `folder`.
        saved: a folder from whose restart file the run goes on.
        start: keys that change the first control. The folder records the problem without them.
        scatter: if not zero, which of the seed's random flows of typical speed is added to it.
        started: when the time limit began to count.
    """

    folder: Path | None = None
    claim: Claim | None = None
    callback: Callback | None = None
    saved: Path | None = None
    start: Mapping[str, object] = field(default_factory=dict)
    scatter: int = 0
    started: float = field(default_factory=time.perf_counter)


class Run:
    def __init__(self, planned: PlannedProblem, request: RunOptions, ranks: Ranks) -> None:
        self._planned, self._request, self._ranks = planned, request, ranks
        self._warnings: list[str] = []
        self._notes: list[str] = []
        self._recorder: Recorder | None = None

    def execute(self) -> tuple[Result, Checker]:
        """The result, which is saved whole, and what completes its check."""
        request, ranks, planned = self._request, self._ranks, self._planned
        folder = request.folder
        if folder is not None:
            self._recorder = Recorder(folder, request.claim, planned, ranks)
        if request.start:
            planned = replace(planned, problem=planned.problem.replace(request.start))
        discrete = self._assemble(planned)
        with ranks.watch.together():
            errors = figures.Errors(discrete)
        for notice in (
            *planned.mesh.notices,
            *discrete.sampler.notices,
            *doubts(planned.problem),
            *forgotten_boundaries(discrete.domain),
        ):
            self._warn(notice)
        for note in planned.strategy.notes:
            self._inform(note)
        if could_be_spectral(discrete.domain):
            self._inform(SPECTRAL_ADVICE)
        search, optimising = self._begin(discrete)
        status = self._iterate(search)

        writing = time.perf_counter()
        with np.errstate(all="ignore"):  # the state may have blown up
            summary, inspection = self._summarise(search, status, errors)
            fields, held = self._keep_fields(search)
        marks = [request.started, optimising, writing, time.perf_counter()]
        summary["seconds"] = {
            "total": marks[-1] - marks[0],
            **dict(zip(("setup", "optimise", "output"), np.diff(marks).tolist(), strict=True)),
        }
        summary["peak_memory_mb"] = float(ranks.max(peak_memory())) / MEGABYTE
        summary = ranks.from_root(lambda: figures.as_json(summary | {"versions": versions()}))
        checker = Checker(self._planned, inspection, folder, held, search.history[-1].seconds)
        if folder is not None:
            ranks.from_root(lambda: figures.write_summary(folder, checker.provisional(summary)))
        return Result(summary, search.history, fields, ranks.given, folder), checker

    # A run with scenarios, and the simulation of each, replace these three.
    def _assemble(self, planned: PlannedProblem) -> DiscreteProblem:
        return DiscreteProblem(planned, self._ranks)

    def _first_control(self, discrete: DiscreteProblem) -> Series:
        return initial_control(discrete)

    def _inspect(self, discrete: DiscreteProblem, point: Evaluation, course: Course) -> Inspection:
        return inspect(discrete, point, course)

    def _warn(self, warning: str) -> None:
        self._warnings.append(warning)
        if self._ranks.is_root:
            logger.warning(warning)

    def _inform(self, note: str) -> None:
        """For what casts no doubt on the answer."""
        self._notes.append(note)
        if self._ranks.is_root:
            logger.info(note)

    def _begin(self, discrete: DiscreteProblem) -> tuple[Search, float]:
        """The search at its first or its last saved iterate, and when it began."""
        recorder, search, began = self._recorder, None, time.perf_counter()
        request = self._request
        if request.saved is not None:
            source = recorder
            if source is None or request.saved != request.folder:
                source = Recorder(request.saved, None, self._planned, self._ranks)
            search = source.resume(discrete, self._warn, self._inform)
        resumed = search is not None and request.saved == request.folder
        if search is None:
            start = self._first_control(discrete)
            if request.scatter:
                start = scattered(discrete, start, request.scatter)
            search = Search(discrete, start, self._inform)
            began = search.started
            search.begin()
        if recorder is not None:
            recorder.begin(search, resumed=resumed)
        return search, began

    def _iterate(self, search: Search) -> str:
        recorder, callback = self._recorder, self._request.callback
        limit = self._planned.problem.solver.time_limit
        is_new, last_step = False, 0.0
        while True:
            with self._ranks.watch.together():
                if recorder is not None and is_new:
                    recorder.append(search)
                asked = bool(callback and callback(search.history[-1]))
            # Stop while there is still time, rather than one step too late.
            late = time.perf_counter() - self._request.started + last_step > (limit or np.inf)
            stop, save = self._ranks.max([asked or late, bool(recorder and recorder.is_due)])
            status = search.status or ("interrupted" if stop else None)
            if status is None:
                if recorder is not None and save:
                    recorder.save(search)
                began = time.perf_counter()
                is_new, last_step = search.step(), time.perf_counter() - began
                status = None if is_new else search.status
            if status is not None:
                return status

    def _keep_fields(self, search: Search) -> tuple[Fields, int]:
        """With the bytes of them that stay in this rank's memory."""
        discrete, folder = search.discrete, self._request.folder
        catalogue = Catalogue.of(to_dict(discrete.problem))
        rows = solution_rows(discrete, search.point, catalogue, all_controls=folder is None)
        whole = whole_rows(discrete, search.point)
        if folder is None:
            part, scratch = discrete.part, discrete.problem.solver.scratch
            own = ((key, row[part.owned]) for key, row in rows)
            kept, held = keep_within(self._planned.spare_bytes, own, scratch)
            return FieldsInMemory(self._ranks.given, part, catalogue, kept, whole), held
        self._ranks.from_root(lambda: write_schedules(folder, catalogue, whole))
        return write_solution(folder, discrete.operators, catalogue, rows, whole), 0

    def _summarise(
        self, search: Search, status: str, errors: figures.Errors
    ) -> tuple[dict[str, Any], Inspection]:
        sweeps = search.count_sweeps()
        if self._recorder is not None:
            self._recorder.save(search)
        search.finish()
        discrete, point, last = search.discrete, search.point, search.history[-1]
        status, warnings = conclude(search, status)
        for warning in warnings:
            self._warn(warning)
        strategy, folder = discrete.strategy, self._request.folder
        course = Course(discrete, point)
        inspection = self._inspect(discrete, point, course)
        inspection = replace(inspection, doubts=[*search.doubts(), *inspection.doubts])
        for doubt in inspection.doubts:
            if doubt.text:
                self._warn(doubt.warning)
        if folder is not None:
            self._ranks.from_root(lambda: course.write(folder))
        return {
            "format": FORMAT,
            "status": status,
            "method": strategy.method,
            "iterations": last.iteration,
            "sweeps": sweeps,
            "max_projection_iterations": search.count_projection_iterations(),
            "max_state_iterations": int(self._ranks.max(discrete.model.iterations)),
            "initial_cost": search.history[0].cost,
            "cost": {"total": search.cost} | dict.fromkeys(ALWAYS_REPORTED, 0.0) | point.parts,
            "initial_gradient_norm": search.reference_norm,
            "gradient_ratio": last.gradient_ratio,
            "limits": search.limits(),
            **search.figures(),
            "quantities": course.quantities,
            **({} if strategy.method == "none" else {"at_rest": at_rest(discrete)}),
            "effort": course.effort,
            "check": verdict(inspection.doubts),
            "errors": errors(point) | inspection.errors,
            **figures.describe_names(discrete, point, course),
            **figures.describe_domain(discrete.domain),
            "ranks": self._planned.layout,
            "warnings": self._warnings,
            "notes": self._notes,
        }, inspection
