"""Terms that are written in UFL, which derives all the rest."""

from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.system import STEP_TIME, TIME, rate_of
from bcp_dolfinx.engine.term import MatrixTerm, Term
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.linalg.pattern import Pattern
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.runtime.jit import compile_form
from bcp_dolfinx.runtime.kernels import kernel
from bcp_dolfinx.space.assembler import CompiledForm, derivative, expanded, replaced


def as_term(symbols: Symbols, given: ufl.Form | Term) -> Term:
    """A form that is linear in some fields, and free of all else, is assembled once."""
    if isinstance(given, Term):
        return given
    term = FormTerm(symbols, given)
    names = sorted(term.reads)
    if any(name in (TIME, STEP_TIME) or term.derivative_reads(name) for name in names):
        return term
    if not all(symbols.is_nodal(symbols.functions[name].function_space) for name in names):
        return term
    offset = np.zeros(term.size)
    CompiledForm(symbols.assembler, term.without(names)).add(1.0, offset)
    return MatrixTerm({name: term.assembled(name) for name in names}, offset)


class Derivatives:
    """A form, and its derivatives by any name that it reads. Each is compiled when first used."""

    def __init__(self, symbols: Symbols, form: ufl.Form) -> None:
        self.symbols, self.form = symbols, expanded(form)
        self.reads, self.set = symbols.reads(self.form), symbols.loader(self.form)
        self._directions: dict[str, tuple[CompiledForm, Any]] = {}
        self._gradients: dict[str, Any] = {}

    @cached_property
    def compiled(self) -> CompiledForm:
        return CompiledForm(self.symbols.assembler, self.form)

    def along(self, name: str, direction: Floats) -> CompiledForm:
        """The derivative in a direction."""
        if name not in self._directions:
            by = self.symbols.functions[name]
            function = fem.Function(by.function_space)
            form = CompiledForm(self.symbols.assembler, derivative(self.form, by, function))
            self._directions[name] = form, function
        form, function = self._directions[name]
        self.symbols.load(function, direction)
        return form

    def add_gradient(self, name: str, factor: float, out: Floats) -> None:
        """Of a functional."""
        by = self.symbols.functions[name]
        is_nodal = self.symbols.is_nodal(by.function_space)
        if name not in self._gradients:
            form = derivative(self.form, by, ufl.TestFunction(by.function_space))
            if is_nodal or form.empty():
                self._gradients[name] = CompiledForm(self.symbols.assembler, form)
            else:
                self._gradients[name] = compile_form(form)
        if isinstance(gradient := self._gradients[name], CompiledForm):
            gradient.add(factor, out)
        else:
            fem.assemble_vector(work := np.zeros(len(out)), gradient)
            out += factor * work


