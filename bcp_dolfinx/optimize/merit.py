"""What the search minimises: the cost with its penalties, in the inner product of the search."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.variable import Variable
from bcp_dolfinx.model.model import Weighted
from bcp_dolfinx.optimize.cases import Case
from bcp_dolfinx.optimize.constraints.linearisation import MeasuredRegion
from bcp_dolfinx.optimize.constraints.penalty import Penalty
from bcp_dolfinx.optimize.objective import Evaluation, ReducedObjective
from bcp_dolfinx.runtime.series import Series


@dataclass(frozen=True)
class Penalised(Evaluation):
    """Its `cost` includes the penalties."""

    plain: Evaluation


def plain(point: Evaluation) -> Evaluation:
    return point.plain if isinstance(point, Penalised) else point


class Merit:
    """Without a region, penalties and variables, this is the reduced cost as it stands.

    A variable's gradient is that in its own inner product, times its entry of `factors`.
    """

    def __init__(
        self,
        objective: ReducedObjective,
        region: MeasuredRegion | None,
        penalties: Sequence[Penalty],
        factors: Sequence[float] | None = None,
    ) -> None:
        self._objective, self._region, self._penalties = objective, region, penalties
        self._needs_sweep = any(penalty.needs_sweep for penalty in penalties)
        self.is_least_squares = objective.is_least_squares and not self._needs_sweep
        sizes = [int(np.prod(variable.shape)) for variable in objective.variables]
        self._factors = np.repeat(np.ones(len(sizes)) if factors is None else factors, sizes)
        self.known: tuple[Series, Series] | None = None
        """A control and the cost's derivative there, which spares a sweep if a penalty changes."""

    @property
    def metric(self) -> Callable[[Series], Series] | None:
        if self._region is not None or (metric := self._objective.metric) is None:
            return None
        return lambda dual: self._scaled(metric(dual))

    def evaluate(self, control: Series) -> Evaluation:
        return self.at(self._objective.evaluate(control))

    def at(self, point: Evaluation) -> Evaluation:
        point = plain(point)
        if not (self._penalties and point.stable):
            return point
        cost, shares = point.cost + sum(one.value(point) for one in self._penalties), point.shares
        for penalty in self._penalties:
            shares = penalty.shares(point, shares)
        changes: dict[str, Any] = {"cost": cost, "shares": shares, "plain": point}
        return Penalised(**vars(point) | changes)

    def gradient(self, point: Evaluation) -> tuple[Series, Series]:
        """The dual has no part that admissible controls are blind to: that would only add error."""
        objective, dual = self._objective, self._derivative(point)
        if self._region is None:
            primal, dual = objective.represented(dual)
            return self._scaled(primal), dual
        primal = self.riesz(dual)
        del dual
        dual = self._region.lower(primal)
        dual.extra[:] = objective.variables.each(Variable.lower, primal.extra) / self._factors
        return primal, dual

    def scale(self, point: Evaluation) -> float:
        return self._objective.scale(point) + abs(point.cost - plain(point).cost)

    def curvature(self, point: Evaluation, w: Series) -> float:
        return self._objective.curvature(point, w)

    def gauss_newton(self, point: Evaluation, w: Series) -> Series:
        return self._objective.gauss_newton(point, w)

    def riesz(self, dual: Series) -> Series:
        if self._region is None:
            return self._scaled(self._objective.riesz(dual))
        primal = self._region.riesz(dual)
        primal.extra[:] = self._objective.variables.each(Variable.riesz, dual.extra)
        return self._scaled(primal)

    def dots(self, dual: Series, primals: Sequence[Series]) -> Floats:
        return self._objective.dots(dual, primals)

    def combine(self, *terms: tuple[float, Series], out: Series | None = None) -> Series:
        return self._objective.combine(*terms, out=out)

    def _scaled(self, primal: Series) -> Series:
        primal.extra[:] *= self._factors
        return primal

    def _derivative(self, point: Evaluation) -> Series:
        def further(index: int, case: Case) -> Weighted:
            return [
                f for one in self._penalties for f in one.functionals(plain(point), index, case)
            ]

        known, self.known = self.known, None
        if known is not None and known[0] is point.control and not self._needs_sweep:
            dual = known[1]
        else:
            del known
            dual = self._objective.derivative(point, further)
        if self._penalties and not self._needs_sweep:
            self.known = point.control, dual
            dual = self.combine((1.0, dual))
        for penalty in self._penalties:
            penalty.add_derivative(point.control, dual)
        return dual
