"""Coarse-to-fine starts: most iterations are spent on a grid where they are cheap."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bcp_dolfinx.engine.rules import rule_of
from bcp_dolfinx.optimize.descent import CoarseIteration
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.history import read_history
from bcp_dolfinx.problem import EarlierResult, GivenControl, Problem, has_bounds
from bcp_dolfinx.running.driver import logger
from bcp_dolfinx.running.random_controls import stirs_at_full_strength
from bcp_dolfinx.running.result import Result
from bcp_dolfinx.running.studies import records
from bcp_dolfinx.running.studies.job import Job, has_usable_control
from bcp_dolfinx.running.studies.members import (
    UNCHECKED,
    Solve,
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
# Stirring has many local optima, which differ early. Later iterations only exploit the coarse grid.
_STIRRING_STARTS, _STIRRING_ITERATIONS = 6, 80
# A coarse series is nearly as good as a fine one. So the best of many brief starts goes on there.
_SCREENING = {"solver.starts": 12, "solver.max_iterations": 15, "solver.coarse_start": "off"}
_INHERITED = ("initial_cost", "start_notes", "coarse_stages")


def from_coarse_start(job: Job, solve: Solve, keys: Mapping[str, object] | None = None) -> Result:
    """An ordinary run, which begins at the optimum of a coarser grid where that pays.

    `solve` finds that optimum. `keys` stand in for those that make the grid coarser.
    """
    if (keys := keys or _coarser(job)) is None:
        return job.run()
    folder = None if job.folder is None else job.folder / FOLDER
    if folder is not None and job.resume and job.ranks.from_root(lambda: _is_past(folder)):
        earlier = job.ranks.from_root(lambda: records.read_json(folder / files.SUMMARY))
        return _credit(job, job.run(), earlier) if earlier else job.run()

    with making_members(job) as job:
        coarse, show = (
            member_of(job, folder, job.problem.replace({**UNCHECKED, **keys})),
            job.coarse_callback,
        )
        coarse = coarse.but(callback=show and (lambda row: show(CoarseIteration(*row))))
        if job.problem.mesh.basis == "elements":
            coarse = _for_stirring(coarse)
        elif keys is not _SCREENING and _is_left_to_chance(coarse):
            solve = partial(from_coarse_start, solve=solve, keys=_SCREENING)
        check_members(job, [coarse])
        if keys is not _SCREENING:
            announce(job.ranks, "Solving on a coarser grid first, to start from its optimum.")
        with held_back():
            found = job.attempt(lambda: _solve(coarse, solve))
        if isinstance(found, Exception) or not has_usable_control(found[0]):
            return job.run()  # if the problem itself is at fault, this says so
        summary, start = found
        announce(job.ranks, f"The coarser grid's run: {outcome_text(summary)}.")
        result = job.starting_from(start).but(resume=False).run()
        if not has_usable_control(result.summary):
            return job.but(resume=False).run()
        status = "interrupted" if summary["status"] == "interrupted" else result.status
        return _credit(job, result, summary, status=status)


def inherit_start(
    job: Job, result: Result, earlier: Summary, notes: Sequence[str] = (), **entries: Any
) -> Result:
    """Credit a result with the start of the run that it carried on."""
    on_start = earlier.get("start_notes", [])
    for note in [*on_start, *notes] if job.ranks.is_root else ():
        if note not in result.summary["notes"]:
            logger.info(note)
    inherited = {name: earlier[name] for name in _INHERITED if name in earlier}
    return job.amend(result, notes=[*on_start, *notes], **inherited | entries)


def _credit(job: Job, result: Result, coarse: Summary, **entries: Any) -> Result:
    stage = {
        "vertices": coarse["mesh"]["vertices"],
        "iterations": sum(coarse.get("start_iterations", [coarse["iterations"]])),
        "starts": len(coarse.get("starts", [0])),
        "cost": coarse["cost"]["total"],
    }
    stages = [*coarse.get("coarse_stages", []), stage]
    return inherit_start(job, result, coarse, [_NOTE], coarse_stages=stages, **entries)


def _for_stirring(coarse: Job) -> Job:
    """A short search, and from several starts if only chance chooses one on the coarsest grid."""
    problem = coarse.problem
    if not stirs_at_full_strength(problem):
        return coarse
    keys = {"solver.max_iterations": min(problem.solver.max_iterations, _STIRRING_ITERATIONS)}
    if _is_left_to_chance(coarse):
        keys["solver.starts"] = _STIRRING_STARTS
    return coarse.but(problem=problem.replace(keys))


def _is_left_to_chance(coarse: Job) -> bool:
    """Whether this is the coarsest grid of a stirring that has no start of its own."""
    problem = coarse.problem
    starts = [problem.control.initial, *(actuator.initial for actuator in problem.actuator)]
    has_start = (
        coarse.scatter or problem.control.perturbation or any(one is not None for one in starts)
    )
    is_free = not (has_start or problem.flow.given("velocity", "model"))
    return is_free and stirs_at_full_strength(problem) and _coarser(coarse) is None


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


def _solve(coarse: Job, solve: Solve) -> tuple[Summary, Result | Path]:
    if coarse.folder is None:
        return (result := solve(coarse)).summary, result
    return complete(coarse, solve), coarse.folder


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
        and not _needs_few_iterations(problem)
    ):
        return None
    if mesh.refine:
        return {"mesh.refine": mesh.refine - 1} | _longer_steps(problem)
    if mesh.cells is None or max(mesh.cells) < 2 * _FEWEST_CELLS:
        return None
    cells = [count if count < 2 * _FEWEST_CELLS else (count + 1) // 2 for count in mesh.cells]
    return {"mesh.cells": cells} | _longer_steps(problem)


def _needs_few_iterations(problem: Problem) -> bool:
    """The weights of fields make the Hessian the identity plus a compact part, on any grid."""
    is_plain = problem.control.kind == "none" and not has_bounds(problem)
    return is_plain and all(
        one.in_space and one.weight and not one.sharp for one in problem.variable
    )


def _longer_steps(problem: Problem) -> dict[str, object]:
    steps = (problem.time.steps + 1) // 2
    stated = [problem.control.intervals, *(variable.intervals for variable in problem.variable)]
    keeps_intervals = all(steps % count == 0 for count in stated if count)
    has_step_limit = rule_of(problem).is_explicit
    is_fit = steps >= _FEWEST_STEPS and keeps_intervals and not has_step_limit
    return {"time.steps": steps} if is_fit else {}
