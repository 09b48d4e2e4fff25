"""What a limited search minimises: the cost and the top speed's penalty, in the limits' metric."""

from collections.abc import Sequence
from dataclasses import dataclass

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.optimize.limits.tangents import MeasuredRegion
from bcp_dolfinx.optimize.limits.top_speed import TopSpeed
from bcp_dolfinx.optimize.objective import Evaluation, ReducedObjective
from bcp_dolfinx.runtime.series import Series


@dataclass
class MeritPoint:
    evaluation: Evaluation
    control: Series
    cost: float
    stable: bool
    derivative: Series | None = None
    """Of the cost alone. It is kept, so that a change of the penalty needs no sweep."""


class Merit:
    metric = None

    def __init__(
        self, objective: ReducedObjective, metric: MeasuredRegion, top: TopSpeed | None
    ) -> None:
        self._objective, self._metric, self._top = objective, metric, top
        self.is_least_squares = objective.is_least_squares

    def evaluate(self, control: Series) -> MeritPoint:
        return self.at(self._objective.evaluate(control))

    def at(self, point: Evaluation, derivative: Series | None = None) -> MeritPoint:
        penalty = self._top.value(point.control) if self._top and point.stable else 0.0
        return MeritPoint(point, point.control, point.cost + penalty, point.stable, derivative)

    def gradient(self, point: MeritPoint) -> tuple[Series, Series]:
        dual = point.derivative or self._objective.derivative(point.evaluation)
        if self._top is not None:
            point.derivative, dual = dual, self.combine((1.0, dual))
            self._top.add_derivative(point.control, dual)
        primal = self._metric.riesz(dual)
        del dual
        # This dual has no part that admissible controls are blind to, which would only add error.
        return primal, self._metric.lower(primal)

    def scale(self, point: MeritPoint) -> float:
        return self._objective.scale(point.evaluation) + point.cost - point.evaluation.cost

    def curvature(self, point: MeritPoint, w: Series) -> float:
        return self._objective.curvature(point.evaluation, w)

    def gauss_newton(self, point: MeritPoint, w: Series) -> Series:
        return self._objective.gauss_newton(point.evaluation, w)

    def riesz(self, dual: Series) -> Series:
        return self._metric.riesz(dual)

    def dots(self, dual: Series, primals: Sequence[Series]) -> Floats:
        return self._objective.dots(dual, primals)

    def combine(self, *terms: tuple[float, Series], out: Series | None = None) -> Series:
        return self._objective.combine(*terms, out=out)


class Overspeed(Merit):
    """The penalty alone, which takes no sweep. Its points carry a stale evaluation."""

    def __init__(
        self, objective: ReducedObjective, metric: MeasuredRegion, top: TopSpeed, stale: Evaluation
    ) -> None:
        super().__init__(objective, metric, top)
        self._penalty, self._stale, self._zero = top, stale, objective.pool.zeros()
        self.is_least_squares = True

    def evaluate(self, control: Series) -> MeritPoint:
        return MeritPoint(self._stale, control, self._penalty.value(control), True, self._zero)
