"""Small problems with variables and bounds. As a script, prints their results on some layouts."""

import json
import sys

from mpi4py import MPI

from bcp_dolfinx import Problem, solve

UNIT = [[0, 0], [1, 1]]
MODE = "sin(pi*x)*sin(pi*y)"


def square(cells, *overrides, **tables):
    """A steady problem in the unit square with no flow, unless the tables say otherwise."""
    problem = {
        "defaults": "physical",
        "mesh": {"rectangle": UNIT, "cells": [cells, cells]},
        "time": {"steady": True},
        "equation": {"diffusion": 1, "source": "q", "stabilisation": "off"},
        "boundary": [{"value": 0}],
        "solver": {"check": "off"},
    }
    return Problem(**problem | tables).replace({k: v for one in overrides for k, v in one.items()})


def heated(*overrides, **variable):
    """A field in space and time follows a target that comes and goes."""
    return square(
        3,
        *overrides,
        time={"end": 1, "steps": 6, "scheme": "crank-nicolson"},
        variable=[
            {"name": "q", "varies": ["space", "time"], "intervals": 3, "weight": 1e-4} | variable
        ],
        cost={"tracking_weight": 1, "target": f"sin(5*t)*{MODE}*(1 + x)"},
    )


HOTTEST = {"name": "hottest", "of": "peak", "when": "always", "at_most": 0.3}
CASES = {
    "rate": heated(range=[-5, 20], rate=30),
    "smooth": heated(range=[-5, 20], rate=30, smoothness_weight=1e-5),
    "design": heated(range=[0, 20], filter=0.3, within="x < 0.7"),
    "peak": heated({"quantity": [HOTTEST]}),
    "wall": heated(
        {
            "boundary": [{"value": 0}, {"where": "right", "within": "y < 0.4", "flux": "q"}],
            "equation.source": 0,
            "control.kind": "field",
            "control.intervals": 2,
            "limits": {"rms_gradient": 20, "top_speed": 3},
            "quantity": [{"name": "warmth", "of": "mean", "when": "average", "at_most": 0.002}],
        },
        where="right",
        within="y < 0.4",
        initial=1,
        smoothness_weight=1e-6,
        range=[0, 5],
    ),
}


def figures(**options):
    runs = [solve(one.replace({"solver.max_iterations": 7}), **options) for one in CASES.values()]
    return [row.cost for run in runs for row in run.history]


if __name__ == "__main__":
    found = [figures(time_groups=int(groups)) for groups in sys.argv[1:]]
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
