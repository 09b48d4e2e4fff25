"""A run with scenarios. Each is then kept and checked as a simulation of the control it found."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from bcp_dolfinx.check.doubt import Doubt
from bcp_dolfinx.check.inspection import Inspection
from bcp_dolfinx.check.replay import StopSignal
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.model.planned import PlannedProblem
from bcp_dolfinx.model.planning.machine import MEGABYTE, peak_memory
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.optimize.scenarios import Scenarios
from bcp_dolfinx.output.course import Course, at_rest
from bcp_dolfinx.output.scenarios import with_scenarios
from bcp_dolfinx.output.summary import Errors, as_json, write_summary
from bcp_dolfinx.problem import Problem, for_scenario
from bcp_dolfinx.running.checking import Checker, Summary, logger
from bcp_dolfinx.running.driver import Run, RunOptions
from bcp_dolfinx.running.recorder import claimed
from bcp_dolfinx.running.result import Result
from bcp_dolfinx.running.search import Search
from bcp_dolfinx.running.studies import records
from bcp_dolfinx.runtime.grid import Ranks, guarded
from bcp_dolfinx.runtime.series import Series


class ScenarioRun(Run):
    """The folder's own fields, course and balance are those of the first scenario."""

    def execute(self) -> tuple[Result, Checker]:
        folder, problem = self._request.folder, self._planned.problem
        if folder is not None:
            self._ranks.from_root(lambda: _refuse_foreign_folders(folder, problem))
        self._checks = _Checks(self._planned, Inspection([]), folder)
        return super().execute()[0], self._checks

    def _inspect(self, discrete: DiscreteProblem, point: Evaluation, course: Course) -> Inspection:
        return Inspection([Doubt("flow", text) for text in discrete.flow_doubts])

    def _summarise(
        self, search: Search, status: str, errors: Errors
    ) -> tuple[dict[str, Any], Inspection]:
        cases = search.discrete.objective.cases
        assert isinstance(cases, Scenarios)
        # The output reads solutions step by step, and a time group may have no steps.
        cases.shows_at_once = True
        search.point.show()
        summary, inspection = super()._summarise(search, status, errors)
        point = search.point
        control, self._checks.team = (
            cases.spread(point.control.beside(point.physical.values)),
            cases.teams.number,
        )
        with cases.teams.apart(), unlogged():
            for index in cases.own:
                self._checks.own[index] = self._keep(cases, index, control, "at_rest" in summary)
        found = cases.teams.gathered({index: one for index, (one, _) in self._checks.own.items()})
        joint = with_scenarios(summary, self._planned.problem, found)
        if self._ranks.is_root:
            tell(joint, summary)
        joint["ranks"] = summary["ranks"] | {"scenario_teams": cases.teams.count}
        return joint, inspection

    def _keep(
        self, cases: Scenarios, index: int, control: Series, has_rest: bool
    ) -> tuple[Summary, Checker]:
        (planned, discrete), name, ranks = cases.own[index], cases.names[index], cases.teams.ranks
        # As the run's own folder does, this one records the problem without a study's start.
        planned = replace(planned, problem=for_scenario(self._planned.problem, name))
        folder = self._request.folder and self._request.folder / name
        with claimed(folder, ranks, resume=False, overwrite=True) as claim:
            if folder is not None:
                ranks.from_root(lambda: records.write_record(folder, {"scenario": name}))
            run = _Simulation(planned, RunOptions(folder, claim), ranks)
            run.given, run.has_rest = (discrete, control), has_rest
            result, checker = run.execute()
        return result.summary, checker


class _Simulation(Run):
    """Of a control on a discrete problem that the search has already built."""

    given: tuple[DiscreteProblem, Series]
    has_rest: bool

    def _assemble(self, planned: PlannedProblem) -> DiscreteProblem:
        return self.given[0]

    def _first_control(self, discrete: DiscreteProblem) -> Series:
        discrete.model.sweeps.count = 0
        return self.given[1]

    def _summarise(
        self, search: Search, status: str, errors: Errors
    ) -> tuple[dict[str, Any], Inspection]:
        summary, inspection = super()._summarise(search, status, errors)
        return summary | (
            {"at_rest": at_rest(search.discrete)} if self.has_rest else {}
        ), inspection


class _Checks(Checker):
    """Replays the scenarios side by side, on the teams that hold their copies of the control."""

    def __init__(
        self, planned: PlannedProblem, inspection: Inspection, folder: Path | None
    ) -> None:
        super().__init__(planned, inspection, folder)
        self.team = 0
        self.own: dict[int, tuple[Summary, Checker]] = {}

    def finish(self, summary: Summary, ranks: Ranks, must_stop: StopSignal, left: float) -> Summary:
        began, found = time.perf_counter(), {}
        comm = ranks.own_comm(ranks.comm.Split(self.team))
        with ranks.watch.together(), guarded(comm, ranks) as team, unlogged():
            for index, (own, checker) in self.own.items():
                found[index] = checker.finish(
                    own, team, must_stop, left - (time.perf_counter() - began)
                )
        for theirs in ranks.comm.allgather(found):
            found |= theirs
        return conclude_check(
            summary,
            self._planned.problem,
            [found[i] for i in sorted(found)],
            self._folder,
            ranks,
            began,
        )


def conclude_check(
    summary: Summary,
    problem: Problem,
    cases: list[Summary],
    folder: Path | None,
    ranks: Ranks,
    began: float,
) -> Summary:
    """The run's summary, brought up to date with its checked scenarios. Collective."""
    final, seconds = with_scenarios(summary, problem, cases), summary["seconds"]
    spent, peak = time.perf_counter() - began, float(ranks.max(peak_memory())) / MEGABYTE
    total = seconds["total"] - seconds.get("check", 0) + spent
    final["seconds"] = seconds | {"total": total, "check": spent}
    final["peak_memory_mb"] = max(peak, summary["peak_memory_mb"])

    def publish() -> Summary:
        if folder is not None:
            write_summary(folder, as_json(final))
        tell(final, summary)
        return dict(as_json(final))

    return ranks.from_root(publish)


def tell(summary: Summary, earlier: Summary) -> None:
    for key, log in (("warnings", logger.warning), ("notes", logger.info)):
        for text in summary[key]:
            if text not in earlier[key]:
                log(text)


@contextmanager
def unlogged() -> Iterator[None]:
    """A scenario's messages are told once all are known, with the names of those that have each."""

    def silence(record: logging.LogRecord) -> bool:
        return False

    logger.addFilter(silence)
    try:
        yield
    finally:
        logger.removeFilter(silence)


def _refuse_foreign_folders(folder: Path, problem: Problem) -> None:
    for index, scenario in enumerate(problem.scenario):
        own = folder / scenario.name
        is_free = not own.exists() or (own.is_dir() and not any(own.iterdir()))
        if not (is_free or records.is_member(own)):
            raise InputError(
                f"scenario.{index}.name: its fields go to {own}, which holds something else. "
                "Move that, or choose another result folder."
            )
