"""The same work with everything stored and with nothing. As a script: for some time groups."""

import sys
from dataclasses import replace
from unittest.mock import patch

from mpi4py import MPI

import numpy as np
from support import small_channel

from bcp_dolfinx import solve
from bcp_dolfinx.model.planned import PlannedProblem, plan_problem
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.running.search import Search
from bcp_dolfinx.running.start import swirl
from bcp_dolfinx.runtime.grid import guarded

LEAN = {"segment": 3, "store_data": False, "vectors_in_memory": 0}
CASES = [
    {"solver.method": "cg"},
    {"solver.preconditioner": "on", "control.intervals": 3},
    {"solver.method": "gauss-newton", "control.kind": "uniform"},
    {"time.scheme": "crank-nicolson", "control.walls": "slip", "cost.steadiness_weight": 0.01},
]


def outcome(overrides, storage, time_groups):
    with guarded(MPI.COMM_WORLD) as ranks:
        planned = plan_problem(small_channel(overrides | {"time.steps": 20}), ranks, time_groups)
        discrete = DiscreteProblem(
            replace(planned, strategy=replace(planned.strategy, **storage)), ranks
        )
        objective, rows = discrete.objective, slice(0, len(discrete.timeline.intervals))
        point = objective.evaluate(swirl(discrete))
        vectors = objective.gradient(point)[0], objective.gauss_newton(point, swirl(discrete, 1))
        search = Search(discrete, point.control, lambda note: None)
        search.begin()
        for _ in range(3):
            search.step()
        arrays = [vector.read(rows).copy() for vector in (*vectors, search.point.control)]
        return arrays, search.count_sweeps()


def compare(overrides, time_groups=None):
    stored, sweeps = outcome(overrides, {}, time_groups)
    recomputed, more_sweeps = outcome(overrides, LEAN, time_groups)
    for a, b in zip(stored, recomputed, strict=True):
        np.testing.assert_allclose(b, a, rtol=0, atol=1e-12 * np.abs(a).max())
    assert sweeps < more_sweeps <= 3 * sweeps


def compare_results(time_groups=None):
    problem = small_channel({"solver.max_iterations": 2, "solver.check": "off", "output.every": 3})
    kept = solve(problem, time_groups=time_groups)
    with patch.object(PlannedProblem, "spare_bytes", 0):
        shelved = solve(problem, time_groups=time_groups)
    for name in ("state", "control", "adjoint", "target"):
        for step in kept.steps:
            np.testing.assert_array_equal(shelved.values(name, step), kept.values(name, step))
    again = (problem.replace({"control.initial": result}) for result in (kept, shelved))
    assert len({solve(one, time_groups=time_groups).history[0].cost for one in again}) == 1


if __name__ == "__main__":
    for groups in sys.argv[1:]:
        compare_results(int(groups))
    for case in CASES:
        for groups in sys.argv[1:]:
            compare(case, int(groups))
