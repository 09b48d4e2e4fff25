"""Run under mpirun: measures some problems on every layout, and pickles the figures."""

import pickle
import sys
from itertools import cycle, islice
from pathlib import Path

from mpi4py import MPI

import numpy as np
from cases import COMBINATIONS, FLOWS, SCHEMES, busy_problem
from support import small_channel

from bcp_dolfinx import ReducedCost, solve

ITERATIVE, PCG = {"solver.linear": "iterative"}, {"solver.projection": "pcg"}
IMPLICIT, MIX = {"time.scheme": "crank-nicolson"}, {"cost.terminal_norm": "mix"}
CALM = {"cost.smoothness_weight": 0.03, "cost.steadiness_weight": 0.02}
SHORT = {"time.steps": 4, "control.perturbation": 0.2, "solver.tolerance": 1e-6}


def problems(ranks):
    """PETSc spins while it waits, so crowded ranks get fewer of its iterations."""
    found = {
        "channel": small_channel({"solver.tolerance": 1e-6}),
        "few-intervals": busy_problem("pieces", FLOWS["no-slip"], CALM, MIX, SHORT).replace(
            {"control.intervals": 2, "solver.method": "cg"}
        ),
        "by-petsc": small_channel({"solver.tolerance": 1e-6, "solver.kernels": "ufl"}),
        "uniform": busy_problem("cube", FLOWS["uniform"], CALM, SHORT),
        "two-cells": busy_problem("two-cells", FLOWS["slip"], MIX, SHORT),
        "ring": busy_problem("ring", FLOWS["slip"], CALM, PCG, SHORT),
        "iterative": busy_problem("square", ITERATIVE, MIX, CALM, SHORT),
        "tank": busy_problem("square", FLOWS["slip"], IMPLICIT, SHORT),
    }
    return dict(islice(found.items(), {2: None, 3: 5, 4: 2}[ranks]))


def options(ranks):
    domains = cycle(["square", "cube", "ring", "pieces", "tube"])
    solvers = cycle([{}, PCG, ITERATIVE] if ranks == 2 else [{}])
    found = {
        f"{name}-{scheme}": busy_problem(
            next(domains), options, next(solvers), {"time.scheme": scheme, "time.steps": 5}
        )
        for name, options in COMBINATIONS.items()
        for scheme in SCHEMES
    }
    found = dict(islice(found.items(), 0, None, {2: 1, 3: 3, 4: 7}[ranks]))
    if ranks == 3:
        found["empty-rank"] = busy_problem("two-cells", FLOWS["slip"], ITERATIVE, MIX, SHORT)
        found["cut-off-corner"] = busy_problem("cube", FLOWS["no-slip"], SHORT)
    return found


def devices(ranks):
    """The terms, parts and solvers that the paper's problem lacks."""
    quadratic = {"mesh.degree": 2, "time.scheme": "damped", "time.steps": 3}
    grid = {"mesh.rectangle": [[0, 0], [1, 1]], "mesh.cells": [5, 4], "control.walls": "slip"}
    through = [
        {"where": "left", "inflow": "1 + y"},
        {"where": "right", "inflow": 0},
        {"where": "top", "transfer": 2, "ambient": "x"},
    ]
    plate = [{"within": "y < 0.25", "solid": True, "diffusion": 3, "source": "-state^3"}]
    goals = [
        {"name": "heat", "of": "flux", "where": "bottom", "when": "average", "goal": "maximise"},
        {"name": "hot", "of": "peak", "where": "top", "goal": "minimise"},
        {"name": "mix", "of": "mix-norm", "within": "x > 0.6", "goal": "minimise"},
    ]
    floating = {"time.steady": True, "equation.reaction": 0, "boundary": [{"flux": 0}]}
    floating |= {"equation.source": "sin(2*pi*x)", "cost.target": "y", "mesh.degree": 2}
    walls = {"boundary.0.within": "y > 0.25", "boundary.1.within": "y > 0.25"}
    fast = {"equation.stabilisation": "on", "equation.diffusion": 1e-3}
    fast["boundary"] = [{"where": ["left", "right"], "value": "x", "wall": "open"}]
    found = {
        "device": [
            grid,
            quadratic,
            {"boundary": through, "material": plate, "quantity": goals},
            walls,
        ],
        "outflow": [grid, quadratic, fast],
        "torus": [grid, floating, {"mesh.periodic": ["x", "y"]}],
        "by-petsc": [grid, quadratic, {"solver.kernels": "ufl", "mesh.periodic": ["x"]}],
        "by-multigrid": [grid, floating, ITERATIVE],
    }
    chosen = islice(found.items(), {2: None, 3: 4, 4: 0}[ranks])
    return {name: busy_problem("square", *options) for name, options in chosen}


def derivatives(problem, **layout):
    with ReducedCost(problem, **layout) as reduced:
        v, w = 0.3 * np.random.default_rng(0).standard_normal((2, *reduced.shape))
        return {
            "cost": reduced.value(v),
            "gradient": reduced.gradient(v),
            "derivative": reduced.derivative(v),
            "gauss-newton": reduced.gauss_newton(v, w),
        }


def optimum(problem, **layout):
    result = solve(problem, **layout)
    assert result.status == "converged"
    summary = result.summary
    return {
        "cost": np.array(list(summary["cost"].values())),
        "start": np.array([summary["initial_cost"], summary["initial_gradient_norm"]]),
        "statistics": np.array(list(summary["state"]["final"].values())),
    } | {
        name: np.array([result.values(name, step) for step in result.steps])
        for name in ("state", "control", "adjoint", "target")
    }


def measure_all(ranks, **layout):
    return {
        derivatives.__name__: {
            k: derivatives(p, **layout) for k, p in (options(ranks) | devices(ranks)).items()
        },
        optimum.__name__: {k: optimum(p, **layout) for k, p in problems(ranks).items()},
    }


if __name__ == "__main__":
    path, *groups = sys.argv[1:]
    world = MPI.COMM_WORLD
    figures = {count: measure_all(world.size, time_groups=int(count)) for count in groups}
    if world.rank == world.size - 1:
        Path(path).write_bytes(pickle.dumps(figures))
