"""The optimiser that suits a problem."""

from collections.abc import Callable
from typing import Any, Protocol

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.optimize.cg import ConjugateGradient, linearised_step
from bcp_dolfinx.optimize.descent import descend
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.gauss_newton import GaussNewton
from bcp_dolfinx.optimize.interfaces import (
    FirstStep,
    Iterate,
    Memory,
    Method,
    Objective,
    Preconditioner,
    Proposal,
    pair,
)
from bcp_dolfinx.optimize.lbfgs import Lbfgs
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.optimize.precondition.factory import choose_preconditioner
from bcp_dolfinx.running.start import typical_speed
from bcp_dolfinx.runtime.series import Series

type Notify = Callable[[str], None]

METHODS: dict[str, Callable[[DiscreteProblem, Preconditioner], Method]] = {
    "cg": lambda discrete, _: ConjugateGradient(discrete.objective),
    "lbfgs": lambda discrete, precondition: Lbfgs(
        discrete.objective, precondition, discrete.strategy.pairs, _first_step(discrete)
    ),
    "gauss-newton": lambda discrete, precondition: GaussNewton(discrete.objective, precondition),
}


class Descent(Protocol):
    """An iterate, and the means to improve it. All methods are collective."""

    @property
    def point(self) -> Evaluation: ...
    @property
    def cost(self) -> float: ...
    @property
    def noise(self) -> float:
        """Changes of the cost below this may be rounding."""

    @property
    def debt(self) -> float:
        """About how far the cost will move as the limits come to be kept exactly."""

    @property
    def is_feasible(self) -> bool: ...
    @property
    def is_smooth(self) -> bool:
        """Whether the gradient ratio can be expected to fall."""

    def ratio(self, reference: float) -> float: ...
    def prices(self) -> dict[str, float]: ...
    def worth(self) -> float:
        """The rate at which the cost would fall if all limits grew in proportion."""

    def step(self) -> float | None:
        """The length of the step that was taken, or None if none lowers the cost."""

    def try_repair(self, allowance: float) -> bool: ...
    def feasible_point(self) -> Evaluation:
        """Near the iterate, and found in haste."""

    def save(self) -> Memory: ...


class FreeDescent:
    """Of a control that has no limits."""

    debt, is_feasible, is_smooth = 0.0, True, True

    def __init__(
        self, discrete: DiscreteProblem, notify: Notify, start: Iterate, memory: Memory | None
    ) -> None:
        self._objective, self._current = discrete.objective, start
        preconditioner = choose_preconditioner(discrete.hessian_inputs, notify)
        self._method = METHODS[discrete.strategy.method](discrete, preconditioner)
        if memory is not None:
            self._method.restore(memory)

    @property
    def point(self) -> Evaluation:
        point: Any = self._current.point
        return point  # type: ignore[no-any-return]

    @property
    def cost(self) -> float:
        return self._current.cost

    @property
    def noise(self) -> float:
        return self._current.noise

    def ratio(self, reference: float) -> float:
        return self._current.norm / reference

    def prices(self) -> dict[str, float]:
        return {}

    def worth(self) -> float:
        return 0.0

    def step(self) -> float | None:
        if (found := descend(self._objective, self._method, self._current)) is None:
            return None
        self._current, step = found
        return step

    def try_repair(self, allowance: float) -> bool:
        return False

    def feasible_point(self) -> Evaluation:
        return self.point

    def save(self) -> Memory:
        return self._method.save()


def check_method(discrete: DiscreteProblem, is_limited: bool) -> None:
    """The other methods rest on the Gauss-Newton Hessian, and step in straight lines."""
    method = discrete.strategy.method
    is_curved = all(term.is_curved for term in discrete.objective.state_costs)
    if method == "lbfgs" or (is_curved and not is_limited):
        return
    reason = (
        "cannot keep to [limits] or ranges, and needs a positive cost.control_weight"
        if is_limited
        else "needs a cost that is a sum of squares, which this one is not"
    )
    raise InputError(f'solver.method: "{method}" {reason}; use "auto" or "lbfgs"')


def _first_step(discrete: DiscreteProblem) -> FirstStep:
    if discrete.objective.is_least_squares:
        return linearised_step

    def bounded_step(objective: Objective, current: Iterate, direction: Series) -> Proposal:
        """The curvature may be tiny or negative, so go no further than a typical speed."""
        slope = pair(objective, current.derivative, direction)
        if not slope > 0:
            return Proposal(direction, slope, 0.0)
        curving = objective.curvature(current.point, direction) / slope
        haste = discrete.objective.top_speed(direction) / typical_speed(discrete)
        return Proposal(direction, slope, 1 / max(abs(curving), haste))

    return bounded_step
