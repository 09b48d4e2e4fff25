"""Curves through time: the quantities, the state's course and the control's schedule."""

from collections.abc import Mapping, Sequence

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.output import folder as files
from bcp_dolfinx.output.catalogue import of_species
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report.charts import bars, charts, curve, finish, level, png
from bcp_dolfinx.report.columns import read_series
from bcp_dolfinx.report.goals import EFFORTS, quantities
from bcp_dolfinx.report.numbers import ROUNDING
from bcp_dolfinx.report.style import BLUE, MUTED, ORANGE, Picture

_MOST_CHARTS = 9


def draw_quantities(run: SavedRun) -> Picture | None:
    times, columns = read_series(run.folder / files.QUANTITIES)
    if len(times) < 2 or not columns or run.catalogue.is_steady:
        return None
    known = {measure.name: measure for measure in quantities(run)}
    entries = {entry["name"]: entry for entry in run.problem.get("quantity", [])}
    without = "with no control" if run.catalogue.has_control else "at the start"
    figure, grid = charts(len(columns))
    for axes, (name, values) in zip(grid, columns.items(), strict=True):
        curve(axes, times, values)
        measure = known.get(name)
        if measure and measure.without is not None:
            if measure.is_average:
                level(axes, measure.without, f"average {without}", MUTED)
            elif entries.get(name, {}).get("when") != "always":
                axes.plot(times[-1], measure.without, "D", color=MUTED, label=without)
        for side in ("at_most", "at_least"):
            if isinstance(bound := entries.get(name, {}).get(side), int | float):
                level(axes, bound, side.replace("_", " "))
        finish(axes, name, log=values[0] > ROUNDING * values[-1])  # unless it rises from nothing
    caption = "The value of each quantity at every step."
    return Picture("quantities.png", "Quantities through time", caption, png(figure))


def draw_sensors(run: SavedRun) -> Picture | None:
    times, columns = read_series(run.folder / files.SENSORS)
    if len(times) < 2:
        return None
    names = list(columns)
    figure, grid = charts(len(names) // 2)
    for axes, name, target in zip(grid, names[::2], names[1::2], strict=True):
        axes.plot(times, columns[target], ".", color=ORANGE, markersize=5, label="target")
        axes.plot(times, columns[name], color=BLUE, label="computed")
        finish(axes, name)
    caption = "What each sensor reads in the solution, beside its target at the same steps."
    return Picture("sensors.png", "Sensors", caption, png(figure))


def draw_course(run: SavedRun) -> Picture | None:
    times, course = read_series(run.folder / files.COURSE)
    if len(times) < 2 or run.catalogue.is_steady:
        return None
    limits = run.summary.get("limits", {})
    efforts = [name for name in EFFORTS if name in course and np.nan_to_num(course[name]).any()]
    species = run.catalogue.species
    figure, grid = charts(3 * len(species) + len(efforts), height=2.3)
    for index, name in enumerate(species):
        extremes, amount, variance = grid[3 * index : 3 * index + 3]
        low, high = (course[of_species(end, name)] for end in ("min", "max"))
        size = float(np.abs(np.nan_to_num([low, high], posinf=0, neginf=0)).max())
        whose = f" of {name}" * ("species" in run.summary)
        extremes.fill_between(times, low, high, color=BLUE, alpha=0.1, lw=0)
        curve(extremes, times, high, ORANGE, "max")
        curve(extremes, times, low, BLUE, "min")
        finish(extremes, f"range{whose}")
        curve(amount, times, course[of_species("amount", name)])
        finish(amount, f"amount{whose}", floor=size * run.summary["mesh"]["measure"])
        is_uniform = high - low < 1e-12 * abs(high)  # so that its variance is mere rounding
        curve(variance, times, np.where(is_uniform, 0, course[of_species("variance", name)]))
        finish(variance, f"variance{whose}", log=True, floor=1e-15 * size * size)
    for axes, name in zip(grid[3 * len(species) :], efforts, strict=True):
        axes.plot(times, course[name], drawstyle="steps-pre")
        if name in limits:
            level(axes, limits[name]["limit"], "limit")
        axes.set_ylim(0, 1.12 * axes.dataLim.ymax)
        finish(axes, EFFORTS[name])
    caption = "The range, the amount and the variance at every step"
    caption += ", and the effort of the control." if efforts else "."
    return Picture("course.png", "Course of the run", caption, png(figure))


def draw_actuators(run: SavedRun) -> Picture | None:
    times, columns = read_series(run.folder / files.ACTUATORS)
    if not columns:
        return None
    if len(times) <= 2:
        content = png(bars({name: values[0] for name, values in columns.items()}))
        return Picture("actuators.png", "Actuators", "The constant amplitude of each.", content)
    ranges = {entry.get("name"): entry.get("range") for entry in run.problem.get("actuator", [])}
    caption = "The amplitude of each actuator on each interval."
    if any(ranges.values()) and len(columns) <= _MOST_CHARTS:
        caption += " Dashes mark the ends of its range."
    return Picture("actuators.png", "Actuators", caption, schedules(times, columns, ranges))


def draw_uniform_control(run: SavedRun) -> Picture | None:
    if run.catalogue.kind != "uniform":
        return None
    timeline = run.catalogue.timeline
    velocities = np.array([run.control(i, points=1)[0] for i in range(timeline.interval_count)])
    columns = {
        f"velocity along {name}": np.r_[values, values[-1]]
        for name, values in zip("xyz", velocities.T, strict=False)
    }
    if timeline.interval_count == 1:
        content = png(bars({name: values[0] for name, values in columns.items()}))
    else:
        content = schedules(timeline.dt * timeline.interval_ends.astype(float), columns, {})
    caption = "The velocity is the same everywhere, and constant on each control interval."
    return Picture("control.png", "Control", caption, content)


def schedules(
    edges: Floats, columns: Mapping[str, Floats], ranges: Mapping[str, Sequence[float] | None]
) -> bytes:
    """A chart for each column, or for a few of them if there are many."""
    groups = np.array_split(list(columns), min(len(columns), _MOST_CHARTS))
    figure, grid = charts(len(groups), height=2.3)
    for axes, names in zip(grid, groups, strict=True):
        is_alone = len(names) == 1
        for name in names:
            values = np.r_[columns[name][:-1], columns[name][-2]]
            axes.plot(edges, values, drawstyle="steps-post", label="" if is_alone else name)
        if is_alone:
            axes.fill_between(edges, columns[names[0]], step="post", color=BLUE, alpha=0.1, lw=0)
            for bound in filter(np.isfinite, ranges.get(names[0]) or ()):
                level(axes, bound)
        finish(axes, names[0] if is_alone else "")
    return png(figure)
