"""The figures of a result that a replay compares, each with the scale by which it is judged.

No scale changes when a constant is added to a species and its data, and all have their figure's
units. docs/checks.md has the formulas.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.check.crossing import Crossing
from bcp_dolfinx.check.leaks import Traffic
from bcp_dolfinx.check.survey import Survey
from bcp_dolfinx.check.variation import Variations, extent, moments
from bcp_dolfinx.engine.derivatives import Duals, Tangents
from bcp_dolfinx.model.functional import Functional
from bcp_dolfinx.model.misfit import Misfit
from bcp_dolfinx.output.course import Course
from bcp_dolfinx.physics.names import PRESSURE
from bcp_dolfinx.problem import Problem
from bcp_dolfinx.problem.entries import Quantity
from bcp_dolfinx.space.domain import Place
from bcp_dolfinx.space.samples import own_rows

COST = "the cost"
# Misfits below these shares of the species' variation are as good as none.
_EXACT_COST, _EXACT_QUANTITY = 1e-4, 1e-3
_MINOR_FLUX = 0.05
# A bound that is far off widens the scale of its figure by at most this factor.
_MOST_SLACK = 10
# A figure that hardly moves through time, or whose parts cancel, is judged by this share of them.
_LEAST_REACH = 0.25


class Figure(NamedTuple):
    value: float
    scale: float


def quantity_label(name: str) -> str:
    return f"the quantity {name!r}"


def final_labels(problem: Problem, species: str) -> list[str]:
    whose = f" of {species!r}" * bool(problem.species)
    return [f"the final mean{whose}", f"the final standard deviation{whose}"]


def quantity_values(quantity: Quantity, reported: float, course: Floats) -> dict[str, float]:
    """By label: the reported value, and the extremes through time that a bound holds."""
    label = quantity_label(quantity.name)
    values = {label: reported}
    if quantity.when == "always" and quantity.at_most is not None:
        values[f"the highest value of {label}"] = float(course.max())
    if quantity.when == "always" and quantity.at_least is not None:
        values[f"the lowest value of {label}"] = float(course.min())
    return values


class Scales:
    """From the surveys and the traffic of all species. Collective.

    Attributes:
        volumes: the volume rate where each flux quantity is taken.
        offsets: what a unit of that volume carries at its species' level.
    """

    def __init__(
        self,
        course: Course,
        surveys: Mapping[str, Survey],
        traffic: Mapping[str, Traffic],
        crossing: Crossing,
    ) -> None:
        self._course, self._surveys, self._traffic = course, surveys, traffic
        first = next(iter(surveys.values()))
        self._discrete, self._point = first.discrete, first.point
        self._problem, self._length = first.discrete.problem, extent(first.discrete)
        known = {name: survey.variation for name, survey in surveys.items()}
        self._variations = Variations(first.discrete, first.point, known)
        self.volumes = crossing.by_quantity()
        self.offsets = {
            one.name: traffic[self._species_of(one)].offset
            for one in self._problem.quantity
            if one.of == "flux"
        }

    def figures(self) -> dict[str, Figure]:
        """By label."""
        discrete, course = self._discrete, self._course
        scales = {name: abs(value) for name, value in self._point.parts.items()}
        figures, floor = {}, 0.0
        for index, quantity in enumerate(self._problem.quantity):
            reported, through_time = course.quantities[quantity.name], course.courses[index]
            for label, value in quantity_values(quantity, reported, through_time[1:]).items():
                scale = self._of_quantity(index, value, through_time)
                slack = min(_slack(quantity, value), _MOST_SLACK * scale)
                figures[label] = Figure(value, max(scale, slack))
            if quantity.goal is not None:
                scales[quantity.name] = (
                    quantity.weight * figures[quantity_label(quantity.name)].scale
                )
        terms = discrete.objective.state_costs
        for term in terms:
            if isinstance(term, Misfit):
                sizes = self._sizes(term).items()
                variation = sum(size * one.rms**2 for one, size in sizes)
                scales[term.name] = _square_scale(scales[term.name], variation)
                floor += sum(size * (_EXACT_COST * s.rms + s.rounding) ** 2 for s, size in sizes)
            elif term not in discrete.quantities:
                scales[term.name] = self._sensitivity(term) or scales[term.name]
        for name, survey in () if terms or figures else self._surveys.items():
            mean, deviation = final_labels(self._problem, name)
            figures[mean] = Figure(survey.final_mean, survey.spread)
            variance = max(survey.course.columns["variance"][-1], 0)
            figures[deviation] = Figure(math.sqrt(variance), survey.rms)
        return {COST: Figure(self._point.cost, max(sum(scales.values()), floor))} | figures

    def relative_misfit(self) -> float | None:
        """The root mean square of the first misfit, over the range of its species and targets."""
        terms = [term for term in self._discrete.objective.state_costs if isinstance(term, Misfit)]
        if not terms:
            return None
        term, most = terms[0], 0.0
        for survey, size in self._sizes(term).items():
            reach = [-survey.lowest, survey.highest]
            for species, deviation, weights in (
                () if self._ignores_the_mean(term) else term.summands
            ):
                if species == survey.name and (target := deviation.target(weights)) is not None:
                    extremes = zip((-target.lowest, target.highest), reach, strict=True)
                    reach = [side.max(initial=known) for side, known in extremes]
            width = max(float(self._discrete.grid.ranks.max(reach).sum()), survey.rounding)
            most += size * width**2
        return math.sqrt(max(self._point.parts[term.name], 0) / most) if most else 0.0

    def _species_of(self, quantity: Quantity) -> str:
        return self._discrete.symbols.name if quantity.field is None else min(quantity.field.names)

    def _ignores_the_mean(self, term: Misfit) -> bool:
        return term.name == "terminal" and self._problem.cost.terminal_norm == "mix"

    def _sizes(self, term: Misfit) -> dict[Survey, float]:
        """What it costs each species to miss by one; in the mix norm, by the longest wave."""
        reach = self._length / math.pi if self._ignores_the_mean(term) else 1.0
        sizes = {}
        for survey in (self._surveys[one.species] for one in term.summands):
            cost = survey.equation.problem.cost
            tracked = cost.tracking_weight * self._problem.time.end
            weight = cost.terminal_weight if term.name == "terminal" else tracked
            sizes[survey] = weight * self._discrete.domain.mesh.measure * reach**2 / 2
        return sizes

    def _of_quantity(self, index: int, value: float, course: Floats) -> float:
        domain, quantity = self._discrete.domain, self._problem.quantity[index]
        if quantity.of == "flux":
            return self._of_flux(quantity, value)
        place, measure = domain.place_of_quantity(index), 1.0
        if quantity.at is None:
            simplices = domain.mesh.boundary if place.on_boundary else domain.mesh.cells
            measure = float(domain.mesh.simplices(simplices[place.rows]).measures.sum()) or 1.0
        if quantity.of in ("power", "flow-rate", "force"):
            least = self._least_of_the_flow(quantity, place, measure)
            return max(abs(value), _LEAST_REACH * float(np.abs(course[1:]).max()), least)
        field = self._surveys[self._discrete.symbols.name].variation
        if quantity.field is not None:
            field = self._variations.of_formula(quantity.field)
        if quantity.of in ("integral", "mean", "peak"):
            unit = measure if quantity.of == "integral" else 1.0
            reach = unit * max(abs(value / unit - field.level), field.spread)
            if self._problem.time.steady:
                return reach
            return min(max(float(np.ptp(course)), _LEAST_REACH * reach), reach)
        unit = measure * (self._length / math.pi) ** 2 if quantity.of == "mix-norm" else 1.0
        scale = _square_scale(value, field.rms**2) if quantity.of == "misfit" else value
        if domain.sampler.logged_times(quantity.target) is not None:
            # What a good fit leaves is the log's noise, of which other steps take another sample.
            scale = max(scale, 2 * math.sqrt(max(value, 0)) * field.rms)
        return max(scale, unit * (_EXACT_QUANTITY * field.rms + field.rounding) ** 2)

    def _of_flux(self, quantity: Quantity, value: float) -> float:
        name = self._species_of(quantity)
        traffic, turnover = self._traffic[name], self._surveys[name].course.turnover
        least = _MINOR_FLUX * traffic.rate + 1e-3 * traffic.content / traffic.diffusion_time
        carried = traffic.offset * self.volumes[quantity.name]
        return max(abs(value - carried), least + 1e-9 * turnover / self._problem.time.end)

    def _least_of_the_flow(self, quantity: Quantity, place: Place, measure: float) -> float:
        """The scale of a power, a flow rate or a force that is itself next to nothing."""
        speed, viscosity = self._variations.of_word("speed"), self._variations.viscosity
        if quantity.of == "power":
            return viscosity * (speed.rounding / self._length) ** 2 * measure
        if quantity.of == "flow-rate":
            gross = float(next(iter(self._traffic.values())).gross[place.rows].sum())
            return max(_LEAST_REACH * gross, (1e-3 * speed.level + speed.rounding) * measure)
        shear = viscosity * (_LEAST_REACH * speed.level + speed.rounding) / self._length
        stress = shear + self._variations.of_word("pressure").rounding
        return stress * measure + _LEAST_REACH * self._pressure_on(quantity, place)

    def _pressure_on(self, quantity: Quantity, place: Place) -> float:
        """The largest ∮ |p - its mean there| |n·e|, which cancels in the lift of a circle."""
        discrete, domain, total = (
            self._discrete,
            self._discrete.domain,
            self._discrete.grid.sum_in_space,
        )
        rows, direction = own_rows(discrete.operators, place), np.array(quantity.direction)
        facets, normals = domain.mesh.boundary[rows], domain.normals[rows]
        facing = np.abs(normals @ direction) / np.linalg.norm(normals, axis=1)
        areas = domain.mesh.simplices(facets).measures * facing / np.linalg.norm(direction)
        nodes, most = discrete.part.local_index[domain.levels.keys_of(facets)], 0.0
        for _, at in moments(discrete, self._point):
            pressures = at[PRESSURE][nodes].mean(axis=1)
            mean = total(areas @ pressures) / (total(areas.sum()) or 1.0)
            most = max(most, float(total(areas @ np.abs(pressures - mean))))
        return float(discrete.grid.ranks.max(most))

    def _sensitivity(self, term: Functional) -> float:
        """Of a user's term, which may have any offset or sign: how much the species can change it.

        That is its change when each moves by its spread, in the direction that matters most. If
        the term is a sum of squares, it cannot fall further than to its minimum on that line.
        """
        discrete, operators = self._discrete, self._discrete.operators
        shares = operators.unknowns.assembled(operators.lumped(operators.mass))
        sums = np.zeros((len(self._surveys), 3))
        for segment in discrete.model.segments:
            span = self._point.solution.span(segment)
            duals = Duals(span.rows.zeros(), {})
            term.add_derivative(span, 1.0, duals)
            duals.flush()
            for name, row in zip(self._surveys, sums, strict=True):
                tangents, slopes = Tangents(span.rows.zeros(), {}), duals.rows[name]
                direction = tangents.rows[name]
                direction[:] = operators.unknowns.assembled(slopes) / shares
                along = np.vdot(slopes, np.sign(direction)), np.vdot(slopes, direction)
                row += np.array([*along, term.curvature(span, tangents)])
        found = 0.0
        for survey, row in zip(self._surveys.values(), discrete.grid.ranks.sum(sums), strict=True):
            steepest, slope, curvature = row.tolist()
            depth = slope**2 / (2 * abs(curvature)) if curvature else math.inf
            found += min(
                steepest * survey.spread, max(depth, _EXACT_COST * steepest * survey.spread)
            )
        return found


def _slack(quantity: Quantity, value: float) -> float:
    """How far a figure that is only bounded lies within its bounds."""
    if quantity.goal or not quantity.is_bounded:
        return 0.0
    low = -math.inf if quantity.at_least is None else quantity.at_least
    high = math.inf if quantity.at_most is None else quantity.at_most
    return min(value - low, high - value)


def _square_scale(square: float, variation: float) -> float:
    """Of e², when the species may change by v: the lesser of e² and 2 e v."""
    return min(square, 2 * math.sqrt(max(square, 0) * variation))
