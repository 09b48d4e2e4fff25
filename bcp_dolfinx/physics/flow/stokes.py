"""Stokes flow, which is linear in its boundary values and its force, and follows them at once."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.bordered import BorderedSolver
from bcp_dolfinx.linalg.selection import SolverKit
from bcp_dolfinx.linalg.steps import StepSolver
from bcp_dolfinx.physics.flow.rigid import RigidMotions
from bcp_dolfinx.physics.flow.saddle import Resistance, Saddle, saddle_matrix
from bcp_dolfinx.physics.flow.walls import Walls


class Stokes:
    """`viscous` is the matrix of the friction. All methods are collective in space."""

    def __init__(
        self, walls: Walls, viscous: sp.csr_array, like: Resistance, kit: SolverKit
    ) -> None:
        self.walls, self.viscous, self.like, self.kit = walls, viscous, like, kit
        self.rigid = RigidMotions(walls, viscous)

    @cached_property
    def solver(self) -> StepSolver:
        walls, null = self.walls, self.rigid.null_space
        matrix = self.viscous + null.springs if len(null.spring) else self.viscous
        self._saddle = Saddle(walls, saddle_matrix(walls, matrix), self.like, self.kit)
        if not len(null.spring):
            return self._saddle
        return BorderedSolver(self._saddle, null.placed(0, walls.size), None)

    def solve(
        self, load: Floats, lift: Floats | None = None, sources: Floats | None = None
    ) -> Floats:
        """The velocity and the pressure under a dual force, with `lift` on the walls."""
        walls = self.walls
        rhs = np.append(load, np.zeros(walls.size - walls.width) if sources is None else sources)
        prescribed = None if lift is None else walls.prescribed @ lift
        if walls.operators.grid.sum_in_space(
            rhs.any() or (prescribed is not None and prescribed.any())
        ):
            self.solver.solve(rhs.copy(), rhs, None, prescribed)
        return rhs

    def respond(self, load: Floats) -> Floats:
        """The velocity under a dual force, made symmetric if the matrix is not."""
        flow, width = self.solve(load), self.walls.width
        if "solver" in vars(self) and not self._saddle.is_symmetric:
            other = np.empty(len(flow))
            self.solver.solve_transposed(np.pad(load, (0, len(flow) - width)), other)
            flow = (flow + other) / 2
        return flow[:width]

    def close(self) -> None:
        """Free the solver, until it is needed again."""
        if vars(self).pop("solver", None) is not None:
            self._saddle.close()
