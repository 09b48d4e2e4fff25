"""The Taylor test: J(v + εw) - J(v) - ε g·w falls like ε² only if the gradient g is right."""

import math
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.errors import SolverError
from bcp_dolfinx.model import Model
from bcp_dolfinx.optimize.interfaces import pair
from bcp_dolfinx.start import initial_control, swirl

_HALVINGS = 5


class TaylorTest(NamedTuple):
    sizes: list[float]
    remainders: list[float]
    orders: list[float]

    @property
    def passed(self) -> bool:
        return all(order > 1.8 for order in self.orders[-2:])


def taylor_test(model: Model) -> TaylorTest:
    """Near the initial control, but not at it: at rest, the terms with v would go untested."""
    objective, problem = model.objective, model.problem
    stirring, direction = swirl(model, seed=1), swirl(model, seed=2)
    length = float(np.ptp(model.levels.coarse.bounds, axis=0).min())
    stable = math.sqrt(2 * problem.equation.diffusion / model.timeline.dt)
    speed = 0.2 * min(length / problem.time.end, stable if model.scheme.is_explicit else math.inf)
    base = objective.combine((1.0, initial_control(model)), (speed, stirring))
    point = objective.evaluate(base)
    if not point.stable:
        raise SolverError(f"the state blows up. {objective.stability.remedy(objective.flow(base))}")
    slope = pair(objective, objective.gradient(point)[1], direction)

    sizes = [0.1 * speed / 2**k for k in range(_HALVINGS + 1)]
    costs = [objective.evaluate(objective.combine((1.0, base), (e, direction))).cost for e in sizes]
    remainders = np.abs(np.array(costs) - point.cost - slope * np.array(sizes))
    with np.errstate(all="ignore"):
        orders = np.log2(remainders[:-1] / remainders[1:])
    return TaylorTest(sizes, remainders.tolist(), orders.tolist())
