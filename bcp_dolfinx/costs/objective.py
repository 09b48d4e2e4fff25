"""The reduced cost J(v) and its derivatives, with the state eliminated."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.space import ControlSpace
from bcp_dolfinx.costs.effort import EffortTerm
from bcp_dolfinx.costs.misfit import Misfit
from bcp_dolfinx.parallel.series import Pool, Series
from bcp_dolfinx.pde.stability import Stability
from bcp_dolfinx.pde.sweeps import Flow, Sweeps
from bcp_dolfinx.pde.trajectory import Trajectory


@dataclass(frozen=True)
class Evaluation:
    control: Series
    cost: float
    parts: dict[str, float]
    stable: bool
    states: Trajectory


class ReducedObjective:
    """Controls are primal series. Derivatives are dual ones, which pair with them by `dots`.

    Every method is collective.
    """

    def __init__(
        self,
        space: ControlSpace,
        sweeps: Sweeps,
        efforts: Sequence[EffortTerm],
        misfits: Sequence[Misfit],
        stability: Stability,
        pool: Pool,
        metric: Callable[[Series], Series] | None,
    ) -> None:
        self.space, self.sweeps, self.stability, self.pool = space, sweeps, stability, pool
        self.efforts, self.misfits, self.metric = efforts, misfits, metric
        self.blow_ups = 0
        self._timeline, self._sum = sweeps.timeline, sweeps.grid.ranks.sum

    def flow(self, control: Series) -> Flow:
        velocity, row_of = self.space.velocity, self._timeline.row_of
        return lambda step: velocity(control.row(row_of(step)))

    @np.errstate(all="ignore")  # a trial step may blow up
    def evaluate(self, control: Series) -> Evaluation:
        totals = np.zeros(len(self.misfits) + 1)

        def visit(segment: range, y: Floats) -> None:
            values = [term.value(segment, y) for term in self.misfits]
            totals[:] += [*values, self.stability.exceeds_bound(y)]

        states = self.sweeps.state(self.flow(control), visit)
        *values, suspect = self._sum([*self._effort_values(control), *totals]).tolist()
        names = [term.name for term in self.efforts] + [term.name for term in self.misfits]
        cost = sum(values)
        stable = math.isfinite(cost) and not (
            suspect and self.stability.can_blow_up(self.flow(control))
        )
        self.blow_ups += not stable
        return Evaluation(control, cost, dict(zip(names, values, strict=True)), stable, states)

    def gradient(self, point: Evaluation) -> tuple[Series, Series]:
        """The projected L² gradient g, and its dual."""
        dual = self._pull_back(point, point.control, point.states, linearised=False)
        # A warm start keeps a multiplier for every interval, which a tight budget cannot afford.
        primal = self.riesz(dual, warm=self.pool.in_memory is None)
        return primal, self.lower(primal, dual)

    def curvature(self, point: Evaluation, w: Series) -> float:
        """w·H w for the Gauss-Newton Hessian H: the denominator of the paper's step."""
        values: list[float] = []

        def visit(segment: range, z: Floats) -> None:
            values.extend(term.value(segment, z, linearised=True) for term in self.misfits)

        self.sweeps.sensitivity(self.flow(point.control), point.states, self.flow(w), visit)
        return 2 * float(self._sum(sum(self._effort_values(w)) + sum(values)))

    def gauss_newton(self, point: Evaluation, w: Series) -> Series:
        """H w as a dual series."""
        flows = self.flow(point.control), point.states, self.flow(w)
        z = self.sweeps.sensitivity(*flows, lambda segment, z: None)
        return self._pull_back(point, w, z, linearised=True)

    def adjoint(
        self, point: Evaluation, values: Trajectory, *, linearised: bool = False
    ) -> Iterator[tuple[range, Floats]]:
        """The adjoint that the misfit of `values` drives, segment by segment from the last."""

        def prepare(segment: range, p: Floats) -> None:
            for term in self.misfits:
                factor = 1 / self._timeline.dt
                term.add_derivative(segment, values[segment], factor, p, linearised=linearised)

        return self.sweeps.adjoint(self.flow(point.control), prepare)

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

    def _pull_back(
        self, point: Evaluation, v: Series, values: Trajectory, linearised: bool
    ) -> Series:
        """The derivative of the efforts at v, plus that of the misfits through the adjoint."""
        dual, scheme = self.pool.empty(), self.sweeps.scheme
        products = [term.products(v) for term in self.efforts]
        for rows, first, *others in zip(dual.blocks(), *products, strict=True):
            dual.write(rows, sum(others, first))

        for segment, p in self.adjoint(point, values, linearised=linearised):
            y = point.states[segment]
            for index, step in enumerate(segment):
                advected = scheme.advected(y[index], y[index + 1])
                row = self._timeline.row_of(step)
                with dual.edit(slice(row, row + 1)) as out, self.space.adding_to(out[0]) as nodal:
                    scheme.advection.add_pairing(advected, p[index + 1], -self._timeline.dt, nodal)
        return dual
