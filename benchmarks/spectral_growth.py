"""The spectral basis as its grid grows: the time of a step, and the memory of a search in 3D."""

import math

import numpy as np

import bcp_dolfinx as bcp
from bcp_dolfinx.spectral.box import Axis, Box
from bcp_dolfinx.spectral.exponential import Transport
from bcp_dolfinx.spectral.transport import Layout
from benchmarks.harness import best_time, measure, table

GRIDS = [(2, 32), (2, 64), (2, 128), (2, 256), (2, 512), (3, 16), (3, 32), (3, 64)]


def main() -> None:
    rows = []
    for (d, side), seconds in zip(GRIDS, measure("spectral_growth.steps"), strict=True):
        nodes = side**d
        rows.append([f"{side}^{d}", 1e3 * seconds, 1e9 * seconds / (nodes * math.log2(nodes))])
    table(["points", "a step and its adjoint, ms", "over N log₂ N, ns"], rows)
    summary = measure("spectral_growth.cube", 2, 16)
    print(f"\nA search on 64³ points, within 4,000 MB, took {summary['peak_memory_mb']:.0f} MB.")


def steps() -> list[float]:
    """The flow crosses the same number of cells in a step on each grid."""

    def one(d: int, side: int) -> float:
        box = Box([Axis(0, 1, side, True)] * d)
        waves, dt = np.sin(2 * np.pi * box.points.T), 2 / (d * side)
        transport, out = Transport(Layout(box), np.roll(waves, 1, 0), 0.0, 0.0), waves[:1].copy()

        def both() -> None:
            transport.advance(dt, waves[0], None, out)
            transport.adjoint(dt, (waves[0], None), out)

        return best_time(both, 4)

    return [one(*grid) for grid in GRIDS]


def cube(iterations: int, steps: int) -> dict[str, object]:
    """The summary of a search on 64³ points within 4 GB."""
    problem = bcp.Problem(
        defaults="physical",
        mesh={"box": [[0] * 3, [1] * 3], "cells": [32] * 3, "periodic": [*"xyz"]},
        time={"end": 0.5, "steps": steps},
        equation={"diffusion": 1e-3, "initial": "sin(2*pi*x)"},
        control={"intervals": 4, "initial": ["sin(2*pi*y)/2", "sin(2*pi*z)/2", "sin(2*pi*x)/2"]},
        limits={"rms_gradient": "2*pi", "hold": "always"},
        quantity=[{"name": "mix", "of": "mix-norm", "goal": "minimise"}],
        solver={"memory_mb": 4000, "max_iterations": iterations, "coarse_start": "off"},
        output={"every": steps},
    )
    return bcp.solve(problem.replace({"mesh.basis": "spectral", "solver.check": "off"})).summary
