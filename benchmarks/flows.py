"""What flows cost: an iteration with eight actuators, and Stokes flow in 3D as the mesh grows."""

import time
from typing import Any

from mpi4py import MPI

import numpy as np

import bcp_dolfinx as bcp
from bcp_dolfinx.model.planned import plan_problem
from bcp_dolfinx.model.planning.machine import MEGABYTE, peak_memory
from bcp_dolfinx.model.planning.memory import MemoryModel
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.physics.flow.saddle import Saddle
from bcp_dolfinx.running.start import swirl
from bcp_dolfinx.runtime.grid import guarded
from benchmarks.harness import measure, table

SIDES = {"bottom": "x", "top": "x", "left": "y", "right": "y"}
BELTS = [
    {
        "name": f"{side}_{number}",
        "where": side,
        "within": f"{axis} {half} 0.5",
        "velocity": [int(axis == "x"), int(axis == "y")],
    }
    for side, axis in SIDES.items()
    for number, half in enumerate("<>")
]
CONTROLS: dict[str, dict[str, Any]] = {
    "field": {},
    "eight actuators": {"actuator": BELTS},
    "force": {"control.kind": "force"},
    "eight actuators, Navier-Stokes": {"actuator": BELTS, "flow.model": "navier-stokes"},
}


def main() -> None:
    # In turns, since a machine's speed drifts.
    rounds = [[measure("flows.iteration", name) for name in CONTROLS] for _ in range(3)]
    best = np.min(rounds, axis=0).tolist()
    table(["control", "cost and gradient, CPU s"], zip(CONTROLS, best, strict=True))
    table(
        ["unknowns", "GMRES iterations", "set-up, CPU s", "peak, MB", "estimate, MB"],
        (measure("flows.cavity", cells) for cells in (7, 14, 27)),
    )


def iteration(name: str) -> float:
    """In a square of 32 × 32 coarse cells, over 64 steps with a control for each."""
    problem = bcp.Problem(
        defaults="physical",
        mesh={"rectangle": [[0, 0], [1, 1]], "cells": [32, 32]},
        time={"end": 1, "steps": 64},
        equation={"diffusion": 0.01, "initial": "x"},
        flow={"model": "stokes", "viscosity": 0.01},
        control={"walls": "no-slip"},
        cost={"terminal_weight": 1, "terminal_target": 0.5},
    ).replace(CONTROLS[name])
    with guarded(MPI.COMM_WORLD) as ranks:
        discrete = DiscreteProblem(plan_problem(problem, ranks), ranks)
        objective, control, marks = discrete.objective, swirl(discrete), [time.process_time()]
        for _ in range(2 if "Navier" in name else 5):
            objective.gradient(objective.evaluate(control))
            marks.append(time.process_time())
    return float(np.diff(marks).min())


def cavity(cells: int, linear: str = "iterative", model: str = "stokes") -> list[float]:
    """A cube with a sliding lid, to a residual of 1e-12."""
    problem = bcp.Problem(
        defaults="physical",
        mesh={"box": [[0, 0, 0], [1, 1, 1]], "cells": [cells] * 3},
        time={"end": 1, "steps": 1},
        equation={"diffusion": 1},
        boundary=[{"where": "zmax", "velocity": [1, 0, 0]}],
        flow={"model": model, "viscosity": 1},
        control={"walls": "no-slip"},
        actuator=[{"name": "idle", "velocity": [0, 0, 0]}],
        solver={"linear": linear},
    )
    counts, close = [], Saddle.close
    Saddle.close = lambda self: (counts.append(self.iterations), close(self))[1]  # type: ignore[method-assign]
    with guarded(MPI.COMM_WORLD) as ranks:
        start, planned = time.process_time(), plan_problem(problem, ranks, optimise=False)
        DiscreteProblem(planned, ranks)
        seconds = time.process_time() - start
    estimate = MemoryModel(problem, planned.sizes, planned.strategy).peak
    unknowns = 3 * (2 * cells + 1) ** 3 + (cells + 1) ** 3
    return [unknowns, max(counts), seconds, peak_memory() / MEGABYTE, estimate / MEGABYTE]
