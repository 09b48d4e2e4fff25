"""Small optimisations on curved and axisymmetric meshes. Under mpirun, it prints their figures."""

import json

from mpi4py import MPI

import numpy as np

from bcp_dolfinx import Problem, ReducedCost, solve

ROD = {"name": "rod", "centre": [0.3, 0.1], "radius": 0.25}
MESHES = {
    "curved": {"disc": {"radius": 1}, "holes": [ROD], "size": 0.7},
    "axisymmetric": {"rectangle": [[0, 0], [1, 1]], "cells": [4, 4], "axisymmetric": True},
}


def stirred(mesh, **keys):
    """A closed vessel with slip walls."""
    return Problem(
        defaults="physical",
        mesh=MESHES.get(mesh, mesh) if isinstance(mesh, str) else mesh,
        time={"end": 1, "steps": 4},
        equation={"diffusion": 0.02, "initial": "x + 2*y > 0.7"},
        cost={"terminal_weight": 50, "terminal_target": "x", "smoothness_weight": 0.01},
        solver={"max_iterations": 3, "check": "off"},
    ).replace({key.replace("__", "."): value for key, value in keys.items()})


def notch(**keys):
    """Heat passes from the left side to half of the bottom, where the gradient is singular."""
    return Problem(
        defaults="physical",
        mesh={"rectangle": [[0, 0], [2, 1]], "cells": [4, 2]},
        time={"steady": True},
        equation={"diffusion": 1},
        boundary=[
            {"where": "bottom", "within": "x > 1", "value": 0},
            *({"where": side, "value": ROOT} for side in ("left", "right", "top")),
        ],
        quantity=[{"name": "held", "of": "integral"}],
        solver={"accuracy": 1e-3, "refinement": "adaptive"},
    ).replace({key.replace("__", "."): value for key, value in keys.items()})


ROOT = "sqrt(max(sqrt((x - 1)^2 + y^2) - (x - 1), 0)/2)"
"""The exact state of `notch`, Im √(x - 1 + iy)."""


def taylor_orders(problem):
    with ReducedCost(problem, comm=MPI.COMM_SELF) as cost:
        base, direction = 0.3 * np.random.default_rng(0).standard_normal((2, *cost.shape))
        value, slope = cost.value(base), np.vdot(cost.derivative(base), direction)
        sizes = 0.02 / 2.0 ** np.arange(3)
        rest = [abs(cost.value(base + h * direction) - value - h * slope) for h in sizes]
    return -np.diff(np.log2(rest))


def figures(comm, time_groups=None):
    problems = [stirred(mesh, solver__max_iterations=1, time__steps=2) for mesh in MESHES]
    costs = [solve(problem, comm=comm, time_groups=time_groups).cost for problem in problems]
    summary = solve(notch(solver__accuracy=1e-2), comm=comm, simulate=True).summary
    return [*costs, summary["quantities"]["held"], summary["mesh"]["nodes"]]


if __name__ == "__main__":
    found = figures(MPI.COMM_WORLD, time_groups=1)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
