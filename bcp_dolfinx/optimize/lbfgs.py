"""L-BFGS with a scaled preconditioner as its initial inverse Hessian, applied once a step."""

from dataclasses import replace

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.optimize.cg import linearised_step
from bcp_dolfinx.optimize.interfaces import (
    FirstStep,
    Iterate,
    Memory,
    Objective,
    Preconditioner,
    Proposal,
    Vector,
)
from bcp_dolfinx.optimize.pairs import Pairs


class Lbfgs:
    _gradient: Vector
    """The preconditioned current derivative, once it is known."""
    _products: Floats
    """The current derivative paired with each of `_vectors`."""

    def __init__(
        self,
        objective: Objective,
        preconditioner: Preconditioner,
        pairs: int,
        first_step: FirstStep = linearised_step,
    ) -> None:
        self._objective, self._preconditioner = objective, preconditioner
        self._pairs, self._first_step = Pairs(pairs), first_step
        self._clear()

    def propose(self, current: Iterate) -> Proposal:
        objective, pairs = self._objective, self._pairs
        if self._preconditioner.adapt(current):
            self._clear()
        if self._gradient is None:
            self._gradient = self._preconditioner.of_derivative(current)
            self._products = objective.dots(current.derivative, self._vectors())
        if not pairs:
            return replace(self._first_step(objective, current, self._gradient), may_extend=True)
        weights = np.append(pairs.weights(self._products[:-1]), pairs.scale)
        direction = objective.combine(*zip(weights.tolist(), self._vectors(), strict=True))
        return Proposal(direction, float(weights @ self._products), 1.0, may_extend=True)

    def learn(self, old: Iterate, new: Iterate, proposal: Proposal, step: float) -> None:
        objective, count = self._objective, len(self._pairs)
        gradient = self._preconditioner.of_derivative(new)
        z = objective.combine((1.0, gradient), (-1.0, self._gradient))
        s = objective.combine((-step, proposal.direction), out=proposal.direction)
        products = objective.dots(new.derivative, [*self._pairs.joined_by(s, z), gradient])
        before = np.insert(
            self._products[:-1], [count, 2 * count], objective.dots(old.derivative, [s, z])
        )
        kept = self._pairs.add(s, z, products[:-1] - before, step * proposal.slope)
        self._gradient, self._products = gradient, products[[*kept, -1]]

    def forget(self) -> bool:
        had_pairs = bool(self._pairs)
        self._clear()
        return had_pairs or self._preconditioner.give_up()

    def save(self) -> Memory:
        return self._pairs.save(self._preconditioner.save())

    def restore(self, memory: Memory) -> None:
        if self._preconditioner.restore(memory):
            self._pairs.restore(memory)

    def _vectors(self) -> list[Vector]:
        return [*self._pairs.vectors, self._gradient]

    def _clear(self) -> None:
        self._pairs.clear()
        self._gradient, self._products = None, np.zeros(0)
