"""The range that the maximum principle gives a species.

The data propose a bound M. It holds if the constant M is a supersolution: with y = M, the sources
and the boundary terms must not raise y. Those are evaluated as the run had them, whatever they are.
"""

import math
from collections.abc import Iterator

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.check.survey import Survey
from bcp_dolfinx.check.variation import extent, moments, word_values
from bcp_dolfinx.engine.step_data import runs
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.physics.nodal_data import FacetData, phases_of
from bcp_dolfinx.physics.steady import floating_pieces
from bcp_dolfinx.problem import Field, Formula
from bcp_dolfinx.problem.enclosure import Enclosure, enclose
from bcp_dolfinx.problem.vocabulary import COORDINATES

# An interpolant of data of one sign may have this share of the other.
_RIPPLE = 0.02
# A bound stands if what pushes past it could move the species by less than this share of its range.
_SLIGHT = 0.01
_STEADY_PROBES = 8


def allowed_range(survey: Survey) -> tuple[float, float]:
    """A side is infinite where the data say nothing of it. Collective.

    One that the species has kept is returned as the data propose it.
    """
    ranks = survey.discrete.grid.ranks
    if survey.equation.problem.equation.term is not None:
        return -math.inf, math.inf
    reach = np.full(2, -np.inf)  # downwards and upwards
    with ranks.watch.together():
        for values in _given_values(survey):
            reach = np.maximum(reach, [(-values).max(initial=-np.inf), values.max(initial=-np.inf)])
    reach, growth = _after_reaction(survey, ranks.max(reach) + _pushes(survey))
    found = []
    for sign, proposed, reached in zip(
        (-1, 1), reach, (-survey.lowest, survey.highest), strict=True
    ):
        # What consumes a concentration takes it below its data, but not below zero.
        bounds = [proposed, *[0.0] * bool(proposed < 0)] if math.isfinite(proposed) else []
        valid = (b for b in bounds if reached <= b or _holds(survey, sign * b, sign, growth))
        found.append(sign * float(next(valid, math.inf)))
    return found[0], found[1]


def _is_settled(discrete: DiscreteProblem) -> bool:
    """Whether the state has had all the time there is."""
    return discrete.problem.time.steady or discrete.problem.time.periodic


def _given_values(survey: Survey) -> Iterator[Floats]:
    """At the start, and of what the boundary holds the species to or lets in."""
    discrete, equation, solution = survey.discrete, survey.equation, survey.point.solution
    domain, fixed = equation.domain, equation.data.fixed
    initial = solution.initial(survey.name)
    if not _is_settled(discrete) or (survey.first and floating_pieces(equation)[0].shape[1]):
        yield initial
    if (held := equation.data.boundary_input) is not None:
        for segment in discrete.model.segments:
            span = solution.span(segment)
            yield from (
                span.during(one)[held] for n in segment for one in discrete.clock.of_step(n)
            )
    elif fixed.any():
        yield np.zeros(1)
    if equation.exchange is not None and equation.is_carried:
        for segment in discrete.model.segments:
            span = solution.span(segment)
            substeps = (one for n in segment for one in discrete.clock.of_step(n))
            yield from (equation.exchange.injected(span.during(one)) for one in substeps)
    for index, entry in enumerate(equation.problem.boundary):
        if (field := entry.ambient if entry.inflow is None else entry.inflow) is None:
            continue
        nodes = discrete.part.marked(domain.mesh.boundary[domain.entry == index])
        points = discrete.part.points[nodes]
        if not (isinstance(field, Formula) and field.names):
            yield from map(discrete.sampler.at(field, points), _times(discrete, field))
            facets = domain.mesh.boundary[domain.entry == index]
            yield _between_samples(discrete, field, facets)
            continue
        evaluate = field.on(points).value
        for _, at in moments(discrete, survey.point):
            named = {word: word_values(discrete, word, at) for word in field.names}
            named = {word: np.broadcast_to(v, nodes.shape)[nodes] for word, v in named.items()}
            for time in (at.time - discrete.timeline.dt, at.time):
                yield np.array(evaluate(time, named))


