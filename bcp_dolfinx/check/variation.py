"""How much a field varies over a run: the scale by which the check judges what is made of it."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.optimize.discrete import DiscreteProblem
from bcp_dolfinx.optimize.objective import Evaluation
from bcp_dolfinx.physics.names import PRESSURE, VELOCITY
from bcp_dolfinx.problem import Formula

ROUNDING = 1e-7
"""A variation below this share of the values themselves may be the linear solvers' error."""
_AXES = {"u_x": 0, "u_y": 1, "u_z": 2}
# A formula whose words cancel is judged by at least this share of what each of them moves.
_CANCELLED = 1e-3
_NUDGE = 0.1


class Variation(NamedTuple):
    """Of a field y(x, t). Only `level` and `rounding` change when a constant is added to it.

    Attributes:
        level: the mean of y over space and time.
        spread: the mean over space of |y - level|, at the step where that is largest.
        rms: likewise the root mean square.
        rounding: the error that y may have from the solvers. Neither of those two is less.
    """

    level: float
    spread: float
    rms: float
    rounding: float

    @classmethod
    def from_steps(
        cls, means: Floats, deviations: Floats, variances: Floats, rounding: float
    ) -> "Variation":
        """From each step's mean, and the means of |y - mean| and of its square."""
        level = float(means.mean())
        spread = float((deviations + np.abs(means - level)).max())
        rms = float(np.sqrt((variances + (means - level) ** 2).max()))
        return cls(level, max(spread, rounding), max(rms, rounding), rounding)


def extent(discrete: DiscreteProblem) -> float:
    """The longest side of the domain's bounding box."""
    return float(np.ptp(discrete.domain.mesh.bounds, axis=0).max())


def node_shares(discrete: DiscreteProblem) -> Floats:
    """Positive weights of this rank's nodes, which sum to one over the domain. Collective."""
    shares = discrete.operators.lumped(discrete.operators.mass)
    return np.asarray(shares / discrete.grid.sum_in_space(shares.sum()))


def moments(discrete: DiscreteProblem, point: Evaluation) -> Iterator[tuple[int, Moment]]:
    """The end of each of this time group's steps."""
    for segment in discrete.model.segments:
        span = point.solution.span(segment)
        yield from ((step, span.after(step)) for step in segment)


def whole_rows(discrete: DiscreteProblem, rows: Floats, count: int) -> Floats:
    """From the last time group's nodes to the first `count` of the whole mesh. Collective.

    Refinement appends its nodes, so these are the nodes of a coarser mesh.
    """
    whole, keys = np.zeros((len(rows), count)), discrete.part.keys
    mine = (
        discrete.part.owned & (keys < count) & (discrete.timeline.count in discrete.timeline.steps)
    )
    whole[:, keys[mine]] = rows[:, mine]
    return discrete.grid.ranks.sum(whole)


def word_values(discrete: DiscreteProblem, word: str, at: Moment) -> Floats:
    """What a word of a formula stands for: at the nodes, or as one number."""
    if word in discrete.equations or any(word == one.name for one in discrete.variables):
        return at[word]
    if word == "pressure":
        return at[PRESSURE]
    velocity = at[VELOCITY].reshape(len(discrete.part), discrete.part.dimension)
    return np.asarray(
        np.linalg.norm(velocity, axis=1) if word == "speed" else velocity[:, _AXES[word]]
    )


class Variations:
    """Of the words of formulas and of the formulas themselves, on demand. Collective."""

    def __init__(
        self, discrete: DiscreteProblem, point: Evaluation, species: Mapping[str, Variation]
    ) -> None:
        self._discrete, self._point, self._known = discrete, point, dict(species)
        self._known |= {one.name: Variation(0, 0, 0, 0) for one in discrete.variables}

    def of_word(self, word: str) -> Variation:
        if word not in self._known:
            [found] = self._measure(lambda at: [word_values(self._discrete, word, at)])
            if word != "pressure":
                least = self._velocity_rounding() if word == "speed" else self.of_word("speed")[3]
                found = Variation(found.level, *(max(size, least) for size in found[1:]))
            self._known[word] = found
        return self._known[word]

    def of_formula(self, formula: Formula) -> Variation:
        """Its own variation, unless its words cancel, as in a + b where that is conserved."""
        if len(formula.steps) == 1 and formula.names & self._discrete.equations.keys():
            return self._known[min(formula.names)]
        words = {word: self.of_word(word) for word in sorted(formula.names)}
        evaluate = formula.on(self._discrete.part.points).value

        def rows(at: Moment) -> list[Floats]:
            named = {word: word_values(self._discrete, word, at) for word in words}
            values = np.array(evaluate(at.time, named))
            moves = np.zeros((2, len(values)))
            for word, one in words.items():
                for move, change in zip(moves, (_NUDGE * one.spread, one.rounding), strict=True):
                    move += abs(evaluate(at.time, named | {word: named[word] + change}) - values)
            return [values, moves[0] / _NUDGE, moves[1]]

        with np.errstate(all="ignore"):
            own, moved, error = self._measure(rows)
        rounding = max(own.rounding, error.level)
        least = max(min(moved.level, abs(own.level)), _CANCELLED * moved.level, rounding)
        return Variation(own.level, max(own.spread, least), max(own.rms, least), rounding)

    @property
    def viscosity(self) -> float:
        """The largest, or 0 without one."""
        discrete = self._discrete
        if discrete.problem.flow.viscosity is None:
            return 0.0
        assert discrete.model.flows.model is not None
        highest = discrete.model.flows.model.fluid.viscosity.highest
        return float(discrete.grid.ranks.max(highest.max(initial=0)))

    def _velocity_rounding(self) -> float:
        """At rest, the speed is the rounding of p L/μ, which the pressure alone would drive."""
        discrete, length = self._discrete, extent(self._discrete)
        least = ROUNDING**2 * discrete.model.stability.diffusivity / length
        if not (viscosity := self.viscosity):
            return least
        return max(least, ROUNDING / 10 * self.of_word("pressure").spread * length / viscosity)

    def _measure(self, fields: Callable[[Moment], list[Floats]]) -> list[Variation]:
        """Nodes at which a field has no value are left out."""
        discrete, shares = self._discrete, node_shares(self._discrete)
        total, by_step, largest = discrete.grid.sum_in_space, [], np.zeros(1)
        for step, at in moments(discrete, self._point):
            rows = np.array(fields(at))
            weights = shares * np.isfinite(rows)
            weights /= total(weights.sum(axis=1)).clip(1e-300)[:, None]
            rows[~np.isfinite(rows)] = 0
            means = total(np.vecdot(weights, rows))
            gaps = np.abs(rows - means[:, None])
            by_step.append((step, [means, *total(np.vecdot(weights, np.array([gaps, gaps**2])))]))
            largest = np.maximum(largest, np.abs(rows).max(axis=1, initial=0))
        count = int(discrete.grid.ranks.max(len(largest)))  # a group may have no steps
        table = np.zeros((count, 3, discrete.timeline.count))
        for step, figures in by_step:
            table[:, :, step - 1] = np.transpose(figures)
        largest = discrete.grid.ranks.max(largest + np.zeros(count))
        return [
            Variation.from_steps(rows[0], rows[1], rows[2], ROUNDING * float(size))
            for rows, size in zip(discrete.grid.sum_in_time(table), largest, strict=True)
        ]
