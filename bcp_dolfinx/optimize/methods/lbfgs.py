"""L-BFGS on a scaled preconditioner, within any constraints.

The pairs model the Lagrangian. A step minimises that model under the linearised constraints, and is
then bent back onto them, so every iterate is feasible and the cost itself judges the step. Without
constraints this is the plain method, with one application of the preconditioner a step.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.optimize.methods.cg import linearised_step
from bcp_dolfinx.optimize.methods.interfaces import (
    FirstStep,
    Iterate,
    Memory,
    Objective,
    Preconditioner,
    Proposal,
    Vector,
    pair,
)
from bcp_dolfinx.optimize.methods.pairs import Pairs
from bcp_dolfinx.optimize.methods.quadratic import Model, Polyhedron, Region, Step, minimiser


@dataclass(frozen=True)
class Plan:
    """The quadratic program at an iterate, and its answer."""

    at: Iterate
    model: Model
    step: Step
    slope: float
    stationarity: float
    """The norm of the Lagrangian's gradient and the complementarity, over that of the cost's."""
    may_extend: bool


@dataclass(frozen=True, kw_only=True)
class _Arc(Proposal):
    retract: Callable[[Vector], Vector]
    bend: Vector = None
    """Keeps the constraints that bind at zero to second order, so that full steps succeed."""
    drift: float = 0.0
    """The part of the derivative along `direction` that only rounding has left across them."""
    following: float = 0.0
    """To follow the constraints costs their multipliers times their terms of second order."""

    def control_at(self, objective: Objective, start: Vector, step: float) -> Vector:
        terms = [(1.0, start), (-step, self.direction), (-step * min(step, 1), self.bend)]
        return self.retract(objective.combine(*terms[: 2 if self.bend is None else 3]))

    def slope_at(self, objective: Objective, new: Iterate, step: float) -> float:
        return super().slope_at(objective, new, step) - self.drift - 2 * step * self.following


class Lbfgs:
    """`unit` of a cost is the inverse slope of the function of it that the pairs model.

    To model its logarithm, it is the cost itself.
    """

    def __init__(
        self,
        objective: Objective,
        preconditioner: Preconditioner,
        pairs: int,
        first_step: FirstStep = linearised_step,
        region: Region | None = None,
        polyhedron: Polyhedron | None = None,
        unit: Callable[[float], float] = lambda cost: 1.0,
    ) -> None:
        self._objective, self._preconditioner, self._unit = objective, preconditioner, unit
        self._pairs, self._first_step = Pairs(pairs), first_step
        self._region, self._polyhedron = region, polyhedron
        self._is_free = region is None and polyhedron is None
        self._plan: Plan | None = None

    def plan(self, current: Iterate) -> Plan:
        if self._plan is None or self._plan.at is not current:
            self._plan = self._solve(current, self._linearise(current))
        return self._plan

    def propose(self, current: Iterate) -> Proposal:
        if self._preconditioner.adapt(current):
            self._clear()
        objective, plan = self._objective, self.plan(current)
        model, step = plan.model, plan.step
        if self._is_free and not self._pairs:
            return Proposal(model.gradient, plan.slope / (model.scale or 1), model.scale, True)
        terms = zip(step.weights.tolist(), model.vectors, strict=True)
        direction = objective.combine(*terms, (model.scale, model.gradient))
        if self._is_free:
            return Proposal(direction, plan.slope, 1.0, True)
        if self._polyhedron is not None and step.end is not None:
            entries = self._polyhedron.entries
            entries(direction)[:] = entries(model.control) - step.end
        arc = _Arc(direction, plan.slope, 1.0, plan.may_extend, retract=self._retract)
        if self._region is None or (constraints := model.constraints) is None:
            return arc
        constraints.add(model.scale * step.multipliers, direction)
        return replace(
            arc,
            bend=constraints.correction(direction, step.multipliers),
            drift=float(-step.multipliers @ (constraints.along([direction])[:, 0] + model.room)),
            following=float(step.multipliers @ self._region.curvatures(direction)),
        )

    def learn(self, old: Iterate, new: Iterate, proposal: Proposal, step: float) -> None:
        objective, plan, count = self._objective, self.plan(old), len(self._pairs)
        before, after, weights = plan.model, self._linearise(new, False), plan.step.multipliers
        s = None if proposal.direction is before.gradient else proposal.direction
        if self._is_free:
            s = objective.combine((-step, proposal.direction), out=s)
        else:
            s = objective.combine((1.0, after.control), (-1.0, before.control), out=s)

        late, early = (1 / self._unit(one.cost) for one in (new, old))
        ratio = early / late  # of the new multipliers to the old
        if ratio != 1:
            ends = [_paired(objective, *one, [s]) for one in ((new, after), (old, before))]
            slopes = [(g + r * weights @ a)[0] for (g, a), r in zip(ends, (ratio, 1), strict=True)]
            if late * slopes[0] <= early * slopes[1]:  # the logarithm is concave here
                early, ratio = late, 1.0
        z = objective.combine((late, after.gradient), (-early, before.gradient))
        if before.constraints is not None and after.constraints is not None:
            before.constraints.add(-early * weights, after.constraints.add(early * weights, z))
        normal = self._remove_normal(after.control, s, z)

        joined = self._pairs.joined_by(s, z)
        products, along = _paired(objective, new, after, [*joined, after.gradient])
        of_new = _paired(objective, old, before, [s, z])
        earlier = np.insert(
            before.products + weights @ before.along[:, :-1],
            [count, 2 * count],
            of_new[0] + weights @ of_new[1],
        )
        change = late * (products + ratio * weights @ along)[:-1] - early * earlier
        if self._polyhedron is not None:
            entries = self._polyhedron.entries
            change -= self._polyhedron.total([normal @ entries(one) for one in joined])
        kept = self._pairs.add(s, z, change, early * step * proposal.slope)
        after = replace(after, products=products[kept], along=along[:, [*kept, -1]])
        self._plan = self._solve(new, after, float(products[-1]))

    def forget(self) -> bool:
        had_pairs = bool(self._pairs)
        self._clear()
        return had_pairs or self._preconditioner.give_up()

    def save(self) -> Memory:
        return self._pairs.save(self._preconditioner.save())

    def restore(self, memory: Memory) -> None:
        self._plan = None
        if self._preconditioner.restore(memory):
            self._pairs.restore(memory)

    def _clear(self) -> None:
        self._pairs.clear()
        self._plan = None

    def _retract(self, control: Vector) -> Vector:
        if self._polyhedron is not None:
            self._polyhedron.retract(control)
        return control if self._region is None else self._region.retract(control)

    def _remove_normal(self, control: Vector, s: Vector, z: Vector) -> Floats:
        """What stays at its bounds is no part of the problem. Returns the dual of what z lost."""
        if (polyhedron := self._polyhedron) is None:
            return np.zeros(0)
        face = polyhedron.face(polyhedron.entries(control), polyhedron.entries(s))
        polyhedron.entries(z)[:] -= (normal := face.normal(polyhedron.entries(z)))
        return polyhedron.lower(normal)

    def _linearise(self, current: Iterate, with_pairs: bool = True) -> Model:
        control, gradient = current.point.control, self._preconditioner.of_derivative(current)
        constraints = None if self._region is None else self._region.linearised(control)
        model = Model(control, gradient, [], 0.0, _NONE, np.zeros(0), constraints, _NONE)
        if not with_pairs:
            return model
        products, along = _paired(self._objective, current, model, [*self._pairs.vectors, gradient])
        return replace(model, products=products[:-1], along=along)

    def _solve(self, current: Iterate, model: Model, full: float | None = None) -> Plan:
        objective, pairs, polyhedron = self._objective, self._pairs, self._polyhedron
        full = pair(objective, current.derivative, model.gradient) if full is None else full
        if pairs:
            unit, may_extend = self._unit(current.cost), True
            scale, small = pairs.scale / unit, pairs.weights(np.eye(2 * len(pairs))) / unit
        else:
            first = self._first_step(objective, current, model.gradient)
            scale, small, may_extend = first.step, _NONE, first.may_extend
        model = replace(model, vectors=pairs.vectors, scale=scale, small=small)
        step = minimiser(model, polyhedron if scale else None)
        if not step.is_exact and pairs:
            pairs.clear()
            model = replace(model, products=np.zeros(0), along=model.along[:, -1:])
            return self._solve(current, model, full)
        square, approach = (full, 0.0) if self._is_free else self._residuals(current, model, step)
        slope = scale * square + float(step.products @ step.weights) + approach
        stationarity = math.sqrt((square + approach / scale) / full) if scale and full > 0 else 0.0
        return Plan(current, model, step, slope, stationarity, may_extend)

    def _residuals(self, current: Iterate, model: Model, step: Step) -> tuple[float, float]:
        """The square of the Lagrangian's gradient, and what reaching the constraints gains."""
        objective, polyhedron = self._objective, self._polyhedron
        primal, dual = (objective.combine((1.0, v)) for v in (model.gradient, current.derivative))
        approach = float(step.multipliers @ model.room)
        if model.constraints is not None:
            model.constraints.add(step.multipliers, primal)
            model.constraints.add_dual(step.multipliers, dual)
        if polyhedron is not None and step.normal is not None and step.end is not None:
            polyhedron.entries(primal)[:] += step.normal
            polyhedron.entries(dual)[:] += (force := polyhedron.lower(step.normal))
            gain = force @ (step.end - polyhedron.entries(model.control))
            approach += max(float(polyhedron.total([gain])[0]), 0.0)
        return max(pair(objective, dual, primal), 0.0), approach


_NONE = np.zeros((0, 0))


def _paired(
    objective: Objective, at: Iterate, model: Model, vectors: list[Vector]
) -> tuple[Floats, Floats]:
    """The derivatives of the cost and of the constraints along some vectors."""
    products = objective.dots(at.derivative, vectors)
    if model.constraints is None:
        return products, np.zeros((0, len(vectors)))
    return products, model.constraints.along(vectors)
