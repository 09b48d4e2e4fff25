"""How far to step while nothing is known of the curvature, so that no unit matters."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.variable import Variable
from bcp_dolfinx.optimize.constraints.choice import Constraints
from bcp_dolfinx.optimize.constraints.ranges import Ranges
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.methods.interfaces import Iterate, Objective, Proposal, pair
from bcp_dolfinx.runtime.series import Series

_PROBE = 0.1  # of a first step: the length over which a curvature is taken by differences


def typical_speed(discrete: DiscreteProblem, *, gentle: bool = False) -> float:
    """One that moves the state noticeably, within the limits and the scheme's stability.

    A `gentle` one does no more than that, however generous the limits are.
    """
    problem, diffusivity = discrete.problem, discrete.model.stability.diffusivity
    length, limits = float(np.ptp(discrete.levels.coarse.bounds, axis=0).min()), problem.limits
    speeds = [limits.rms_speed, limits.top_speed, (limits.rms_gradient or 0) * length / 6]
    unlimited = 10 * diffusivity / length if problem.time.steady else length / problem.time.end
    speed = min(filter(None, [*speeds, gentle * unlimited]), default=unlimited)
    stable = math.sqrt(2 * diffusivity / discrete.timeline.dt)
    return min(speed, stable) if discrete.clock.rule.is_explicit else speed


class Scaling:
    """Each block of the control, the flow's and then each variable, has its own step length.

    That is the step that a search along the block's own gradient would take. The search as a whole
    then takes gradients in the inner product that these lengths weigh. Methods are collective.
    """

    def __init__(
        self, discrete: DiscreteProblem, constraints: Constraints, steps: Sequence[float] = ()
    ) -> None:
        self._discrete, self._region = discrete, constraints.region
        self._variables = discrete.variables
        self.steps = list(steps) or [0.0] * (1 + len(self._variables))
        """Zero for a block whose gradient has been zero so far."""

    @property
    def factors(self) -> list[float]:
        """Of the variables' gradients, beside the flow's."""
        flow, *others = (step or 1.0 for step in self.steps)
        return [step / flow for step in others]

    def first_step(self, objective: Objective, current: Iterate, direction: Series) -> Proposal:
        """To the minimum of the Gauss-Newton model, but no further than is natural.

        That is up to the limits, or a typical speed, or half of a variable's size.
        """
        free = self.unblocked(current.point.control, direction)
        if free is not direction and pair(objective, current.derivative, free) > 0:
            direction = free
        slope = pair(objective, current.derivative, direction)
        if not slope > 0:
            return Proposal(direction, slope, 0.0)
        curvature = objective.curvature(current.point, direction) / slope
        rate = max(abs(curvature), self._length_in_variables(direction))
        if self._region is not None:
            fullness = self._region.fullness(direction)
            if fullness > max(curvature, self._length_in_variables(direction)):
                return Proposal(direction, slope, 1 / fullness)
        elif not objective.is_least_squares and self._discrete.space.exists:
            speed = self._discrete.objective.top_speed(direction)
            rate = max(rate, speed / typical_speed(self._discrete))
        step = 1 / rate if rate else (abs(current.cost) or 1.0) / slope
        return Proposal(direction, slope, step, may_extend=True)

    def length(self, direction: Series) -> float:
        """In multiples of a natural step; zero if nothing says what that is."""
        discrete, flow = self._discrete, 0.0
        if discrete.space.exists:
            flow = 0.0 if self._region is None else self._region.fullness(direction)
            flow = max(flow, discrete.objective.top_speed(direction) / typical_speed(discrete))
        return max(flow, self._length_in_variables(direction))

    def unblocked(self, control: Series, direction: Series) -> Series:
        """Without the entries that a step against it would take beyond the end of a range."""
        if not any(variable.range.binds for variable in self._variables):
            return direction

        def free(variable: Variable, values: Floats, part: Floats) -> Floats:
            return part * (values != np.where(part > 0, variable.range.low, variable.range.high))

        return direction.beside(self._variables.each(free, control.extra, direction.extra))

    def measured_steps(self, objective: Objective, current: Iterate) -> list[float]:
        """Anew at an iterate. Once a variable has a step, only a curvature can change it."""
        found, factors = [], [1.0, *self.factors]
        for block, direction in enumerate(self._directions(objective, current)):
            step = self.first_step(objective, current, direction).step if direction else 0.0
            if block and direction and step:
                curved = self._step_by_curvature(objective, current, direction, step)
                step = curved if self.steps[block] else min(step, curved or step)
            found.append(step * factors[block] or self.steps[block])
        return found

    def _directions(self, objective: Objective, current: Iterate) -> Iterator[Series | None]:
        gradient, variables = (
            (objective.metric or objective.riesz)(current.derivative),
            self._variables,
        )
        flow = gradient.beside(np.zeros(variables.size))
        yield flow if self._discrete.space.exists else None
        for index, part in enumerate(variables.parts(gradient.extra)):
            direction = gradient.pool.zeros()
            variables.parts(direction.extra)[index][:] = part
            yield direction

    def _step_by_curvature(
        self, objective: Objective, current: Iterate, direction: Series, step: float
    ) -> float:
        """Zero if the cost does not curve upwards, or too little to tell."""
        slope, control = pair(objective, current.derivative, direction), current.point.control
        if objective.is_least_squares:
            curvature = objective.curvature(current.point, direction)
            return slope / curvature if curvature > 0 else 0.0
        ranges = Ranges(self._variables, self.factors)
        moved = ranges.retract(objective.combine((1.0, control), (-_PROBE * step, direction)))
        change = objective.combine((1.0, moved), (-1.0, control))
        point = objective.evaluate(moved)
        excess = point.cost - current.cost - pair(objective, current.derivative, change)
        square = float(ranges.total([ranges.lower(change.extra) @ change.extra])[0])
        return square / (2 * excess) if point.stable and excess > 10 * current.noise else 0.0

    def _length_in_variables(self, direction: Series) -> float:
        parts = zip(self._variables, self._variables.parts(direction.extra), strict=True)
        shares = [2 * np.abs(part).max(initial=0) / one.size for one, part in parts if one.size]
        return float(self._discrete.grid.ranks.max(max(shares))) if shares else 0.0
