"""The distance from a known solution, over time."""

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.mesh.simplex import signed_measures
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report.charts import charts, curve, finish, png
from bcp_dolfinx.report.style import Picture, spread

_MOST_STEPS = 64


def draw_errors(run: SavedRun) -> Picture | None:
    errors = errors_over_time(run)
    if not errors or run.catalogue.is_steady:
        return None
    figure, axes = charts(len(errors))
    for chart, (name, (times, norms)) in zip(axes, errors.items(), strict=True):
        curve(chart, times, norms)
        finish(chart, f"error of {'the ' * (name in ('state', 'control'))}{name}", log=True)
        if chart.get_yscale() == "linear":
            chart.set_ylim(0, 1.1 * chart.get_ylim()[1])
    caption = (
        "The L² norm over the domain of the difference from the exact solution's interpolant, at "
        f"up to {_MOST_STEPS} of the saved steps. The errors under Figures cover every step."
    )
    return Picture("errors.png", "Errors", caption, png(figure))


def errors_over_time(run: SavedRun) -> dict[str, tuple[list[float], list[float]]]:
    """Times and norms, for exact fields that are formulas: other data may no longer exist."""
    if "exact" not in run.problem:
        return {}
    from bcp_dolfinx.problem import Formula

    catalogue, errors = run.catalogue, {}
    steps = spread([step for step in catalogue.steps if step], _MOST_STEPS)
    measures = np.abs(signed_measures(run.points[run.cells]))
    if run.problem["mesh"].get("axisymmetric"):
        measures *= 2 * np.pi * run.points[run.cells, 0].mean(axis=1)
    fields = dict(run.problem["exact"])
    states = fields.pop("state", None)
    for name in catalogue.species:
        is_table = isinstance(states, dict) and set(states) <= set(catalogue.species)
        fields[name] = states.get(name) if is_table else states
    for name, given in fields.items():
        texts = given if isinstance(given, list) else [given]
        if any(text is None or isinstance(text, dict) for text in texts):
            continue
        exact = [Formula(text, run.problem.get("parameters")).at(run.points) for text in texts]
        centred = name == "control" and run.problem["time"].get("scheme") != "semi-implicit"
        times, norms = [catalogue.timeline.time(step - centred / 2) for step in steps], []
        for step, time in zip(steps, times, strict=True):
            components = np.atleast_2d(run.row(catalogue.key(name, step)).T)
            gaps = [found - wanted(time) for found, wanted in zip(components, exact, strict=False)]
            norms.append(float(np.sqrt(sum(_square(gap[run.cells], measures) for gap in gaps))))
        errors[name] = times, norms
    return errors


def _square(corners: Floats, measures: Floats) -> float:
    """The integral of the square of a function that is linear on each cell."""
    count = corners.shape[1]
    sums = np.einsum("ij,ij->i", corners, corners) + (corners @ np.ones(count)) ** 2
    return float(measures @ sums) / (count * (count + 1))
