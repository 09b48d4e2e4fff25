"""Small aquifers. As a script, prints the cost, the slope and the Taylor order of one."""

import json
import sys

from mpi4py import MPI

import numpy as np
from support import discretised

from bcp_dolfinx import Problem, ReducedCost, solve
from bcp_dolfinx.problem.overrides import overridden
from bcp_dolfinx.running.taylor import taylor_test


def aquifer(*overrides, **tables):
    """100 m by 50 m, in metres and days, with a plume that drifts to the right."""
    problem = {
        "defaults": "physical",
        "mesh": {"rectangle": [[0, 0], [100, 50]], "cells": [8, 4]},
        "time": {"end": 60, "steps": 6},
        "equation": {
            "diffusion": 0,
            "porosity": 0.25,
            "dispersivity": [0.5, 0.05],
            "initial": "exp(-((x - 40)^2 + (y - 25)^2) / 200)",
        },
        "flow": {"model": "darcy", "conductivity": 5},
        "boundary": [
            {"where": "left", "pressure": 11, "inflow": 0.2},
            {"where": "right", "pressure": 10, "inflow": 0.1},
        ],
        "solver": {"check": "off"},
    }
    changes = {key: value for one in overrides for key, value in one.items()}
    return Problem(**overridden(problem | tables, changes))


def simulated(problem, **options):
    return solve(problem, simulate=True, **options)


def unexplained(result):
    """As a share of all the amounts in the balance."""
    balance = result.summary["balance"]
    amounts = [balance["initial"], balance["final"], *balance["boundaries"].values()]
    return abs(balance["unexplained"]) / np.abs(amounts).sum()


GOALS = [
    {"name": "spread", "of": "variance", "goal": "minimise", "weight": 1e3},
    {"name": "out", "of": "flux", "where": ["b", "left"], "when": "average", "goal": "minimise"},
    {"name": "drawn", "of": "mean", "where": "b", "when": "average", "goal": "minimise"},
    {"name": "head", "of": "mean", "where": "a", "field": "pressure", "goal": "maximise"},
    {"name": "water", "of": "flow-rate", "where": ["a", "right"], "goal": "maximise"},
    {"name": "speed", "of": "mean", "field": "u_x^2", "goal": "minimise", "weight": 100},
]
_RATE = {"name": "q", "varies": ["time"], "intervals": 2, "initial": "where(t < 30, 3, -2)"}
_A, _B = {"name": "a", "at": [30, 21], "rate": "q"}, {"name": "b", "at": [62, 27], "rate": "-q/2"}
CASES = {
    "rates": aquifer(
        variable=[_RATE, {"name": "dose", "initial": 0.7}],
        well=[_A | {"inflow": "dose"}, _B],
        quantity=GOALS,
    ),
    "positions": aquifer(
        variable=[_RATE, {"name": "east", "initial": 61, "range": [40, 80]}],
        well=[_A | {"inflow": 0.7}, _B | {"at": ["east", "east - 35"], "radius": 15}],
        quantity=GOALS,
    ),
    "conductivity": aquifer(
        {"flow.conductivity": "5*exp(k)", "boundary.0.pressure": "h"},
        variable=[
            {"name": "k", "varies": ["space"]},
            {"name": "h", "initial": 11, "range": [10.5, 12]},
        ],
        well=[_A | {"rate": 3, "inflow": 0.7}, _B | {"rate": -2}],
        quantity=GOALS,
    ),
}


def figures(problem, comm=MPI.COMM_WORLD, time_groups=None):
    """The cost, and the size of its derivative."""
    with ReducedCost(problem, comm=comm, time_groups=time_groups) as cost:
        start = cost.initial()
        return [cost.value(start), float(np.linalg.norm(cost.derivative(start)))]


if __name__ == "__main__":
    chosen, groups = CASES[sys.argv[1]], int(sys.argv[2])
    with discretised(chosen, MPI.COMM_WORLD, groups) as discrete:
        found = [*figures(chosen, time_groups=groups), taylor_test(discrete).orders[-1]]
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