class FormTerm(Term):
    """Any linear form. DOLFINx assembles each derivative when it is asked for."""

    def __init__(self, symbols: Symbols, form: ufl.Form) -> None:
        self._symbols, self._on = symbols, symbols.assembler
        self._own = Derivatives(symbols, form)
        self.form, self.reads, self._set = self._own.form, self._own.reads, self._own.set
        self._test = (self.form.arguments() or form.arguments() or [self._on.test])[0]
        self._components = self._test.ufl_function_space().dofmap.bs
        self.size = self._components * len(self._on.part)
        self._derivative_reads: dict[str, frozenset[str]] = {}
        self._jacobians: dict[str, tuple[Any, _Matrix, list[tuple[Indices, Indices]]]] = {}

    def add_residual(self, at: Moment, factor: float, out: Floats) -> None:
        self._set(at)
        self._own.compiled.add(factor, out)

    def add_tangent(
        self, at: Moment, name: str, direction: Floats, factor: float, out: Floats
    ) -> None:
        self._set(at)
        self._own.along(name, direction).add(factor, out)

    def add_transposed(self, at: Moment, name: str, p: Floats, factor: float, out: Floats) -> None:
        adjoint, tested = self._tested
        self._set(at)
        self._on.load(adjoint, p)
        tested.add_gradient(name, factor, out)

    def add_jacobian(
        self, at: Moment, name: str, shift: float, pattern: Pattern, values: Floats
    ) -> None:
        if name not in self._jacobians:
            matrix = self._matrix(name, constant := self._on.constant(0.0))
            found = (pattern.slots(*positions) for positions in matrix.positions())
            places: list[tuple[Indices, Indices]]
            places = [(np.flatnonzero(one >= 0), one[one >= 0]) for one in found]
            self._jacobians[name] = constant, matrix, places
        constant, matrix, places = self._jacobians[name]
        self._set(at)
        constant.value = shift
        for assembled, (entries, slots) in zip(matrix.values(), places, strict=True):
            _add_at(slots, entries, assembled, values)

    def matrix(self, at: Moment, name: str) -> sp.csr_array:
        self._set(at)
        return self.assembled(name)

    def assembled(self, name: str) -> sp.csr_array:
        """The derivative by a name, at the values that the symbols now have."""
        matrix = self._matrix(name, None)
        total = sp.csr_array((self.size, matrix.width))
        for (rows, columns), values in zip(matrix.positions(), matrix.values(), strict=True):
            mine = values != 0  # DOLFINx leaves room for the entries of other ranks' cells
            total = total + sp.csr_array((values[mine], (rows[mine], columns[mine])), total.shape)
        return sp.csr_array(total)

    def derivative_reads(self, name: str) -> frozenset[str]:
        if name not in self._derivative_reads:
            by = self._symbols.functions[name]
            # Making a Function is collective, and ranks ask in the order of their own sets.
            slope = derivative(self.form, by, ufl.Coefficient(by.function_space))
            # A switch has no derivative that would give it away.
            switches = ufl.algorithms.extract_type(self.form, ufl.classes.Condition)
            self._derivative_reads[name] = frozenset().union(
                *map(self._symbols.reads, [slope, *switches])
            )
        return self._derivative_reads[name]

    def vanishes_with(self, names: Collection[str]) -> bool:
        return bool(self.without(names).empty())

    def without(self, names: Collection[str]) -> ufl.Form:
        """The form where some names are zero."""
        functions = [self._symbols.functions[name] for name in self.reads if name in names]
        return replaced(self.form, {f: ufl.zero(*f.ufl_shape) for f in functions})

    @cached_property
    def _tested(self) -> tuple[Any, Derivatives]:
        adjoint = fem.Function(self._test.ufl_function_space())
        return adjoint, Derivatives(self._symbols, replaced(self.form, {self._test: adjoint}))

    def _matrix(self, name: str, shift: Any) -> "_Matrix":
        on, functions, form = self._on, self._symbols.functions, self.form
        columns, axis = functions[name].function_space.dofmap.bs, None
        trial = ufl.TrialFunction(functions[name].function_space)
        if columns != self._components:  # DOLFINx's own matrices need square blocks
            axis = on.constant(np.zeros(on.part.dimension))
            trial = on.trial * axis if columns > 1 else trial
            form = form if columns > 1 else replaced(form, {self._test: on.test * axis})
        slope = derivative(form, functions[name], trial)
        if shift is not None and rate_of(name) in self.reads:
            slope += shift * derivative(form, functions[rate_of(name)], trial)
        return _Matrix(on, slope, self._components, columns, axis)


class _Matrix:
    """A bilinear form between scalars or vectors. Between one of each, it has a pass per axis."""

    def __init__(self, on: Any, form: ufl.Form, rows: int, columns: int, axis: Any) -> None:
        self._on, self._rows, self._columns, self._axis = on, rows, columns, axis
        self.width = columns * len(on.part)
        self._passes = 0 if form.empty() else 1 if axis is None else max(rows, columns)
        if self._passes:
            self._form = compile_form(form)
            self._matrix = fem.create_matrix(self._form)

    def positions(self) -> Iterator[tuple[Indices, Indices]]:
        """Of the values of each pass. A column of another rank is negative."""
        if not self._passes:
            return
        on, matrix, size = self._on, self._matrix, self._rows
        if self._axis is not None or size == 1:
            rows, columns = on.positions(matrix)
            for k in range(self._passes):
                yield size * rows + k % size, self._columns * columns + k % self._columns
            return
        nodes = np.append(on.entries(on.vector_space)[::size] // size, -1).astype(np.int32)
        rows = np.repeat(nodes[:-1], np.diff(matrix.indptr))
        first, second = np.indices((size, size), np.int32).reshape(2, -1)
        columns = nodes.take(matrix.indices, mode="clip")
        yield (size * rows[:, None] + first).ravel(), (size * columns[:, None] + second).ravel()

    def values(self) -> Iterator[Floats]:
        for k in range(self._passes):
            if self._axis is not None:
                self._axis.value[:] = np.arange(self._passes) == k
            self._matrix.data[:] = 0
            fem.assemble_matrix(self._matrix, self._form)
            yield self._matrix.data


@kernel
def _add_at(slots: Indices, entries: Indices, assembled: Floats, values: Floats) -> None:
    for k in range(len(slots)):
        values[slots[k]] += assembled[entries[k]]