def _between_samples(discrete: DiscreteProblem, field: Field, facets: Indices) -> Floats:
    """The extremes of a narrow or a brief feature, which the samples miss."""
    data = FacetData(discrete.domain, [field], facets, phases_of(discrete.clock))
    if data.is_resolved:
        return np.zeros(0)
    if isinstance(field, Formula):
        corners = discrete.domain.mesh.points[facets].T
        boxes = map(Enclosure, corners.min(axis=1), corners.max(axis=1))
        whole = Enclosure(np.float64(0), np.float64(discrete.timeline.end))
        low, high, _ = enclose(field, dict(zip(COORDINATES, boxes, strict=False)) | {"t": whole})
        if np.isfinite(extremes := np.r_[low, high]).all():
            return np.asarray(extremes)
    extremes = data.in_time.extremes
    return extremes if np.isfinite(extremes).all() else data.at(0.0)


def _times(discrete: DiscreteProblem, field: Field) -> list[float]:
    clock = discrete.clock
    return [0.0] if discrete.sampler.is_steady(field) else list(map(clock.time, clock.substeps))


def _pushes(survey: Survey) -> Floats:
    """How far known sources and fluxes may take the species, downwards and upwards."""
    discrete = survey.discrete
    given, clock, grid = survey.equation.data, discrete.clock, discrete.grid
    if not given.supplies:
        return np.zeros(2)
    # Against coarse hats, which unlike quadratic functions are nowhere negative.
    hats, totals = discrete.part.prolongation, np.zeros(2)
    rates = np.zeros((2, clock.stride * discrete.timeline.count))
    capacities = survey.equation.capacities(discrete.symbols.at_rest()) @ hats
    for substeps in runs(clock.substeps):
        loads = given.loads.rows(substeps) @ hats
        loads *= np.array([clock.length(substep) for substep in substeps])[:, None]
        pushes = np.array([-loads, loads]).clip(0)
        rates[:, substeps.start - 1 : substeps.stop - 1] = (pushes / capacities).max(
            axis=2, initial=0
        )
        totals += pushes.sum(axis=(1, 2))
    totals = grid.ranks.sum(totals)
    if _is_settled(discrete):
        return np.where(totals > _RIPPLE * totals.max(), np.inf, 0.0)
    # A hat may spread over its whole patch what belongs to one node.
    return np.asarray(
        4**discrete.part.dimension * discrete.timeline.dt * grid.ranks.max(rates).sum(1)
    )


def _after_reaction(survey: Survey, reach: Floats) -> tuple[Floats, float]:
    """Decay draws the species towards zero, and growth, whose rate is returned, drives it away."""
    discrete, given = survey.discrete, survey.equation.coefficients
    reaction, capacity = given.reaction, given.capacity.lowest
    rates = np.nan_to_num([reaction.highest / capacity, -reaction.lowest / capacity])
    decay, growth = discrete.grid.ranks.max(rates.max(axis=1, initial=0)).tolist()
    if decay:
        reach = np.maximum(reach, 0)
    if growth:
        lasts = math.inf if _is_settled(discrete) else min(growth * discrete.timeline.end, 300)
        reach[reach > 0] *= math.exp(lasts)
    return reach, growth


@np.errstate(all="ignore")
def _holds(survey: Survey, bound: float, sign: int, growth: float) -> bool:
    """Whether no term drives the species past a bound, beyond the `growth` that it allows for."""
    discrete, equation, grid = survey.discrete, survey.equation, survey.discrete.grid
    entries = [e for e in equation.entries if e.role in ("source", "boundary") or not e.is_bounded]
    hats, size = discrete.part.prolongation, len(discrete.part)
    capacities = equation.capacities(discrete.symbols.at_rest()) @ hats
    duration, values = discrete.timeline.end, [bound]
    if _is_settled(discrete):  # such a state need not have passed through the bound
        duration = max(duration, extent(discrete) ** 2 / discrete.model.stability.diffusivity)
        extreme = survey.highest if sign > 0 else survey.lowest
        values = np.linspace(bound, extreme, _STEADY_PROBES).tolist()
    fastest = np.zeros(discrete.timeline.count)
    for segment in discrete.model.segments if entries else ():
        span = survey.point.solution.span(segment)
        for substep in (one for step in segment for one in discrete.clock.of_step(step)):
            for value in values:
                at, gains = (
                    span.during(substep).but({survey.name: np.full(size, value)}),
                    np.zeros(size),
                )
                for entry in entries:
                    entry.term.add_residual(at, -sign, gains)
                rates = np.nan_to_num(gains @ hats / capacities, nan=np.inf)
                rate = rates.max(initial=0) - growth * max(sign * bound, 0)
                fastest[substep.step - 1] = max(fastest[substep.step - 1], rate)
    push = 4**discrete.part.dimension * duration * grid.ranks.max(fastest).mean()
    return bool(push <= _SLIGHT * survey.width)
