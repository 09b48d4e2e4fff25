"""Timings of this solver's parts. These run in a child process."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np

from bcp_dolfinx import Problem, ReducedCost, solve
from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg import selection
from bcp_dolfinx.linalg.krylov import Krylov
from bcp_dolfinx.model.planned import plan_problem
from bcp_dolfinx.model.planning.memory import MemoryModel
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.methods.interfaces import Iterate
from bcp_dolfinx.running.search import Search
from bcp_dolfinx.running.start import initial_control
from bcp_dolfinx.runtime.grid import guarded
from benchmarks import boxes
from benchmarks.harness import best_time
from benchmarks.problems import ROTATION, build, stirred

QUIET = {"output.every": 10**6, "solver.check": "off"}
"""No rival checks its answer or keeps its fields."""


@contextmanager
def _discrete(problem: Problem, time_groups: int | None = None) -> Iterator[DiscreteProblem]:
    with guarded(MPI.COMM_WORLD) as ranks, np.errstate(all="ignore"):
        yield DiscreteProblem(plan_problem(problem, ranks, time_groups), ranks)


def _sweep(discrete: DiscreteProblem) -> Callable[[], object]:
    """Of the state alone, under the initial control."""
    controls = {"control": initial_control(discrete)}
    return lambda: discrete.model.sweeps.solve(controls)


def parts(
    level: int, time_groups: int | None = None, repeats: int = 7, kernels: str = "auto"
) -> dict[str, Any]:
    """Example 2 from a rotating flow: seconds for each part of a CG iteration."""
    keys = {"control.initial": ROTATION, "solver.kernels": kernels}
    with _discrete(build("example2", [level], keys), time_groups) as discrete:
        objective, control = discrete.objective, initial_control(discrete)
        dual = objective.lower(control)
        times = {
            "sweep": best_time(_sweep(discrete), repeats),
            "projection": best_time(lambda: objective.riesz(dual), repeats),
            "gradient": best_time(lambda: Iterate(objective, objective.evaluate(control)), repeats),
        }
        search = Search(discrete, control, print)
        search.begin()
        times["iteration"] = best_time(search.step, repeats)
        return times | {
            "costs": [row.cost for row in search.history],
            "unknown_steps": discrete.levels.numbering.count * discrete.timeline.count,
            "layout": f"{discrete.strategy.space_ranks} × {discrete.strategy.time_groups}",
        }


def floors(level: int) -> dict[str, float]:
    """A sweep, and as many bare KSP solves: with our factor, and with PETSc's Cholesky."""
    with _discrete(build("example2", [level], {"control.initial": ROTATION})) as discrete:
        operators, steps = discrete.operators, discrete.timeline.count
        matrix = operators.mass / discrete.timeline.dt + operators.stiffness
        options = {"ksp_type": "preonly", "pc_type": "cholesky"}
        options["pc_factor_mat_ordering_type"] = "nd"
        petsc = Krylov(matrix, discrete.hessian_inputs.state_unknowns, "floor_", options)

        def bare(ksp: Any) -> float:
            solution, rhs = ksp.getOperators()[0].createVecs()
            rhs.set(1)
            return best_time(lambda: [ksp.solve(rhs, solution) for _ in range(steps)], 9)

        return {
            "sweep": best_time(_sweep(discrete), 9),
            "own": bare(discrete.model.sweeps.blocks[0].stage.solver.krylov.ksp),  # type: ignore[attr-defined]
            "petsc": bare(petsc.ksp),
        }


def sweeps(name: str, arguments: list[object], overrides: dict[str, object]) -> dict[str, float]:
    """Seconds per step of a state sweep under the initial control, for each scheme."""
    times = {}
    for scheme in ("semi-implicit", "crank-nicolson"):
        with _discrete(build(name, arguments, overrides | {"time.scheme": scheme})) as discrete:
            seconds = best_time(_sweep(discrete), 9)
            times[scheme] = seconds / discrete.timeline.count
            times["iterations"] = discrete.model.iterations
    return times


