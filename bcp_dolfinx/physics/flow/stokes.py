"""Stokes flow, which follows its boundary values and its force at once."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.physics.flow.drift import Drift
from bcp_dolfinx.physics.flow.saddle import Resistance, Saddle
from bcp_dolfinx.physics.flow.walls import Walls


class Stokes:
    """`viscous` is the matrix of the viscous term. All methods are collective in space."""

    def __init__(self, walls: Walls, viscosity: float, viscous: sp.csr_array, direct: bool) -> None:
        self.walls, self.viscosity, self.viscous, self.direct = walls, viscosity, viscous, direct
        self.drift = Drift(walls, viscous)
        self.iterations = 0
        """The most that a solve has taken."""

    def solve(self, load: Floats, lift: Floats | None = None) -> Floats:
        """The stack under a dual force, with the values of `lift` where the walls fix them."""
        walls, sources = self.walls, np.zeros(self.walls.size - self.walls.width)
        if lift is None:
            return self._solve(np.append(load, sources))
        dual = np.append(load - self.viscous @ lift, -(walls.divergence @ lift))
        return np.append(lift, sources) + self._solve(dual)

    def close(self) -> None:
        """Free the solver, until it is needed again."""
        if "_saddle" in vars(self):
            vars(self).pop("_saddle").close()

    def _solve(self, dual: Floats) -> Floats:
        if not self.walls.operators.grid.sum_in_space(dual.any()):
            return np.zeros(len(dual))
        stack = self._saddle.solve(dual)
        self.iterations = max(self.iterations, self._saddle.iterations)
        return stack

    @cached_property
    def _saddle(self) -> Saddle:
        like = Resistance(self.viscosity, 0.0)
        return Saddle(self.walls, self.viscous, like, self.direct, self.drift)
