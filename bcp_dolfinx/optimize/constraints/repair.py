"""From a control that is a little too fast at some nodes to a nearby one that is not.

An augmented Lagrangian settles the cost long before it settles the worst node, and to slow the
whole flow down for that node's sake would give the cost away again.
"""

from dataclasses import replace

from bcp_dolfinx.optimize.constraints.linearisation import MeasuredRegion
from bcp_dolfinx.optimize.constraints.top_speed import TopSpeed
from bcp_dolfinx.optimize.merit import Merit
from bcp_dolfinx.optimize.methods.interfaces import Iterate, Objective, PlainMetric, Proposal, pair
from bcp_dolfinx.optimize.methods.lbfgs import Lbfgs
from bcp_dolfinx.optimize.methods.line_search import descend
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.runtime.series import Series

_PAIRS = 3


def repaired(measured: MeasuredRegion, point: Evaluation, excess: float, steps: int) -> Evaluation:
    """Lower the excess speed to that fraction in at most so many steps, and scale off the rest."""
    measured = replace(measured, preconditioner=None)
    objective, penalty = measured.region.speeds.objective, _ExcessSpeed(measured, point)
    method = Lbfgs(penalty, PlainMetric(penalty), _PAIRS, _step_to_zero, measured)
    current = Iterate(penalty, penalty.evaluate(point.control))
    for _ in range(steps):
        if penalty.top.excess(current.point.control) <= excess:
            break
        if (found := descend(penalty, method, current)) is None:
            break
        current = found[0]
    control = objective.combine((1.0, current.point.control))
    return objective.evaluate(measured.region.admit(control))


class _ExcessSpeed(Merit):
    """The penalty alone, which takes no sweep. Its points carry a stale solution."""

    def __init__(self, measured: MeasuredRegion, stale: Evaluation) -> None:
        super().__init__(measured.region.speeds.objective, measured, [])
        self.top, self._stale, self.is_least_squares = TopSpeed(measured.region.speeds), stale, True

    def evaluate(self, control: Series) -> Evaluation:
        return replace(self._stale, control=control, cost=self.top.of_control(control))

    def _derivative(self, point: Evaluation) -> Series:
        self.top.add_derivative(point.control, dual := point.control.pool.zeros())
        return dual


def _step_to_zero(objective: Objective, current: Iterate, direction: Series) -> Proposal:
    slope = pair(objective, current.derivative, direction)
    return Proposal(direction, slope, 2 * current.cost / slope if slope > 0 else 0.0)
