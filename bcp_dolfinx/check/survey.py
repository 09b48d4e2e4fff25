"""What one pass over a species shows of its size, its smoothness and its oscillation in time."""

from functools import cached_property

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.check.variation import ROUNDING, Variation, node_shares
from bcp_dolfinx.engine.step_data import runs
from bcp_dolfinx.mesh.simplex import show_point
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.output.course import Course
from bcp_dolfinx.physics.stability import Stability
from bcp_dolfinx.problem import key_of

_TAIL = 3


class Survey:
    """Of one species. Collective.

    Attributes:
        subject: what messages call it.
        first: the first step that counts. A steady problem's initial state is only a guess.
        final: its values at the end of this time group's steps.
        width: the range of its values over the run.
        roughness: how far the midpoints of coarse edges are from their ends' mean, in spreads.
        swings: by step, the largest change that has gone up, down and up at a node, or the reverse.
        abruptness: the largest difference between two changes in a row, as a share of the width.
    """

    def __init__(
        self, discrete: DiscreteProblem, point: Evaluation, course: Course, name: str
    ) -> None:
        self.discrete, self.point, self.name = discrete, point, name
        self.equation, self.course = discrete.equations[name], course.species[name]
        self.subject = f"the species {name!r}" if discrete.problem.species else "the state"
        self.first = int(discrete.problem.time.steady)
        grid, count = discrete.grid, discrete.timeline.count
        self._shares = node_shares(discrete)
        self._sums, self._swings = np.zeros((3, count + 1)), np.zeros((2, count + 1))
        self.final = np.zeros(len(discrete.part))
        self._pass()
        means, deviations, surpluses = grid.sum_in_time(self._sums)[:, self.first :]
        self.final_mean = float(means[-1])

        lowest, highest, variances = (
            self.course.columns[name][self.first :] for name in ("min", "max", "variance")
        )
        self.lowest, self.highest = float(lowest.min()), float(highest.max())
        rounding = ROUNDING * max(-self.lowest, self.highest)
        self.variation = Variation.from_steps(means, deviations, variances, rounding)
        self.level, self.spread, self.rms, self.rounding = self.variation
        self.width = max(self.highest - self.lowest, self.rounding)
        ends = highest[[0, -1]].max() - lowest[[0, -1]].min()
        self.width_at_the_ends = max(float(ends), self.rounding)
        self.roughness = float(surpluses.max()) / (self.spread or 1.0)
        self.swings, bends = grid.ranks.max(self._swings)
        self.abruptness = float(bends[2:].max(initial=0)) / (self.width or 1.0)

    @cached_property
    def stability(self) -> Stability:
        whole = self.discrete.model.stability
        return whole if len(self.discrete.equations) == 1 else type(whole)([self.equation])

    def key(self, name: str) -> str:
        """Where a key of its equation is set."""
        return key_of(self.discrete.problem, self.name, name)

    def place_of_extreme(self, step: int, sign: int) -> str:
        """Where the state is highest, or with a negative sign lowest."""
        discrete, best = self.discrete, -np.inf
        values, keys = np.zeros(0), discrete.part.keys
        for segment in discrete.model.segments:
            if max(step, 1) in segment:
                rows = self.point.solution.at_steps(segment, self.name)
                values = sign * rows[step - segment.start + 1]
                best = values.max(initial=best)
        ties = values >= discrete.grid.ranks.max(best) - self.rounding
        key = discrete.grid.ranks.max(keys[: len(ties)][ties].max(initial=0))
        return show_point(discrete.levels.numbering.points_of(np.array([int(key)]))[0])

    def _pass(self) -> None:
        discrete, grid, timeline = self.discrete, self.discrete.grid, self.discrete.timeline
        tail = np.tile(self.point.solution.initial(self.name), (_TAIL, 1))
        if timeline.earlier_group is not None:
            grid.receive(tail, timeline.earlier_group)
        for segment in discrete.model.segments:
            states = self.point.solution.at_steps(segment, self.name)
            for run in runs(range(0 if segment.start == 1 else segment.start, segment.stop)):
                rows = states[run.start - segment.start + 1 : run.stop - segment.start + 1]
                self._sums[:, run] = self._describe(rows)
                rows = np.vstack([tail, rows])
                self._swings[:, run], tail = _swings(rows), rows[-_TAIL:]
        self.final[:] = tail[-1]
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
