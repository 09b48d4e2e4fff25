"""The Taylor test: J(v + εw) - J(v) - ε g·w falls like ε² only if the gradient g is right."""

from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.control.variable import Variable
from bcp_dolfinx.errors import SolverError
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.methods.interfaces import pair
from bcp_dolfinx.optimize.scaling import typical_speed
from bcp_dolfinx.running.random_controls import random_variables, swirl
from bcp_dolfinx.running.start import initial_control

_SIZES = 0.8 / 2 ** np.arange(9)
_ROWS = 6
_CLOSER = (2**-4, 2**-8)
# A remainder below this fraction of the cost is too close to its rounding to show an order.
_ROUNDING = 1e-14


class TaylorTest(NamedTuple):
    sizes: list[float]
    remainders: list[float]
    orders: list[float]

    @property
    def passed(self) -> bool:
        return all(order > 1.8 for order in self.orders[-2:])


def taylor_test(discrete: DiscreteProblem) -> TaylorTest:
    """Near the initial control, but not at it: at rest, the terms with v would go untested."""
    objective = discrete.objective
    stirring, direction = swirl(discrete, seed=1), swirl(discrete, seed=2)
    speed = 0.2 * typical_speed(discrete)
    base = objective.combine((1.0, initial_control(discrete, replay=False)), (speed, stirring))
    if len(variables := discrete.variables):
        variables.stage = min(1, variables.last_stage)
        change = 0.1 * random_variables(discrete, seed=1).extra
        base.extra[:] = variables.each(_inside_range, base.extra + change)
        direction.extra[:] = 0.1 / speed * random_variables(discrete, seed=2).extra
    point = objective.evaluate(base)
    if not point.stable:
        raise SolverError(
            f"the state blows up. {objective.model.stability.remedy(point.solution.flow)}"
        )
    slope = pair(objective, objective.gradient(point)[1], direction)

    def test(sizes: Floats) -> TaylorTest:
        controls = (objective.combine((1.0, base), (size, direction)) for size in sizes)
        costs = np.array([objective.evaluate(control).cost for control in controls])
        remainders = np.abs(costs - point.cost - slope * sizes)
        rows = np.flatnonzero(remainders > _ROUNDING * sum(map(abs, point.parts.values())))[-_ROWS:]
        orders = np.diff(np.log(remainders[rows])) / np.diff(np.log(sizes[rows]))
        return TaylorTest(sizes[rows].tolist(), remainders[rows].tolist(), orders.tolist())

    found = test(speed * _SIZES)
    if len(found.sizes) < 3:
        raise SolverError(
            f"the control changes too little of the cost, {point.cost:.3g}, for a Taylor test to "
            "see through its rounding. Lower the weights, or bring the targets nearer to the state."
        )
    # The cost has a kink wherever the flow turns from entering to leaving, so look closer.
    for scale in _CLOSER:
        if not found.passed and len((closer := test(scale * speed * _SIZES[-_ROWS:])).sizes) > 2:
            found = closer
    return found


def _inside_range(variable: Variable, values: Floats) -> Floats:
    """With room for the test's steps."""
    margin = 0.1 * variable.size
    return variable.masked(values.clip(variable.range.low + margin, variable.range.high - margin))
