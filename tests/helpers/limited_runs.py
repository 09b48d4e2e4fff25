"""Small problems with limits. As a script, prints their results on each layout of the ranks."""

import json
import sys

from mpi4py import MPI

from bcp_dolfinx import Problem, solve

BY_COST = {
    "defaults": "physical",
    "mesh.degree": 1,
    "equation.data": "nodal",
    "equation.stabilisation": "off",
    "solver.tolerance": None,
}
"""No tolerance, on the paper's elements."""
CASES = {
    "means": {"rms_speed": 0.35, "rms_gradient": 1.7, "hold": "always"},
    "top": {"top_speed": 0.5, "rms_gradient": 2},
}


def tank(limits, overrides=None):
    """Steers the state in a closed square. Rest is not stationary, and the optimum is unique."""
    problem = Problem(
        mesh={"rectangle": [[0, 0], [1, 1]], "cells": [4, 4]},
        time={"end": 1, "steps": 6, "scheme": "crank-nicolson"},
        equation={"diffusion": 0.05, "initial": "x"},
        boundary=[{"flux": 0}],
        control={"walls": "slip", "intervals": 3},
        cost={"tracking_weight": 10, "target": "y + 0.5*t*sin(5*x)"},
        limits=limits,
        solver={"tolerance": 1e-7, "check": "off"},
    )
    return problem.replace(overrides or {})


def says(result, words):
    return any(words in line for line in result.summary["warnings"] + result.summary["notes"])


def figures(overrides=None, **options):
    overrides = {"solver.max_iterations": 8} | (overrides or {})
    problems = [tank(case, overrides) for case in CASES.values()]
    problems.append(problems[0].replace({"cost.steadiness_weight": 0.1}))
    runs = [solve(problem, **options) for problem in problems]
    prices = [entry["price"] for run in runs for entry in run.summary["limits"].values()]
    return [*(run.cost for run in runs), *prices]


if __name__ == "__main__":
    found = [figures(time_groups=int(groups)) for groups in sys.argv[1:]]
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
