"""One side of a bound on a quantity, in one case, with its multipliers.

Each constraint is c = ±(figure - limit) ≤ 0. The weights of a requirement's constraints sum to one.
"""

import weakref
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.rules import Clock
from bcp_dolfinx.model.model import Model, Solution, Weighted
from bcp_dolfinx.optimize.constraints.sparse import packed, unpack
from bcp_dolfinx.runtime.series import Series
from bcp_dolfinx.space.operators import Operators


class Sums(NamedTuple):
    """Over a requirement's constraints, with their weights. λ⁺ is max(0, λ + ρ c)."""

    penalty: float
    """(λ⁺² - λ²) / 2ρ."""
    gap: float
    """(λ⁺ - λ)² / 2ρ."""
    multiplier: float
    """λ⁺."""
    slackness: float
    """|λ⁺ c|."""
    violation: float
    """max(0, c)²."""


def _terms(c: Floats, old: Floats, parameter: float) -> Floats:
    new = np.maximum(old + parameter * c, 0)
    change = (new - old) / (2 * parameter)
    return np.array([change * (new + old), change * (new - old), new, abs(new * c), c.clip(0) ** 2])


class Requirement:
    """On the quantity's figure, or on its value at every step. All methods are collective.

    A peak is the true one, and its derivative is that of the node where it lies.
    """

    def __init__(self, quantity: Any, side: str, model: Model, operators: Operators, clock: Clock):
        self._quantity, self._model, self._operators = quantity, model, operators
        entry, timeline = quantity.quantity, clock.timeline
        self.name, self.side, self.limit = entry.name, side, float(getattr(entry, side))
        self.sign = 1.0 if side == "at_most" else -1.0
        self._is_always, self.is_peak = entry.when == "always", entry.of == "peak" and not entry.at
        self._in_time = np.eye(1, timeline.count + 1, timeline.count)[0]
        if entry.when == "average":
            self._in_time = np.full(timeline.count + 1, 1 / timeline.count)
            self._in_time[[0, -1]] *= 1 - clock.rule.centre, clock.rule.centre
        self._multipliers = np.zeros(timeline.count if self._is_always else 1)
        self._last: tuple[weakref.ref[Solution], Floats] | None = None

    def constraints(self, solution: Solution) -> Floats:
        """c: one, or one for each step."""
        if self._last is None or self._last[0]() is not solution:
            course = np.zeros(len(self._in_time) + 1)
            for segment in self._model.segments:
                course[-1] += self._quantity.observe(solution.span(segment), course[:-1])
            course = self._model.grid.sum_in_time(course)
            figure = self._in_time @ course[:-1] if self.is_peak else course[-1]
            figures = course[1:-1] if self._is_always else np.array([figure])
            self._last = weakref.ref(solution), self.sign * (figures - self.limit)
        return self._last[1]

    def combination(self, weights: Floats) -> Weighted:
        """The functional whose derivative is that of this sum of `constraints`."""
        if not weights.any():
            return []
        in_time = np.append(0, weights) if self._is_always else weights[0] * self._in_time
        if self.is_peak:
            return [(self.sign, self._quantity.penalty(partial(self._at_the_peak, in_time)))]
        if self._is_always:
            return [(self.sign, self._quantity.functional(in_time))]
        return [(self.sign * float(weights[0]), self._quantity.functional())]

    def sums(self, solution: Solution, parameter: float) -> Sums:
        terms = _terms(self.constraints(solution), self._multipliers, parameter)
        return Sums(*terms.mean(axis=1).tolist())

    def functionals(self, solution: Solution, parameter: float) -> Weighted:
        """Whose derivative is that of the penalty."""
        new = np.maximum(self._multipliers + parameter * self.constraints(solution), 0)
        return self.combination(new / len(new))

    def update(self, solution: Solution, parameter: float) -> None:
        self._multipliers = (self._multipliers + parameter * self.constraints(solution)).clip(0)

    def start_from(self, price: float) -> None:
        if not self._is_always:
            self._multipliers[:] = max(-self.sign * price, 0.0)

    def saved(self) -> Floats:
        return self._multipliers

    def restore(self, saved: Floats) -> None:
        self._multipliers = saved

    def _at_the_peak(self, in_time: Floats, times: range, rows: Floats) -> tuple[float, Floats]:
        grid, owned = self._operators.grid, self._operators.unknowns.owned[self._quantity.nodes]
        is_top = owned & (rows >= grid.max_in_space(rows.max(axis=1, initial=-np.inf))[:, None])
        counts = grid.sum_in_space(is_top.sum(axis=1)).clip(1)
        slopes = is_top * (in_time[times.start : times.stop] / counts)[:, None]
        return float(np.vdot(slopes, rows)), slopes


