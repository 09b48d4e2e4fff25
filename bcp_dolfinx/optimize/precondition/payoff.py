"""Whether the preconditioner of a field control will repay its factorisations."""

import math
from collections.abc import Callable
from typing import Any

from bcp_dolfinx.optimize.methods.interfaces import Iterate, pair
from bcp_dolfinx.optimize.precondition.inputs import HessianInputs

_PRECONDITIONED_ITERATIONS = 30
# By dimension: how many time steps of an iteration take as long as all the factorisations.
_FACTORISATION_STEPS = {2: 1500, 3: 2500}
_TRIAL_ITERATIONS = 60
# Where a run stops that has no tolerance, and watches its cost.
_USUAL_LAST_RATIO = 1e-5


class Payoff:
    """Compares the cost of preconditioning with a forecast of the plain iterations to come."""

    def __init__(
        self, inputs: HessianInputs, notify: Callable[[str], None], *, is_limited: bool
    ) -> None:
        """Under limits, the curvature at the start says little, so only slow progress counts."""
        self._inputs, self._notify, self._is_limited = inputs, notify, is_limited
        factoring = _FACTORISATION_STEPS[inputs.operators.dimension] / inputs.problem.time.steps
        self._price = _PRECONDITIONED_ITERATIONS + factoring
        self._goal = -math.log(inputs.problem.solver.tolerance or _USUAL_LAST_RATIO)
        self.norms: list[float] = []
        """Of the gradient at each plain iteration so far."""

    def is_positive(self, current: Iterate) -> bool:
        problem = self._inputs.problem
        # For a uniform control it costs next to nothing.
        is_cheap = not (self._inputs.objective.space.is_nodal or self._is_limited)
        if is_cheap or problem.solver.preconditioner == "on":
            return True
        self.norms.append(current.residual)
        if len(self.norms) > 1 or self._is_limited:
            return len(self.norms) > _TRIAL_ITERATIONS and self._forecast_by_rate() > self._price
        if not problem.cost.tracking_weight:
            reason = "it seldom pays for a terminal cost alone"
        elif self._forecast_by_curvature(current) > self._price:
            return True
        else:
            reason = "the problem looks well conditioned"
        self._notify(
            f"Going on without the preconditioner, since {reason}. It comes in if progress is slow."
        )
        return False

    def _forecast_by_curvature(self, current: Iterate) -> float:
        """The bound for CG, with the curvature along the gradient as the condition number."""
        objective, gradient = self._inputs.objective, current.steepest()
        point: Any = current.point
        square = pair(objective, current.derivative, gradient)
        return math.sqrt(objective.curvature(point, gradient) / square) * self._goal / 2

    def _forecast_by_rate(self) -> float:
        """At the rate of the later half of the iterations."""
        half, best = len(self.norms) // 2, min(self.norms)
        rate = math.log(min(self.norms[:half]) / best) / half
        return (self._goal - math.log(self.norms[0] / best)) / rate if rate else math.inf
