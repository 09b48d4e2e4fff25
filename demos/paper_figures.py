"""The figures of Glowinski, Song, Yuan and Yue (arXiv:2101.02629), drawn from our solutions.

    python demos/paper_figures.py --level 6

For each example, one sheet has the target, the state and its two errors at t = 0.25, 0.5 and
0.75, and another has the computed control, the exact one and their difference.
"""

import argparse
from pathlib import Path

import numpy as np
from filmstrip import triangles
from matplotlib.figure import Figure
from paper_tables import TABLES

import bcp_dolfinx as bcp

TIMES = (0.25, 0.5, 0.75)


def step_at(result: bcp.Result, t: float) -> int:
    return result.steps[np.abs(result.times - t).argmin()]


def exact_state(points: np.ndarray, t: float) -> np.ndarray:
    x, y = np.pi * points.T
    return np.exp(t) * (1.5 * np.sin(x) * np.sin(2 * y) - 3 * np.sin(2 * x) * np.sin(y))


def state_sheet(result: bcp.Result) -> Figure:
    mesh = triangles(result)
    figure = Figure((12, 7), layout="constrained")
    for row, t in zip(figure.subplots(len(TIMES), 4), TIMES, strict=True):
        state, target = (result.values(name, step_at(result, t)) for name in ("state", "target"))
        error = state - exact_state(result.points, t)
        fields = {"y_d": target, "y": state, "y − y*": error, "y − y_d": state - target}
        for axes, (name, values) in zip(row, fields.items(), strict=True):
            levels = np.abs(values).max() * np.linspace(-1, 1, 22)
            colours = axes.tricontourf(mesh, values, levels, cmap="RdBu_r")
            figure.colorbar(colours, ticks=[levels[0], 0, levels[-1]], format="{x:.2g}")
            axes.set(title=f"{name} at t = {t}", aspect="equal", xticks=[], yticks=[])
    return figure


def uniform_control_sheet(result: bcp.Result) -> Figure:
    t = result.times[1:]
    computed = np.array([result.values("control", step)[0] for step in result.steps[1:]])
    exact = np.outer(np.exp(t) * (1 - t), [2, -1])
    figure = Figure((10, 3), layout="constrained")
    values, errors = figure.subplots(1, 2)
    values.plot(t, computed, label=["u₁", "u₂"], linewidth=3)
    values.plot(t, exact, "k--", label=["u*", None], linewidth=1)
    values.set(title="control", xlabel="t")
    values.legend()
    errors.plot(t, computed - exact)
    errors.set(title="u − u*", xlabel="t")
    return figure


def field_control_sheet(result: bcp.Result, exact: bcp.Result) -> Figure:
    mesh = triangles(result)
    on_lattice = np.isclose(result.points * 16 % 1, 0).all(axis=1)
    figure = Figure((9, 7), layout="constrained")
    for row, t in zip(figure.subplots(len(TIMES), 3), TIMES, strict=True):
        ours, theirs = (run.values("control", step_at(run, t)) for run in (result, exact))
        flows = {"u": ours, "u*": theirs, "u − u*": ours - theirs}
        for axes, (name, flow) in zip(row, flows.items(), strict=True):
            colours = axes.tricontourf(mesh, np.hypot(*flow.T), 10, cmap="Blues")
            figure.colorbar(colours)
            axes.quiver(*result.points[on_lattice].T, *flow[on_lattice].T)
            axes.set(title=f"{name} at t = {t}", aspect="equal", xticks=[], yticks=[])
    return figure


def sheets(level: int) -> dict[str, Figure]:
    first = bcp.solve(bcp.load_problem("example1", level=level))
    problem = bcp.load_problem("example2", TABLES[3].settings, level=level)
    second = bcp.solve(problem)
    flow = [f"exp(t) * (1 - t) * example2_u{axis}(x, y)" for axis in "xy"]
    exact = bcp.solve(problem.replace({"control.initial": flow}), simulate=True)
    return {
        "example1_state": state_sheet(first),
        "example1_control": uniform_control_sheet(first),
        "example2_state": state_sheet(second),
        "example2_control": field_control_sheet(second, exact),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--level", type=int, default=5)
    parser.add_argument("-o", "--output", type=Path, default=Path("results/paper_figures"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name, figure in sheets(arguments.level).items():
        figure.savefig(path := arguments.output / f"{name}.png")
        print(path)
