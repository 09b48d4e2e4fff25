"""Constraints that an augmented Lagrangian keeps, and the schedule of its updates.

For c ≤ 0 with the multiplier λ and the penalty parameter ρ, the cost gains

    (max(0, λ + ρ c)² - λ²) / 2ρ,

and after each round of steps, λ becomes max(0, λ + ρ c).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.model.model import Weighted
from bcp_dolfinx.optimize.cases import Case
from bcp_dolfinx.optimize.methods.interfaces import Memory
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.runtime.series import Series

_ACCURACY = 0.2
_FEWEST_STEPS = 2
QUICK_STEPS, MOST_STEPS = 5, 30
"""Of a round."""


class Residuals(NamedTuple):
    is_met: bool
    violation: float
    """The largest, as a fraction of its constraint's scale."""
    gap: float
    """What an update of the multipliers would add to the merit."""
    cost_change: float
    """About how much more the best control that keeps the constraints costs."""
    sensitivity: float
    """The rate at which the cost would fall if all the constraints gave way by their scale."""
    prices: dict[str, float]


@dataclass
class Rounds:
    """Updates that come too soon make the search swing."""

    steps: int = 0
    residual: float | None = None
    """The mean square of the constraints' residual at the last update."""
    fewest: int = 0

    def is_over(self, gap: float, decrease: float, accuracy: float = _ACCURACY) -> bool:
        """Take note of a step, and of the decrease that is still to be had."""
        self.steps += 1
        is_solved = self.steps >= max(self.fewest, _FEWEST_STEPS) and decrease <= accuracy * gap
        return bool(gap) and (is_solved or self.steps >= MOST_STEPS)


class Penalty(ABC):
    """All methods are collective."""

    rounds: Rounds
    needs_sweep = False
    """Whether its derivative takes part in the adjoint sweep."""

    @property
    def is_infeasible(self) -> bool:
        """Whether the violation has stopped falling, however large the penalty."""
        return False

    @abstractmethod
    def value(self, point: Evaluation) -> float:
        """What it adds to the cost."""

    @abstractmethod
    def residuals(self, point: Evaluation) -> Residuals: ...

    @abstractmethod
    def update(self, point: Evaluation, residuals: Residuals, sensitivity: float) -> None:
        """End a round. `sensitivity` is the rate at which the cost moves as the control grows."""

    @abstractmethod
    def save(self, memory: Memory) -> None: ...

    @abstractmethod
    def restore(self, memory: Memory) -> None: ...

    def is_round_over(self, residuals: Residuals, decrease: float) -> bool:
        return self.rounds.is_over(residuals.gap, decrease)

    def shares(self, point: Evaluation, plain: Floats) -> Floats:
        """The derivative of the merit by the cost of each case, given that without the penalty."""
        return plain

    def functionals(self, point: Evaluation, index: int, case: Case) -> Weighted:
        """Those whose derivative is the penalty's, in one of this rank's cases."""
        return []

    def add_derivative(self, control: Series, dual: Series) -> None:  # noqa: B027
        """The part that needs no sweep."""
