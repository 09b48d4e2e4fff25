"""The equation Σ F = load, with its terms sorted by how they are evaluated."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.engine.term import FormTerm, Pairs, Term, Traits
from bcp_dolfinx.physics.coefficients import Coefficients
from bcp_dolfinx.physics.terms import TERMS
from bcp_dolfinx.physics.terms.entry import Entry
from bcp_dolfinx.space.assembler import CompiledForm
from bcp_dolfinx.space.symbols import Moment, Symbols


class MatrixTerm(Term):
    """A form that is linear in y, and free of u and t: DOLFINx assembles it once."""

    def __init__(self, symbols: Symbols, term: FormTerm) -> None:
        on, self._operators, self.traits = symbols.assembler, symbols.operators, term.traits
        self.by_state, self.by_rate = on.matrix(term.by_state), on.matrix(term.by_rate)
        self.at_zero = np.zeros(len(on.part))
        CompiledForm(on, term.at_zero).add(1.0, self.at_zero)

    def add_residual(self, at: Moment, factor: float, out: Floats) -> None:
        self.add_tangent(at, at, factor, out)
        out += factor * self.at_zero

    def add_tangent(self, at: Moment, change: Moment, factor: float, out: Floats) -> None:
        out += factor * (self.by_state @ change.state)
        if self.traits.needs_rate:
            out += factor * (self.by_rate @ change.rate)

    def add_transposed(
        self, at: Moment, p: Floats, by_state: float, by_rate: float, out: Floats
    ) -> None:
        out += by_state * (p @ self.by_state) + by_rate * (p @ self.by_rate)

    def add_jacobian(self, at: Moment, shift: float, values: Floats) -> None:
        values += self._operators.pattern.values_of(self.by_state + shift * self.by_rate)

    def add_velocity_tangent(self, at: Moment, w: Floats, factor: float, out: Floats) -> None:
        pass

    def add_velocity_adjoint(self, pairs: Pairs, factor: float, out: Floats) -> None:
        pass

    def velocity_matrix(self, at: Moment) -> sp.csr_array:
        return sp.csr_array((len(at.state), len(at.velocity)))


class Group:
    """Terms that a scheme takes at the same state. The constant ones are summed into matrices."""

    def __init__(self, terms: Sequence[Term], size: int) -> None:
        constant = [term for term in terms if isinstance(term, MatrixTerm)]
        self._size, self._constant = size, constant
        self.varying = [term for term in terms if not isinstance(term, MatrixTerm)]
        self.moving = [term for term in terms if term.traits.moves]
        self.traits = Traits(
            *map(any, zip(Traits(), *(t.traits for t in self.varying), strict=True))
        )
        """Of the varying terms together."""
        self.at_zero = sum((term.at_zero for term in constant), np.zeros(size))

    def matrix(self, by_state: float, by_rate: float) -> sp.csr_array:
        """A combination of the derivatives of the constant terms."""
        total = sp.csr_array((self._size, self._size))
        for term in self._constant:
            total = total + by_state * term.by_state + by_rate * term.by_rate
        return sp.csr_array(total)


class Equation:
    """Collective in space."""

    def __init__(self, symbols: Symbols, coefficients: Coefficients) -> None:
        self.symbols, self.operators, self.coefficients = symbols, symbols.operators, coefficients
        self.entries: list[Entry] = []
        with symbols.deferring_faults():
            for write in TERMS:
                for entry in write(symbols, symbols.assembler.test, coefficients):
                    self.entries.append(entry._replace(term=self._as_term(entry.term)))

    def group(self, entries: Iterable[Entry]) -> Group:
        return Group([entry.term for entry in entries], len(self.operators.part))

    def at_rest(self, state: Floats) -> Moment:
        return Moment(np.zeros(len(state) * self.operators.dimension), state, 0 * state, 0.0)

    @cached_property
    def storage(self) -> sp.csr_array:
        """The mass matrix with the capacity in it, at the start."""
        return self._at_start([entry for entry in self.entries if entry.role == "storage"], 1.0)

    def capacities(self, time: float) -> Floats:
        """∫ c φ: pairs with a state to give its amount."""
        if not self.coefficients.capacity.ages:
            return self._constant_capacities
        ones = np.ones(len(self.operators.part))
        at, found = self.at_rest(ones)._replace(rate=ones, time=time), 0 * ones
        for entry in self.entries:
            if entry.role == "storage":
                entry.term.add_residual(at, 1.0, found)
        return found

    @cached_property
    def _constant_capacities(self) -> Floats:
        return np.asarray(self.storage.sum(axis=0))

    @cached_property
    def spreading(self) -> sp.csr_array:
        """The symmetric part of what acts like diffusion, at the start."""
        entries = [entry for entry in self.entries if not entry.explicit]
        entries = [e for e in entries if not (e.term.traits.moves or e.term.traits.nonlinear)]
        matrix = self._at_start(entries, 0.0)
        return sp.csr_array((matrix + matrix.T) / 2)

    def velocity_matrix(self, state: Floats) -> sp.csr_array:
        """C with C w = c w·∇y, as the equation has it."""
        at, moving = self.at_rest(state), self.group(self.entries).moving
        first, *rest = (term.velocity_matrix(at) for term in moving)
        return sp.csr_array(sum(rest, first))

    def _at_start(self, entries: Iterable[Entry], shift: float) -> sp.csr_array:
        group = self.group(entries)
        matrix = group.matrix(1.0, shift)
        if group.varying:
            pattern = self.operators.pattern
            values = np.zeros(len(pattern))
            for term in group.varying:
                term.add_jacobian(self.at_rest(np.zeros(pattern.size)), shift, values)
            matrix = sp.csr_array(matrix + pattern.matrix(values))
        return matrix

    def _as_term(self, given: object) -> Term:
        if isinstance(given, Term):
            return given
        term = FormTerm(self.symbols, given)
        varies = term.traits.moves or term.traits.ages or term.traits.nonlinear
        return term if varies else MatrixTerm(self.symbols, term)
