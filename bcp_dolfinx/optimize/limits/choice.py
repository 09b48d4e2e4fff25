"""The region that a problem asks for, unless it would leave the control without a bound."""

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.optimize.limits.region import Region
from bcp_dolfinx.optimize.limits.speeds import Speeds
from bcp_dolfinx.problem import Problem


def choose_region(problem: Problem, speeds: Speeds) -> Region | None:
    """None if the control is free, and pays for its speed. Collective."""
    space, weight = speeds.space, problem.cost.control_weight
    if not space.width or (weight and not speeds.limits and space.bounds is None):
        return None
    together, mean_flow = speeds.rows.grid.ranks.watch.together, None
    if not weight and not speeds.limits.keys() & {"rms_speed", "top_speed"}:
        with together():
            mean_flow = space.mean_flow()
    region = Region(speeds, space.bounds, mean_flow)
    is_empty = region.centre is not None and speeds.fullness(region.centre) >= 1
    with together():
        if is_empty:
            raise InputError(
                "limits: they are already broken with each actuator as near to rest as its range "
                "allows; raise them, or widen the ranges"
            )
    return region
