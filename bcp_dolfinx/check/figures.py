"""The figures of a result that a replay compares, each with the scale by which it is judged.

No scale changes when a constant is added to the state and its data, and all have their figure's
units. A cost is judged by itself, unless most of it is an offset that no flow could change.
"""

import math
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.check.leaks import Traffic
from bcp_dolfinx.check.survey import Survey
from bcp_dolfinx.engine.derivatives import Duals, Tangents
from bcp_dolfinx.model.functional import Functional
from bcp_dolfinx.model.misfit import Misfit

COST, FINAL_MEAN, FINAL_DEVIATION = "the cost", "the final mean", "the final standard deviation"
# Misfits below these shares of the state's variation are as good as none.
_EXACT_COST, _EXACT_QUANTITY = 1e-4, 1e-3
_MINOR_FLUX = 0.05
# A level that hardly moves through time is judged by this share of what it could.
_LEAST_REACH = 0.25


class Figure(NamedTuple):
    value: float
    scale: float


def quantity_label(name: str) -> str:
    return f"the quantity {name!r}"


def figures_of(survey: Survey, traffic: Traffic) -> dict[str, Figure]:
    """By label. Collective."""
    problem, point, course = survey.discrete.problem, survey.point, survey.course
    scales = {name: abs(value) for name, value in point.parts.items()}
    figures, floor = {}, 0.0
    for index, quantity in enumerate(problem.quantity):
        value = course.quantities[quantity.name]
        figure = Figure(value, _quantity_scale(survey, traffic, index, value))
        figures[quantity_label(quantity.name)] = figure
        if quantity.goal is not None:
            scales[quantity.name] = quantity.weight * figure.scale
    terms = survey.discrete.objective.state_costs
    for term in terms:
        if isinstance(term, Misfit):
            size = _size(survey, term)
            scales[term.name] = _square_scale(scales[term.name], size * survey.rms**2)
            floor += size * (_EXACT_COST * survey.rms + survey.rounding) ** 2
        elif term not in survey.discrete.quantities:
            scales[term.name] = _sensitivity(survey, term) or scales[term.name]
    if not (terms or figures):
        deviation = math.sqrt(max(course.columns["variance"][-1], 0))
        figures[FINAL_MEAN] = Figure(survey.final_mean, survey.spread)
        figures[FINAL_DEVIATION] = Figure(deviation, survey.rms)
    return {COST: Figure(point.cost, max(sum(scales.values()), floor))} | figures


def relative_misfit(survey: Survey) -> float | None:
    """The root mean square of the first misfit, over the range of the state and the target."""
    discrete = survey.discrete
    terms = [term for term in discrete.objective.state_costs if isinstance(term, Misfit)]
    if not terms:
        return None
    term, reach = terms[0], [-survey.lowest, survey.highest]
    if not _ignores_the_mean(survey, term):
        for _, deviation, weights in term.summands:
            if (target := deviation.target(weights)) is not None:
                extremes = zip((-target.lowest, target.highest), reach, strict=True)
                reach = [side.max(initial=most) for side, most in extremes]
    width = max(float(discrete.grid.ranks.max(reach).sum()), survey.rounding)
    misfit = math.sqrt(max(survey.point.parts[term.name], 0) / _size(survey, term))
    return misfit / width if width else 0.0


def _ignores_the_mean(survey: Survey, term: Misfit) -> bool:
    return term.name == "terminal" and survey.discrete.problem.cost.terminal_norm == "mix"


def _size(survey: Survey, term: Misfit) -> float:
    """What it would cost to miss the target by one; in the mix norm, by the longest wave."""
    problem = survey.discrete.problem
    tracked = problem.cost.tracking_weight * problem.time.end
    weight = problem.cost.terminal_weight if term.name == "terminal" else tracked
    reach = survey.length / math.pi if _ignores_the_mean(survey, term) else 1.0
    return weight * survey.discrete.domain.mesh.measure * reach**2 / 2


def _square_scale(square: float, variation: float) -> float:
    """Of e², when the state may change by v: the lesser of e² and 2 e v."""
    return min(square, 2 * math.sqrt(max(square, 0) * variation))


def _quantity_scale(survey: Survey, traffic: Traffic, index: int, value: float) -> float:
    domain = survey.discrete.domain
    quantity, (rows, on_boundary) = domain.problem.quantity[index], domain.place_of_quantity(index)
    if quantity.of == "flux":
        carried = traffic.offset * traffic.volumes[quantity.name]
        least = _MINOR_FLUX * traffic.rate + 1e-3 * traffic.content / traffic.diffusion_time
        return max(
            abs(value - carried), least + 1e-9 * survey.course.turnover / domain.problem.time.end
        )
    sizes = domain.mesh.simplices(
        domain.mesh.boundary if on_boundary else domain.mesh.cells
    ).measures
    measure = float(sizes[rows].sum())
    if quantity.of in ("integral", "mean", "peak"):
        unit = measure if quantity.of == "integral" else 1.0
        reach = unit * max(abs(value / unit - survey.level), survey.spread)
        if survey.first:
            return reach
        travelled = float(np.ptp(survey.course.courses[index]))
        return min(max(travelled, _LEAST_REACH * reach), reach)
    unit = measure * (survey.length / math.pi) ** 2 if quantity.of == "mix-norm" else 1.0
    scale = _square_scale(value, survey.rms**2) if quantity.of == "misfit" else value
    return max(scale, unit * (_EXACT_QUANTITY * survey.rms + survey.rounding) ** 2)


def _sensitivity(survey: Survey, term: Functional) -> float:
    """Of a user's term, which may have any offset or sign: how much the state can change it.

    That is its change when the state moves by its spread, in the direction that matters most. If
    the term is a sum of squares, it cannot fall further than to its minimum on that line.
    """
    discrete, operators = survey.discrete, survey.discrete.operators
    shares, sums = operators.unknowns.assembled(operators.lumped(operators.mass)), np.zeros(3)
    for segment in discrete.model.segments:
        span = survey.point.solution.span(segment)
        duals = Duals(span.rows.zeros(), {})
        term.add_derivative(span, 1.0, duals)
        duals.flush()
        tangents, slopes = Tangents(span.rows.zeros(), {}), duals.rows[discrete.equation.name]
        direction = tangents.rows[discrete.equation.name]
        direction[:] = operators.unknowns.assembled(slopes) / shares
        along = np.vdot(slopes, np.sign(direction)), np.vdot(slopes, direction)
        sums += np.array([*along, term.curvature(span, tangents)])
    steepest, slope, curvature = discrete.grid.ranks.sum(sums).tolist()
    depth = slope**2 / (2 * abs(curvature)) if curvature else math.inf
    return min(steepest * survey.spread, max(depth, _EXACT_COST * steepest * survey.spread))
