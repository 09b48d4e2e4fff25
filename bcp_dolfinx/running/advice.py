"""What a user should know about how a run ended."""

from collections.abc import Iterator

from bcp_dolfinx.problem import Problem, is_zero
from bcp_dolfinx.running.search import Search

_WAY_OUT = (
    "A symmetric problem, as is common in mixing, has such a point at rest although stirring "
    "would pay. To leave it, set control.perturbation to a typical speed, or give control.initial."
)


def doubts(problem: Problem) -> Iterator[str]:
    """Keys that are set but have no effect, where that is probably a slip."""
    cost = problem.cost
    if not cost.tracking_weight and not is_zero(cost.target) and is_zero(cost.terminal_target):
        yield (
            "cost.target has no weight and is ignored. "
            "The state at the end is steered to cost.terminal_target, which is 0."
        )
    if not cost.terminal_weight and not is_zero(cost.terminal_target) and is_zero(cost.target):
        yield (
            "cost.terminal_target has no weight and is ignored. "
            "The state is steered to cost.target, which is 0."
        )
    if not cost.terminal_weight and cost.terminal_norm != "l2":
        yield "cost.terminal_norm has no effect without a cost.terminal_weight."


def conclude(search: Search, status: str) -> tuple[str, list[str]]:
    """The final status, and warnings that go with it. Collective."""
    discrete, first, last = search.discrete, search.history[0], search.history[-1]
    stability, flow = discrete.objective.stability, search.point.flow
    if status == "unstable":
        return status, [f"The run is unstable: the state blows up. {stability.remedy(flow)}"]

    warnings = stability.warnings(flow)
    reached = f"at a gradient ratio of {last.gradient_ratio:.2g}"
    if status == "stalled" and search.met_instability:
        status = "unstable"
        stop = f"Stopped {reached}: every further step makes the scheme unstable."
        warnings.insert(0, stop if warnings else f"{stop} {stability.remedy(flow)}")
    elif status == "stalled":
        warnings.append(
            f"Stalled {reached}: rounding hides any further decrease of the cost. The control is "
            "probably as good as it can be computed. Raise solver.tolerance above that ratio, "
            "or lower the largest weight."
        )
    elif status == "iteration-limit":
        warnings.append(f"Stopped {reached}. Go on with --resume and more solver.max_iterations.")
    elif status == "converged" and last.iteration and last.cost < 0.995 * search.history[-2].cost:
        warnings.append(
            "The gradient met the tolerance while the cost was still falling, by "
            f"{1 - last.cost / search.history[-2].cost:.1%} in the last step. To be sure of the "
            "optimum, go on with --resume and a lower solver.tolerance."
        )
    elif status == "interrupted":
        warnings.append(f"Interrupted {reached}. Go on with --resume.")

    control = discrete.problem.control
    from_rest = control.initial is None and not control.perturbation
    if search.is_stationary_start:
        warnings.append(f"Stationary start: the initial gradient is zero. {_WAY_OUT}")
    elif from_rest and status in ("converged", "stalled") and last.cost > 0.99 * first.cost:
        warnings.append(f"The cost fell by under 1%: the start is nearly stationary. {_WAY_OUT}")
    return status, warnings
