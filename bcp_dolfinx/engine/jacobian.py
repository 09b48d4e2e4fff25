"""The matrix H = ∂F/∂y + σ ∂F/∂ẏ of a block of fields, and the parts of it that can be kept."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.system import Field, Instant, System, rate_of
from bcp_dolfinx.engine.term import MatrixTerm, Term
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.linalg.pattern import Pattern
from bcp_dolfinx.linalg.tiles import add_at

# Two matrices cost about as much to assemble as this many vectors.
_USES_OF_A_MATRIX = 9

type Patterns = Callable[[str, str], Pattern]
"""From the spaces of a test function and of an unknown."""


class Placed(NamedTuple):
    """A term, and its rows among those of a block."""

    term: Term
    field: str
    rows: slice
    instant: Instant


class Layout:
    """The fields of a block, one after another, and its terms sorted by what they read."""

    def __init__(self, system: System, fields: Sequence[Field], patterns: Patterns) -> None:
        self.system, self.fields, self._patterns = system, fields, patterns
        ends = np.cumsum([0, *(field.size for field in fields)]).tolist()
        self.size: int = ends[-1]
        self.parts = {f.name: slice(*ends[k : k + 2]) for k, f in enumerate(fields)}
        self.names = frozenset(self.parts)
        self.with_rates = self.names | {rate_of(name) for name in self.names}
        self.fixed: Indices = np.concatenate([f.fixed + self.parts[f.name].start for f in fields])
        self.terms = [Placed(t, f.name, self.parts[f.name], i) for f in fields for t, i in f.terms]
        self.constant: list[Placed] = []
        """Matrices times the block's own fields."""
        self.explicit: list[Placed] = []
        self.linear: list[Placed] = []
        self.nonlinear: list[Placed] = []
        for one in self.terms:
            self._kind_of(one).append(one)

    def named(self, values: Floats, rates: Floats) -> dict[str, Floats]:
        """The parts of two of the block's arrays, by the names under which terms read them."""
        found = {name: values[part] for name, part in self.parts.items()}
        return found | {rate_of(name): rates[part] for name, part in self.parts.items()}

    def matrix(self, instant: Instant, by_value: float, by_rate: float) -> sp.csr_array:
        """A combination of the derivatives of the constant terms."""
        sizes = {field.name: field.size for field in self.fields}
        blocks = {(f, g): sp.csr_array((sizes[f], sizes[g])) for f in sizes for g in sizes}
        for term, field, _, when in self.constant:
            assert isinstance(term, MatrixTerm)
            for name, matrix in term.matrices.items():
                column = self.system.field_of[name].name
                if when == instant and (factor := by_value if name == column else by_rate):
                    blocks[field, column] = blocks[field, column] + factor * matrix
        return sp.csr_array(
            sp.block_array([[blocks[f, g] for g in sizes] for f in sizes], format="csr")
        )

    def columns(self, term: Term) -> Iterator[tuple[str, str]]:
        """The names through which a term depends on the block's fields, each with its field."""
        for field in self.parts:
            if not term.reads.isdisjoint((field, rate_of(field))):
                yield field, field
            for name in sorted(filter(self.system.is_input, term.reads)):
                if field in self.system.sources(name):
                    yield name, field

    def pattern_of(self, row: str, column: str) -> Pattern:
        fields = self.system.fields
        return self._patterns(fields[row].space, fields[column].space)

    @cached_property
    def pattern(self) -> Pattern:
        """Its structure is symmetric."""
        if len(self.fields) == 1:
            return self.pattern_of(*[self.fields[0].name] * 2)
        pairs = {(one.field, g) for one in self.terms for _, g in self.columns(one.term)}
        pairs |= {(g, f) for f, g in pairs}
        graphs = [
            [self.pattern_of(f, g).graph if (f, g) in pairs else None for g in self.parts]
            for f in self.parts
        ]
        return Pattern.of(sp.block_array(graphs, format="csr"))

    def reuse(self, names: frozenset[str]) -> float:
        """For how many substeps in a row, on average, some names keep their values."""
        substeps = self.system.clock.timeline.count * self.fields[-1].stepping.stride
        return max(substeps / self.system.changes(*names), 1.0)

    def _kind_of(self, one: Placed) -> list[Placed]:
        term, own = one.term, self.with_rates
        if isinstance(term, MatrixTerm) and term.reads <= own and one.instant != "end":
            return self.constant
        if one.instant == "start":
            return self.explicit
        reads = term.reads & own
        is_indirect = any(name != field for name, field in self.columns(term))
        is_curved = any(not own.isdisjoint(term.derivative_reads(name)) for name in reads)
        return self.nonlinear if is_indirect or is_curved or one.instant == "end" else self.linear


