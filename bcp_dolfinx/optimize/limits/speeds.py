"""What the limits measure: the speed and the gradient of the velocity that a control gives."""

from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.optimize.limits.rows import RowMap, Rows
from bcp_dolfinx.optimize.objective import ReducedObjective
from bcp_dolfinx.problem import Problem
from bcp_dolfinx.problem.tables import BOUNDS
from bcp_dolfinx.runtime.series import Pool, Series
from bcp_dolfinx.space.operators import Operators


class Speeds:
    """All methods are collective."""

    def __init__(self, problem: Problem, objective: ReducedObjective, operators: Operators) -> None:
        self.objective, self.operators, self.space = objective, operators, objective.space
        self.rows = Rows(operators.grid, objective.model.timeline)
        self.kind, self.always = problem.control.kind, problem.limits.hold == "always"
        self.limits: dict[str, float] = {
            name: getattr(problem.limits, name) for name in problem.limits.given(*BOUNDS)
        }
        self.length: float = self.space.measure ** (1 / operators.dimension)
        self.velocities = objective.pool
        """Hands out series of nodal velocities."""
        if self.kind == "actuators":
            solver, width = problem.solver, operators.dimension * operators.fluid_mass.shape[0]
            in_memory = None if solver.memory_mb is None else 0
            self.velocities = Pool(objective.pool.rows, width, in_memory, solver.scratch)

    def product(self, name: str) -> RowMap:
        """The matrix of ∫ |∇v|² for rms_gradient, and of ∫ |v|² for the speeds."""
        return self._stiffness if name == "rms_gradient" else self._mass

    def gram(self, name: str) -> Floats:
        """The whole of that matrix, for a control with few columns."""
        return self.operators.grid.sum_in_space(self.product(name)(np.eye(self.space.width)))

    def mean_squares(self, name: str, control: Series) -> Floats:
        """In each interval."""
        local = np.zeros(control.pool.rows)
        for rows in control.blocks():
            block = control.read(rows)
            local[rows] = np.vecdot(block, self.product(name)(block))
        return self.rows.total(local).clip(0) / self.space.measure

    def top_speeds(self, control: Series) -> Floats:
        """In each interval."""
        whole, d = np.zeros(len(self.rows.durations)), self.operators.dimension
        for row in range(control.pool.rows):
            velocity = self.space.velocity(control.row(row)).reshape(-1, d)
            whole[self.rows.mine][row] = np.vecdot(velocity, velocity).max(initial=0)
        return np.sqrt(self.operators.grid.ranks.max(whole))

    def value(self, name: str, control: Series) -> float:
        """The figure that the limit of this name bounds."""
        if name == "top_speed":
            return float(self.top_speeds(control).max())
        squares = self.mean_squares(name, control)
        return float(np.sqrt(squares.max() if self.always else self.rows.shares @ squares))

    def fullness(self, control: Series) -> float:
        """The largest share of a limit that the control uses."""
        shares = (self.value(name, control) / limit for name, limit in self.limits.items())
        return max(shares, default=0.0)

    @cached_property
    def _mass(self) -> RowMap:
        is_velocity = self.kind in ("field", "uniform")
        return self.space.mass if is_velocity else self._on_controls(self.operators.fluid_mass)

    @cached_property
    def _stiffness(self) -> RowMap:
        if self.kind in ("field", "uniform"):
            return self.space.stiffness()
        return self._on_controls(self.operators.fluid_stiffness)

    def _on_controls(self, scalar: sp.csr_array) -> RowMap:
        apply = partial(self._through_velocity, RowProduct(self.operators.for_vectors(scalar)))
        if self.kind == "force":
            return apply
        return RowProduct(sp.csr_array(apply(np.eye(self.space.width))))

    def _through_velocity(self, matrix: RowProduct, block: Floats) -> Floats:
        result = np.zeros(block.shape)
        for row, out in zip(block, result, strict=True):
            product = matrix(self.space.velocity(row)[None])[0]
            with self.space.adding_to(out) as nodal:
                nodal += product
        return result
