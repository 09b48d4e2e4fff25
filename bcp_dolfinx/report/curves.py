"""The pictures that need only matplotlib."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from bcp_dolfinx.output.history import read_history
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report.style import MUTED, PALETTE, Picture, png

_WIDTH = 10.0  # inches


def charts(count: int, height: float = 3.0) -> tuple[Figure, list[Axes]]:
    figure = Figure((_WIDTH, height), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def plot_magnitude(axes: Axes, x: ArrayLike, y: ArrayLike, title: str, label: str) -> None:
    """On a logarithmic axis, unless that would hide a zero or span too little to have ticks."""
    values = np.asarray(y, dtype=float)
    finite = values[np.isfinite(values)]
    axes.plot(x, values, color=PALETTE[0], marker="o" if len(values) <= 40 else "", markersize=3)
    if finite.size and finite.max() / 30 > finite.min() > 0:
        axes.set_yscale("log")
    axes.set_title(title, loc="left")
    axes.set_xlabel(label)
    axes.grid()


def draw_convergence(run: SavedRun) -> Picture | None:
    history = read_history(run.folder)
    if len(history) < 2:
        return None
    iterations = [row.iteration for row in history]
    figure, (cost, ratio) = charts(2)
    plot_magnitude(cost, iterations, [row.cost for row in history], "Cost J", "iteration")
    ratios = [row.gradient_ratio for row in history]
    plot_magnitude(ratio, iterations, ratios, "Gradient ratio ‖g‖ / ‖g⁰‖", "iteration")
    if min(ratios) > 0:
        ratio.set_yscale("log")
    tolerance = run.problem["solver"]["tolerance"]
    ratio.axhline(tolerance, color=PALETTE[1], ls="--", lw=1, label=f"tolerance {tolerance:g}")
    ratio.legend(loc="upper right")
    for axes in (cost, ratio):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    caption = "The run has converged when the gradient ratio reaches the tolerance."
    return Picture("convergence.png", "Convergence", caption, png(figure))


def draw_cost(run: SavedRun) -> Picture | None:
    costs, weights = run.summary["cost"], run.problem["cost"]
    if not costs["total"]:
        return None
    parts = {k: v for k, v in costs.items() if k == "control" or weights.get(f"{k}_weight")}
    shares = [100 * ((value or 0) / costs["total"]) for value in parts.values()]
    figure, (axes,) = charts(1, height=0.6 + 0.35 * len(parts))
    bars = axes.barh(list(parts), shares, height=0.65, color=PALETTE[0])
    labels = ["not finite" if value is None else f"{value:.5g}" for value in parts.values()]
    axes.bar_label(bars, labels, padding=4)
    axes.set(xlim=(0, 112), xlabel=f"per cent of the total, {costs['total']:.7g}")
    axes.spines["bottom"].set_bounds(0, 100)
    axes.invert_yaxis()
    caption = "The terms of the final cost, each with its weight included."
    return Picture("cost.png", "Parts of the cost", caption, png(figure))


def draw_uniform_control(run: SavedRun) -> Picture | None:
    if run.problem["control"]["kind"] != "uniform":
        return None
    timeline = run.catalogue.timeline
    velocities = np.array([run.control(i, points=1)[0] for i in range(timeline.interval_count)])
    edges = timeline.dt * timeline.interval_ends
    figure, (axes,) = charts(1)
    axes.axhline(0, color=MUTED, lw=0.6)
    for component, name, colour in zip(velocities.T, "xyz", PALETTE, strict=False):
        axes.stairs(component, edges, baseline=None, color=colour, lw=1.6, label=f"along {name}")
    axes.set(xlabel="t", ylabel="velocity", xlim=(0, timeline.end), axisbelow=True)
    axes.grid()
    figure.legend(loc="outside upper right", ncols=3)
    caption = "The velocity is the same everywhere, and constant on each control interval."
    return Picture("control.png", "Control", caption, png(figure))
