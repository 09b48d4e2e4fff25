"""The reduced cost J(v) and its derivatives, with the state eliminated."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.effort import EffortTerm
from bcp_dolfinx.control.space import ControlSpace
from bcp_dolfinx.control.variable import Variable
from bcp_dolfinx.control.variables import Physical, Variables
from bcp_dolfinx.engine.values import Span
from bcp_dolfinx.model.functional import Functional
from bcp_dolfinx.model.model import Controls, Solution, Weighted
from bcp_dolfinx.optimize.cases import Case, Cases
from bcp_dolfinx.physics.stability import Flow
from bcp_dolfinx.runtime.series import Pool, Series

VARIABLES = "variables"
"""The part of the cost that the variables' weights make."""


@dataclass(frozen=True)
class Evaluation:
    control: Series
    """The optimiser's vector: the rows of the flow's control, and the variables as its `extra`."""
    cost: float
    parts: dict[str, float]
    stable: bool
    show: Callable[[], Solution]
    controls: Controls
    """What the model saw: "control", and each variable's physical values by its name."""
    physical: Physical
    solutions: Mapping[int, Solution]
    """Of the cases that this rank holds."""
    case_costs: Floats
    """The part of each case's cost that depends on its state."""
    shares: Floats
    """The derivative of `cost` by those."""

    @property
    def solution(self) -> Solution:
        """Collective: with scenarios, it is solved for when it is first asked for."""
        return self.show()