class Jacobian:
    """Its values on the layout's pattern. The linear terms are assembled once for each version."""

    def __init__(self, layout: Layout) -> None:
        self._layout, own = layout, layout.with_rates
        self.is_constant = not layout.nonlinear and not any(
            one.term.reads & own for one in layout.linear
        )
        self.reads = frozenset().union(
            *(one.term.derivative_reads(n) for one in layout.linear for n in one.term.reads & own)
        )
        """What the matrix of the linear terms depends on."""
        self._version: Hashable = None
        self._shift: float | None = None
        self._slots: dict[tuple[str, str], Indices] = {}

    def update_linear(self, at: Moment) -> bool:
        """Bring `linear` up to date. False if it was."""
        layout, shift = self._layout, at.substep.shift
        if (version := (shift, at.versions(self.reads))) == self._version:
            return False
        if shift != self._shift:
            self._still = layout.pattern.values_of(layout.matrix("stage", 1.0, shift))
            self.linear, self._shift = layout.pattern.matrix(self._still.copy()), shift
        self.linear.data[:] = self._still
        for one in layout.linear:
            self.add(one, at, shift, 1.0, self.linear.data)
        self._version = version
        return True

    def with_nonlinear(self, moments: Mapping[Instant, Moment], factor: float) -> Floats:
        """`linear`, plus a multiple of the derivative of the other terms by the stage."""
        values: Floats = self.linear.data.copy()
        for one in self._layout.nonlinear:
            at = moments[one.instant]
            self.add(one, at, at.substep.shift, factor * at.theta / at.substep.theta, values)
        # A root or a fractional power has no slope at zero.
        return values if np.isfinite(values.sum()) else self._finite(values)

    def add(self, one: Placed, at: Moment, shift: float, factor: float, values: Floats) -> None:
        layout = self._layout
        for name, field in layout.columns(one.term):
            pattern = layout.pattern_of(one.field, field)
            if pattern is layout.pattern and name == field and factor == 1:
                one.term.add_jacobian(at, name, shift, pattern, values)
                continue
            own = np.zeros(len(pattern))
            one.term.add_jacobian(at, name, shift, pattern, own)
            if name != field:
                slope = layout.system.inputs[name].slope(at, field)
                own *= slope if isinstance(slope, float) else slope[pattern.columns]
            add_at(self._slots_of(one.field, field), factor, own, values)

    def _finite(self, values: Floats) -> Floats:
        return np.where(np.isfinite(values), values, self.linear.data)

    def _slots_of(self, row: str, column: str) -> Indices:
        if (row, column) not in self._slots:
            layout, own = self._layout, self._layout.pattern_of(row, column)
            places = own.rows + layout.parts[row].start, own.columns + layout.parts[column].start
            self._slots[row, column] = layout.pattern.slots(*places).astype(np.uint32)
        return self._slots[row, column]


class Offsets:
    """What the linear terms come to when the block's fields and their rates are zero."""

    def __init__(self, layout: Layout) -> None:
        own = layout.with_rates
        self.terms = [one for one in layout.linear if not one.term.vanishes_with(own)]
        self._reads = frozenset().union(*(one.term.reads for one in self.terms)) - own
        self._total = np.zeros(layout.size if self.terms else 0)
        self._version: Hashable = None

    def subtract(self, at_zero: Moment, out: Floats) -> None:
        if (version := at_zero.versions(self._reads)) != self._version:
            self._total.fill(0)
            for term, _, rows, _ in self.terms:
                term.add_residual(at_zero, 1.0, self._total[rows])
            self._version = version
        out -= self._total


class VaryingMass:
    """∂F/∂ẏ of some terms: as a matrix, if it serves enough substeps."""

    def __init__(self, layout: Layout, jacobian: Jacobian, terms: Sequence[Placed]) -> None:
        self._layout, self._jacobian = layout, jacobian
        self.terms = [one for one in terms if rate_of(one.field) in one.term.reads]
        reads = (one.term.derivative_reads(rate_of(one.field)) for one in self.terms)
        self._reads = frozenset().union(*reads)
        self._is_kept = layout.reuse(self._reads) >= _USES_OF_A_MATRIX
        self._version: Hashable = None

    def add(self, at: Moment, rate: Floats, factor: float, out: Floats) -> None:
        if not self._is_kept:
            for term, field, rows, _ in self.terms:
                term.add_tangent(at, rate_of(field), rate[rows], factor, out[rows])
        elif self._assemble(at):
            out += factor * (self._matrix @ rate)

    def add_transposed(self, at: Moment, p: Floats, factor: float, out: Floats) -> None:
        if not self._is_kept:
            for term, field, rows, _ in self.terms:
                term.add_transposed(at, rate_of(field), p[rows], factor, out[rows])
        elif self._assemble(at):
            out += factor * (self._transpose @ p)

    def _assemble(self, at: Moment) -> bool:
        """Whether the matrix has any entry."""
        if (version := at.versions(self._reads)) != self._version:
            values, by_value = np.zeros((2, len(self._layout.pattern)))
            for one in self.terms:
                self._jacobian.add(one, at, at.substep.shift, 1.0, values)
                self._jacobian.add(one, at, 0.0, 1.0, by_value)
            self._matrix = self._layout.pattern.matrix((values - by_value) / at.substep.shift)
            self._transpose = self._matrix.T  # shares the values
            self._version, self._has_entries = version, bool(self._matrix.data.any())
        return self._has_entries
