"""The terms that a problem's cost table asks for."""

import numpy as np

from bcp_dolfinx.control.space import ControlSpace
from bcp_dolfinx.costs.effort import EffortTerm, SpatialEffort, Steadiness
from bcp_dolfinx.costs.misfit import Misfit, Norm
from bcp_dolfinx.costs.mix_norm import MixNorm
from bcp_dolfinx.parallel.grid import Grid
from bcp_dolfinx.parallel.timeline import Timeline
from bcp_dolfinx.pde.operators import Operators
from bcp_dolfinx.pde.step_data import Tabulator
from bcp_dolfinx.problem.tables import Cost

NAMES = ("control", "tracking", "terminal", "smoothness", "steadiness")


def effort_terms(
    cost: Cost, space: ControlSpace, grid: Grid, timeline: Timeline
) -> list[EffortTerm]:
    durations = timeline.local_durations
    terms: list[EffortTerm] = [SpatialEffort("control", space.mass, durations)]
    if beta := cost.smoothness_weight:
        terms.append(SpatialEffort("smoothness", space.stiffness(), beta * durations))
    if gamma := cost.steadiness_weight:
        terms.append(Steadiness(gamma, space.mass, grid, timeline))
    return terms


def misfit_terms(
    cost: Cost, table: Tabulator, centre: float, operators: Operators, direct: bool
) -> list[Misfit]:
    timeline, l2 = table.timeline, operators.apply_mass
    mine, last, terms = timeline.steps, timeline.count, []
    if cost.tracking_weight:
        # The rule matches the scheme's order: right endpoints, or trapezoids.
        weights = np.full(last + 1, cost.tracking_weight * timeline.dt)
        weights[[0, last]] *= [1 - centre, centre]
        steps = range(0 if weights[0] and 1 in mine else mine.start, mine.stop)
        terms.append(Misfit("tracking", weights, steps, table.at_steps(cost.target, steps), l2))
    if cost.terminal_weight:
        weights = np.append(np.zeros(last), cost.terminal_weight)
        steps = range(last, last + (last in mine))
        target = table.at_steps(cost.terminal_target, steps)
        norm: Norm = MixNorm(operators, direct) if cost.terminal_norm == "mix" else l2
        terms.append(Misfit("terminal", weights, steps, target, norm))
    return terms
