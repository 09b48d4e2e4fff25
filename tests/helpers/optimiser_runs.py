"""Every method on several kinds of problem. As a script: once for each number of time groups."""

import json
import sys

from mpi4py import MPI

from support import small_channel

from bcp_dolfinx import solve

MILD = {"cost.tracking_weight": 30, "cost.terminal_weight": 5, "solver.tolerance": 1e-6}
KINDS = {
    "field": {},
    "uniform": {"control.kind": "uniform", "cost.steadiness_weight": 0.01, "control.intervals": 5},
    "terminal": {"cost.tracking_weight": 0, "cost.terminal_norm": "mix", "control.intervals": 3},
    "slip": {"control.walls": "slip", "time.scheme": "crank-nicolson"},
    "no-slip": {"control.walls": "no-slip", "cost.smoothness_weight": 0.01},
}
METHODS = [("cg", "off"), ("lbfgs", "off"), ("lbfgs", "on"), ("gauss-newton", "on")]


def optima(time_groups=None):
    def optimum(overrides, method, preconditioner):
        solver = {"solver.method": method, "solver.preconditioner": preconditioner}
        result = solve(small_channel(MILD | overrides | solver), time_groups=time_groups)
        assert result.status == "converged"
        assert not any("preconditioner" in note for note in result.summary["warnings"])
        return result.cost

    return {name: [optimum(kind, *method) for method in METHODS] for name, kind in KINDS.items()}


if __name__ == "__main__":
    results = [optima(int(groups)) for groups in sys.argv[1:]]
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(results))
