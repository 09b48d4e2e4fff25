"""The reduced cost J(v) and its derivatives, with the state eliminated."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.effort import EffortTerm
from bcp_dolfinx.control.space import ControlSpace
from bcp_dolfinx.engine.sweeps import Flow
from bcp_dolfinx.model.model import CONTROL, Model, Solution, Weighted
from bcp_dolfinx.model.state_cost import StateCost
from bcp_dolfinx.physics.flow.drive import own_flow
from bcp_dolfinx.runtime.series import Pool, Series


@dataclass(frozen=True)
class Evaluation:
    control: Series
    cost: float
    parts: dict[str, float]
    stable: bool
    solution: Solution


class ReducedObjective:
    """Controls are primal series. Derivatives are dual ones, which pair with them by `dots`.

    Every method is collective.
    """

    def __init__(
        self,
        space: ControlSpace,
        model: Model,
        efforts: Sequence[EffortTerm],
        state_costs: Sequence[StateCost],
        pool: Pool,
        metric: Callable[[Series], Series] | None,
    ) -> None:
        self.space, self.model = space, model
        self.efforts, self.state_costs, self.metric, self.pool = efforts, state_costs, metric, pool
        self.is_least_squares = all(term.is_least_squares for term in state_costs)
        self.blow_ups = 0
        self._timeline, self._sum = model.timeline, model.grid.ranks.sum

    def own_flow(self, control: Series) -> Flow:
        """The control's part of the flow."""
        return own_flow(self.space, self._timeline, control)

    def top_speed(self, control: Series) -> float:
        return self.model.stability.top_speed(self.own_flow(control))

    def scale(self, point: Evaluation) -> float:
        """The size of what is summed in the cost, by which to judge its rounding."""
        return sum(map(abs, point.parts.values())) + self._size_of_targets

    @np.errstate(all="ignore")  # a trial step may blow up
    def evaluate(self, control: Series) -> Evaluation:
        solution = self.model.solve({CONTROL: control}, self.state_costs)
        values = [*self._sum(self._effort_values(control)).tolist(), *solution.values]
        names = [term.name for term in self.efforts] + [term.name for term in self.state_costs]
        parts, cost = dict(zip(names, values, strict=True)), sum(values)
        stable = solution.stable and math.isfinite(cost)
        self.blow_ups += not stable
        return Evaluation(control, cost, parts, stable, solution)

    @property
    def weighted(self) -> Weighted:
        """The functionals that make up the cost, with their weights."""
        return [(1.0, term) for term in self.state_costs]

    def derivative(self, point: Evaluation) -> Series:
        """As a dual series, before any projection."""
        dual = self._effort_products(point.control)
        self.model.add_derivative(point.solution, self.weighted, {CONTROL: dual})
        return dual

    def gradient(self, point: Evaluation) -> tuple[Series, Series]:
        """The projected L² gradient g, and its dual."""
        dual = self.derivative(point)
        # A warm start keeps a multiplier for every interval, which a tight budget cannot afford.
        primal = self.riesz(dual, warm=self.pool.in_memory is None)
        return primal, self.lower(primal, dual)

    def curvature(self, point: Evaluation, w: Series) -> float:
        """w·H w for the Gauss-Newton Hessian H: the denominator of the paper's step."""
        efforts = float(self._sum(2 * sum(self._effort_values(w))))
        return efforts + self.model.curvature(point.solution, self.weighted, {CONTROL: w})

    def gauss_newton(self, point: Evaluation, w: Series) -> Series:
        """H w as a dual series."""
        dual = self._effort_products(w)
        self.model.add_gauss_newton(point.solution, self.weighted, {CONTROL: w}, {CONTROL: dual})
        return dual

    def riesz(self, dual: Series, *, warm: bool = False) -> Series:
        """The admissible control that represents `dual` in L²(Q): one projection per interval."""
        primal = self.pool.empty()
        for rows in primal.blocks():
            with primal.edit(rows, keep=False) as out:
                self.space.project(dual.read(rows), out, rows if warm else None)
                out /= self._timeline.local_durations[rows, None]
        return primal

    def lower(self, primal: Series, out: Series | None = None) -> Series:
        """The dual series that takes the L²(Q) inner product with `primal`."""
        dual = self.pool.empty() if out is None else out
        for rows in dual.blocks():
            with dual.edit(rows, keep=False) as block:
                self.space.mass(primal.read(rows), block)
                block *= self._timeline.local_durations[rows, None]
        return dual

    def dots(self, dual: Series, primals: Sequence[Series]) -> Floats:
        return self._sum(dual.dots(primals))

    def combine(self, *terms: tuple[float, Series], out: Series | None = None) -> Series:
        return (self.pool.empty() if out is None else out).assign(terms)

    def _effort_values(self, v: Series) -> list[float]:
        return [
            sum(
                float(np.vdot(product, v.read(rows))) / 2
                for rows, product in zip(v.blocks(), term.products(v), strict=True)
            )
            for term in self.efforts
        ]

    @cached_property
    def _size_of_targets(self) -> float:
        return float(self._sum(sum(term.value_at_zero() for term in self.state_costs)))

    def _effort_products(self, v: Series) -> Series:
        dual, products = self.pool.empty(), [term.products(v) for term in self.efforts]
        for rows, first, *others in zip(dual.blocks(), *products, strict=True):
            dual.write(rows, sum(others, first))
        return dual
