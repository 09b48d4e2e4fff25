"""Where the amount went, what the cost is made of, and how the optimiser got there."""

import numpy as np

from bcp_dolfinx.output.history import read_history
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report.charts import bars, charts, curve, finish, level, png
from bcp_dolfinx.report.numbers import among, number
from bcp_dolfinx.report.style import BLUE, GREEN, Picture

_NOTHING, _LEAST_FULL_BAR = 1e-11, 1e-6  # shares of the natural amount


def draw_balance(run: SavedRun) -> Picture | None:
    figures, caption = [], "Gains point right and losses left. "
    for name, balance in run.balances.items():
        gains = {"from sources and reaction": balance["sources"]}
        for part, left in balance["boundaries"].items():
            way = "through" if not left else "out through" if left > 0 else "in through"
            gains[f"{way} {part}"] = left and -left
        gains["unexplained"] = balance["unexplained"]
        size = _natural_amount(run, name)
        if not any(abs(value or 0) > _NOTHING * size for value in gains.values()):
            continue  # nothing came or went, as the course of the amount shows
        figures.append(bars(gains, name * ("species" in run.summary), _LEAST_FULL_BAR * size))
        initial, final = balance.get("initial"), balance.get("final")
        if not run.catalogue.is_steady and initial is not None and final is not None:
            ends = [among(end, initial, final, 4) for end in (initial, final)]
            amount = f"the amount of {name}" if "species" in run.summary else "the amount"
            caption += f"Together they take {amount} from {ends[0]} to {ends[1]}. "
    if run.catalogue.is_steady:
        caption += "They are rates, which cancel in a steady state."
    return Picture("balance.png", "Balance", caption.strip(), png(*figures)) if figures else None


def _natural_amount(run: SavedRun, species: str) -> float:
    """Against which to judge rounding. The net amount will not do, since it may cancel."""
    own = {entry["name"]: entry for entry in run.problem.get("species", [])}.get(species, {})
    equation, balance = run.problem.get("equation", {}) | own, run.balances[species]
    states = run.states[species].values()
    level = max(abs(state[end] or 0) for state in states for end in ("min", "max"))
    measure, factor = run.summary["mesh"]["measure"], equation.get("capacity")
    if run.catalogue.is_steady:  # the rate of diffusion across the domain
        measure, factor = measure / np.ptp(run.points, axis=0).max() ** 2, equation.get("diffusion")
    ends = [abs(balance.get(end) or 0) for end in ("initial", "final")]
    if not isinstance(factor, int | float):
        return max(ends)
    return float(max(level * measure * factor, *([0] if run.catalogue.is_steady else ends)))


def draw_cost(run: SavedRun) -> Picture | None:
    costs = dict(run.summary["cost"])
    total = costs.pop("total")
    parts = {name: value for name, value in costs.items() if value != 0}
    if total is None or not parts:
        return None
    caption = f"The terms of the cost, each with its weight. They add up to {number(total, 7)}."
    return Picture("cost.png", "Parts of the cost", caption, png(bars(parts)))


def draw_starts(run: SavedRun) -> Picture | None:
    costs = np.array(run.summary.get("starts", []), dtype=float)
    if len(costs) < 2 or not np.isfinite(costs).any():
        return None
    best, worst = np.nanmin(costs), np.nanmax(costs)
    figure, (axes,) = charts(1, height=2.2)
    axes.plot(np.arange(len(costs)) + 1, costs, "o", color=BLUE, markersize=7)
    level(axes, best, "the one kept", GREEN)
    axes.margins(y=0.15)
    finish(axes, "final cost", "start", log=True)
    ends = [among(end, best, worst, 4) for end in (best, worst)]
    caption = f"The {len(costs)} starts ended between {ends[0]} and {ends[1]}. "
    if failed := np.isnan(costs).sum():
        caption += f"{failed} of them gave no cost. "
    caption += "A wide spread means several local optima, and more starts may find a better one."
    return Picture("starts.png", "Starts", caption, png(figure))


def draw_convergence(run: SavedRun) -> Picture | None:
    history = read_history(run.folder)
    if len(history) < 2:
        return None
    iterations = [row.iteration for row in history]
    figure, (cost, ratio) = charts(2)
    curve(cost, iterations, [row.cost for row in history])
    finish(cost, "cost J", "iteration", log=True)
    curve(ratio, iterations, [row.gradient_ratio for row in history])
    caption = "The cost, and the size of its gradient against the first."
    if tolerance := run.problem["solver"].get("tolerance"):
        level(ratio, tolerance, f"tolerance {number(tolerance)}")
        caption += " The run has converged when that ratio reaches the tolerance."
    finish(ratio, "gradient ratio ‖g‖ / ‖g⁰‖", "iteration", log=True)
    return Picture("convergence.png", "Convergence", caption, png(figure))
