"""Starts at which the gradient tells nothing, and the way off them."""

import math
from typing import Any

from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.interfaces import Iterate, pair
from bcp_dolfinx.optimize.lanczos import lowest_mode
from bcp_dolfinx.optimize.limits.shape import MetricChoice
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.running.start import swirl, typical_speed
from bcp_dolfinx.runtime.series import Series

_ROUNDING = 1e-11
# How small the best effect of first order must be against a swirl's effect of second order.
_IF_IT_HELPS, _IF_IT_HARMS = 0.3, 0.03
_CALMING_TRIALS = 8
_LANCZOS_STEPS, _DIFFERENCE = 5, 1e-3
# The share of the swirl that is kept, since the mode alone has the problem's symmetries.
_ASYMMETRY = 0.2


def is_stationary(discrete: DiscreteProblem, point: Evaluation, norm: float) -> bool:
    """Whether a gradient of this norm is only rounding."""
    objective, weight = discrete.objective, discrete.problem.cost.control_weight
    size = objective.scale(point)
    if weight and objective.is_least_squares:
        return norm <= _ROUNDING * math.sqrt(weight * size)
    promise = norm * typical_speed(discrete, gentle=True) * _size(discrete, swirl(discrete))
    return promise <= 1e-2 * _ROUNDING * size


def effort(discrete: DiscreteProblem, point: Evaluation) -> float:
    """The part of the cost that is paid for the control."""
    return sum(point.parts[term.name] for term in discrete.objective.efforts)


class Escape:
    """From a start that may be a saddle. All methods are collective."""

    def __init__(
        self, discrete: DiscreteProblem, choice: MetricChoice | None, start: Iterate
    ) -> None:
        self._discrete, self._objective, self._choice = discrete, discrete.objective, choice
        point: Any = start.point
        self._start, self._point = start, point
        self._gentle_speed = typical_speed(discrete, gentle=True)

    def perturbed(self) -> Evaluation | None:
        """A better start, if this one is stationary or, being rest, is nearly so."""
        discrete, objective = self._discrete, self._objective
        is_exact = is_stationary(discrete, self._point, self._start.norm)
        if not is_exact and objective.top_speed(self._point.control):
            return None
        stirring = swirl(discrete, discrete.problem.solver.seed)
        probe = self._moved(stirring, self._gentle_speed)
        if probe is None or not (is_exact or self._is_nearly_stationary(probe)):
            return None
        if (mode := self._lowest_mode(stirring)) is None:
            return probe
        terms = (1 / objective.top_speed(mode), mode), (_ASYMMETRY, stirring)
        is_gentle = bool(discrete.problem.cost.control_weight)
        moved = self._moved(objective.combine(*terms), typical_speed(discrete, gentle=is_gentle))
        return moved if moved is not None and (is_gentle or moved.cost < probe.cost) else probe

    def _is_nearly_stationary(self, probe: Evaluation) -> bool:
        """A symmetry that makes rest a saddle is seldom exact on the mesh."""
        effect = probe.cost - effort(self._discrete, probe) - self._point.cost
        effect -= pair(self._objective, self._start.derivative, probe.control)
        promise = self._start.norm * _size(self._discrete, probe.control)
        return bool(promise <= (-_IF_IT_HELPS if effect < 0 else _IF_IT_HARMS) * effect)

    def _moved(self, change: Series, speed: float) -> Evaluation | None:
        """The start plus a change with that top speed, or less if the state would blow up."""
        objective = self._objective
        if not (top_speed := objective.top_speed(change)):
            return None
        for trial in range(_CALMING_TRIALS):
            factor = speed / top_speed / 4**trial
            control = objective.combine((1.0, self._point.control), (factor, change))
            if self._choice is not None:
                self._choice.region.admit(control)
            if (moved := objective.evaluate(control)).stable:
                return moved
        return None

    def _lowest_mode(self, stirring: Series) -> Series | None:
        """A weak flow has no local optima, so this leads to the best one more often than chance."""
        objective, choice = self._objective, self._choice
        riesz = objective.metric or objective.riesz
        if choice is not None:
            riesz = choice.build(choice.first_shape()).riesz
        return lowest_mode(objective, self._hessian, riesz, self._hessian(stirring), _LANCZOS_STEPS)

    def _hessian(self, direction: Series) -> Series:
        objective = self._objective
        step = _DIFFERENCE * self._gentle_speed / (objective.top_speed(direction) or 1.0)
        near = objective.evaluate(objective.combine((1.0, self._point.control), (step, direction)))
        dual = objective.gradient(near)[1] if near.stable else self._start.derivative
        return objective.combine((1 / step, dual), (-1 / step, self._start.derivative))


def _size(discrete: DiscreteProblem, control: Series) -> float:
    return math.sqrt(pair(discrete.objective, discrete.objective.lower(control), control))
