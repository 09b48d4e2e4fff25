"""The Taylor test: J(v + εw) - J(v) - ε g·w falls like ε² only if the gradient g is right."""

import math
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.discrete.assembled import DiscreteProblem
from bcp_dolfinx.errors import SolverError
from bcp_dolfinx.optimize.interfaces import pair
from bcp_dolfinx.running.start import initial_control, swirl

_SIZES = 0.8 / 2 ** np.arange(9)
_ROWS = 6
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
    objective, problem = discrete.objective, discrete.problem
    stirring, direction = swirl(discrete, seed=1), swirl(discrete, seed=2)
    length = float(np.ptp(discrete.levels.coarse.bounds, axis=0).min())
    stable = math.sqrt(2 * problem.equation.diffusion / discrete.timeline.dt)
    speed = 0.2 * min(
        length / problem.time.end, stable if discrete.scheme.is_explicit else math.inf
    )
    base = objective.combine((1.0, initial_control(discrete)), (speed, stirring))
    point = objective.evaluate(base)
    if not point.stable:
        raise SolverError(f"the state blows up. {objective.stability.remedy(objective.flow(base))}")
    slope = pair(objective, objective.gradient(point)[1], direction)

    sizes = speed * _SIZES
    costs = [objective.evaluate(objective.combine((1.0, base), (e, direction))).cost for e in sizes]
    remainders = np.abs(np.array(costs) - point.cost - slope * sizes)
    rows = np.flatnonzero(remainders > _ROUNDING * point.cost)[-_ROWS:]
    if len(rows) < 3:
        raise SolverError(
            f"the flow changes too little of the cost, {point.cost:.3g}, for a Taylor test to see "
            "through its rounding. Lower the weights, or bring the targets nearer to the state."
        )
    sizes, remainders = sizes[rows], remainders[rows]
    orders = np.diff(np.log(remainders)) / np.diff(np.log(sizes))
    return TaylorTest(sizes.tolist(), remainders.tolist(), orders.tolist())
