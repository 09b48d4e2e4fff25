"""What a user should know about how a run ended."""

from collections.abc import Iterator

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.check.doubt import distinct
from bcp_dolfinx.control.ranges import Range
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.scaling import typical_speed
from bcp_dolfinx.optimize.whole_controls import to_array
from bcp_dolfinx.problem import Problem, is_zero
from bcp_dolfinx.running.search import Search

_WAY_OUT = (
    "A symmetric problem, as is common in mixing, has such a point at rest although stirring "
    "would pay. To leave it, set control.perturbation to a typical speed, or give control.initial."
)
_NO_EFFECT = "A perturbation does not change that, so the cost seems not to depend on the flow."
# A control that is replayed on another grid may exceed a limit by about this fraction.
_SLACK = 1e-2


def doubts(problem: Problem) -> Iterator[str]:
    """Keys that are set but have no effect, where that is probably a slip."""
    cost = problem.cost
    is_final_unset = cost.terminal_weight and is_zero(cost.terminal_target)
    is_tracked_unset = cost.tracking_weight and is_zero(cost.target)
    # A user's term may read either target.
    has_term = cost.term is not None or cost.terminal_term is not None
    if not cost.tracking_weight and not is_zero(cost.target):
        if is_final_unset:
            yield (
                "cost.target has no weight and is ignored. "
                "The state at the end is steered to cost.terminal_target, which is 0."
            )
        elif not (cost.terminal_weight or has_term):
            yield "cost.target has no weight, and is no part of the cost."
    if not cost.terminal_weight and not is_zero(cost.terminal_target):
        if is_tracked_unset:
            yield (
                "cost.terminal_target has no weight and is ignored. "
                "The state is steered to cost.target, which is 0."
            )
        elif not (cost.tracking_weight or has_term):
            yield "cost.terminal_target has no weight, and is no part of the cost."
    if not cost.terminal_weight and cost.terminal_norm != "l2":
        yield "cost.terminal_norm has no effect without a cost.terminal_weight."


def conclude(search: Search, status: str) -> tuple[str, list[str]]:
    """The final status, and warnings that go with it. Collective."""
    discrete, last = search.discrete, search.history[-1]
    tolerance = discrete.problem.solver.tolerance
    stability, flow = discrete.model.stability, search.point.solution.flow
    if status == "unstable":
        if failure := search.point.solution.run.failure:
            return status, [f"The run has no solution: {failure.rstrip('.')}."]
        return status, [f"The run is unstable: the state blows up. {stability.remedy(flow)}"]

    warnings, missed = [], "; ".join(_missed_bounds(search))
    reached = f"at a gradient ratio of {last.gradient_ratio:.2g}"
    if status == "stalled" and search.met_instability:
        status = "unstable"
        stop = f"Stopped {reached}: every further step makes the scheme unstable."
        warnings.append(f"{stop} {stability.remedy(flow)}")
    elif status == "stalled" and not search.runaways:
        remedy = "Raise solver.tolerance above that ratio" if tolerance else "Set solver.tolerance"
        warnings.append(
            f"Stalled {reached}: rounding or a kink hides any further decrease of the cost. The "
            f"control is probably as good as it can be computed. {remedy}, "
            "or lower the largest weight."
        )
    elif status == "infeasible":
        warnings.append(
            f"The requirements cannot be met, and the result is the nearest miss: {missed}. Relax "
            "that, or give the control more room. Another start may come nearer."
        )
    elif status == "iteration-limit":
        warnings.append(f"Stopped {reached}. Go on with --resume and more solver.max_iterations.")
    elif status == "converged" and tolerance and (fall := _last_fall(search)) > 0.005:
        warnings.append(
            f"The gradient met the tolerance while the cost was still falling, by {fall:.1%} in "
            "the last step. To be sure of the optimum, go on with --resume and a lower "
            "solver.tolerance."
        )
    elif status == "interrupted":
        warnings.append(f"Interrupted {reached}. Go on with --resume.")

    warnings.extend(search.fit.warnings if search.fit else ())
    if missed and status != "infeasible":
        warnings.append(f"A requirement is not met: {missed}.")
    if status == "simulated":
        warnings.extend(_broken_limits(search))
    elif search.is_stationary_start and search.requirements is not None and not missed:
        return status, warnings  # they hold with no effort at all
    elif search.is_stationary_start and len(discrete.variables):
        keys = ", ".join(f"{variable.key}.initial" for variable in discrete.variables)
        warnings.append(f"Stationary start: the initial gradient is zero. Try other {keys}.")
    elif search.is_stationary_start:
        way_out = _WAY_OUT if discrete.problem.defaults == "paper" else _NO_EFFECT
        warnings.append(f"Stationary start: the initial gradient is zero. {way_out}")
    elif status in ("converged", "stalled") and (sign := _sign_of_staying_at_rest(search)):
        warnings.append(f"{sign}: the start is nearly stationary. {_WAY_OUT}")
    return status, warnings


