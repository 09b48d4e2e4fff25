"""How a problem's scenarios share the time groups."""

from dataclasses import replace

from bcp_dolfinx.model.planning.strategy import Strategy
from bcp_dolfinx.problem import Problem


def team_count(problem: Problem, time_groups: int) -> int:
    """As many as possible, since time groups do not speed up a sweep, and teams do."""
    return max(1, min(len(problem.scenario), time_groups))


def scenario_strategy(strategy: Strategy, time_groups: int) -> Strategy:
    """For one scenario on a team of this many groups. Only the whole problem is optimised."""
    return replace(
        strategy, time_groups=time_groups, method="none", factors=0, has_bands=False, notes=()
    )
