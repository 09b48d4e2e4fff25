"""Coarse-to-fine starts: most iterations are spent on a grid where they are cheap."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.history import read_history
from bcp_dolfinx.problem import EarlierResult, GivenControl, Problem, interval_count
from bcp_dolfinx.running.driver import logger
from bcp_dolfinx.running.result import Result
from bcp_dolfinx.running.studies import records
from bcp_dolfinx.running.studies.job import Job, has_usable_control
from bcp_dolfinx.running.studies.members import (
    UNCHECKED,
    Summary,
    check_members,
    complete,
    making_members,
    member_of,
)
from bcp_dolfinx.running.studies.messages import announce, held_back, outcome_text

FOLDER = "coarse-start"
_NOTE = (
    'The run started from the result on a coarser grid. solver.coarse_start = "off" avoids that.'
)
# Below these, the coarser grid resolves too little or a second set-up costs more than it saves.
_FEWEST_VERTICES = 4000
_FEWEST_CELLS = 4
_FEWEST_STEPS = 16
_FEWEST_ITERATIONS = 20


def from_coarse_start(job: Job) -> Result:
    """An ordinary run, which begins at the optimum of a coarser grid where that pays."""
    if (keys := _coarser(job)) is None:
        return job.run()
    folder = None if job.folder is None else job.folder / FOLDER
    if folder is not None and job.resume and job.ranks.from_root(lambda: _is_past(folder)):
        earlier = job.ranks.from_root(lambda: records.read_json(folder / files.SUMMARY))
        return inherit_start(job, job.run(), earlier, [_NOTE]) if earlier else job.run()

    with making_members(job) as job:
        coarse = member_of(job, folder, job.problem.replace(keys | UNCHECKED))
        coarse = coarse.but(callback=job.coarse_callback)
        check_members(job, [coarse])
        announce(job.ranks, "Solving on a coarser grid first, to start from its optimum.")
        with held_back():
            found = job.attempt(lambda: _solve(coarse))
        if isinstance(found, Exception) or not has_usable_control(found[0]):
            return job.run()  # if the problem itself is at fault, this says so
        summary, start = found
        announce(job.ranks, f"The coarser grid's run: {outcome_text(summary)}.")
        result = job.starting_from(start).but(resume=False).run()
        if not has_usable_control(result.summary):
            return job.but(resume=False).run()
        status = "interrupted" if summary["status"] == "interrupted" else result.status
        return inherit_start(job, result, summary, [_NOTE], status=status)


def inherit_start(
    job: Job, result: Result, earlier: Summary, notes: Sequence[str] = (), **entries: Any
) -> Result:
    """Credit a result with the start of the run that it carried on."""
    on_start = [note for note in earlier["notes"] if "solver.seed" in note]
    for note in [*on_start, *notes] if job.ranks.is_root else ():
        if note not in result.summary["notes"]:
            logger.info(note)
    entries |= {"initial_cost": earlier["initial_cost"], "notes": [*on_start, *notes]}
    return job.amend(result, **entries)


def _is_past(folder: Path) -> bool:
    """A run that was stopped on the coarser grid has a result too, but has taken no step."""
    if not records.has_restart(folder.parent):
        return False
    if not records.has_progress(folder) or records.read_record(folder).get("finished"):
        return True
    try:
        return len(read_history(folder.parent)) > 1
    except (OSError, ValueError, KeyError, TypeError):
        return True


def _solve(coarse: Job) -> tuple[Summary, Result | Path]:
    if coarse.folder is None:
        return (result := from_coarse_start(coarse)).summary, result
    return complete(coarse, from_coarse_start), coarse.folder


def _coarser(job: Job) -> dict[str, object] | None:
    """The keys that halve the grid, or None if no coarse start is wanted."""
    problem, solver, mesh = job.problem, job.problem.solver, job.problem.mesh
    has_start = job.start or isinstance(problem.control.initial, EarlierResult | GivenControl)
    if not job.invocation.optimise or has_start or solver.coarse_start == "off":
        return None
    if solver.coarse_start == "auto" and not (
        (problem.defaults == "physical" or solver.accuracy is not None)
        and solver.max_iterations >= _FEWEST_ITERATIONS
        and job.planned.sizes.vertices >= _FEWEST_VERTICES
    ):
        return None
    if mesh.refine:
        return {"mesh.refine": mesh.refine - 1} | _longer_steps(problem)
    if mesh.cells is None or max(mesh.cells) < 2 * _FEWEST_CELLS:
        return None
    cells = [count if count < 2 * _FEWEST_CELLS else (count + 1) // 2 for count in mesh.cells]
    return {"mesh.cells": cells} | _longer_steps(problem)


def _longer_steps(problem: Problem) -> dict[str, object]:
    steps = (problem.time.steps + 1) // 2
    keeps_intervals = problem.control.intervals is None or steps % interval_count(problem) == 0
    has_step_limit = problem.time.scheme == "semi-implicit"
    is_fit = steps >= _FEWEST_STEPS and keeps_intervals and not has_step_limit
    return {"time.steps": steps} if is_fit else {}
