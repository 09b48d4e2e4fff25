"""A form that is linear in a species, under a flow that stays the same for many substeps."""

from collections.abc import Hashable
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.system import rate_of
from bcp_dolfinx.engine.term import Pairs
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.linalg.pattern import Pattern
from bcp_dolfinx.physics.form_term import Derivatives, FormTerm
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.runtime.kernels import kernel
from bcp_dolfinx.space.assembler import replaced


def held_over_steps(s: Symbols, form: ufl.Form) -> FormTerm:
    """The fastest term for a form of this species."""
    term, own = LinearFormTerm(s, form), {s.name, rate_of(s.name)}
    is_linear = s.sources(*term.others).isdisjoint(s.species) and term.vanishes_with(own)
    is_linear = is_linear and all(
        own.isdisjoint(term.derivative_reads(n)) for n in term.reads & own
    )
    return term if is_linear and not s.clock.rule.is_steady else FormTerm(s, form)


class LinearFormTerm(FormTerm):
    """A y + M ẏ, with the matrices assembled once for each version of the `others` that it reads.

    Its derivative by those, summed over substeps, depends on the states and adjoints only through
    Σ p_i y_j on each cell. So it takes one assembly for each node of a cell, not for each substep.
    """

    def __init__(self, s: Symbols, form: ufl.Form) -> None:
        super().__init__(s, form)
        self._linear = [name for name in (s.name, rate_of(s.name)) if name in self.reads]
        self._field, self.others = s.name, self.reads.difference(self._linear)
        self._kept: dict[str, tuple[Hashable, sp.csr_array]] = {}

    def add_residual(self, at: Moment, factor: float, out: Floats) -> None:
        for name in self._linear:
            out += factor * (self._kept_matrix(at, name) @ at[name])

    def add_tangent(
        self, at: Moment, name: str, direction: Floats, factor: float, out: Floats
    ) -> None:
        if name in self._linear:
            out += factor * (self._kept_matrix(at, name) @ direction)
        else:
            super().add_tangent(at, name, direction, factor, out)

    def add_transposed(self, at: Moment, name: str, p: Floats, factor: float, out: Floats) -> None:
        if name in self._linear:
            out += factor * (p @ self._kept_matrix(at, name))
        else:
            super().add_transposed(at, name, p, factor, out)

    def add_jacobian(
        self, at: Moment, name: str, shift: float, pattern: Pattern, values: Floats
    ) -> None:
        if name != self._field:
            super().add_jacobian(at, name, shift, pattern, values)
            return
        for read in self._linear:
            if factor := 1.0 if read == name else shift:
                values += factor * self._kept_matrix(at, read).data

    def add_transposed_sum(self, name: str, pairs: Pairs, factor: float, out: Floats) -> None:
        for _, group in groupby(pairs, lambda pair: pair[0].versions(self.others)):
            some = list(group)
            if name in self.others and len(some) > self._on.space.dofmap.list.shape[1]:
                self._add_by_products(name, some, factor, out)
            else:
                super().add_transposed_sum(name, some, factor, out)

    def _kept_matrix(self, at: Moment, name: str) -> sp.csr_array:
        version, pattern = at.versions(self.others), self._symbols.operators.pattern
        if name not in self._kept or self._kept[name][0] != version:
            super().add_jacobian(at, name, 0.0, pattern, values := np.zeros(len(pattern)))
            self._kept[name] = version, pattern.matrix(values)
        return self._kept[name][1]

    def _add_by_products(self, name: str, pairs: Pairs, factor: float, out: Floats) -> None:
        pattern, (test, states, tested, slots) = self._symbols.operators.pattern, self._by_cell
        adjoints, products = np.array([p for _, p in pairs]).T.copy(), []
        for read in self._linear:
            values = np.array([at[read] for at, _ in pairs]).T.copy()
            products.append(_products(pattern.starts, pattern.columns, adjoints, values))
        self._set(pairs[0][0])
        for node, row in enumerate(slots):
            test.x.array.reshape(-1, len(slots))[:] = np.arange(len(slots)) == node
            for state, product in zip(states, products, strict=True):
                product.take(row, out=state.x.array, mode="clip")
            tested.add_gradient(name, factor, out)

    @cached_property
    def _by_cell(self) -> tuple[Any, list[Any], Derivatives, Indices]:
        """The form in discontinuous functions, and the slots of each row of the cells' matrices."""
        on, s = self._on, self._symbols
        space = fem.functionspace(on.mesh, ("DG", on.degree))
        test, *states = (fem.Function(space) for _ in range(len(self._linear) + 1))
        stand_ins = dict(zip((s.functions[name] for name in self._linear), states, strict=True))
        tested = Derivatives(s, replaced(self.form, {self._test: test, **stand_ins}))
        nodes = np.empty(space.dofmap.list.shape, int)
        nodes.flat[space.dofmap.list] = on.entries(on.space)[on.space.dofmap.list]
        slots = s.operators.pattern.slots(*np.broadcast_arrays(nodes.T[:, :, None], nodes))
        return test, states, tested, slots.reshape(nodes.shape[1], -1)


@kernel
def _products(starts: Indices, columns: Indices, left: Floats, right: Floats) -> Floats:
    """The entries of left rightᵀ on a pattern."""
    out = np.empty(len(columns))
    for i in range(len(starts) - 1):
        for slot in range(starts[i], starts[i + 1]):
            total, j = 0.0, np.uint64(columns[slot])
            for k in range(left.shape[1]):
                total += left[i, k] * right[j, k]
            out[slot] = total
    return out