def _missed_bounds(search: Search) -> Iterator[str]:
    names = [quantity.name for quantity in search.discrete.problem.quantity]
    for name, bound in search.bounds().items():
        if not bound.is_met:
            value, limit = distinct(bound.value, bound.limit)
            key = f"quantity.{names.index(name)}.{bound.side}" if name in names else "its limit"
            yield f"{name!r} reaches {value}, but {key} is {limit}"


def _last_fall(search: Search) -> float:
    """As a fraction of a sum of squares, or of the whole gain where the cost has no zero."""
    if len(costs := [row.cost for row in search.history]) < 2 or search.requirements:
        return 0.0
    is_positive = search.discrete.objective.is_least_squares
    whole = costs[-2] if is_positive else costs[0] - costs[-1]
    return (costs[-2] - costs[-1]) / whole if whole > 0 else 0.0


def _sign_of_staying_at_rest(search: Search) -> str | None:
    """Under physical defaults the start has been probed already."""
    problem, objective = search.discrete.problem, search.discrete.objective
    starts = [problem.control.initial, *(actuator.initial for actuator in problem.actuator)]
    is_given = problem.control.perturbation or any(start is not None for start in starts)
    if is_given or problem.defaults != "paper" or problem.variable or search.requirements:
        return None
    if search.speeds.fullness(search.point.control) > 0.5:
        return None
    if objective.is_least_squares:
        is_little = search.cost > 0.99 * search.history[0].cost
        return "The cost fell by under 1%" if is_little else None
    is_slow = objective.top_speed(search.point.control) < 1e-2 * typical_speed(search.discrete)
    return "The flow stayed very slow" if is_slow else None


def _broken_limits(search: Search) -> Iterator[str]:
    speeds, control = search.speeds, search.point.control
    for name, limit in speeds.limits.items():
        if (value := speeds.value(name, control)) > (1 + _SLACK) * limit:
            yield (
                f"The simulated control breaks limits.{name}: it has {value:.4g}, "
                f"and the limit is {limit:.4g}. Only an optimisation keeps to the limits."
            )
    discrete = search.discrete
    if spans := speeds.space.ranges(discrete.timeline):
        amplitudes = to_array(discrete, control)
        for column, (span, one) in enumerate(zip(spans, discrete.problem.actuator, strict=True)):
            for key in _broken(discrete, span, amplitudes[:, [column]]):
                yield f"The simulated amplitude of {one.name!r} leaves actuator.{column}.{key}."
    for variable, values in zip(
        discrete.variables, discrete.variables.parts(control.extra), strict=True
    ):
        for key in _broken(discrete, variable.range, values[:, variable.unknowns.active]):
            yield f"The simulated values of {variable.name!r} leave {variable.key}.{key}."


def _broken(discrete: DiscreteProblem, span: Range, values: Floats) -> list[str]:
    """Which of "range" and "rate" these (intervals, columns) values break. Collective."""
    is_out = np.abs(values - values.clip(span.low, span.high)) > _SLACK * np.abs(values)
    most = np.inf if span.changes is None else (1 + _SLACK) * span.changes[:, None]
    flags = discrete.grid.ranks.max([is_out.any(), (np.abs(np.diff(values, axis=0)) > most).any()])
    return [key for key, flag in zip(("range", "rate"), flags, strict=True) if flag]
