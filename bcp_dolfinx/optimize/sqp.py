"""L-BFGS inside a convex region: sequential quadratic programming with feasible iterates.

The pairs model the Lagrangian. A step minimises that model under the linearised constraints, and
is then bent back into the region, so the cost itself judges it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.optimize.complementarity import UpdatedMatrix, multipliers
from bcp_dolfinx.optimize.interfaces import (
    FirstStep,
    Iterate,
    Memory,
    Objective,
    Proposal,
    Vector,
    pair,
)
from bcp_dolfinx.optimize.pairs import Pairs

_ROUNDING = 1e-12


class Tangents(Protocol):
    """The constraints c ≤ 0 at a point, each of about unit size, with their gradients."""

    @property
    def values(self) -> Floats: ...
    @property
    def gram(self) -> sp.csr_array:
        """The inner products of the gradients."""

    def along(self, primals: Sequence[Vector]) -> Floats:
        """The derivative of each constraint along each vector, one column to a vector."""

    def add(self, weights: Floats, out: Vector) -> Vector:
        """Add this combination of the gradients to `out`, and return that."""


class Region(Protocol):
    """With the inner product in which the objective takes its gradients."""

    def lower(self, primal: Vector) -> Vector:
        """The dual vector that takes that product with `primal`."""

    def tangents(self, control: Vector) -> Tangents: ...

    def curvatures(self, direction: Vector) -> Floats:
        """The term of second order in each constraint, along a direction."""

    def retract(self, control: Vector) -> Vector:
        """Move a control into the region, in place, and return it."""


@dataclass(frozen=True)
class Plan:
    """The quadratic program's answer at an iterate."""

    at: Iterate
    gradient: Vector
    tangents: Tangents
    multipliers: Floats
    norm: float
    """Of the Lagrangian's gradient and the complementarity: zero only at a stationary point."""
    slope: float
    scale: float
    weights: Floats
    """The direction is `scale` times the Lagrangian's gradient, plus these of the pairs."""
    may_extend: bool


@dataclass(frozen=True, kw_only=True)
class _Arc(Proposal):
    region: Region
    plan: Plan
    bend: Vector
    """Keeps the constraints that bind at zero to second order, so that full steps succeed."""
    drift: float
    """The part of the derivative along `direction` that only rounding has left across them."""

    def control_at(self, objective: Objective, start: Vector, step: float) -> Vector:
        terms = (1.0, start), (-step, self.direction), (-step * min(step, 1), self.bend)
        return self.region.retract(objective.combine(*terms))

    def slope_at(self, objective: Objective, new: Iterate, step: float) -> float:
        # To follow the constraints costs their multipliers times their second-order terms.
        following = self.plan.multipliers @ self.region.curvatures(self.direction)
        return (
            pair(objective, new.derivative, self.direction)
            - self.drift
            - 2 * step * float(following)
        )


class Sqp:
    def __init__(
        self, objective: Objective, region: Region, pairs: int, first_step: FirstStep
    ) -> None:
        self._objective, self._region = objective, region
        self._pairs, self._first_step = Pairs(pairs), first_step
        self._plan: Plan | None = None

    def plan(self, current: Iterate) -> Plan:
        if self._plan is None or self._plan.at is not current:
            same = self._plan is not None and self._plan.at.point.control is current.point.control
            self._plan = self._solve(current, self._plan.tangents if self._plan and same else None)
        return self._plan

    def propose(self, current: Iterate) -> Proposal:
        objective, plan = self._objective, self.plan(current)
        terms = zip(plan.weights.tolist(), self._pairs.vectors, strict=True)
        direction = objective.combine((plan.scale, plan.gradient), *terms)
        plan.tangents.add(plan.scale * plan.multipliers, direction)

        gram, binding = plan.tangents.gram, np.flatnonzero(plan.multipliers)
        back = _plain(gram).solve(binding, self._region.curvatures(direction))
        bent, length = back @ (gram @ back), self._square(direction)
        back *= math.sqrt(length / (4 * bent)) if 4 * bent > length else 1
        bend = plan.tangents.add(back, objective.combine((0.0, direction)))
        drift = -plan.multipliers @ (plan.tangents.along([direction])[:, 0] + _room(plan.tangents))
        line = direction, plan.slope, 1.0, plan.may_extend
        return _Arc(*line, region=self._region, plan=plan, bend=bend, drift=float(drift))

    def learn(self, old: Iterate, new: Iterate, proposal: Proposal, step: float) -> None:
        objective, plan = self._objective, self.plan(old)
        gradient, tangents = new.steepest(), self._region.tangents(new.point.control)
        z = objective.combine((1.0, gradient), (-1.0, plan.gradient))
        plan.tangents.add(-plan.multipliers, tangents.add(plan.multipliers, z))
        controls = (1.0, new.point.control), (-1.0, old.point.control)
        s = objective.combine(*controls, out=proposal.direction)
        products = objective.dots(self._region.lower(z), self._pairs.joined_by(s, z))
        self._pairs.add(s, z, products, step * proposal.slope)
        self._plan = self._solve(new, tangents, gradient)

    def forget(self) -> bool:
        had_pairs = bool(self._pairs)
        if had_pairs and (plan := self._plan) is not None:
            self._pairs.clear()
            self._plan = self._solve(plan.at, plan.tangents, plan.gradient)
        return had_pairs

    def save(self) -> Memory:
        return self._pairs.save(Memory())

    def restore(self, memory: Memory) -> None:
        self._pairs.restore(memory)
        self._plan = None

    def _solve(self, current: Iterate, tangents: Tangents | None, gradient: Vector = None) -> Plan:
        objective, pairs = self._objective, self._pairs
        gradient = current.steepest() if gradient is None else gradient
        tangents = tangents or self._region.tangents(current.point.control)
        if pairs:
            scale, small, may_extend = pairs.scale, pairs.weights(np.eye(2 * len(pairs))), True
        else:
            first = self._first_step(objective, current, gradient)
            scale, small, may_extend = first.step, np.zeros((0, 0)), first.may_extend
        along, room = tangents.along([*pairs.vectors, gradient]), _room(tangents)
        wide, products = along[:, :-1], objective.dots(current.derivative, pairs.vectors)
        b = room + scale * along[:, -1] + wide @ (small @ products)
        found = multipliers(UpdatedMatrix(scale * tangents.gram, wide, small), b, room == 0)

        square = self._square(tangents.add(found, objective.combine((1.0, gradient))))
        products, approach = products + found @ wide, float(found @ room)
        weights = small @ products
        slope = scale * square + float(products @ weights) + approach
        norm = math.sqrt(square + approach / scale) if scale else 0.0
        return Plan(current, gradient, tangents, found, norm, slope, scale, weights, may_extend)

    def _square(self, primal: Vector) -> float:
        return max(pair(self._objective, self._region.lower(primal), primal), 0.0)


def _room(tangents: Tangents) -> Floats:
    """Rounding here would pass for a gradient as large as its square root."""
    return np.where(tangents.values < -_ROUNDING, -tangents.values, 0.0)


def _plain(matrix: sp.csr_array) -> UpdatedMatrix:
    return UpdatedMatrix(matrix, np.zeros((matrix.shape[0], 0)), np.zeros((0, 0)))
