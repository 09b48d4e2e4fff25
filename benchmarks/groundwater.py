"""The price of a gradient by 48 rates, and one simulation beside MODFLOW 6."""

import importlib.util
import os
import shutil
import time
from typing import Any

import numpy as np

from benchmarks.harness import ROOT, best_time, measure, table

SIZE, END, POROSITY, LENGTHS, HEADS = (400.0, 200.0), 600.0, 0.25, (2.0, 0.4), (52.0, 50.0)
CONDUCTIVITY = "8 * exp(0.7 * sin(x/40) * cos(y/30))"
PLUME = "exp(-((x - 110)**2 + (y - 110)**2) / 30**2)"
WELLS, RADIUS = {"in": (70.0, 60.0, 2.0), "out": (230.0, 90.0, -3.0)}, 20.0
# Coarse cells along y and steps; and MODFLOW's cells along y and steps, for each of its schemes.
OURS, REFERENCE = [(10, 8), (14, 12), (20, 16), (28, 24)], (60, 80)
THEIRS = {"central": [(25, 50), (50, 100), (50, 400), (100, 400)], "tvd": [(25, 50), (50, 100)]}


def _problem(cells: int, steps: int) -> Any:
    from bcp_dolfinx import Problem

    return Problem(
        defaults="physical",
        mesh={"rectangle": [[0, 0], list(SIZE)], "cells": [2 * cells, cells]},
        time={"end": END, "steps": steps},
        equation={
            "diffusion": 0,
            "porosity": POROSITY,
            "dispersivity": list(LENGTHS),
            "initial": PLUME,
        },
        flow={"model": "darcy", "conductivity": CONDUCTIVITY},
        boundary=[
            {"where": side, "pressure": head, "inflow": 0}
            for side, head in zip(("left", "right"), HEADS, strict=True)
        ],
        well=[
            {"name": name, "at": [x, y], "rate": rate, "radius": RADIUS}
            for name, (x, y, rate) in WELLS.items()
        ],
        solver={"check": "off"},
    )


def _ours(cells: int, steps: int) -> tuple[Any, float]:
    """The last state as a function of points, and the seconds from the problem to its result."""
    from scipy.interpolate import RectBivariateSpline

    from bcp_dolfinx import solve

    results: list[Any] = []
    problem = _problem(cells, steps)
    seconds = best_time(lambda: results.append(solve(problem, simulate=True)), 1 + 2 * (cells < 50))
    points, values = results[0].points, results[0].values("state")
    x, y = (np.linspace(0, size, 2 * n * cells + 1) for size, n in zip(SIZE, (2, 1), strict=True))
    grid = values[np.lexsort(points.round(6).T[::-1])].reshape(len(x), len(y))
    return (points, values, RectBivariateSpline(x, y, grid).ev), seconds


def plumes(program: str) -> list[list[Any]]:
    """Each row has the method, the unknowns, the steps, the error and the seconds."""
    from benchmarks.modflow import simulate

    (*_, exact), _ = _ours(*REFERENCE)

    def error(points: Any, values: Any) -> float:
        wanted = exact(*points.T)
        return float(np.linalg.norm(values - wanted) / np.linalg.norm(wanted))

    rows = []
    for cells, steps in OURS:
        (points, values, _), seconds = _ours(cells, steps)
        rows.append(["ours", len(values), steps, error(points, values), seconds])
    for scheme, grids in THEIRS.items():
        for cells, steps in grids:
            points, values, seconds = simulate(program, cells, steps, scheme)
            rows.append(
                [f"MODFLOW 6, {scheme}", len(values), steps, error(points, values), seconds]
            )
    return rows


def gradient(degree: int) -> list[float]:
    """Seconds for the cost, and for the cost with its gradient."""
    from bcp_dolfinx import ReducedCost, load_problem

    changes = {"mesh.degree": degree, "mesh.refine": 0}
    with ReducedCost(load_problem(ROOT / "demos" / "injection.toml", changes)) as cost:
        _ = cost.bounds, cost.constraints  # which it would warn of
        start, random = cost.initial(), np.random.default_rng(0)

        def seconds(work: Any) -> float:
            point, before = start * random.uniform(0.8, 0.9), time.process_time()
            work(point)
            return time.process_time() - before

        return [min(seconds(work) for _ in range(3)) for work in (cost.value, cost.derivative)]


def main() -> None:
    times = {degree: measure("groundwater.gradient", degree) for degree in (1, 2)}
    table(
        ["degree", "simulation, s", "cost and gradient by 48 rates, s", "in simulations"],
        [[degree, one, both, both / one] for degree, (one, both) in times.items()],
    )
    program = os.environ.get("MODFLOW") or shutil.which("mf6")
    if program is None or importlib.util.find_spec("flopy") is None:
        print("\nMODFLOW 6 is skipped: it needs FloPy, and mf6 on the PATH or named in MODFLOW.")
        return
    table(
        ["method", "unknowns", "steps", "error", "seconds"], measure("groundwater.plumes", program)
    )
