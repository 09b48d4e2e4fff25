"""The top speed, a constraint at every node, as an augmented Lagrangian.

Clipping the nodes that are too fast would spoil the divergence. The multiplier of a node is a
vector μ, and becomes the part of μ + ρ u that lies outside the ball of radius ρ times the limit.
"""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.unknowns import Unknowns
from bcp_dolfinx.optimize.constraints.penalty import (
    MOST_STEPS,
    QUICK_STEPS,
    Penalty,
    Residuals,
    Rounds,
)
from bcp_dolfinx.optimize.constraints.sparse import packed, unpack
from bcp_dolfinx.optimize.constraints.speeds import Speeds
from bcp_dolfinx.optimize.methods.interfaces import Memory
from bcp_dolfinx.optimize.methods.quadratic import ACTIVE
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.runtime.series import Series

# ρ is at least this many times the cost's sensitivity to the flow, over the square of the limit.
_LEAST_PARAMETER = 3.0
# An excess that ends the first round at once, since its ρ was only a guess.
_ASTRAY = 0.5


class TopSpeed(Penalty):
    def __init__(self, speeds: Speeds) -> None:
        self._speeds, self.limit, self.rounds = speeds, speeds.limits["top_speed"], Rounds()
        self.parameter = 1.0
        """ρ: the penalty is half this, times the mean square of the excess speed."""
        # Row sums would be no weights: with quadratic elements they vanish at the vertices.
        sizes = speeds.operators.fluid_mass.diagonal()
        self._nodes = sizes / speeds.rows.grid.sum_in_space(sizes.sum())
        self._intervals = speeds.rows.shares[speeds.rows.mine]
        self._multipliers = speeds.velocities.zeros()

    def value(self, point: Evaluation) -> float:
        return self.of_control(point.control)

    def of_control(self, control: Series) -> float:
        total = sum(weights @ np.vecdot(new, new) for _, weights, new in self._updated(control))
        return float(self._speeds.rows.grid.ranks.sum(total)) / (2 * self.parameter)

    def add_derivative(self, control: Series, dual: Series) -> None:
        space = self._speeds.space
        for row, weights, new in self._updated(control):
            with dual.edit(slice(row, row + 1)) as out, space.adding_to(out[0]) as nodal:
                nodal += (weights[:, None] * new).ravel()

    def residuals(self, point: Evaluation) -> Residuals:
        totals = np.zeros(3)
        for row, weights, new in self._updated(point.control):
            old = self._multipliers.row(row).reshape(new.shape)
            squares = np.vecdot([new, new - old, new - old], [new, new - old, new + old])
            totals += np.array([np.sqrt(squares[0]), *squares[1:]]) @ weights
        force, *changes = self._speeds.rows.grid.ranks.sum(totals).tolist()
        gap, cost_change = (total / (2 * self.parameter) for total in changes)
        excess, prices = self.excess(point.control), {"top_speed": 0.0 - force}
        return Residuals(excess <= ACTIVE, excess, gap, cost_change, force * self.limit, prices)

    def excess(self, control: Series) -> float:
        return self._speeds.value("top_speed", control) / self.limit - 1

    def least_parameter(self, sensitivity: float) -> float:
        return _LEAST_PARAMETER * sensitivity / self.limit**2

    def is_round_over(self, residuals: Residuals, decrease: float) -> bool:
        is_astray = self.rounds.residual is None and residuals.violation > _ASTRAY
        return super().is_round_over(residuals, decrease) or (is_astray and bool(residuals.gap))

    def update(self, point: Evaluation, residuals: Residuals, sensitivity: float) -> None:
        """Too large a ρ freezes the search, so it is steered by the steps that a round needs."""
        for row, _, new in self._updated(point.control):
            self._multipliers.write(slice(row, row + 1), new.ravel())
        ended, self.rounds = self.rounds, Rounds(0, residual := residuals.gap / self.parameter)
        is_slow = ended.residual is not None and residual > ended.residual / 4
        if ended.steps >= MOST_STEPS:
            self.parameter /= 2
        elif is_slow and ended.steps <= QUICK_STEPS:
            self.parameter *= 2
        # A start near a saddle promises far less than the flow then turns out to gain.
        self.parameter = max(self.parameter, self.least_parameter(sensitivity))

    def save(self, memory: Memory) -> None:
        memory.values |= {"stiffness": self.parameter, "rounds": asdict(self.rounds)}
        if self._speeds.space.is_nodal:
            memory.vectors["multipliers"] = self._multipliers
        else:
            memory.arrays["multipliers"] = packed(self._multipliers, *self._layout)

    def restore(self, memory: Memory) -> None:
        self.parameter = memory.values.get("stiffness", 1.0)
        self.rounds = Rounds(**memory.values.get("rounds", {}))
        self._multipliers = memory.vectors.get("multipliers", self._multipliers)
        if "multipliers" in memory.arrays:
            unpack(memory.arrays["multipliers"], self._multipliers, *self._layout)

    @property
    def _layout(self) -> tuple[int, Unknowns]:
        operators = self._speeds.operators
        return self._speeds.rows.mine.start, operators.unknowns.vector(operators.dimension)

    def _updated(self, control: Series) -> Iterator[tuple[int, Floats, Floats]]:
        """For each row, its nodes' weights and their next multipliers."""
        for row, share in enumerate(self._intervals):
            velocity = self._speeds.space.velocity(control.row(row))
            wanted = self.parameter * velocity + self._multipliers.row(row)
            wanted = wanted.reshape(len(self._nodes), -1)
            sizes, allowed = np.sqrt(np.vecdot(wanted, wanted)), self.parameter * self.limit
            yield row, share * self._nodes, wanted * (1 - allowed / sizes.clip(allowed))[:, None]
