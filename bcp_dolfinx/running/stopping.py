"""When a search has converged: by its gradient, or by its cost."""

from collections.abc import Sequence

from bcp_dolfinx.optimize.descent import (
    Iteration,
    is_crawling,
    left_to_gain,
    recent_change,
    recent_window,
)
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.optimiser import Optimiser
from bcp_dolfinx.running.start import starts_from_result

ACCURACY = 1e-4
"""What the default rule promises of the cost, as a fraction of its scale."""
_CRAWLING_ACCURACY = 1e-3
# Gradient ratios at which a run with no tolerance need not wait for its cost: at once, or when
# no step helps any more.
_CERTAIN, _LIKELY = 1e-10, 1e-3
# A misfit this small beside its target is the rounding of the state, squared.
_EXACT_FIT = 1e-18
# Iterations after which a search that crawls, and has long had all but 1e-4 of its gain, gives up.
# Those of the spectral basis cost a fraction as much.
_PATIENCE = {"elements": 200, "spectral": 1500}
# A short search from a cold start may be passing a saddle, unless its gradient has fallen this far.
_SHORT, _PAST_SADDLES = 30, 3e-4
# A stated tolerance this loose is doubted if it seems to leave this share of the cost to gain.
_LOOSE, _LEFT = 1e-3, 0.01


class Goal:
    """A verdict on the last row of a history. Collective.

    Attributes:
        scale: what a change of the cost is compared with.
        allowance: how far the cost may be from its optimum.
        change: how far it has moved of late, or has yet to.
    """

    def __init__(
        self,
        discrete: DiscreteProblem,
        optimiser: Optimiser,
        history: Sequence[Iteration],
        gain: float,
    ) -> None:
        """`gain` is how far the cost has fallen from a start that knew nothing."""
        self._solver, self._optimiser, self._history = discrete.problem.solver, optimiser, history
        objective, tolerance, cost = discrete.objective, self._solver.tolerance, history[-1].cost
        # The merit mostly settles first, but it jumps when a penalty grows.
        costs = [row.cost for row in history]
        self._costs = costs = min(optimiser.penalties.merits or costs, costs, key=recent_change)
        self.change = max(recent_change(costs), optimiser.penalties.cost_to_come)
        if len(history) > 1 and not history[-1].step:  # the row of a repair
            self.change = max(recent_change(costs[:-1]), abs(cost - history[-2].cost))
        self._watches_cost = tolerance is None or not optimiser.penalties.are_idle
        self.scale, self.allowance = cost if objective.is_least_squares else gain, 0.0
        self._may_be_saddle = False
        self._flat, self.gives_up = tolerance or _CERTAIN, False
        if not self._watches_cost:
            return

        # At an optimum this is the rate at which the state's cost falls as the control is scaled
        # up. No offset enters it and, unlike the gain, it does not depend on how bad the start was.
        rate = 2 * objective.effort(optimiser.point) + optimiser.sensitivity()
        self.scale = max(rate, 1e-3 * gain) if rate else gain
        if objective.is_least_squares:
            self.scale = max(min(cost, max(rate, gain)), 1e-6 * gain)
        # A flow that costs nothing may remove nearly all of a misfit, and then the rest for ever.
        is_free = not (discrete.problem.cost.control_weight and discrete.space.exists)
        is_endless = is_free and is_crawling(costs)
        if tolerance is not None:
            self.allowance = tolerance * (max(self.scale, gain) if is_endless else self.scale)
        else:
            is_early = history[-1].iteration < _SHORT and not starts_from_result(discrete.problem)
            self._may_be_saddle = is_early and history[-1].gradient_ratio > _PAST_SADDLES
            rounding = _EXACT_FIT * objective.size_of_targets
            if cost > rounding:
                self.scale = min(self.scale, cost)
                self._flat *= min(1.0, cost / (cost + gain)) if gain > 0 else 1.0
            self.allowance = max(ACCURACY * self.scale, rounding)
            is_late = self.change <= ACCURACY * gain
            is_long = len(history) > _PATIENCE[discrete.problem.mesh.basis]
            if len(discrete.variables) or optimiser.penalties.merits:
                is_endless = is_long or is_crawling(costs)
                is_late = self.change <= _LEFT * self.scale
            if is_endless and is_late:
                # A sharp design goes on gaining a little as single nodes flip.
                accuracy = _LEFT if discrete.variables.last_stage else _CRAWLING_ACCURACY
                self.allowance = max(self.allowance, accuracy * self.scale)
                self.gives_up = is_long
        self.allowance = max(self.allowance, optimiser.noise)

    @property
    def is_reached(self) -> bool:
        optimiser = self._optimiser
        is_flat = self._history[-1].gradient_ratio <= self._flat and optimiser.penalties.are_idle
        is_settled = self._watches_cost and (self.change <= self.allowance or self.gives_up)
        is_settled = is_settled and not (self._may_be_saddle and optimiser.penalties.are_idle)
        return optimiser.penalties.are_met and (is_settled or is_flat)

    @property
    def wants_repair(self) -> bool:
        """Whether only the constraints are amiss."""
        return not self._optimiser.penalties.are_met and (
            self.change <= self.allowance or self.gives_up
        )

    @property
    def is_near(self) -> bool:
        """Whether a run that can find no further step, as at a kink, may count as converged."""
        *earlier, last = self._history
        is_creeping = bool(earlier) and abs(earlier[-1].cost - last.cost) <= self.allowance
        is_paid = self._optimiser.penalties.cost_to_come <= self.allowance
        return self._watches_cost and is_paid and (is_creeping or last.gradient_ratio <= _LIKELY)

    @property
    def shortfall(self) -> str | None:
        """The recent rate of progress, if the search has stopped with much still to gain."""
        is_short = self.gives_up and self.change > self.allowance
        if not self._watches_cost and (self._solver.tolerance or 0) >= _LOOSE:
            is_short = left_to_gain(self._costs) > _LEFT * self.scale
        if not is_short:
            return None
        return (
            f"the search stopped while the cost was still falling, by "
            f"{self.change / self.scale:.1%} in its last {recent_window(self._costs)} "
            "iterations. To go on, use --resume."
        )
