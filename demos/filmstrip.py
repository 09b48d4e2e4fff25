"""Draw the state of a 2D result at evenly spaced times, under the streamlines of its flow.

python demos/filmstrip.py results/tank tank.png --frames 6
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.tri import LinearTriInterpolator, Triangulation

import bcp_dolfinx as bcp

WIDTH = 12  # inches, at 100 pixels each


def triangles(result: bcp.Result) -> Triangulation:
    x, y = result.points.T
    return Triangulation(x, y, result.cells)


def draw_streamlines(axes: Axes, mesh: Triangulation, flow: np.ndarray) -> None:
    """Faster flow gets thicker lines."""
    x, y = (np.linspace(along.min(), along.max(), 150) for along in (mesh.x, mesh.y))
    u, v = (LinearTriInterpolator(mesh, part)(*np.meshgrid(x, y)) for part in flow.T)
    if (speed := np.hypot(u, v).filled(0)).any():
        widths = 1.1 * speed / speed.max()
        axes.streamplot(x, y, u, v, density=0.7, color="#ffffffa0", linewidth=widths, arrowsize=0.6)


def filmstrip(
    result: bcp.Result, frames: int, field: str = "state", flow: str = "control"
) -> Figure:
    mesh = triangles(result)
    width, height = np.ptp(result.points, axis=0)
    blank_start = int(np.ptp(result.values(field, 0)) == 0)
    chosen = np.linspace(0, len(result.steps) - 1, frames + blank_start, dtype=int)[blank_start:]
    states = np.array([result.values(field, result.steps[index]) for index in chosen])
    low, high = np.quantile(states, [0.02, 0.98])  # hot spots would dim the rest
    levels = np.linspace(low, high, 49)

    figure = Figure((WIDTH, 0.92 * WIDTH / frames * height / width + 0.35), layout="constrained")
    panels = figure.subplots(1, frames, squeeze=False)[0]
    for axes, index, state in zip(panels, chosen, states, strict=True):
        colours = axes.tricontourf(mesh, state, levels, cmap="magma", extend="both")
        if index:
            draw_streamlines(axes, mesh, result.values(flow, result.steps[index]))
        axes.set_title(f"t = {result.times[index]:.3g}", fontsize=10)
        axes.set(aspect="equal", xlim=(mesh.x.min(), mesh.x.max()))
        axes.set_ylim(mesh.y.min(), mesh.y.max())
        axes.set_axis_off()
    figure.colorbar(colours, ax=panels, pad=0.01, ticks=levels[::24], format="{x:z.2f}")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("result", type=Path)
    parser.add_argument("picture", type=Path)
    parser.add_argument("--frames", type=int, default=4)
    parser.add_argument("--field", default="state", help="or a species")
    parser.add_argument("--flow", default="control", help="or velocity, the whole flow")
    given = parser.parse_args()
    figure = filmstrip(bcp.open_result(given.result), given.frames, given.field, given.flow)
    figure.savefig(given.picture)
