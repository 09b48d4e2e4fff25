"""A term F(∂y/∂t, y, u, t; φ) of the equation Σ F = load, and its derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.runtime.jit import compile_form
from bcp_dolfinx.runtime.kernels import kernel
from bcp_dolfinx.space.assembler import CompiledForm, derivative, expanded, replaced
from bcp_dolfinx.space.symbols import Moment, Symbols

type Pairs = Sequence[tuple[Moment, Floats]]
"""Moments that share one velocity, each with its adjoint."""


class Traits(NamedTuple):
    """What a term depends on, which decides how it is evaluated."""

    moves: bool = False
    """On the velocity."""
    ages: bool = False
    """On time."""
    needs_rate: bool = False
    nonlinear: bool = False
    forces: bool = False
    """Whether it is more than a matrix times the state."""
    matrix_ages: bool = False
    """Whether time enters its derivatives by the state and the rate."""


class Term(ABC):
    """Methods add to dual arrays. The defaults suit a term A(u) y."""

    traits = Traits(moves=True)

    @abstractmethod
    def add_residual(self, at: Moment, factor: float, out: Floats) -> None: ...

    def add_tangent(self, at: Moment, change: Moment, factor: float, out: Floats) -> None:
        """The derivative in the direction of the state and the rate of `change`."""
        self.add_residual(change, factor, out)

    @abstractmethod
    def add_transposed(
        self, at: Moment, p: Floats, by_state: float, by_rate: float, out: Floats
    ) -> None:
        """(by_state ∂F/∂y + by_rate ∂F/∂ẏ)ᵀ p."""

    @abstractmethod
    def add_jacobian(self, at: Moment, shift: float, values: Floats) -> None:
        """∂F/∂y + shift ∂F/∂ẏ, on the operators' pattern."""

    def add_velocity_tangent(self, at: Moment, w: Floats, factor: float, out: Floats) -> None:
        self.add_residual(Moment(w, *at[1:]), factor, out)

    @abstractmethod
    def add_velocity_adjoint(self, pairs: Pairs, factor: float, out: Floats) -> None:
        """Σ (∂F/∂u)ᵀ p."""

    @abstractmethod
    def velocity_matrix(self, at: Moment) -> sp.csr_array:
        """∂F/∂u. Collective."""


class FormTerm(Term):
    """Any UFL form. UFL derives the rest, and DOLFINx assembles each when it is asked for."""

    def __init__(self, symbols: Symbols, form: ufl.Form) -> None:
        self._symbols, self._on = symbols, symbols.assembler
        self.form = form = expanded(form)
        self._set = symbols.loader(form)
        unknowns, given = (symbols.state, symbols.rate), form.coefficients()
        self.by_state, self.by_rate = (derivative(form, f, self._on.trial) for f in unknowns)
        # A switch has no derivative that would give it away.
        switches = ufl.algorithms.extract_type(form, ufl.classes.Condition)
        inner = [f for item in switches for f in ufl.algorithms.extract_coefficients(item)]
        inner += (self.by_state + self.by_rate).coefficients()
        self.at_zero = replaced(form, dict.fromkeys(unknowns, ufl.zero()))
        self.traits = Traits(
            moves=symbols.velocity in given,
            ages=symbols.changes_in_time(form),
            needs_rate=symbols.rate in given,
            nonlinear=any(unknown in inner for unknown in unknowns),
            forces=not self.at_zero.empty(),
            matrix_ages=symbols.changes_in_time(self.by_state + self.by_rate),
        )

    def add_residual(self, at: Moment, factor: float, out: Floats) -> None:
        self._set(at)
        self._residual.add(factor, out)

    def add_tangent(self, at: Moment, change: Moment, factor: float, out: Floats) -> None:
        self._set(at)
        for (form, direction), values in zip(self._tangents, change[1:3], strict=True):
            if values is not None and values.any():
                self._on.load(direction, values)
                form.add(factor, out)

    def add_transposed(
        self, at: Moment, p: Floats, by_state: float, by_rate: float, out: Floats
    ) -> None:
        self._set(at)
        self._on.load(self._adjoint, p)
        for form, factor in zip(self._transposes, (by_state, by_rate), strict=True):
            if factor:
                form.add(factor, out)

    def add_jacobian(self, at: Moment, shift: float, values: Floats) -> None:
        if self._jacobian is not None:
            form, constant, matrix, entries, slots = self._jacobian
            self._set(at)
            constant.value = shift
            matrix.data[:] = 0
            fem.assemble_matrix(matrix, form)
            _add_at(slots, entries, matrix.data, values)

    def add_velocity_tangent(self, at: Moment, w: Floats, factor: float, out: Floats) -> None:
        form, direction = self._velocity_tangent
        self._set(at)
        self._on.load(direction, w)
        form.add(factor, out)

    def add_velocity_adjoint(self, pairs: Pairs, factor: float, out: Floats) -> None:
        for at, p in pairs:
            self._set(at)
            self._on.load(self._adjoint, p)
            self._velocity_adjoint.add(factor, out)

    def velocity_matrix(self, at: Moment) -> sp.csr_array:
        self._set(at)
        return self._on.matrix_on_flows(self.form, self._symbols.velocity)

    def _along(self, by: Any) -> tuple[CompiledForm, Any]:
        direction = fem.Function(by.function_space)
        return CompiledForm(self._on, derivative(self.form, by, direction)), direction

    def _against(self, by: Any) -> CompiledForm:
        tested = replaced(self.form, {self._on.test: self._adjoint})
        test = ufl.TestFunction(by.function_space)
        return CompiledForm(self._on, derivative(tested, by, test))

    # A run compiles only the forms that it comes to need.

    @cached_property
    def _adjoint(self) -> Any:
        return fem.Function(self._on.space)

    @cached_property
    def _residual(self) -> CompiledForm:
        return CompiledForm(self._on, self.form)

    @cached_property
    def _tangents(self) -> list[tuple[CompiledForm, Any]]:
        return [self._along(self._symbols.state), self._along(self._symbols.rate)]

    @cached_property
    def _transposes(self) -> list[CompiledForm]:
        return [self._against(self._symbols.state), self._against(self._symbols.rate)]

    @cached_property
    def _velocity_tangent(self) -> tuple[CompiledForm, Any]:
        return self._along(self._symbols.velocity)

    @cached_property
    def _velocity_adjoint(self) -> CompiledForm:
        return self._against(self._symbols.velocity)

    @cached_property
    def _jacobian(self) -> tuple[Any, Any, Any, Indices, Indices] | None:
        shift = self._on.constant(0.0)
        if (form := self.by_state + shift * self.by_rate).empty():
            return None
        compiled = compile_form(form)
        matrix = fem.create_matrix(compiled)
        slots = self._symbols.operators.pattern.slots(*self._on.positions(matrix))
        entries = np.flatnonzero(slots >= 0)
        return compiled, shift, matrix, entries, slots[entries]


@kernel
def _add_at(slots: Indices, entries: Indices, assembled: Floats, values: Floats) -> None:
    for k in range(len(slots)):
        values[slots[k]] += assembled[entries[k]]
