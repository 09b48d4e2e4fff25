"""From a control that is a little too fast at some nodes to a nearby one that is not.

An augmented Lagrangian settles the cost long before it settles the worst node, and to slow the
whole flow down for that node's sake would give the cost away again.
"""

from bcp_dolfinx.optimize.descent import descend
from bcp_dolfinx.optimize.interfaces import Iterate, Objective, Proposal, pair
from bcp_dolfinx.optimize.limits.merit import Overspeed
from bcp_dolfinx.optimize.limits.tangents import MeasuredRegion
from bcp_dolfinx.optimize.limits.top_speed import TopSpeed
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.optimize.sqp import Sqp
from bcp_dolfinx.runtime.series import Series

_PAIRS = 3


def repaired(measured: MeasuredRegion, point: Evaluation, excess: float, steps: int) -> Evaluation:
    """Lower the excess speed to that fraction in at most so many steps, and scale off the rest."""
    speeds = measured.region.speeds
    objective, top = speeds.objective, TopSpeed(speeds, 1.0)
    penalty = Overspeed(objective, measured, top, point)
    method = Sqp(penalty, measured, _PAIRS, _step_to_zero)
    current = Iterate(penalty, penalty.evaluate(point.control))
    for _ in range(steps):
        if top.excess(current.point.control) <= excess:
            break
        if (found := descend(penalty, method, current)) is None:
            break
        current = found[0]
    control = objective.combine((1.0, current.point.control))
    return objective.evaluate(measured.region.admit(control))


def _step_to_zero(objective: Objective, current: Iterate, direction: Series) -> Proposal:
    slope = pair(objective, current.derivative, direction)
    return Proposal(direction, slope, 2 * current.cost / slope if slope > 0 else 0.0)
