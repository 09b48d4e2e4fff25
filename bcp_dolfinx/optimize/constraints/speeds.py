"""What the limits measure: the speed and the gradient of the velocity that a control gives."""

from functools import cache

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.optimize.constraints.rows import Rows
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
        self.always = problem.limits.hold == "always"
        self.limits: dict[str, float] = {
            name: getattr(problem.limits, name) for name in problem.limits.given(*BOUNDS)
        }
        self.length: float = self.space.measure ** (1 / operators.dimension)
        self.product = cache(self.space.limit_matrix)
        """The matrix of a limit, by its name."""
        self.velocities = objective.pool
        """Hands out series of nodal velocities."""
        if not self.space.is_nodal:
            solver, width = problem.solver, operators.dimension * operators.fluid_mass.shape[0]
            in_memory = None if solver.memory_mb is None else 0
            self.velocities = Pool(objective.pool.rows, width, in_memory, solver.scratch)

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
