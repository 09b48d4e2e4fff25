"""When a search has converged: by its gradient, or by its cost."""

from collections.abc import Sequence

from bcp_dolfinx.optimize.descent import Iteration, is_crawling, recent_change
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.running.descents import Descent
from bcp_dolfinx.running.stationary import effort

_ACCURACY = 1e-4
# Gradient ratios at which a run with no tolerance need not wait for its cost: at once, or when
# no step helps any more.
_CERTAIN, _LIKELY = 1e-10, 1e-3


class Goal:
    """A verdict on the last row of a history. Collective."""

    def __init__(
        self, discrete: DiscreteProblem, descent: Descent, history: Sequence[Iteration], gain: float
    ) -> None:
        """`gain` is how far the cost has fallen from a start that knew nothing."""
        self._solver, self._descent, self._history = discrete.problem.solver, descent, history
        tolerance = self._solver.tolerance
        self._watches_cost = tolerance is None or not descent.is_smooth
        self.allowance = 0.0
        """How far the cost may be from its optimum."""
        if self._watches_cost:
            scale = cost_scale(discrete, descent, history, gain)
            self.allowance = max((tolerance or _ACCURACY) * scale, descent.noise)
        self._change = max(recent_change(history), descent.debt)
        if len(history) > 1 and not history[-1].step:  # the row of a repair
            self._change = max(
                recent_change(history[:-1]), abs(history[-1].cost - history[-2].cost)
            )

    @property
    def status(self) -> str | None:
        last = self._history[-1]
        is_flat = last.gradient_ratio <= (self._solver.tolerance or _CERTAIN)
        is_settled = self._watches_cost and self._change <= self.allowance
        if self._descent.is_feasible and (is_settled or (is_flat and self._descent.is_smooth)):
            return "converged"
        return "iteration-limit" if last.iteration >= self._solver.max_iterations else None

    @property
    def wants_repair(self) -> bool:
        """Whether only the top speed is amiss."""
        return not self._descent.is_feasible and self._change <= self.allowance

    @property
    def is_near(self) -> bool:
        """Whether a run that can find no further step, as at a kink, may count as converged."""
        *earlier, last = self._history
        is_creeping = bool(earlier) and abs(earlier[-1].cost - last.cost) <= self.allowance
        is_paid = self._descent.debt <= self.allowance
        return self._watches_cost and is_paid and (is_creeping or last.gradient_ratio <= _LIKELY)


def cost_scale(
    discrete: DiscreteProblem, descent: Descent, history: Sequence[Iteration], gain: float
) -> float:
    """What a change of the cost is compared with. No offset enters it.

    At an optimum, the worth is the rate at which the state's cost falls as the flow is scaled up.
    Unlike the gain, it does not depend on how bad the start was.
    """
    worth = 2 * effort(discrete, descent.point) + descent.worth()
    scale = max(worth, 1e-3 * gain) if worth else gain
    if discrete.objective.is_least_squares:
        scale = max(min(history[-1].cost, max(worth, gain)), 1e-6 * gain)
    # A flow that costs nothing may remove nearly all of a misfit, and then the rest for ever.
    is_endless = not discrete.problem.cost.control_weight and is_crawling(history)
    return max(scale, gain) if is_endless else scale
