"""From a problem's own start to the iterate at which its search begins."""

from collections.abc import Callable
from typing import NamedTuple

from bcp_dolfinx.control.space import BOUND_THE_SPEED
from bcp_dolfinx.optimize.constraints.choice import Constraints
from bcp_dolfinx.optimize.constraints.requirements import Requirements
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.merit import Merit, plain
from bcp_dolfinx.optimize.methods.interfaces import Iterate
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.running.random_controls import scattered
from bcp_dolfinx.running.start import earlier_prices, starts_from_result
from bcp_dolfinx.running.stationary import Escape

_WARM_STAGE = 2  # of the sharpening: to begin with none would blur an earlier design
_PRECEDENCE = 1e3  # of the requirements over the cost, while a way off a saddle is sought


class First(NamedTuple):
    iterate: Iterate
    reference_norm: float
    reference_cost: float
    """Those of a start that knows nothing."""
    others: list[Evaluation]
    """That start, if penalties need it to tell how far the figures move."""


def start_merit(discrete: DiscreteProblem, constraints: Constraints) -> Merit:
    """In L². A start keeps the top speed, so only the other penalties count."""
    penalties = [one for one in constraints.penalties if one.needs_sweep]
    return Merit(discrete.objective, None, penalties)


def admissible(
    discrete: DiscreteProblem,
    constraints: Constraints,
    point: Evaluation,
    note: Callable[[str], None],
) -> Evaluation:
    """Within the limits and ranges, and with a steady state if a flow can give one. Collective."""
    objective, variables = discrete.objective, discrete.variables
    if discrete.model.needs_inflow and not point.stable and discrete.space.exists:
        note("There is no steady state until fluid enters, so the start was stirred.")
        point = objective.evaluate(scattered(discrete, point.control, 0))
    if constraints.region is not None and constraints.region.mean_flow is not None:
        note(
            "The control's mean flow is held at zero, since a uniform flow has no gradient and "
            f"nothing else bounds it. To let it take part, give {BOUND_THE_SPEED}."
        )
    if not constraints:
        return point
    stage = variables.stage
    if starts_from_result(discrete.problem):
        variables.stage = min(_WARM_STAGE, variables.last_stage)
    control = constraints.admit(objective.combine((1.0, point.control)))
    change = objective.combine((1.0, control), (-1.0, point.control))
    has_moved = discrete.grid.ranks.max(change.extra.any()) or objective.top_speed(change)
    return objective.evaluate(control) if has_moved or stage != variables.stage else point


def first_iterate(
    discrete: DiscreteProblem,
    constraints: Constraints,
    point: Evaluation,
    note: Callable[[str], None],
) -> First:
    """At a stable point, or off it if that is a saddle. Collective."""
    merit, cost = start_merit(discrete, constraints), point.cost
    others = [point] if any(one.needs_sweep for one in constraints.penalties) else []
    if constraints.requirements is not None:
        _weigh(discrete, constraints.requirements, point)
    start = Iterate(merit, merit.at(point))
    if found := Escape(discrete, constraints, merit, start).perturbed():
        note(found[1])
        start = Iterate(merit, found[0])
    if not starts_from_result(discrete.problem):
        return First(start, start.norm, cost, others)
    # Against its own small gradient, a good start would only tighten the tolerance.
    start.release()
    at_rest = merit.evaluate(constraints.admit(discrete.at_rest(), flow=False))
    if not at_rest.stable:
        return First(start, start.norm, cost, others)
    norm = 0.0 if constraints.requirements else Iterate(merit, at_rest).norm
    return First(start, max(start.norm, norm), plain(at_rest).cost, others and [plain(at_rest)])


def _weigh(discrete: DiscreteProblem, requirements: Requirements, point: Evaluation) -> None:
    objective, size = discrete.objective, abs(point.cost)
    if discrete.space.exists:
        stirred = objective.evaluate(scattered(discrete, point.control, 0))
        size = max(size, objective.effort(stirred))
    requirements.set_scales(point, requirements.movements(point), _PRECEDENCE * (size or 1.0))
    if starts_from_result(discrete.problem):
        prices = discrete.grid.ranks.from_root(lambda: earlier_prices(discrete.problem))
        requirements.start_from(prices)