class NodalRequirement(Requirement):
    """A peak is at most its limit if every node is, and those constraints are smooth."""

    def __init__(self, quantity: Any, side: str, model: Model, operators: Operators, clock: Clock):
        super().__init__(quantity, side, model, operators, clock)
        self._unknowns, timeline = operators.unknowns.take(quantity.nodes), clock.timeline
        first = 1 if self._is_always else timeline.count
        self._steps = range(max(first, timeline.steps.start), timeline.steps.stop)
        count = operators.grid.sum_in_space(self._unknowns.owned.sum()) * len(self._multipliers)
        self._weights = self._unknowns.owned / count
        self._nodal = np.zeros((len(self._steps), len(self._unknowns)))

    def sums(self, solution: Solution, parameter: float) -> Sums:
        totals = np.zeros(len(Sums._fields))
        for c, old in self._visit(solution):
            totals += (_terms(c, old, parameter) @ self._weights).sum(axis=1)
        return Sums(*self._model.grid.ranks.sum(totals).tolist())

    def functionals(self, solution: Solution, parameter: float) -> Weighted:
        def slopes(times: range, rows: Floats) -> tuple[float, Floats]:
            found, (at, own) = np.zeros(rows.shape), self._overlap(times)
            found[at] = (self._nodal[own] + parameter * (rows[at] - self.limit)).clip(0)
            return 0.0, found * self._weights

        return [(1.0, self._quantity.penalty(slopes))]

    def update(self, solution: Solution, parameter: float) -> None:
        for c, old in self._visit(solution):
            old[:] = (old + parameter * c).clip(0)

    def saved(self) -> Floats:
        return packed(Series.of(self._nodal), self._steps.start, self._unknowns)

    def restore(self, saved: Floats) -> None:
        unpack(saved, Series.of(self._nodal), self._steps.start, self._unknowns)

    def _overlap(self, times: range) -> tuple[slice, slice]:
        """The times that are bounded: among these, and among the multipliers."""
        first = min(max(times.start, self._steps.start), times.stop)
        own = slice(first - self._steps.start, times.stop - self._steps.start)
        return slice(first - times.start, None), own if first < times.stop else slice(0, 0)

    def _visit(self, solution: Solution) -> Iterator[tuple[Floats, Floats]]:
        """The constraints at some steps, and a view of their multipliers."""
        found: list[tuple[Floats, Floats]] = []

        def note(times: range, rows: Floats) -> tuple[float, Floats]:
            at, own = self._overlap(times)
            found.append((rows[at] - self.limit, self._nodal[own]))
            return 0.0, rows

        reader = self._quantity.penalty(note)
        for segment in self._model.segments:
            if segment.stop > self._steps.start:
                reader.value(solution.span(segment))
                yield from found
                found.clear()


def requirements(
    quantities: Sequence[Any], model: Model, operators: Operators, clock: Clock
) -> Iterator[Requirement]:
    for quantity in quantities:
        entry = quantity.quantity
        for side in entry.given("at_most", "at_least"):
            is_nodal = (entry.of, side, entry.at) == ("peak", "at_most", None)
            kind = NodalRequirement if is_nodal and entry.when != "average" else Requirement
            yield kind(quantity, side, model, operators, clock)
