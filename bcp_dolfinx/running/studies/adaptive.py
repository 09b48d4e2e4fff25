"""Which cells to refine, for `solver.refinement = "adaptive"`."""

import gc
from dataclasses import replace

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import SolverError
from bcp_dolfinx.mesh.adapt import adapted
from bcp_dolfinx.mesh.geometry import origin_of
from bcp_dolfinx.mesh.simplex import SimplexMesh
from bcp_dolfinx.model.error_estimate import ErrorEstimate
from bcp_dolfinx.model.planned import PlannedProblem
from bcp_dolfinx.optimize.cases import Case
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.scenarios import Scenarios
from bcp_dolfinx.problem import Problem
from bcp_dolfinx.running.result import Result
from bcp_dolfinx.running.start import initial_control
from bcp_dolfinx.running.studies.job import Job
from bcp_dolfinx.running.studies.members import Summary
from bcp_dolfinx.runtime.series import Series

ERROR_PER_CHANGE = 2.0
"""An error that falls at least as fast as the cells' size is within twice what halving changes."""

_MINOR = 0.05  # of the largest change
_MOST_HALVINGS = 3
# One step may make so many times the cells, and a few more, which cost less than another set-up.
_GROWTH, _FEW_CELLS = 2, 400


def cell_errors(job: Job, result: Result) -> Floats:
    """The share of each coarse cell in the errors of a run's figures. Collective."""
    problem, invocation = job.problem, job.invocation
    keys: dict[str, object] = {"mesh.refine": problem.mesh.refine + 1}
    if problem.time.steady and problem.solver.projection == "auto":
        keys["solver.projection"] = "pcg"  # one flow does not pay for a factor
    finer = job.but(
        problem=problem.replace(keys),
        mesh=job.planned.mesh,
        invocation=replace(invocation, optimise=False),
    )
    planned = finer.planned
    if invocation.optimise:
        start = finer.starting_from(result).start
        planned = replace(planned, problem=planned.problem.replace(start))
    if planned.spare_bytes < planned.budget / 2:
        gc.collect()  # what the run left
    with job.own_ranks() as ranks, np.errstate(all="ignore"):
        discrete = DiscreteProblem(planned, ranks)
        objective, coarser = discrete.objective, job.planned.domain.levels
        estimate = ErrorEstimate(discrete.operators, coarser)
        cases, control = objective.cases, initial_control(discrete, replay=True)
        changes = _changes(problem, result.summary)
        errors = np.zeros((len(changes), len(coarser.coarse.cells)))

        def add(index: int, case: Case, given: Series, _: None) -> None:
            solution = case.model.solve(case.controls(given), [])
            own = cases.own[index][1] if isinstance(cases, Scenarios) else discrete
            figures = {one.name: [(1.0, one.functional())] for one in own.quantities}
            for name, out in zip(changes, errors, strict=True):
                weighted = case.weighted(1.0) if name is None else figures[name]
                out += estimate.by_cell(case.model, solution, weighted)

        cases.each(add, control.beside(objective.variables.physical(control.extra).values))
        errors = ranks.sum(errors)
        with ranks.watch.together():
            if not np.isfinite(errors).all():
                raise SolverError("the state blows up, so its error cannot be placed")
    shares = errors / errors.sum(axis=1, keepdims=True).clip(np.finfo(float).tiny)
    return np.asarray(list(changes.values()) @ shares)


def _changes(problem: Problem, summary: Summary) -> dict[str | None, float]:
    """How far each quantity that matters has moved on the finer grid. None stands for the cost."""
    known, largest = summary["check"].get("changes", {}), summary["check"]["change"]
    changes: dict[str | None, float] = {}
    changes |= {one.name: known.get(one.name, largest) for one in problem.quantity}
    others = [part for name, part in summary["cost"].items() if name not in ("total", *changes)]
    if any(others) or not changes:
        changes[None] = known.get("cost", largest)
    most = max(changes.values())
    return {name: change or 1.0 for name, change in changes.items() if change >= _MINOR * most}


def halvings(errors: Floats, excess: float, dimension: int) -> Indices:
    """How often to halve each cell, when the error is `excess` times too large.

    Cells are halved until their errors are about equal, and add up to half of what is allowed. A
    halving is taken to quarter an error, as it does between a singularity and a smooth solution.
    """
    wanted, room = errors.sum() / (2 * excess), _GROWTH * len(errors) + _FEW_CELLS
    sizes = errors + np.finfo(float).tiny
    levels = (np.log2(sizes) - np.log2(sizes.max())) / 2
    counts = np.zeros(len(errors), dtype=np.int64)
    # Cells with equal errors go together, so that rounding breaks no symmetry.
    for depth in np.arange(0.03, 50, 0.06):
        deeper = np.ceil(levels + depth).clip(0, _MOST_HALVINGS).astype(np.int64)
        if counts.any() and (2 ** (dimension * deeper)).sum() > room:
            break
        if errors @ 0.25 ** (counts := deeper) <= wanted:
            break
    return counts


def adapted_mesh(planned: PlannedProblem, halved: list[int]) -> SimplexMesh:
    """Of the coarse mesh that was solved on, so that `mesh.refine` is part of it."""
    mesh = replace(planned.domain.mesh, origin=origin_of(planned.mesh))
    counts = np.bincount(halved, minlength=len(mesh.cells))
    return adapted(mesh, counts, planned.problem.mesh.periodic)
