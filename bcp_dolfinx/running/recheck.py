"""The check of a result that is already in its folder."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from bcp_dolfinx.check.doubt import STANDING, Doubt
from bcp_dolfinx.check.inspection import Inspection, inspect
from bcp_dolfinx.check.replay import StopSignal
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.model.planned import PlannedProblem, plan_problem
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.course import Course
from bcp_dolfinx.output.restart import Restart
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.problem import load_problem
from bcp_dolfinx.running.checking import Checker, Summary, logger, verdict
from bcp_dolfinx.running.recorder import claimed
from bcp_dolfinx.running.studies.scenarios import conclude_check, unlogged
from bcp_dolfinx.runtime.grid import Ranks, guarded
from bcp_dolfinx.runtime.series import Series

# These belonged to the job that made the result, and what they name may be gone.
_AFRESH = dict.fromkeys(("solver.time_limit", "solver.scratch", "control.initial")) | {
    "solver.check": "on"
}
# Summaries written before `check.messages` have only these beginnings to tell the check's texts by.
_EARLIER_MESSAGES = (
    "Without a replay, this remains open:",
    "The result has not been replayed on a finer grid",
    *(f"Doubt ({kind}):" for kind in ("refinement", "range", "ringing", "leak", "data", "mesh")),
)


def check_folder(
    folder: Path, overrides: dict[str, object], ranks: Ranks, must_stop: StopSignal
) -> Summary:
    """Bring the folder's summary up to date, and return it. Collective."""
    began = time.perf_counter()
    ranks.from_root(lambda: SavedRun(folder))  # refuses a folder that holds no result
    with claimed(folder, ranks, resume=False, overwrite=True):
        run = ranks.from_root(lambda: SavedRun(folder))
        with ranks.watch.together():
            if changes := [key for key in overrides if not key.startswith("solver.")]:
                raise InputError(f"--check takes only keys of [solver], and not {changes[0]}")
        problem = ranks.from_root(lambda: load_problem(folder / files.PROBLEM, _AFRESH | overrides))
        if problem.scenario:
            with unlogged():
                subfolders = (folder / scenario.name for scenario in problem.scenario)
                cases = [check_folder(one, overrides, ranks, must_stop) for one in subfolders]
            return conclude_check(run.summary, problem, cases, folder, ranks, began)
        with ranks.watch.together(), guarded(ranks.given, ranks) as own:
            planned = plan_problem(problem, own, optimise=False, mesh=folder / files.MESH)
            inspection = _inspect(planned, run, own)

        summary = run.summary
        for key in ("warnings", "notes"):
            summary[key] = [
                text for text in summary.get(key, []) if not _is_the_checks(text, summary)
            ]
        found = [doubt.warning for doubt in inspection.doubts if doubt.text]
        for warning in found if ranks.is_root else ():
            logger.warning(warning)
        summary["warnings"] = list(dict.fromkeys([*summary["warnings"], *found]))
        summary["errors"] |= inspection.errors
        summary["check"] = verdict(inspection.doubts)
        left = (problem.solver.time_limit or np.inf) - (time.perf_counter() - began)
        return Checker(planned, inspection, folder).finish(summary, ranks, must_stop, left)


def _is_the_checks(text: str, summary: Summary) -> bool:
    messages = summary.get("check", {}).get("messages")
    return text.startswith(_EARLIER_MESSAGES) if messages is None else text in messages


def _inspect(planned: PlannedProblem, run: SavedRun, ranks: Ranks) -> Inspection:
    discrete = DiscreteProblem(planned, ranks)
    with ranks.watch.together():
        control = _saved_control(discrete, run)
    with np.errstate(all="ignore"):
        point = discrete.objective.evaluate(control)
        _refuse_changed_data(discrete, point, run)
        inspection = inspect(
            discrete, point, Course(discrete, point), run.summary["method"] != "none"
        )
    # The flow that was given and the search are gone, so what was found then must stand.
    found = run.summary.get("check", {}).get("doubts", ())
    earlier = [Doubt(kind) for kind in STANDING if kind in found]
    return replace(inspection, doubts=[*inspection.doubts, *earlier])


def _saved_control(discrete: DiscreteProblem, run: SavedRun) -> Series:
    objective, unknowns, timeline = discrete.objective, discrete.space.unknowns, discrete.timeline
    if len(discrete.variables) or not discrete.space.is_velocity:
        return Restart(run.folder / files.RESTART).physical_control(discrete)
    control = objective.pool.empty()
    for row, interval in enumerate(timeline.intervals):
        control.write(slice(row, row + 1), run.control(interval).ravel()[unknowns.keys])
    return control


def _refuse_changed_data(discrete: DiscreteProblem, point: Evaluation, run: SavedRun) -> None:
    saved, size = run.summary["cost"]["total"], discrete.objective.scale(point)
    allowed = 1e-4 * sum(map(abs, point.parts.values())) + 1e-12 * size
    with discrete.grid.ranks.watch.together():
        if saved is not None and point.stable and abs(point.cost - saved) > allowed:
            raise InputError(
                f"cannot check {run.folder}, because the files that its problem names have "
                f"changed: they give its control a cost of {point.cost:.10g}, not {saved:.10g}"
            )
