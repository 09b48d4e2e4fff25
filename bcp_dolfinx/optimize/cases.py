"""The model as the reduced cost reaches it: one case, or one for each scenario."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.variables import Variables
from bcp_dolfinx.model.functional import Functional
from bcp_dolfinx.model.model import CONTROL, Controls, Model, Solution, Weighted
from bcp_dolfinx.optimize.constraints.requirement import Requirement
from bcp_dolfinx.problem import Problem
from bcp_dolfinx.runtime.series import Series


class Case:
    """A model with the functionals of its cost. Controls hold the variables' physical values."""

    def __init__(
        self,
        model: Model,
        costs: Sequence[Functional],
        variables: Variables,
        requirements: Sequence[Requirement],
    ) -> None:
        self.requirements = requirements
        self.model, self.costs, self._variables = model, costs, variables

    def controls(self, control: Series) -> Controls:
        """Views by name, as the model takes them."""
        parts = self._variables.by_name(control.extra)
        return {CONTROL: control} | {name: Series.of(part) for name, part in parts.items()}

    def weighted(self, weight: float) -> Weighted:
        return [(weight, term) for term in self.costs] if weight else []


class Cases:
    """The one case of a problem without scenarios.

    Attributes:
        weights: of the cases in the mean cost. They sum to one.
        problems: that of each case.
        shows_at_once: whether each evaluation calls `shown`, so that any rank may read it alone.
    """

    def __init__(self, case: Case, problem: Problem) -> None:
        self.weights: Floats = np.ones(1)
        self.case, self.problems = case, [problem]
        self.shows_at_once = False

    def each[T](
        self,
        work: Callable[[int, Case, Any, Any], T],
        primal: Series | None = None,
        dual: Series | None = None,
    ) -> list[T]:
        """Call `work(index, case, primal, dual)` for each case, on the ranks that hold it.

        Collective. What `work` adds to its dual is added to `dual`, and every rank gets all the
        results.
        """
        return [work(0, self.case, primal, dual)]

    def shown(self, control: Series, solutions: Mapping[int, Solution]) -> Solution:
        """The solution that stands for them all, given those of this rank's cases."""
        return solutions[0]