class ReducedObjective:
    """Controls are primal series. Derivatives are dual ones, which pair with them by `dots`.

    Every method is collective.

    Attributes:
        metric: from a derivative to the gradient in the inner product of the control's own cost,
            if that is not L².
    """

    def __init__(
        self,
        space: ControlSpace,
        variables: Variables,
        cases: Cases,
        efforts: Sequence[EffortTerm],
        pool: Pool,
        smoothing: Callable[[Series], Series] | None,
    ) -> None:
        self.space, self.variables, self.cases, self.model = (
            space,
            variables,
            cases,
            cases.case.model,
        )
        self.efforts, self.pool, self._smoothing = efforts, pool, smoothing
        self.is_least_squares = all(term.is_least_squares for term in self.state_costs)
        self.blow_ups = 0
        self._timeline, self._sum = self.model.timeline, self.model.grid.ranks.sum
        self._paid = [variable for variable in variables if variable.has_cost]

    @property
    def state_costs(self) -> Sequence[Functional]:
        return self.cases.case.costs

    @property
    def weighted(self) -> Weighted:
        """The functionals that make up the cost, with their weights."""
        return self.cases.case.weighted(1.0)

    @property
    def metric(self) -> Callable[[Series], Series] | None:
        return None if self._smoothing is None else self._smoothed

    def own_flow(self, control: Series) -> Flow:
        """The velocity that each row stands for. If it drives a solved flow, its Stokes flow."""
        velocity = lru_cache(1)(lambda row: self.space.velocity(control.row(row)))
        return lambda step: velocity(self._timeline.row_of(step))

    def top_speed(self, control: Series) -> float:
        return self.model.stability.top_speed(self.own_flow(control)) if self.space.exists else 0.0

    def scale(self, point: Evaluation) -> float:
        """The size of what is summed in the cost, by which to judge its rounding."""
        return sum(map(abs, point.parts.values())) + self.size_of_targets

    def effort(self, point: Evaluation) -> float:
        """The part of the cost that is paid for the control."""
        names = [term.name for term in self.efforts] + [VARIABLES] * bool(self._paid)
        return sum(point.parts[name] for name in names)

    @np.errstate(all="ignore")  # a trial step may blow up
    def evaluate(
        self, control: Series, observer: Callable[[Span], bool] | None = None
    ) -> Evaluation:
        """For the `observer`, see `Model.solve`."""
        physical, solutions = self.variables.physical(control.extra), {}

        def solve(index: int, case: Case, given: Series, _: None) -> tuple[dict[str, float], bool]:
            solutions[index] = found = case.model.solve(case.controls(given), case.costs, observer)
            return dict(zip((t.name for t in case.costs), found.values, strict=True)), found.stable

        seen = control.beside(physical.values)
        named, stabilities = zip(*self.cases.each(solve, seen), strict=True)
        terms = {name: None for one in named for name in one}  # a case lacks those of weight 0
        by_case = np.array([[one.get(name, 0.0) for name in terms] for one in named])
        efforts = dict(
            zip((t.name for t in self.efforts), self._effort_values(control), strict=True)
        )
        if self._paid:
            values = self.variables.by_name(physical.values)
            efforts[VARIABLES] = sum(one.cost(values[one.name]) for one in self._paid)
        case_costs = np.sum(by_case, axis=1)
        shares = self.cases.weights
        if self.cases.problems[0].cost.over == "worst":
            shares = np.eye(len(shares))[case_costs.argmax()]
        figures = [*self._sum([*efforts.values()]).tolist(), *(shares @ by_case).tolist()]
        names = [*efforts, *terms]
        parts, cost = dict(zip(names, figures, strict=True)), sum(figures)
        stable = all(stabilities) and math.isfinite(cost)
        self.blow_ups += not stable
        shown = cache(partial(self.cases.shown, seen, solutions))
        if self.cases.shows_at_once:
            shown()
        controls = self.cases.case.controls(seen)
        return Evaluation(
            control, cost, parts, stable, shown, controls, physical, solutions, case_costs, shares
        )

    def derivative(
        self,
        point: Evaluation,
        further: Callable[[int, Case], Weighted] = lambda index, case: [],
        *,
        alone: bool = False,
    ) -> Series:
        """As a dual series, before any projection.

        Each case may have `further` functionals, beside the cost or `alone`.
        """
        dual = self.pool.zeros() if alone else self._effort_products(point.control)
        if not alone:
            dual.extra[:] = self.variables.each(Variable.cost_product, point.physical.values)

        def add(index: int, case: Case, _: None, out: Series) -> None:
            costs = case.weighted(0.0 if alone else point.shares[index])
            if weighted := [*costs, *further(index, case)]:
                case.model.add_derivative(point.solutions[index], weighted, case.controls(out))

        self.cases.each(add, dual=dual)
        dual.extra[:] = self.variables.adjoint(point.physical, dual.extra)
        return dual

    def gradient(self, point: Evaluation) -> tuple[Series, Series]:
        """The projected L² gradient g, and its dual."""
        return self.represented(self.derivative(point))

    def represented(self, dual: Series) -> tuple[Series, Series]:
        """`riesz` of a derivative, and the same `dual` without what admissible controls miss."""
        # A warm start keeps a multiplier for every interval, which a tight budget cannot afford.
        primal = self.riesz(dual, warm=self.pool.in_memory is None)
        return primal, self.lower(primal, dual)

    def curvature(self, point: Evaluation, w: Series) -> float:
        """w·H w for the Gauss-Newton Hessian H: the denominator of the paper's step."""
        seen = w.beside(self.variables.tangent(point.physical, w.extra))
        efforts = 2 * sum(self._effort_values(w)) + seen.extra @ self._cost_curvature(seen.extra)

        def of_case(index: int, case: Case, direction: Series, _: None) -> float:
            if not (weighted := case.weighted(point.shares[index])):
                return 0.0
            return case.model.curvature(point.solutions[index], weighted, case.controls(direction))

        return float(self._sum(efforts)) + sum(self.cases.each(of_case, seen))

    def gauss_newton(self, point: Evaluation, w: Series, *, with_effort: bool = True) -> Series:
        """H w as a dual series."""
        seen = w.beside(self.variables.tangent(point.physical, w.extra))
        dual = self._effort_products(w) if with_effort else self.pool.zeros()
        dual.extra[:] = with_effort * self._cost_curvature(seen.extra)

        def add(index: int, case: Case, direction: Series, out: Series) -> None:
            if weighted := case.weighted(point.shares[index]):
                along = case.controls(direction), case.controls(out)
                case.model.add_gauss_newton(point.solutions[index], weighted, *along)

        self.cases.each(add, seen, dual)
        dual.extra[:] = self.variables.adjoint(point.physical, dual.extra)
        return dual

    def riesz(self, dual: Series, *, warm: bool = False) -> Series:
        """The admissible control that represents `dual`: in L²(Q), one projection per interval.

        Each variable has its own inner product.
        """
        primal = self.pool.empty()
        for rows in primal.blocks() if self.space.exists else ():
            with primal.edit(rows, keep=False) as out:
                self.space.project(dual.read(rows), out, rows if warm else None)
                out /= self._timeline.local_durations[rows, None]
        primal.extra[:] = self.variables.each(Variable.riesz, dual.extra)
        return primal

    def lower(self, primal: Series, out: Series | None = None) -> Series:
        """The dual series that takes that inner product with `primal`."""
        dual = self.pool.empty() if out is None else out
        for rows in dual.blocks() if self.space.exists else ():
            with dual.edit(rows, keep=False) as block:
                self.space.mass(primal.read(rows), block)
                block *= self._timeline.local_durations[rows, None]
        dual.extra[:] = self.variables.each(Variable.lower, primal.extra)
        return dual

    def dots(self, dual: Series, primals: Sequence[Series]) -> Floats:
        return self._sum(dual.dots(primals))

    def combine(self, *terms: tuple[float, Series], out: Series | None = None) -> Series:
        return (self.pool.empty() if out is None else out).assign(terms)

    @cached_property
    def size_of_targets(self) -> float:
        """What the terms that are sums of squares would cost if the state were zero."""
        return float(self._sum(sum(term.value_at_zero() for term in self.state_costs)))

    def _smoothed(self, dual: Series) -> Series:
        assert self._smoothing is not None
        primal = self._smoothing(dual)
        primal.extra[:] = self.variables.each(Variable.riesz, dual.extra)
        return primal

    def _cost_curvature(self, direction: Floats) -> Floats:
        return self.variables.each(lambda v, w: v.cost_product(w, is_direction=True), direction)

    def _effort_values(self, v: Series) -> list[float]:
        return [
            sum(
                float(np.vdot(product, v.read(rows))) / 2
                for rows, product in zip(v.blocks(), term.products(v), strict=True)
            )
            for term in self.efforts
        ]

    def _effort_products(self, v: Series) -> Series:
        dual, products = self.pool.empty(), [term.products(v) for term in self.efforts]
        for rows, first, *others in zip(dual.blocks(), *products, strict=True):
            dual.write(rows, sum(others, first))
        return dual
