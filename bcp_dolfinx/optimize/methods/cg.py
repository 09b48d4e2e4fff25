"""The paper's outer conjugate gradient method. DI, DII and DIV are the loop's own steps."""

from bcp_dolfinx.optimize.methods.interfaces import (
    Iterate,
    Memory,
    Objective,
    Proposal,
    Vector,
    pair,
)


def linearised_step(objective: Objective, current: Iterate, direction: Vector) -> Proposal:
    """DIII: the step that would be exact if the state were linear in the control."""
    slope = pair(objective, current.derivative, direction)
    step = slope / abs(objective.curvature(current.point, direction)) if slope > 0 else 0.0
    return Proposal(direction, slope, step)


class ConjugateGradient:
    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._direction: Vector = None
        self._square = 0.0
        self._was_conjugate = False

    def propose(self, current: Iterate) -> Proposal:
        objective, direction = self._objective, current.steepest()
        square = pair(objective, current.derivative, direction)
        if self._direction is not None:  # DV
            beta = square / self._square
            objective.combine((1.0, direction), (beta, self._direction), out=direction)
        self._square = square
        self._was_conjugate, self._direction = self._direction is not None, None
        return linearised_step(objective, current, direction)

    def learn(self, old: Iterate, new: Iterate, proposal: Proposal, step: float) -> None:
        self._direction = proposal.direction

    def forget(self) -> bool:
        return self._was_conjugate

    def save(self) -> Memory:
        if self._direction is None:
            return Memory()
        return Memory({"square": self._square}, {"direction": self._direction})

    def restore(self, memory: Memory) -> None:
        self._direction = memory.vectors.get("direction")
        self._square = memory.values.get("square", 0.0)
