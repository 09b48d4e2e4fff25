"""L-BFGS with a scaled preconditioner as its initial inverse Hessian.

In the compact form of Byrd, Nocedal and Schnabel, a change y of the derivative is needed only
through z = P⁻¹y and inner products. So a pair is two vectors, and an iteration applies the
preconditioner once.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.optimize.cg import linearised_step
from bcp_dolfinx.optimize.interfaces import (
    Iterate,
    Memory,
    Objective,
    Preconditioner,
    Proposal,
    Vector,
)


class Lbfgs:
    _s: list[Vector]
    _z: list[Vector]
    _s_y: Floats
    """s_i·y_j for i ≤ j."""
    _z_y: Floats
    _gradient: Vector
    """The preconditioned current derivative, once it is known."""
    _products: Floats
    """The current derivative paired with each of `_vectors`."""

    def __init__(self, objective: Objective, preconditioner: Preconditioner, pairs: int) -> None:
        self._objective, self._preconditioner, self._capacity = objective, preconditioner, pairs
        self._clear()

    def propose(self, current: Iterate) -> Proposal:
        objective = self._objective
        if self._preconditioner.adapt(current):
            self._clear()
        if self._gradient is None:
            self._gradient = self._preconditioner.of_derivative(current)
            self._products = objective.dots(current.derivative, self._vectors())
        if not self._s:
            return replace(linearised_step(objective, current, self._gradient), may_extend=True)

        count = len(self._s)
        s_g, z_g = self._products[:count], self._products[count:-1]
        scale = self._s_y[-1, -1] / self._z_y[-1, -1]
        b = solve_triangular(self._s_y, s_g)
        middle = np.diag(self._s_y) * b + scale * (self._z_y @ b - z_g)
        a = solve_triangular(self._s_y, middle, trans="T")
        weights = np.concatenate([a, -scale * b, [scale]])
        direction = objective.combine(*zip(weights.tolist(), self._vectors(), strict=True))
        return Proposal(direction, float(weights @ self._products), 1.0, may_extend=True)

    def learn(self, old: Iterate, new: Iterate, proposal: Proposal, step: float) -> None:
        objective, count = self._objective, len(self._s)
        gradient = self._preconditioner.of_derivative(new)
        z = objective.combine((1.0, gradient), (-1.0, self._gradient))
        s = objective.combine((-step, proposal.direction), out=proposal.direction)
        vectors = [*self._s, s, *self._z, z]
        products = objective.dots(new.derivative, [*vectors, gradient])
        before = np.insert(
            self._products[:-1], [count, 2 * count], objective.dots(old.derivative, [s, z])
        )
        s_y, z_y = np.split(products[:-1] - before, 2)

        kept = np.arange(count + 1)
        # A pair without positive curvature would make the inverse Hessian indefinite.
        usable = s_y[-1] > 1e-8 * step * proposal.slope and z_y[-1] > 0
        kept = kept[-self._capacity :] if usable else kept[:-1]
        self._s_y, self._z_y = np.pad(self._s_y, (0, 1)), np.pad(self._z_y, (0, 1))
        self._s_y[:, -1] = s_y
        self._z_y[:, -1] = self._z_y[-1] = z_y
        self._s_y, self._z_y = self._s_y[np.ix_(kept, kept)], self._z_y[np.ix_(kept, kept)]
        self._s = [vectors[i] for i in kept]
        self._z = [vectors[count + 1 + i] for i in kept]
        self._gradient = gradient
        self._products = products[[*kept, *(count + 1 + kept), -1]]

    def forget(self) -> bool:
        had_pairs = bool(self._s)
        self._clear()
        return had_pairs or self._preconditioner.give_up()

    def save(self) -> Memory:
        memory = self._preconditioner.save()
        memory.values |= {"s_y": self._s_y.tolist(), "z_y": self._z_y.tolist()}
        for i, (s, z) in enumerate(zip(self._s, self._z, strict=True)):
            memory.vectors |= {f"s{i}": s, f"z{i}": z}
        return memory

    def restore(self, memory: Memory) -> None:
        count = len(memory.values["s_y"])
        if self._preconditioner.restore(memory) and count:
            kept = range(count)[-self._capacity :]
            self._s = [memory.vectors[f"s{i}"] for i in kept]
            self._z = [memory.vectors[f"z{i}"] for i in kept]
            self._s_y = np.array(memory.values["s_y"])[np.ix_(kept, kept)]
            self._z_y = np.array(memory.values["z_y"])[np.ix_(kept, kept)]

    def _vectors(self) -> list[Vector]:
        return [*self._s, *self._z, self._gradient]

    def _clear(self) -> None:
        self._s, self._z, self._gradient = [], [], None
        self._s_y, self._z_y, self._products = np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0)
