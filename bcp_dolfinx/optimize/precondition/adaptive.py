"""A preconditioner that follows the optimiser: how to damp it, and when to rebuild it.

Far from the optimum the Gauss-Newton Hessian misses a term that grows with the gradient, and its
steps overshoot. So the misfit's weight is divided by a damping factor that falls to one with the
gradient, as in Levenberg and Marquardt's method.
"""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.optimize.methods.interfaces import Iterate, Memory, PlainMetric
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.optimize.precondition.inputs import HessianInputs
from bcp_dolfinx.optimize.precondition.lagrangian import Lagrangian
from bcp_dolfinx.optimize.precondition.payoff import Payoff
from bcp_dolfinx.optimize.precondition.windows import WindowedHessian
from bcp_dolfinx.runtime.series import Series

_DAMPING = 0.3
# Rebuild when the damping has fallen this many times, or the state has moved this much.
_FALL, _DRIFT = 30.0, 0.2
# Looking at the state costs a pass over it, so do that only after some progress or a long wait.
_PROGRESS, _FEWEST_STEPS, _MOST_STEPS = 3.0, 4, 20


class Approximation(Protocol):
    def build(self, point: Evaluation, means: Floats, damping: float) -> None: ...
    def __call__(self, dual: Series) -> Series: ...


class Adaptive:
    """Under limits it stands for the Hessian of the `lagrangian`, whose weights it follows too."""

    def __init__(
        self,
        inputs: HessianInputs,
        approximation: Approximation,
        notify: Callable[[str], None],
        plain: PlainMetric,
        lagrangian: Lagrangian | None,
    ) -> None:
        self._inputs, self._approximation, self._notify = inputs, approximation, notify
        self._plain, self._lagrangian, cost = plain, lagrangian, inputs.problem.cost
        self._weights = cost.control_weight, cost.smoothness_weight
        self.couples_intervals = not isinstance(approximation, WindowedHessian)
        self._abandoned = False
        self._payoff = Payoff(inputs, notify, is_limited=lagrangian is not None)
        self._anchor: Series | None = None
        """The control at which the approximation was built."""
        self._damping = self._norm_at_look = math.inf
        self._steps_since_look = 0

    @property
    def is_active(self) -> bool:
        return self._anchor is not None

    def __call__(self, dual: Series) -> Series:
        if not self.is_active:
            return self._plain(dual)
        primal = self._approximation(dual)
        return primal if self._lagrangian is None else self._lagrangian.confine(primal)

    def of_derivative(self, current: Iterate) -> Series:
        if not self.is_active:
            return self._plain.of_derivative(current)
        current.release()
        return self(current.derivative)

    def adapt(self, current: Iterate) -> bool:
        if self._abandoned or not (self.is_active or self._payoff.is_positive(current)):
            return False
        weights = self._weights if self._lagrangian is None else self._lagrangian.weights()
        if not weights[0]:
            return False
        damping = self._damping_for(current.residual / weights[0])
        overdamped = self._damping > (3 if damping < 1.5 else _FALL) * damping
        self._steps_since_look += 1
        wait = _FEWEST_STEPS if current.residual < self._norm_at_look / _PROGRESS else _MOST_STEPS
        if not overdamped and self._steps_since_look < wait:
            return False
        self._steps_since_look, self._norm_at_look = 0, current.residual
        point: Any = current.point
        means = self._inputs.mean_states(point)
        pairs = zip(weights, self._weights, strict=True)
        is_reweighted = any(max(pair) > _PROGRESS * min(pair) for pair in pairs)
        if not (overdamped or is_reweighted or self._has_drifted(means)):
            return False
        self._weights = weights
        self._build(point, means, damping)
        return True

    def give_up(self) -> bool:
        was_active, self._anchor, self._abandoned = self._anchor is not None, None, True
        return was_active

    def save(self) -> Memory:
        if self._anchor is None:
            return Memory({"plain_norms": self._payoff.norms, "abandoned": self._abandoned})
        state = {
            "factors": self._inputs.strategy.factors,
            "damping": self._damping,
            "weights": self._weights,
            "norm_at_look": self._norm_at_look,
            "steps_since_look": self._steps_since_look,
        }
        return Memory({"preconditioner": state}, {"anchor": self._anchor})

    def restore(self, memory: Memory) -> bool:
        if (state := memory.values.get("preconditioner")) is None:
            self._payoff.norms = memory.values.get("plain_norms", [])
            self._abandoned = memory.values.get("abandoned", False)
            return True
        self._weights = tuple(state.get("weights", self._weights))
        point = self._inputs.objective.evaluate(memory.vectors["anchor"])
        self._build(point, self._inputs.mean_states(point), state["damping"])
        self._norm_at_look, self._steps_since_look = (
            state["norm_at_look"],
            state["steps_since_look"],
        )
        return not self._abandoned and bool(state["factors"] == self._inputs.strategy.factors)

    def _build(self, point: Evaluation, means: Floats, damping: float) -> None:
        self._anchor, self._means, self._damping = point.control, means, damping
        watch = self._inputs.operators.grid.ranks.watch
        if isinstance(self._approximation, WindowedHessian):
            self._approximation.weigh(*self._weights)
        try:
            with watch.together():
                self._approximation.build(point, means, damping)
        except (RuntimeError, MemoryError):  # ours or SuperLU's
            self._notify("Going on without the preconditioner: its factorisation failed.")
            self.give_up()

    def _damping_for(self, step: float) -> float:
        """Compares the gradient over its weight with the speed of diffusion over the time 1/σ."""
        problem, coarse = self._inputs.problem, self._inputs.operators.part.levels.coarse
        speed = step / math.sqrt(problem.time.end * coarse.measure)
        return 1 + _DAMPING * speed / math.sqrt(self._inputs.diffusivity * self._inputs.shift)

    def _has_drifted(self, means: Floats) -> bool:
        moved, size = self._inputs.slopes(means - self._means), self._inputs.slopes(means)
        return bool(np.linalg.norm(moved) > _DRIFT * np.linalg.norm(size))
