"""The most heat that a steady flow of given enstrophy carries across a layer between two plates.

One roll fills a box with insulated slip sides. The published figures are read off Figure 2 of
Souza, Tobasco and Doering, J. Fluid Mech. 889, A34 (2020).
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh
from matplotlib.figure import Figure

import bcp_dolfinx as bcp

# By Péclet number: the best width of a roll, the published Nusselt number, and our coarse cells.
CURVE = {
    10: (1.008, 1.056, (12, 12)),
    100: (0.8615, 2.53, (16, 20)),
    400: (0.562, 5.20, (16, 32)),
    1_000: (0.412, 8.44, (20, 40)),
    10_000: (0.179, 29.0, (32, 64)),
    100_000: (0.076, 100.5, (48, 112)),
}


def layer(peclet: float, width: float, cells: tuple[int, ...]) -> bcp.Problem:
    """Its cost is minus the Nusselt number. The cells thin towards the plates as the layers do."""
    d = len(cells)
    create = mesh.create_unit_square if d == 2 else mesh.create_unit_cube
    box = create(MPI.COMM_SELF, *cells)
    x, crowding = box.geometry.x, max(0.3 * np.log(peclet / 10), 0.1)
    x[:, 1] = (1 + np.tanh(crowding * (2 * x[:, 1] - 1)) / np.tanh(crowding)) / 2
    x[:, [0, 2]] *= width
    heat = {"name": "heat", "of": "flux", "where": "top", "goal": "maximise"}
    return bcp.Problem(
        defaults="physical",
        mesh=box,
        time={"steady": True},
        equation={"diffusion": 1},
        boundary=[
            {"where": "bottom", "value": 1, "wall": "no-slip"},
            {"where": "top", "value": 0, "wall": "no-slip"},
        ],
        limits={"rms_gradient": peclet},
        quantity=[heat | {"weight": width ** (1 - d)}],
    )


def say(*cells: object) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def describe(result: bcp.Result) -> list[object]:
    summary = result.summary
    verdict = f"{result.status}, {summary['check']['verdict']}"
    return [
        f"{-result.cost:.5g}",
        summary["iterations"],
        verdict,
        f"{summary['seconds']['total']:.0f}",
    ]


def curve(highest: float, folder: Path) -> dict[float, float]:
    say("Pe", "published", "Nu", "iterations", "outcome", "seconds")
    found = {}
    for peclet, (width, published, cells) in CURVE.items():
        if peclet <= highest:
            result = bcp.solve(
                layer(peclet, width, cells), output=folder / str(peclet), overwrite=True
            )
            found[peclet] = -result.cost
            say(peclet, published, *describe(result))
    return found


def draw(found: dict[float, float], path: Path) -> None:
    figure = Figure((6, 4), layout="constrained")
    axes = figure.subplots()
    axes.loglog(list(found), np.subtract(list(found.values()), 1), label="bcp_dolfinx")
    axes.loglog(list(found), [CURVE[peclet][1] - 1 for peclet in found], "o", label="published")
    axes.set(xlabel="Pe, the root mean square of |∇u|", ylabel="Nu − 1")
    axes.legend()
    figure.savefig(path, dpi=130)


def in_space(peclet: float, folder: Path) -> None:
    """Rolls, and the best of some free starts over a square of the same width, on one grid."""
    width, cells = CURVE[peclet][0], (7, 12, 7)
    say("flow", "Nu", "iterations", "outcome", "seconds")
    say("rolls", *describe(bcp.solve(layer(peclet, width, cells[:2]))))
    problem = layer(peclet, width, cells).replace({"solver.starts": 2})
    say("3D", *describe(bcp.solve(problem, output=folder / "3d", overwrite=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--highest", type=float, default=1e4, help="Péclet number of the curve")
    parser.add_argument("--3d", dest="solid", action="store_true", help="a 3D layer at Pe = 400")
    parser.add_argument("-o", "--output", type=Path, default=Path("results/wall_to_wall"))
    arguments = parser.parse_args()
    if arguments.solid:
        in_space(400, arguments.output)
        return
    found = curve(arguments.highest, arguments.output)
    if MPI.COMM_WORLD.rank == 0:
        draw(found, arguments.output / "nusselt.png")


if __name__ == "__main__":
    main()
