"""The first penalty parameters, from what the cost and the requirements do near the start.

Too small a penalty lets the search stray, and too large a one makes it crawl.
"""

from collections.abc import Sequence

import numpy as np

from bcp_dolfinx.optimize.constraints.choice import Constraints
from bcp_dolfinx.optimize.merit import Merit
from bcp_dolfinx.optimize.methods.interfaces import Iterate, pair
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.optimize.scaling import Scaling

# To miss a bound by its scale costs this many times what moving that far changes the cost by.
_DOMINANCE = 5.0


def calibrate(
    constraints: Constraints,
    cost: Merit,
    scaling: Scaling,
    point: Evaluation,
    others: Sequence[Evaluation],
) -> None:
    """Collective.

    Args:
        constraints: whose penalties get their parameters.
        cost: the merit without penalties.
        scaling: says how far it is natural to step.
        point: the start.
        others: further points that show how far the figures move.
    """
    start, others = Iterate(cost, point), list(others)
    proposal = scaling.first_step(cost, start, start.steepest())
    if gain := proposal.slope * proposal.step / 2:
        trial = proposal.control_at(cost, point.control, proposal.step)
        others.append(cost.evaluate(constraints.admit(trial)))
    if constraints.worst_case is not None:
        constraints.worst_case.measure(point, others)
    if (requirements := constraints.requirements) is None:
        return
    scales, worst = requirements.movements(point, others), requirements.worst(point)
    changes = np.full(len(scales), gain)
    for side in range(len(scales)):
        dual = requirements.derivative(constraints.speeds.objective, point, side)
        # Back to the bound if that is clearly broken, and otherwise towards breaking it.
        sign = 1.0 if worst[side] > scales[side] / 10 else -1.0
        direction = scaling.unblocked(point.control, cost.combine((sign, cost.riesz(dual))))
        if not (slope := abs(pair(cost, dual, direction))):
            continue
        if length := scaling.length(direction):
            scales[side] = max(scales[side], slope / length)
        step, curvature = scales[side] / slope, abs(cost.curvature(point, direction))
        change = step * abs(pair(cost, start.derivative, direction)) + step**2 * curvature / 2
        changes[side] = max(gain, change)
    costs = np.where(changes > 0, changes, abs(start.cost) or 1.0)
    requirements.set_scales(point, scales, _DOMINANCE * costs)
