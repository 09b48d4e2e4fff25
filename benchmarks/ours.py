"""Timings of this solver's parts. These run in a child process."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

import numpy as np

from bcp_dolfinx import Problem, solve
from bcp_dolfinx.linalg.krylov import Krylov
from bcp_dolfinx.model import Model, draw_up
from bcp_dolfinx.optimize.interfaces import Iterate
from bcp_dolfinx.parallel.grid import guarded
from bcp_dolfinx.planning.memory import MemoryModel
from bcp_dolfinx.search import Search
from bcp_dolfinx.start import initial_control
from benchmarks.harness import best_time
from benchmarks.problems import ROTATION, build


@contextmanager
def _model(problem: Problem, time_groups: int | None = None) -> Iterator[Model]:
    with guarded(MPI.COMM_WORLD) as ranks, np.errstate(all="ignore"):
        yield Model(draw_up(problem, ranks, time_groups), ranks)


def parts(level: int, time_groups: int | None = None, repeats: int = 7) -> dict[str, Any]:
    """Example 2 from a rotating flow: seconds for each part of a CG iteration."""
    with _model(build("example2", [level], {"control.initial": ROTATION}), time_groups) as model:
        objective, control = model.objective, initial_control(model)
        flow, dual = objective.flow(control), objective.lower(control)
        times = {
            "sweep": best_time(lambda: objective.sweeps.state(flow, lambda *_: None), repeats),
            "projection": best_time(lambda: objective.riesz(dual), repeats),
            "gradient": best_time(lambda: Iterate(objective, objective.evaluate(control)), repeats),
        }
        search = Search(model, control, print)
        search.begin()
        times["iteration"] = best_time(search.step, repeats)
        return times | {
            "costs": [row.cost for row in search.history],
            "unknown_steps": len(model.levels.fine.points) * model.timeline.count,
            "layout": f"{model.plan.space_ranks} × {model.plan.time_groups}",
        }


def floors(level: int) -> dict[str, float]:
    """A sweep, and as many bare KSP solves: with our factor, and with PETSc's Cholesky."""
    with _model(build("example2", [level], {"control.initial": ROTATION})) as model:
        objective, operators, steps = model.objective, model.operators, model.timeline.count
        matrix = operators.implicit_part(1 / model.timeline.dt, 1.0)
        options = {"ksp_type": "preonly", "pc_type": "cholesky"}
        options["pc_factor_mat_ordering_type"] = "nd"
        petsc = Krylov(matrix, model.setting.state_unknowns, "floor_", options)

        def bare(ksp: Any) -> float:
            solution, rhs = ksp.getOperators()[0].createVecs()
            rhs.set(1)
            return best_time(lambda: [ksp.solve(rhs, solution) for _ in range(steps)], 9)

        flow = objective.flow(initial_control(model))
        return {
            "sweep": best_time(lambda: objective.sweeps.state(flow, lambda *_: None), 9),
            "own": bare(model.scheme.solver.ksp),  # type: ignore[attr-defined]
            "petsc": bare(petsc.ksp),
        }


def sweeps(name: str, arguments: list[object], overrides: dict[str, object]) -> dict[str, float]:
    """Seconds per step of a state sweep under the initial control, for each scheme."""
    times = {}
    for scheme in ("semi-implicit", "crank-nicolson"):
        with _model(build(name, arguments, overrides | {"time.scheme": scheme})) as model:
            flow, state = model.objective.flow(initial_control(model)), model.objective.sweeps.state
            seconds = best_time(lambda: state(flow, lambda *_: None), 9)  # noqa: B023
            times[scheme] = seconds / model.timeline.count
            times["iterations"] = model.scheme.iterations
    return times


def trajectory_bytes(level: int, time_groups: int) -> int:
    """What the states of one evaluation occupy on the busiest rank."""
    with _model(build("example2", [level], {}), time_groups) as model:
        point = model.objective.evaluate(model.objective.pool.zeros())
        held = sum(point.states[segment].nbytes for segment in model.objective.sweeps.segments)
        return int(model.grid.ranks.max(held))


def solved(name: str, arguments: list[object], overrides: dict[str, object]) -> dict[str, Any]:
    """The summary of a whole solve, with its plan and the seconds of its fastest iteration."""
    problem = build(name, arguments, overrides | {"output.every": 10**6})
    with guarded(MPI.COMM_WORLD) as ranks:
        blueprint = draw_up(problem, ranks)
    result = solve(problem)
    seconds = np.diff([row.seconds for row in result.history])
    return result.summary | {
        "iteration_seconds": float(seconds.min()),
        "estimate_mb": MemoryModel(problem, blueprint.sizes, blueprint.plan).peak / 2**20,
        "plan": vars(blueprint.plan),
    }


def solved_warm(name: str, arguments: list[object], overrides: dict[str, object]) -> dict[str, Any]:
    """The same after a short first solve, which loads the compiled kernels."""
    solved(name, arguments, overrides | {"solver.max_iterations": 2})
    return solved(name, arguments, overrides)
