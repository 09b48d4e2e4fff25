"""A step that lowers the cost, also where the cost is too flat to show it."""

from bcp_dolfinx.optimize.methods.interfaces import Iterate, Method, Objective, Proposal

_ARMIJO = 1e-4
_WOLFE = 0.9
_TRIALS = 30
_EXTENSIONS = 4


def descend(objective: Objective, method: Method, current: Iterate) -> tuple[Iterate, float] | None:
    """The next iterate and its step, or None if even steepest descent finds no lower cost."""
    while True:
        proposal = method.propose(current)
        current.release()
        if found := line_search(objective, current, proposal):
            method.learn(current, found[0], proposal, found[1])
            return found
        del proposal
        if not method.forget():
            return None


def line_search(
    objective: Objective, current: Iterate, proposal: Proposal
) -> tuple[Iterate, float] | None:
    """The next iterate and its step, or None if no step along the direction is any better."""
    if not (proposal.slope > 0 and proposal.step > 0):
        return None
    step, unresolved = proposal.step, 0
    for trial in range(_TRIALS):
        found, shorter = _try(objective, current, proposal, step)
        if found is not None:
            if proposal.may_extend and trial == 0:
                return _extend(objective, current, proposal, found, step)
            return found, step
        unresolved += step * proposal.slope < current.noise
        if unresolved > 2:
            break
        step = min(max(shorter, 0.1 * step), 0.5 * step)
    return None


def _try(
    objective: Objective, current: Iterate, proposal: Proposal, step: float
) -> tuple[Iterate | None, float]:
    """The iterate at `step` if it is acceptable, and otherwise an estimate of a better step."""
    slope = proposal.slope
    point = objective.evaluate(proposal.control_at(objective, current.point.control, step))
    if not point.stable:
        return None, step / 4
    change = point.cost - current.cost
    if abs(change) <= current.noise:
        # Slopes are still accurate here, and by the trapezoid rule their mean is the decrease.
        new = Iterate(objective, point)
        new_slope = proposal.slope_at(objective, new, step)
        if (slope + new_slope) / 2 > _ARMIJO * slope:
            new.cost = min(new.cost, current.cost)
            return new, step
        return None, step * slope / (slope - new_slope)
    if change <= -_ARMIJO * step * slope:
        return Iterate(objective, point), step
    return None, slope * step**2 / (2 * (change + step * slope))


def _extend(
    objective: Objective, current: Iterate, proposal: Proposal, best: Iterate, step: float
) -> tuple[Iterate, float]:
    for _ in range(_EXTENSIONS):
        if proposal.slope_at(objective, best, step) <= _WOLFE * proposal.slope:
            break
        best.release()
        further, _ = _try(objective, current, proposal, 4 * step)
        if further is None or further.cost > best.cost:
            break
        best, step = further, 4 * step
    return best, step
