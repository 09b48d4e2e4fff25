"""A term of the cost that is any UFL functional, integrated over time or taken at the end."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import ufl
from dolfinx import fem

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.rules import Clock
from bcp_dolfinx.model.state_cost import CostInputs, Sample, Span, StateCost, samples
from bcp_dolfinx.space.assembler import CompiledForm, derivative
from bcp_dolfinx.space.symbols import Moment, Symbols
from bcp_dolfinx.space.user_forms import user_form


def user_costs(inputs: CostInputs) -> Iterator[StateCost]:
    symbols, clock = inputs.equation.symbols, inputs.clock
    for name in ("term", "terminal_term"):
        if (term := getattr(symbols.problem.cost, name)) is not None:
            form = user_form(symbols, f"cost.{name}", term)
            yield FormCost(name, symbols, clock, form, terminal=name == "terminal_term")


class FormCost(StateCost):
    def __init__(
        self, name: str, symbols: Symbols, clock: Clock, form: ufl.Form, *, terminal: bool
    ) -> None:
        self.name, self._clock, self._terminal = name, clock, terminal
        self._symbols, self._on, self._set = symbols, symbols.assembler, symbols.loader(form)
        self._value = CompiledForm(self._on, form)
        self._slope = derivative(form, symbols.state)
        self._by_state = CompiledForm(self._on, self._slope)
        self.is_curved = symbols.state in self._slope.coefficients()
        self._moves = symbols.velocity in form.coefficients()
        self._by_velocity = CompiledForm(self._on, derivative(form, symbols.velocity))

    def value(self, span: Span) -> float:
        return sum(at.weight * self._value.value() for at in self._visit(span, span.steps))

    def add_derivative(self, span: Span, factor: float, out: Floats) -> None:
        for at in self._visit(span, span.steps):
            self._by_state.add(factor * at.weight, out[at.row])

    def add_velocity_derivative(self, span: Span, steps: range, out: Floats) -> None:
        for at in self._visit(span, steps) if self._moves else ():
            self._by_velocity.add(at.weight, out)

    def add_curvature(self, span: Span, z: Floats, factor: float, out: Floats) -> None:
        form, direction = self._second_derivative
        for at in self._visit(span, span.steps):
            self._on.load(direction, z[at.row])
            form.add(factor * at.weight, out[at.row])

    def _visit(self, span: Span, steps: range) -> Iterator[Sample]:
        for at in samples(self._clock, span, steps, self._terminal):
            self._set(Moment(span.flow(at.step), span.states[at.row], None, at.time))
            yield at

    @cached_property
    def _second_derivative(self) -> tuple[CompiledForm, Any]:
        direction = fem.Function(self._on.space)
        form = derivative(self._slope, self._symbols.state, direction)
        return CompiledForm(self._on, form), direction