def trajectory_bytes(level: int, time_groups: int) -> int:
    """What the states of one evaluation occupy on the busiest rank."""
    with _discrete(build("example2", [level], {}), time_groups) as discrete:
        point = discrete.objective.evaluate(discrete.objective.pool.zeros())
        held = sum(
            point.solution.span(segment).rows["state"].nbytes for segment in discrete.model.segments
        )
        return int(discrete.grid.ranks.max(held))


def solved(
    name: str, arguments: list[object], overrides: dict[str, object], folder: str | None = None
) -> dict[str, Any]:
    """The summary of a whole solve, with its plan and the seconds of its fastest iteration."""
    problem = build(name, arguments, overrides | QUIET)
    with guarded(MPI.COMM_WORLD) as ranks:
        planned = plan_problem(problem, ranks)
    result = solve(problem, output=folder)
    seconds = np.diff([row.seconds for row in result.history])
    return result.summary | {
        "iteration_seconds": float(seconds.min()),
        "estimate_mb": MemoryModel(problem, planned.sizes, planned.strategy).peak / 2**20,
        "plan": vars(planned.strategy),
    }


def saved(name: str, arguments: list[object], overrides: dict[str, object]) -> dict[str, Any]:
    """The same into a folder, like the command line. On one rank."""
    with tempfile.TemporaryDirectory() as folder:
        return solved(name, arguments, overrides, folder)


def solved_warm(name: str, arguments: list[object], overrides: dict[str, object]) -> dict[str, Any]:
    """The same after a short first solve, which loads the compiled kernels."""
    solved(name, arguments, overrides | {"solver.max_iterations": 2})
    return solved(name, arguments, overrides)


def timed(
    name: str, arguments: list[object], overrides: dict[str, object], repeats: int
) -> dict[str, Any]:
    """The summary of a solve, with its `whole` seconds, once a small one has loaded the kernels."""
    small = {"example2": [3], "layer": [4, *arguments[1:]], "mixing": [8, 8]}[name]
    solve(build(name, small, overrides | QUIET | {"solver.max_iterations": 3}))
    problem, summaries = build(name, arguments, overrides | QUIET), []
    whole = best_time(lambda: summaries.append(solve(problem).summary), repeats)
    return min(summaries, key=lambda run: run["seconds"]["optimise"]) | {"whole": whole}


def stirring(box: str, reference: str, grids: list[list[int]], degree: int) -> list[list[float]]:
    """The error at the end, and the seconds for the cost and its projected gradient."""

    def one(side: int, steps: int) -> list[float]:
        with _discrete(stirred(box, side, steps, degree)) as discrete:
            objective, control = discrete.objective, initial_control(discrete)
            final = objective.evaluate(control).solution.at_steps(
                discrete.model.segments[-1], "state"
            )[-1]
            error = boxes.error(box, reference, discrete.part.points, final)
            return [error, best_time(lambda: objective.gradient(objective.evaluate(control)), 3)]

    return [one(*grid) for grid in grids]


def reduced_cost(level: int) -> list[float]:
    """Seconds for the cost and its gradient: in the solver; `ReducedCost`, admissible or not."""
    problem = build("example2", [level], {"control.initial": ROTATION})
    with _discrete(problem) as discrete, ReducedCost(problem) as cost:
        objective, control, v = discrete.objective, initial_control(discrete), cost.initial()

        g = cost.gradient(v)
        spike = np.zeros(cost.shape)
        spike.flat[0] = 1
        # Each point is new, or the last evaluation would be reused.
        moves = [1e-9 * g / np.abs(g).max(), 1e-6 * spike]
        points, rounds = [v, v.copy()], []

        def outer(point: Floats) -> None:
            cost.value(point)
            cost.gradient(point)

        for _ in range(15 if level < 7 else 8):
            rounds.append([best_time(lambda: Iterate(objective, objective.evaluate(control)), 1)])
            for point, move in zip(points, moves, strict=True):
                point += move
                rounds[-1].append(best_time(partial(outer, point), 1))
    return np.min(rounds, axis=0).tolist()


def without_block_factor(
    name: str, arguments: list[object], overrides: dict[str, object]
) -> dict[str, float]:
    """As `sweeps`, with PETSc's solvers in the place of our incomplete factors."""
    selection._fills = lambda matrix: ()
    return sweeps(name, arguments, overrides)
