"""The first penalty parameters, from what the cost and the requirements do near the start."""

from collections.abc import Sequence
from typing import Any

from bcp_dolfinx.optimize.constraints.choice import Constraints
from bcp_dolfinx.optimize.merit import Merit, plain
from bcp_dolfinx.optimize.methods.interfaces import FirstStep, Iterate, pair
from bcp_dolfinx.optimize.objective import Evaluation

# To miss a bound by its scale costs this many times what meeting it may be expected to.
_DOMINANCE = 5.0


def calibrate(
    constraints: Constraints,
    cost: Merit,
    merit: Iterate,
    first_step: FirstStep,
    others: Sequence[Evaluation],
) -> None:
    """Collective.

    Args:
        constraints: whose penalties get their parameters.
        cost: the merit without penalties.
        merit: the start, with provisional parameters and no multipliers.
        first_step: how far to go along a gradient.
        others: further points that show how far the figures move.
    """
    point: Any = merit.point
    start, others = Iterate(cost, plain(point)), list(others)
    proposal = first_step(cost, start, start.steepest())
    expected = proposal.slope * proposal.step / 2
    if expected:
        trial = proposal.control_at(cost, point.control, proposal.step)
        others.append(cost.evaluate(constraints.admit(trial)))
    if constraints.worst_case is not None:
        constraints.worst_case.measure(plain(point), others)
    if (requirements := constraints.requirements) is None:
        return
    penalty = requirements.value(plain(point))
    requirements.measure(plain(point), others, 1.0)
    if penalty > 0:
        # Along the violation's gradient, as far as moves the figures by their scale to first order.
        dual = cost.combine((1.0, merit.derivative), (-1.0, start.derivative))
        direction = cost.riesz(dual)
        share = float((requirements.worst(plain(point)) / requirements.scales).max())
        if (slope := pair(cost, dual, direction)) > 0:
            step = 2 * penalty / slope / share
            first = abs(pair(cost, start.derivative, direction))
            second = abs(cost.curvature(plain(point), direction))
            expected = max(expected, step * first + step**2 * second / 2)
    requirements.parameters *= _DOMINANCE * (expected or abs(start.cost) or 1.0)
