"""The range that the maximum principle gives the state."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.step_data import runs
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.physics.steady import floating_pieces
from bcp_dolfinx.physics.terms.sources import field_sources
from bcp_dolfinx.problem import Field
from bcp_dolfinx.problem.enclosure import Enclosure, enclose
from bcp_dolfinx.problem.vocabulary import COORDINATES
from bcp_dolfinx.space.samples import patch_of

# An interpolant of data of one sign may have this share of the other.
_RIPPLE = 0.02


def allowed_range(discrete: DiscreteProblem) -> tuple[float, float]:
    """A side is infinite where the data say nothing of it. Collective."""
    problem, ranks = discrete.problem, discrete.grid.ranks
    if (
        problem.variable
        or problem.species
        or not all(e.is_bounded for e in discrete.equation.entries)
    ):
        return -math.inf, math.inf
    reach = np.full(2, -np.inf)  # downwards and upwards
    with ranks.watch.together():
        for values in _given_values(discrete):
            reach = np.maximum(reach, [(-values).max(initial=-np.inf), values.max(initial=-np.inf)])
    reach = ranks.max(reach)
    reach = _after_reaction(discrete, reach + _pushes(discrete))
    with ranks.watch.together():
        escapes = [_escapes(discrete, s * r, s) for s, r in zip((-1, 1), reach, strict=True)]
    reach[(ranks.max(escapes) > 0) | ~np.isfinite(reach)] = np.inf
    return -float(reach[0]), float(reach[1])


def _given_values(discrete: DiscreteProblem) -> Iterator[Floats]:
    """At the start, and of what the boundary holds the state to or lets in."""
    given, domain, part, clock = (
        discrete.equation.data,
        discrete.domain,
        discrete.part,
        discrete.clock,
    )
    if not clock.rule.is_steady or floating_pieces(discrete.equation)[0].shape[1]:
        yield given.initial
    if given.held is not None and given.fixed.any():
        yield np.concatenate([given.held.lowest, given.held.highest])
    elif given.fixed.any():
        yield np.zeros(1)
    for index, entry in enumerate(discrete.problem.boundary):
        if (field := entry.ambient if entry.inflow is None else entry.inflow) is not None:
            nodes = part.marked(domain.mesh.boundary[domain.entry == index])
            yield from map(discrete.sampler.at(field, part.points[nodes]), _times(discrete, field))


def _times(discrete: DiscreteProblem, field: Field) -> list[float]:
    clock = discrete.clock
    return [0.0] if discrete.sampler.is_steady(field) else list(map(clock.time, clock.substeps))


def _pushes(discrete: DiscreteProblem) -> Floats:
    """How far sources and fluxes may take the state, downwards and upwards."""
    given, clock, grid = discrete.equation.data, discrete.clock, discrete.grid
    if not given.supplies:
        return np.zeros(2)
    # Against coarse hats, which unlike quadratic functions are nowhere negative.
    hats, totals = discrete.part.prolongation, np.zeros(2)
    rates = np.zeros((2, clock.stride * discrete.timeline.count))
    capacities = discrete.equation.capacities(discrete.symbols.at_rest()) @ hats
    for substeps in runs(clock.substeps):
        loads = given.loads.rows(substeps) @ hats
        loads *= np.array([clock.length(substep) for substep in substeps])[:, None]
        pushes = np.array([-loads, loads]).clip(0)
        rates[:, substeps.start - 1 : substeps.stop - 1] = (pushes / capacities).max(
            axis=2, initial=0
        )
        totals += pushes.sum(axis=(1, 2))
    totals = grid.ranks.sum(totals)
    if clock.rule.is_steady:
        return np.where(totals > _RIPPLE * totals.max(), np.inf, 0.0)
    # A hat may spread over its whole patch what belongs to one node.
    return np.asarray(
        4**discrete.part.dimension * discrete.timeline.dt * grid.ranks.max(rates).sum(1)
    )


def _after_reaction(discrete: DiscreteProblem, reach: Floats) -> Floats:
    """Decay draws the state towards zero, and growth drives it away."""
    given, time = discrete.equation.coefficients, discrete.problem.time
    reaction, capacity = given.reaction, given.capacity.lowest
    rates = np.nan_to_num([reaction.highest / capacity, -reaction.lowest / capacity])
    decay, growth = discrete.grid.ranks.max(rates.max(axis=1, initial=0))
    if decay:
        reach = np.maximum(reach, 0)
    if growth:
        factor = math.inf if time.steady else math.exp(min(growth * time.end, 300))
        reach[reach > 0] *= factor
    return reach


def _escapes(discrete: DiscreteProblem, bound: float, sign: int) -> bool:
    """Whether a source or a flux that depends on the state may drive it past a bound."""
    if not math.isfinite(bound):
        return False
    states = [bound]
    if discrete.problem.time.steady:  # which need not have passed through the bound
        states += (bound + sign * (abs(bound) or 1) * np.logspace(-9, 3, 13)).tolist()
    for source in field_sources(discrete.equation.symbols):
        corners = patch_of(discrete.operators, source.rows, source.is_flux).simplices.hull
        boxes = map(Enclosure, corners.min(axis=1).T, corners.max(axis=1).T)
        at = dict(zip(COORDINATES, boxes, strict=False))
        for time, state in product(_times(discrete, source.formula), np.array(states)):
            given = {"t": Enclosure(time, time), "state": Enclosure(state, state)}
            rates = enclose(source.formula, at | given)
            if len(corners) and not np.all(rates.high <= 0 if sign > 0 else rates.low >= 0):
                return True
    return False
