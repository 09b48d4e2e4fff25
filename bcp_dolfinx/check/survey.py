"""What one pass over the states shows of their size, their smoothness and their rhythm."""

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.step_data import runs
from bcp_dolfinx.mesh.simplex import show_point
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.output.course import Course

# A variation below this share of the values themselves may be the linear solvers' error.
_ROUNDING = 1e-7
_TAIL = 3


class Survey:
    """Collective. No measure of variation changes when a constant is added to the state."""

    def __init__(self, discrete: DiscreteProblem, point: Evaluation, course: Course) -> None:
        self.discrete, self.point, self.course = discrete, point, course
        self.first = int(discrete.problem.time.steady)
        """The first step that counts: a steady problem's initial state is only a guess."""
        grid, timeline, operators = discrete.grid, discrete.timeline, discrete.operators
        self._shares = operators.lumped(operators.mass)
        self._shares /= grid.sum_in_space(self._shares.sum())
        self._sums, self._swings = (
            np.zeros((3, timeline.count + 1)),
            np.zeros((2, timeline.count + 1)),
        )
        self._pass()
        means, deviations, surpluses = grid.sum_in_time(self._sums)[:, self.first :]
        self.final_mean = float(means[-1])

        lowest, highest, variances = (
            course.columns[name][self.first :] for name in ("min", "max", "variance")
        )
        self.lowest, self.highest = float(lowest.min()), float(highest.max())
        self.rounding = _ROUNDING * max(-self.lowest, self.highest)
        self.width = max(self.highest - self.lowest, self.rounding)
        self.level = float(means.mean())
        """The mean over space and time."""
        self.spread = max(float((deviations + np.abs(means - self.level)).max()), self.rounding)
        """The mean distance from the level, at the step where that is largest."""
        squares = variances + (means - self.level) ** 2
        self.rms = max(float(np.sqrt(squares.max())), self.rounding)
        """Likewise its root mean square."""
        self.roughness = float(surpluses.max()) / (self.spread or 1.0)
        """How far the midpoints of coarse edges are from the mean of their ends, in spreads."""
        self.swings, bends = grid.ranks.max(self._swings)
        """By step: the largest change that has gone up, down and up at a node, or the reverse."""
        self.abruptness = float(bends[2:].max(initial=0)) / (self.width or 1.0)
        """The largest difference between two changes in a row, as a share of the width."""

    @property
    def length(self) -> float:
        return float(np.ptp(self.discrete.domain.mesh.bounds, axis=0).max())

    def place_of_extreme(self, step: int, sign: int) -> str:
        """Where the state is highest, or with a negative sign lowest."""
        discrete, best = self.discrete, -np.inf
        values, keys = np.zeros(0), discrete.part.keys
        for segment in discrete.model.segments:
            if max(step, 1) in segment:
                values = (
                    sign
                    * self.point.solution.at_steps(segment, discrete.equation.name)[
                        step - segment.start + 1
                    ]
                )
                best = values.max(initial=best)
        ties = values >= discrete.grid.ranks.max(best) - self.rounding
        key = discrete.grid.ranks.max(keys[: len(ties)][ties].max(initial=0))
        return show_point(discrete.levels.numbering.points_of(np.array([int(key)]))[0])

    def _pass(self) -> None:
        discrete, grid, timeline = self.discrete, self.discrete.grid, self.discrete.timeline
        tail = np.tile(self.point.solution.initial(discrete.equation.name), (_TAIL, 1))
        if timeline.earlier_group is not None:
            grid.receive(tail, timeline.earlier_group)
        for segment in discrete.model.segments:
            states = self.point.solution.at_steps(segment, discrete.equation.name)
            for run in runs(range(0 if segment.start == 1 else segment.start, segment.stop)):
                rows = states[run.start - segment.start + 1 : run.stop - segment.start + 1]
                self._sums[:, run] = self._describe(rows)
                rows = np.vstack([tail, rows])
                self._swings[:, run], tail = _swings(rows), rows[-_TAIL:]
        if timeline.later_group is not None:
            grid.send(tail, timeline.later_group)

    def _describe(self, rows: Floats) -> Floats:
        discrete, part = self.discrete, self.discrete.part
        total, shares = discrete.grid.sum_in_space, self._shares
        means = total(rows @ discrete.operators.weights) / discrete.domain.mesh.measure
        first, second = part.midpoint_ends.T
        surplus = rows[:, part.midpoints] - (rows[:, first] + rows[:, second]) / 2
        sums = np.abs(rows - means[:, None]) @ shares, np.abs(surplus) @ shares[part.midpoints]
        return np.vstack([means, total(sums)])


def _swings(rows: Floats) -> Floats:
    changes = np.diff(rows, axis=0)
    changes[::2] *= -1
    three = changes[:-2], changes[1:-1], changes[2:]
    least = np.minimum(np.minimum(*three[:2]), three[2])
    most = np.maximum(np.maximum(*three[:2]), three[2])
    sizes = np.maximum(least, -most), np.abs(three[1] + three[2])
    return np.array([size.max(axis=1, initial=0) for size in sizes])
