"""Starts at which the gradient tells nothing, and the way off them."""

import math
from typing import Any

from bcp_dolfinx.costs.objective import Evaluation
from bcp_dolfinx.discrete.assembled import DiscreteProblem
from bcp_dolfinx.limits.region import Region
from bcp_dolfinx.optimize.interfaces import Iterate, pair
from bcp_dolfinx.parallel.series import Series
from bcp_dolfinx.running.start import swirl, typical_speed

_ROUNDING = 1e-11
# How small the best effect of first order must be against a swirl's effect of second order.
_IF_IT_HELPS, _IF_IT_HARMS = 0.3, 0.03
_CALMING_TRIALS = 8


def is_stationary(discrete: DiscreteProblem, point: Evaluation, norm: float) -> bool:
    """Whether a gradient of this norm is only rounding."""
    objective, weight = discrete.objective, discrete.problem.cost.control_weight
    size = objective.scale(point)
    if weight and objective.is_least_squares:
        return norm <= _ROUNDING * math.sqrt(weight * size)
    typical = swirl(discrete)
    return norm * typical_speed(discrete) * _size(discrete, typical) <= _ROUNDING**1.2 * size


def way_off(discrete: DiscreteProblem, region: Region | None, start: Iterate) -> Evaluation | None:
    """A perturbed start, if this one is stationary or, being rest, is nearly so.

    A symmetry that makes rest a saddle is seldom exact on the mesh, so the gradient is compared
    with what a swirl does to second order.
    """
    objective = discrete.objective
    point: Any = start.point
    is_exact = is_stationary(discrete, point, start.norm)
    if not is_exact and objective.top_speed(point.control):
        return None
    change, speed = swirl(discrete, discrete.problem.solver.seed), typical_speed(discrete)
    if not (size := _size(discrete, change)):
        return None
    if region is not None:
        speed = 1 / max(1 / speed, region.fullness(change))
    for _ in range(_CALMING_TRIALS):
        control = objective.combine((1.0, point.control), (speed, change))
        moved = objective.evaluate(control if region is None else region.admit(control))
        if moved.stable:
            break
        speed /= 4
    else:
        return None
    effect = moved.cost - effort(discrete, moved) - point.cost
    effect -= pair(objective, start.derivative, moved.control)
    promise = start.norm * speed * size
    is_near = promise <= (-_IF_IT_HELPS if effect < 0 else _IF_IT_HARMS) * effect
    return moved if is_exact or is_near else None


def effort(discrete: DiscreteProblem, point: Evaluation) -> float:
    """The part of the cost that is paid for the control."""
    return sum(point.parts[term.name] for term in discrete.objective.efforts)


def _size(discrete: DiscreteProblem, control: Series) -> float:
    return math.sqrt(pair(discrete.objective, discrete.objective.lower(control), control))
