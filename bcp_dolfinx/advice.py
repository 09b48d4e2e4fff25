"""What a user should know about how a run ended."""

from bcp_dolfinx.search import Search

_WAY_OUT = (
    "A symmetric problem, as is common in mixing, has such a point at rest although stirring "
    "would pay. To leave it, set control.perturbation to a typical speed, or give control.initial."
)


def conclude(search: Search, status: str) -> tuple[str, list[str]]:
    """The final status, and warnings that go with it. Collective."""
    model, first, last = search.model, search.history[0], search.history[-1]
    stability, flow = model.objective.stability, model.objective.flow(search.point.control)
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
    elif status == "interrupted":
        warnings.append(f"Interrupted {reached}. Go on with --resume.")

    control = model.problem.control
    from_rest = control.initial is None and not control.perturbation
    if search.is_stationary_start:
        warnings.append(f"Stationary start: the initial gradient is zero. {_WAY_OUT}")
    elif from_rest and status in ("converged", "stalled") and last.cost > 0.99 * first.cost:
        warnings.append(f"The cost fell by under 1%: the start is nearly stationary. {_WAY_OUT}")
    return status, warnings
