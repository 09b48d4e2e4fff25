"""Gauss-Newton, with each system solved by preconditioned CG only as far as it pays."""

import math

from bcp_dolfinx.optimize.methods.interfaces import (
    Iterate,
    Memory,
    Objective,
    Preconditioner,
    Proposal,
    pair,
)

_LOOSEST, _TIGHTEST = 0.5, 0.03
_MOST_PRODUCTS = 50


class GaussNewton:
    """Steihaug's trust region, in the preconditioner's norm, cuts the inner iteration short."""

    def __init__(self, objective: Objective, preconditioner: Preconditioner) -> None:
        self._objective, self._preconditioner = objective, preconditioner
        self._forcing, self._radius = _LOOSEST, math.inf
        self._length = 0.0

    def propose(self, current: Iterate) -> Proposal:
        objective, precondition = self._objective, self._preconditioner
        if precondition.adapt(current):
            self._radius = math.inf
        search = precondition.of_derivative(current)
        residual = objective.combine((1.0, current.derivative))
        solution = objective.combine((0.0, search))
        square = first_square = pair(objective, residual, search)
        # Squared norms of the solution and the search direction, and their inner product.
        length, reach, overlap = 0.0, square, 0.0

        for _ in range(_MOST_PRODUCTS):
            product = objective.gauss_newton(current.point, search)
            curvature = pair(objective, product, search)
            if not curvature > 0:
                break
            step = square / curvature
            objective.combine((1.0, solution), (step, search), out=solution)
            length += 2 * step * overlap + step**2 * reach
            if length >= self._radius**2:
                break
            objective.combine((1.0, residual), (-step, product), out=residual)
            del product
            preconditioned = precondition(residual)
            previous, square = square, pair(objective, residual, preconditioned)
            if square <= self._forcing**2 * first_square:
                break
            beta = square / previous
            objective.combine((beta, search), (1.0, preconditioned), out=search)
            del preconditioned
            overlap, reach = beta * (overlap + step * reach), square + beta**2 * reach

        self._length = math.sqrt(length)
        return Proposal(solution, pair(objective, current.derivative, solution), 1.0)

    def learn(self, old: Iterate, new: Iterate, proposal: Proposal, step: float) -> None:
        # The share of the slope that is left tells how wrong the model was, without the
        # rounding that a difference of costs would have.
        left = pair(self._objective, new.derivative, proposal.direction) / proposal.slope
        error = 1.0 if step < 1 else abs(left)
        self._forcing = min(max(error, self._forcing**2, _TIGHTEST), _LOOSEST)
        if step < 1:
            self._radius = step * self._length
        elif error < 0.5:
            self._radius = max(self._radius, 3 * self._length)

    def forget(self) -> bool:
        return self._preconditioner.give_up()

    def save(self) -> Memory:
        memory = self._preconditioner.save()
        radius = self._radius if math.isfinite(self._radius) else None
        memory.values |= {"forcing": self._forcing, "radius": radius}
        return memory

    def restore(self, memory: Memory) -> None:
        self._forcing = memory.values["forcing"]
        if self._preconditioner.restore(memory):
            self._radius = memory.values["radius"] or math.inf
