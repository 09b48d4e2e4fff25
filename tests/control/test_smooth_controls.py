"""With weights on ∇v and ∂v/∂t, finer grids must not need more iterations."""

import pytest
from support import small_channel

from bcp_dolfinx import solve

SMOOTH, STEADY = {"cost.smoothness_weight": 0.05}, {"cost.steadiness_weight": 0.05}
CASES = {
    "smooth": SMOOTH,
    "steady": STEADY,
    "uniform": STEADY | {"control.kind": "uniform"},
    "no-slip": SMOOTH | STEADY | {"control.walls": "no-slip", "time.scheme": "crank-nicolson"},
}


def iterations(options, sizes):
    results = [
        solve(small_channel(options | {"mesh.cells": [2 * cells, cells], "time.steps": steps}))
        for cells, steps in sizes
    ]
    assert {result.status for result in results} == {"converged"}
    return [result.summary["iterations"] for result in results]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", ["cg", "auto"])
def test_iterations_do_not_grow_with_the_mesh_or_the_steps(method, case):
    options = CASES[case] | {"solver.method": method, "solver.tolerance": 1e-5}
    coarse, *finer = iterations(options, [(4, 12), (12, 12), (4, 96)])
    assert max(finer) <= 1.3 * coarse + 2
