"""All that constrains a problem's control."""

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.optimize.constraints.metric_choice import MetricChoice
from bcp_dolfinx.optimize.constraints.penalty import Penalty
from bcp_dolfinx.optimize.constraints.ranges import Ranges
from bcp_dolfinx.optimize.constraints.region import Region
from bcp_dolfinx.optimize.constraints.requirements import Requirements
from bcp_dolfinx.optimize.constraints.speeds import Speeds
from bcp_dolfinx.optimize.constraints.top_speed import TopSpeed
from bcp_dolfinx.optimize.constraints.worst_case import WorstCase
from bcp_dolfinx.problem import Problem
from bcp_dolfinx.runtime.series import Series


class Constraints:
    """Iterates keep the region and the ranges. Penalties hold once the search has converged.

    All methods are collective.

    Attributes:
        region: of the flow's control; None if that is free, and pays for its speed.
        metrics: the inner products that suit the region.
        has_ranges: whether any variable has a range or a rate.

    Raises:
        InputError: if nothing bounds the control, or no control keeps the limits.
    """

    def __init__(self, problem: Problem, speeds: Speeds, requirements: Requirements | None) -> None:
        self.speeds, self._variables = speeds, speeds.objective.variables
        self.region = region = _region(problem, speeds)
        self.metrics = None if region is None else MetricChoice(region, problem.cost)
        self.has_ranges = any(variable.range.binds for variable in self._variables)
        self.top_speed = TopSpeed(speeds) if region and region.has_nodal_limit else None
        self.requirements, count = requirements, len(speeds.objective.cases.weights)
        self.worst_case = WorstCase(count) if problem.cost.over == "worst" and count > 1 else None
        penalties = self.top_speed, requirements, self.worst_case
        self.penalties: list[Penalty] = [one for one in penalties if one is not None]

    def __bool__(self) -> bool:
        return bool(self.region or self.has_ranges or self.penalties)

    def admit(self, control: Series, *, flow: bool = True) -> Series:
        """Bring any control within the limits, the ranges and the rates, in place."""
        Ranges(self._variables).retract(control)
        return control if self.region is None or not flow else self.region.admit(control)


def _region(problem: Problem, speeds: Speeds) -> Region | None:
    space, weight = speeds.space, problem.cost.control_weight
    if not space.exists or (weight and not speeds.limits and space.bounds is None):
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
