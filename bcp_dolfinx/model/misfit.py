"""What missing a target costs: ½ Σ_n weight_n ‖y_n - target_n‖² in some norm."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.derivatives import Duals, Tangents
from bcp_dolfinx.engine.step_data import runs
from bcp_dolfinx.engine.values import Span
from bcp_dolfinx.model.deviation import Deviation
from bcp_dolfinx.model.functional import Functional, Ingredients, StepWeights
from bcp_dolfinx.model.measures import Region
from bcp_dolfinx.space.domain import Place

type Norm = Callable[[Floats], Floats]
"""Takes rows e to the dual rows W e, where ‖e‖² = e·W e."""


class Summand(NamedTuple):
    species: str
    deviation: Deviation
    weights: StepWeights


def misfits(given: Ingredients) -> Iterator[Functional]:
    s, operators = given.symbols, given.symbols.operators
    tracked, final = list[Summand](), list[Summand]()
    norm: Norm = operators.apply_mass
    # It is collective, and so comes before the targets, which may be at fault on one rank.
    is_wanted = any(one.problem.cost.terminal_weight for one in given.equations.values())
    if is_wanted and s.problem.cost.terminal_norm == "mix":
        everywhere = Place(np.arange(len(s.domain.mesh.cells)), False)
        norm = Region.of_place(operators, everywhere).mix_norm()
    for name, equation in given.equations.items():
        cost = equation.problem.cost
        if cost.tracking_weight:
            deviation = Deviation(s, given.table, name, cost.target)
            rule = StepWeights.over_time(s.clock, cost.tracking_weight, deviation.is_stepwise)
            tracked += [Summand(name, deviation, one) for one in deviation.prepare(rule)]
        if cost.terminal_weight:
            deviation = Deviation(s, given.table, name, cost.terminal_target)
            rule = StepWeights.at_the_end(s.clock, cost.terminal_weight)
            final += [Summand(name, deviation, one) for one in deviation.prepare(rule)]
    if tracked:
        yield Misfit("tracking", tracked, operators.apply_mass)
    if final:
        yield Misfit("terminal", final, norm)


class Misfit(Functional):
    is_least_squares = is_curved = True

    def __init__(self, name: str, summands: Sequence[Summand], norm: Norm) -> None:
        self.name, self.summands, self.norm = name, summands, norm

    def value(self, span: Span) -> float:
        return sum(self._square(w, run, d.rows(span, w, run)) for d, w, run in self._runs(span)) / 2

    def value_at_zero(self) -> float:
        known = [(w, target) for _, d, w in self.summands if (target := d.target(w)) is not None]
        return sum(self._square(w, run, t.rows(run)) for w, t in known for run in runs(w.steps)) / 2

    def curvature(self, span: Span, tangents: Tangents) -> float:
        squares = (
            self._square(w, run, d.changes(span, tangents, w, run))
            for d, w, run in self._runs(span)
        )
        return sum(squares)

    def add_derivative(self, span: Span, factor: float, duals: Duals) -> None:
        for deviation, weights, run in self._runs(span):
            product = self.norm(deviation.rows(span, weights, run))
            product *= factor * weights.of(run)[:, None]
            deviation.add_duals(span, duals, weights, run, product)

    def add_curvature(self, span: Span, tangents: Tangents, factor: float, duals: Duals) -> None:
        for deviation, weights, run in self._runs(span):
            product = self.norm(deviation.changes(span, tangents, weights, run))
            product *= factor * weights.of(run)[:, None]
            deviation.add_duals(span, duals, weights, run, product)

    def _runs(self, span: Span) -> Iterator[tuple[Deviation, StepWeights, range]]:
        return ((d, weights, run) for _, d, weights in self.summands for run in weights.runs(span))

    def _square(self, weights: StepWeights, run: range, rows: Floats) -> float:
        rows = np.ascontiguousarray(rows)
        return float(weights.of(run) @ np.vecdot(rows, self.norm(rows)))
