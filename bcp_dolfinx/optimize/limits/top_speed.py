"""The top speed, a constraint at every node, as an augmented Lagrangian.

Clipping the nodes that are too fast would spoil the divergence, so they are pushed back instead.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.optimize.limits.speeds import Speeds
from bcp_dolfinx.runtime.series import Series


class Survey(NamedTuple):
    excess: float
    """Of the top speed, as a fraction of its limit."""
    price: float
    gap: float
    """What an update of the multipliers would add to the merit."""
    debt: float
    """About how much more the best control that keeps the limit costs."""


class TopSpeed:
    """All methods are collective."""

    def __init__(self, speeds: Speeds, stiffness: float, multipliers: Series | None = None) -> None:
        self._speeds, self.limit = speeds, speeds.limits["top_speed"]
        self.stiffness = stiffness
        """The penalty is half this, times the mean square of the excess speed."""
        # Row sums would be no weights: with quadratic elements they vanish at the vertices.
        sizes = speeds.operators.fluid_mass.diagonal()
        self._nodes = sizes / speeds.rows.grid.sum_in_space(sizes.sum())
        self._intervals = speeds.rows.shares[speeds.rows.mine]
        self.multipliers = multipliers or speeds.velocities.zeros()

    def value(self, control: Series) -> float:
        total = sum(weights @ np.vecdot(push, push) for _, weights, push in self._pushes(control))
        return float(self._speeds.rows.grid.ranks.sum(total)) / (2 * self.stiffness)

    def add_derivative(self, control: Series, dual: Series) -> None:
        space = self._speeds.space
        for row, weights, push in self._pushes(control):
            with dual.edit(slice(row, row + 1)) as out, space.adding_to(out[0]) as nodal:
                nodal += (weights[:, None] * push).ravel()

    def survey(self, control: Series) -> Survey:
        totals = np.zeros(3)
        for row, weights, push in self._pushes(control):
            old = self.multipliers.row(row).reshape(push.shape)
            change = push - old
            squares = np.vecdot([push, change, change], [push, change, push + old])
            totals += np.array([np.sqrt(squares[0]), *squares[1:]]) @ weights
        force, *changes = self._speeds.rows.grid.ranks.sum(totals).tolist()
        gap, debt = (total / (2 * self.stiffness) for total in changes)
        return Survey(self.excess(control), 0.0 - force, gap, debt)

    def excess(self, control: Series) -> float:
        return self._speeds.value("top_speed", control) / self.limit - 1

    def update(self, control: Series) -> None:
        for row, _, push in self._pushes(control):
            self.multipliers.write(slice(row, row + 1), push.ravel())

    def _pushes(self, control: Series) -> Iterator[tuple[int, Floats, Floats]]:
        """For each row, its nodes' weights and their next multipliers."""
        for row, share in enumerate(self._intervals):
            velocity = self._speeds.space.velocity(control.row(row))
            wanted = self.stiffness * velocity + self.multipliers.row(row)
            wanted = wanted.reshape(len(self._nodes), -1)
            sizes, allowed = np.sqrt(np.vecdot(wanted, wanted)), self.stiffness * self.limit
            yield row, share * self._nodes, wanted * (1 - allowed / sizes.clip(allowed))[:, None]
