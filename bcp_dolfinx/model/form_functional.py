"""UFL functionals: as inputs, and as terms of the cost."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.derivatives import Duals, Tangents
from bcp_dolfinx.engine.system import Input
from bcp_dolfinx.engine.values import Moment, Span
from bcp_dolfinx.model.functional import Functional, Ingredients, StepWeights
from bcp_dolfinx.physics.form_term import Derivatives
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.user_forms import user_form
from bcp_dolfinx.space.assembler import derivative


class FormInput(Input):
    """One number: this rank's part of a functional."""

    size = 1

    def __init__(self, name: str, symbols: Symbols, form: ufl.Form) -> None:
        self.name, self._form = name, Derivatives(symbols, form)
        self.reads = self._form.reads

    def value(self, at: Moment) -> Floats:
        self._form.set(at)
        return np.array([self._form.compiled.value()])

    def tangent(self, at: Moment, tangents: Tangents) -> Floats:
        changes = {name: tangents.of(at, name) for name in sorted(self.reads)}
        self._form.set(at)
        along = (self._form.along(n, one).value() for n, one in changes.items() if one is not None)
        return np.array([sum(along)], dtype=float)

    def add_transposed(self, at: Moment, dual: Floats, duals: Duals) -> None:
        for name in sorted(filter(at.span.system.varies, self.reads)):
            out = duals.of(at, name)
            self._form.set(at)
            self._form.add_gradient(name, float(dual[0]), out)


def user_costs(given: Ingredients) -> Iterator[Functional]:
    s = given.symbols
    rules = StepWeights.over_time(s.clock, 1.0, True), StepWeights.at_the_end(s.clock, 1.0)
    for name, rule in zip(("term", "terminal_term"), rules, strict=True):
        if (term := getattr(s.problem.cost, name)) is not None:
            yield FormCost(name, s, user_form(s, f"cost.{name}", term), rule)


class FormCost(Functional):
    """Its curvature is that by each species alone."""

    def __init__(
        self, name: str, symbols: Symbols, form: ufl.Form, rule: Sequence[StepWeights]
    ) -> None:
        self.name, self._rule, self._symbols = name, rule, symbols
        self._input = FormInput(name, symbols, form)
        self._slopes: dict[str, tuple[Derivatives, Any]] = {}
        for species in symbols.species:
            direction = fem.Function(symbols.assembler.space)
            slope = Derivatives(symbols, derivative(form, symbols.functions[species], direction))
            if species in slope.reads:
                self._slopes[species] = slope, direction
        self.is_curved = bool(self._slopes)

    def value(self, span: Span) -> float:
        return sum(weight * float(self._input.value(at)[0]) for weight, at in self._moments(span))

    def add_derivative(self, span: Span, factor: float, duals: Duals) -> None:
        for weight, at in self._moments(span):
            self._input.add_transposed(at, np.array([factor * weight]), duals)

    def add_curvature(self, span: Span, tangents: Tangents, factor: float, duals: Duals) -> None:
        for weight, at, name, slope, _ in self._along(span, tangents):
            slope.add_gradient(name, factor * weight, duals.of(at, name))

    def curvature(self, span: Span, tangents: Tangents) -> float:
        along = self._along(span, tangents)
        return sum(weight * slope.along(name, z).value() for weight, _, name, slope, z in along)

    def _along(
        self, span: Span, tangents: Tangents
    ) -> Iterator[tuple[float, Moment, str, Derivatives, Floats]]:
        for weight, at in self._moments(span):
            for name, (slope, direction) in self._slopes.items():
                if (change := tangents.of(at, name)) is not None:
                    slope.set(at)
                    self._symbols.load(direction, change)
                    yield weight, at, name, slope, change

    def _moments(self, span: Span) -> Iterator[tuple[float, Moment]]:
        for weights in self._rule:
            for run in weights.runs(span):
                pairs = zip(weights.of(run).tolist(), weights.moments(span, run), strict=True)
                yield from (pair for pair in pairs if pair[0])
