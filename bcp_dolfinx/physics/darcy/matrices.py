"""The matrices of a form A y + M ẏ as an input, for a flow that lasts many substeps.

Their dual is Σ p_i y_j, which the engine sums over those substeps and over the species. So the form
is differentiated once for each flow, at the price of one assembly for each node of a cell.
"""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from dolfinx import fem

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.derivatives import Duals, Tangents
from bcp_dolfinx.engine.system import Input, rate_of
from bcp_dolfinx.engine.term import Term
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.linalg.pattern import Pattern
from bcp_dolfinx.physics.form_term import Derivatives, FormTerm
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.problem import interval_count
from bcp_dolfinx.runtime.kernels import ordered_kernel
from bcp_dolfinx.space.assembler import derivative, replaced

# Bytes. Within these a run keeps the matrices of all its flows, for its adjoint,
# unless it has a budget of memory.
_MOST_KEPT = 32e6


class Matrices(Input):
    """This rank's parts of A and of any M, on the scalar pattern, one after the other."""

    def __init__(self, name: str, s: Symbols, term: FormTerm) -> None:
        self.name, self._symbols, self._term, self.pattern = name, s, term, s.operators.pattern
        self._linear = [one for one in (s.name, rate_of(s.name)) if one in term.reads]
        self.reads, self.count = term.reads.difference(self._linear), len(self._linear)
        self.size = self.count * len(self.pattern)
        counts = [
            one.intervals or interval_count(s.problem) for one in s.problem.variable if one.in_time
        ]
        kept = s.operators.grid.max_in_space(8 * self.size * max(counts, default=1))
        self.keeps_all = bool(kept <= _MOST_KEPT) and s.problem.solver.memory_mb is None
        self._slopes: dict[str, tuple[FormTerm, Any]] = {}

    def value(self, at: Moment) -> Floats:
        self._assemble(self._term, at, values := np.zeros(self.size))
        return values

    def tangent(self, at: Moment, tangents: Tangents) -> Floats:
        s, values = self._symbols, np.zeros(self.size)
        for name in sorted(self.reads):
            if (change := tangents.of(at, name)) is None:
                continue
            if name not in self._slopes:
                direction = fem.Function(s.functions[name].function_space)
                slope = derivative(self._term.form, s.functions[name], direction)
                self._slopes[name] = FormTerm(s, slope), direction
            s.load(self._slopes[name][1], change)
            self._assemble(self._slopes[name][0], at, values)
        return values

    def add_transposed(self, at: Moment, dual: Floats, duals: Duals) -> None:
        test, states, tested, slots = self._by_cell
        for name in sorted(filter(at.span.system.varies, self.reads)):
            out = duals.of(at, name)
            tested.set(at)
            for node, row in enumerate(slots):
                test.x.array.reshape(-1, len(slots))[:] = np.arange(len(slots)) == node
                for state, products in zip(states, dual.reshape(self.count, -1), strict=True):
                    products.take(row, out=state.x.array, mode="clip")
                tested.add_gradient(name, 1.0, out)

    def _assemble(self, term: FormTerm, at: Moment, values: Floats) -> None:
        # The matrices are the same for any state, which may not have been computed yet.
        at = at.but(dict.fromkeys(self._linear, np.zeros(self.pattern.size)))
        for name, part in zip(self._linear, values.reshape(self.count, -1), strict=True):
            term.add_jacobian(at, name, 0.0, self.pattern, part)

    @cached_property
    def _by_cell(self) -> tuple[Any, list[Any], Derivatives, Indices]:
        """The form in discontinuous functions, and the slots of each row of the cells' matrices."""
        s, on = self._symbols, self._symbols.assembler
        space = fem.functionspace(on.mesh, ("DG", on.degree))
        test, *states = (fem.Function(space) for _ in range(self.count + 1))
        stand_ins = dict(zip((s.functions[name] for name in self._linear), states, strict=True))
        tested = Derivatives(s, replaced(self._term.form, {on.test: test, **stand_ins}))
        nodes = np.empty(space.dofmap.list.shape, int)
        nodes.flat[space.dofmap.list] = on.entries(on.space)[on.space.dofmap.list]
        slots = self.pattern.slots(*np.broadcast_arrays(nodes.T[:, :, None], nodes))
        return test, states, tested, slots.reshape(nodes.shape[1], -1)


class MatricesTerm(Term):
    """A y + M ẏ for one species."""

    def __init__(self, species: str, matrices: Matrices) -> None:
        self._input, self._pattern = matrices.name, matrices.pattern
        self._linear = [species, rate_of(species)][: matrices.count]
        self.reads = frozenset([*self._linear, self._input])

    def add_residual(self, at: Moment, factor: float, out: Floats) -> None:
        self.add_tangent(at, self._input, at[self._input], factor, out)

    def add_tangent(
        self, at: Moment, name: str, direction: Floats, factor: float, out: Floats
    ) -> None:
        if name != self._input:
            _multiply(*self._graph, self._part(at[self._input], name), direction, factor, out)
            return
        for read in self._linear:
            _multiply(*self._graph, self._part(direction, read), at[read], factor, out)

    def add_transposed(self, at: Moment, name: str, p: Floats, factor: float, out: Floats) -> None:
        if name != self._input:
            out += factor * (p @ self.matrix(at, name))
            return
        for read in self._linear:
            _add_outer(*self._graph, p, at[read], factor, self._part(out, read))

    def add_jacobian(
        self, at: Moment, name: str, shift: float, pattern: Pattern, values: Floats
    ) -> None:
        for read, factor in zip(self._linear, (1.0, shift), strict=False):
            values += factor * self._part(at[self._input], read)

    def matrix(self, at: Moment, name: str) -> sp.csr_array:
        return self._pattern.matrix(self._part(at[self._input], name))

    def derivative_reads(self, name: str) -> frozenset[str]:
        return frozenset(self._linear if name == self._input else [self._input])

    def vanishes_with(self, names: Collection[str]) -> bool:
        return all(name in names for name in self._linear)

    @property
    def _graph(self) -> tuple[Indices, Indices]:
        return self._pattern.starts, self._pattern.columns

    def _part(self, values: Floats, name: str) -> Floats:
        return values.reshape(len(self._linear), -1)[self._linear.index(name)]  # type: ignore[no-any-return]


@ordered_kernel
def _multiply(
    starts: Indices, columns: Indices, values: Floats, x: Floats, factor: float, out: Floats
) -> None:
    for i in range(len(starts) - 1):
        total = 0.0
        for slot in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            total += values[slot] * x[np.uint64(columns[slot])]
        out[i] += factor * total


@ordered_kernel
def _add_outer(
    starts: Indices, columns: Indices, p: Floats, y: Floats, factor: float, out: Floats
) -> None:
    for i in range(len(starts) - 1):
        for slot in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            out[slot] += factor * p[i] * y[np.uint64(columns[slot])]
