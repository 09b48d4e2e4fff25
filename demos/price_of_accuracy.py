"""The Python API: what it costs to keep a cloud ever closer to a path round a corner.

    python demos/price_of_accuracy.py

The mesh is made with DOLFINx, the data are Python functions, each solve starts from the one before,
and the result comes back as a DOLFINx Function. It also runs under mpirun.
"""

import logging
from collections.abc import Iterator
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import bcp_dolfinx as bcp

COMM = MPI.COMM_WORLD
DIFFUSION = 0.01


def l_shape(cells: int) -> mesh.Mesh:
    """The unit square without its upper right quarter."""
    square = mesh.create_unit_square(COMM, cells, cells)
    kept = mesh.locate_entities(square, 2, lambda x: np.minimum(x[0], x[1]) < 0.5 + 1e-9)
    return mesh.create_submesh(square, 2, kept)[0]


def cloud(x: np.ndarray, t: float) -> np.ndarray:
    """A spreading cloud of unit mass, whose centre goes from (0.25, 0.75) to (0.75, 0.25)."""
    variance = 0.005 + 2 * DIFFUSION * t
    squared_distance = (x[0] - 0.25 - 0.5 * t**2) ** 2 + (x[1] - 0.25 - 0.5 * (1 - t) ** 2) ** 2
    return np.exp(-squared_distance / (2 * variance)) / (2 * np.pi * variance)


def centre(state: fem.Function) -> np.ndarray:
    x = ufl.SpatialCoordinate(state.function_space.mesh)
    forms = [fem.form(factor * state * ufl.dx) for factor in (1, x[0], x[1])]
    mass, *moments = (COMM.allreduce(fem.assemble_scalar(form)) for form in forms)
    return np.array(moments) / mass


def study(folder: Path, cells: int = 32) -> Iterator[tuple[float, bcp.Result]]:
    problem = bcp.Problem(
        mesh=l_shape(cells),
        time={"end": 1, "steps": cells, "scheme": "crank-nicolson"},
        equation={"diffusion": DIFFUSION, "initial": lambda x: cloud(x, 0)},
        boundary=[{"flux": 0}],
        control={"walls": "slip"},
        cost={"tracking_weight": 1, "target": cloud, "smoothness_weight": 0.01},
        solver={"tolerance": 1e-2},
    )
    for weight in (0.01, 0.1, 1):
        problem = problem.replace({"cost.tracking_weight": weight})
        result = bcp.solve(problem, output=folder / f"weight_{weight}", overwrite=True)
        problem = problem.replace({"control.initial": {"result": result.folder}})
        yield weight, result


if __name__ == "__main__":
    logging.basicConfig()  # shows the solver's warnings
    for weight, result in study(Path("results/price_of_accuracy")):
        x, y = centre(result.function("state"))
        summary = result.summary
        if COMM.rank == 0:
            print(
                f"weight {weight}: {result.status}, effort {summary['cost']['control']:.4f}, "
                f"misfit {summary['errors']['target_relative']:.0%}, ends at ({x:.2f}, {y:.2f})"
            )
