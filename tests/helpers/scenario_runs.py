"""Problems with scenarios. On four ranks: solves them on two layouts, and prints the figures."""

import json
import sys

from mpi4py import MPI

from support import small_channel

from bcp_dolfinx import InputError, Problem, solve

GAINS, WEIGHTS = (1.0, 2.0, 4.0), (1.0, 2.0, 1.0)


def currents(overrides=None):
    """The third scenario has no terminal cost."""
    cases = [
        {"name": "flood"},
        {"name": "ebb", "weight": 2, "parameters": {"current": -1}},
        {"name": "slack", "parameters": {"current": 0}},
    ]
    changes = {
        "flow.velocity": ["current*y", 0],
        "equation.diffusion": "0.1*(2 + current)",
        "cost.terminal_weight": "20*abs(current)",
        "quantity.0": {"name": "left", "of": "integral"},
        "scenario": cases,
        "parameters.current": 1,
        "solver.check": "off",
    }
    return small_channel(changes).replace(overrides or {})


def dose(overrides=None):
    """y' = θ q from 0 for a unit time, at the cost (y - 1)², with θ by scenario."""
    return Problem(
        mesh={"rectangle": [[0, 0], [1, 1]], "cells": [2, 2]},
        time={"end": 1, "steps": 4},
        equation={"diffusion": 1, "source": "gain*q"},
        boundary=[{"flux": 0}],
        variable=[{"name": "q"}],
        quantity=[{"name": "miss", "of": "misfit", "target": 1, "goal": "minimise"}],
        scenario=[
            {"name": f"gain {gain:g}", "weight": weight, "parameters": {"gain": gain}}
            for gain, weight in zip(GAINS, WEIGHTS, strict=True)
        ],
        solver={"check": "off", "tolerance": 1e-7},
    ).replace(overrides or {})


def figures(problem, **options):
    summary = solve(problem, **options).summary
    return [summary["cost"]["total"], *(one["cost"] for one in summary["scenarios"].values())]


BRIEF = {"solver.max_iterations": 4, "control.intervals": 3}

if __name__ == "__main__":
    found = {
        "currents 4": figures(
            currents(BRIEF | {"solver.check": "on"}), output=sys.argv[1], time_groups=4
        ),
        "currents 2": figures(currents(BRIEF), time_groups=2),
        "dose": figures(dose({"cost.over": "worst"}), time_groups=4),
    }
    for groups in (4, 2):
        try:
            solve(currents({"equation.source": "sqrt(current + 0.5 + x)"}), time_groups=groups)
        except InputError as error:
            found[f"fault {groups}"] = MPI.COMM_WORLD.allgather(str(error))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
