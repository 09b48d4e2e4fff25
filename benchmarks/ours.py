"""Timings of this solver's parts. These run in a child process."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

import numpy as np

from bcp_dolfinx import Problem, solve
from bcp_dolfinx.discrete.assembled import DiscreteProblem
from bcp_dolfinx.discrete.planned import plan_problem
from bcp_dolfinx.linalg.krylov import Krylov
from bcp_dolfinx.optimize.interfaces import Iterate
from bcp_dolfinx.parallel.grid import guarded
from bcp_dolfinx.planning.memory import MemoryModel
from bcp_dolfinx.running.search import Search
from bcp_dolfinx.running.start import initial_control
from benchmarks.harness import best_time
from benchmarks.problems import ROTATION, build


@contextmanager
def _discrete(problem: Problem, time_groups: int | None = None) -> Iterator[DiscreteProblem]:
    with guarded(MPI.COMM_WORLD) as ranks, np.errstate(all="ignore"):
        yield DiscreteProblem(plan_problem(problem, ranks, time_groups), ranks)


def parts(level: int, time_groups: int | None = None, repeats: int = 7) -> dict[str, Any]:
    """Example 2 from a rotating flow: seconds for each part of a CG iteration."""
    with _discrete(
        build("example2", [level], {"control.initial": ROTATION}), time_groups
    ) as discrete:
        objective, control = discrete.objective, initial_control(discrete)
        flow, dual = objective.flow(control), objective.lower(control)
        times = {
            "sweep": best_time(lambda: objective.sweeps.state(flow, lambda *_: None), repeats),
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
        objective, operators, steps = (
            discrete.objective,
            discrete.operators,
            discrete.timeline.count,
        )
        matrix = operators.mass / discrete.timeline.dt + operators.stiffness
        options = {"ksp_type": "preonly", "pc_type": "cholesky"}
        options["pc_factor_mat_ordering_type"] = "nd"
        petsc = Krylov(matrix, discrete.hessian_inputs.state_unknowns, "floor_", options)

        def bare(ksp: Any) -> float:
            solution, rhs = ksp.getOperators()[0].createVecs()
            rhs.set(1)
            return best_time(lambda: [ksp.solve(rhs, solution) for _ in range(steps)], 9)

        flow = objective.flow(initial_control(discrete))
        return {
            "sweep": best_time(lambda: objective.sweeps.state(flow, lambda *_: None), 9),
            "own": bare(discrete.scheme.solver.krylov.ksp),  # type: ignore[attr-defined]
            "petsc": bare(petsc.ksp),
        }


def sweeps(name: str, arguments: list[object], overrides: dict[str, object]) -> dict[str, float]:
    """Seconds per step of a state sweep under the initial control, for each scheme."""
    times = {}
    for scheme in ("semi-implicit", "crank-nicolson"):
        with _discrete(build(name, arguments, overrides | {"time.scheme": scheme})) as discrete:
            flow, state = (
                discrete.objective.flow(initial_control(discrete)),
                discrete.objective.sweeps.state,
            )
            seconds = best_time(lambda: state(flow, lambda *_: None), 9)  # noqa: B023
            times[scheme] = seconds / discrete.timeline.count
            times["iterations"] = discrete.scheme.solver.iterations
    return times


def trajectory_bytes(level: int, time_groups: int) -> int:
    """What the states of one evaluation occupy on the busiest rank."""
    with _discrete(build("example2", [level], {}), time_groups) as discrete:
        point = discrete.objective.evaluate(discrete.objective.pool.zeros())
        held = sum(point.states[segment].nbytes for segment in discrete.objective.sweeps.segments)
        return int(discrete.grid.ranks.max(held))


def solved(name: str, arguments: list[object], overrides: dict[str, object]) -> dict[str, Any]:
    """The summary of a whole solve, with its plan and the seconds of its fastest iteration."""
    problem = build(name, arguments, overrides | {"output.every": 10**6})
    with guarded(MPI.COMM_WORLD) as ranks:
        planned = plan_problem(problem, ranks)
    result = solve(problem)
    seconds = np.diff([row.seconds for row in result.history])
    return result.summary | {
        "iteration_seconds": float(seconds.min()),
        "estimate_mb": MemoryModel(problem, planned.sizes, planned.strategy).peak / 2**20,
        "plan": vars(planned.strategy),
    }


def solved_warm(name: str, arguments: list[object], overrides: dict[str, object]) -> dict[str, Any]:
    """The same after a short first solve, which loads the compiled kernels."""
    solved(name, arguments, overrides | {"solver.max_iterations": 2})
    return solved(name, arguments, overrides)
