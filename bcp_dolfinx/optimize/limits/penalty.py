"""When to update the top speed's multipliers, and how stiff its penalty should be.

Updates that come too soon make the search swing, and a penalty that is too stiff freezes it. So
the stiffness is steered by the number of steps that each round needs.
"""

from dataclasses import dataclass

from bcp_dolfinx.optimize.limits.top_speed import Survey

LEAST_STIFFNESS = 3.0
"""In multiples of what the flow is worth, over the square of the limit."""
_ACCURACY = 0.2
# An excess that ends the first round at once, since its stiffness was only a guess.
_ASTRAY = 0.5
_FEWEST_STEPS, _QUICK_STEPS, _MOST_STEPS = 2, 5, 30


@dataclass
class Rounds:
    steps: int = 0
    residual: float | None = None
    """The mean square of the constraint's residual at the last update."""

    def is_over(self, survey: Survey, decrease: float) -> bool:
        """Take note of a step, and of the decrease that is still to be had."""
        self.steps += 1
        is_solved = self.steps >= _FEWEST_STEPS and decrease <= _ACCURACY * survey.gap
        is_astray = self.residual is None and survey.excess > _ASTRAY
        return bool(survey.gap) and (is_solved or is_astray or self.steps >= _MOST_STEPS)

    def next_stiffness(self, survey: Survey, stiffness: float) -> float:
        steps, before, residual = self.steps, self.residual, survey.gap / stiffness
        self.steps, self.residual = 0, residual
        if steps >= _MOST_STEPS:
            return stiffness / 2
        is_slow = before is not None and residual > before / 4
        return 2 * stiffness if is_slow and steps <= _QUICK_STEPS else stiffness
