"""A Darcy flow as the engine sees it: the head, as a field or as a sum, and the inputs from it."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp
import ufl

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.derivatives import Duals, Tangents
from bcp_dolfinx.engine.system import STEP_TIME, Field, Input, Known
from bcp_dolfinx.engine.term import MatrixTerm, Term
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.physics.darcy.law import HEAD, Head, facet_measure
from bcp_dolfinx.physics.darcy.matrices import Matrices
from bcp_dolfinx.physics.darcy.rates import Rates, slopes_at_rest
from bcp_dolfinx.physics.darcy.wells import PositivePart, Product, Spread, Wells
from bcp_dolfinx.physics.form_term import FormTerm
from bcp_dolfinx.physics.inputs import Combination, LinearMap
from bcp_dolfinx.physics.names import PRESSURE, VELOCITY
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.unknown import Unknown

# Beyond this many wells, summing their heads takes longer than solving for the whole.
_MOST_SUMMED = 100


class Aquifer:
    """Declares HEAD, VELOCITY and PRESSURE. Collective.

    Attributes:
        terms: of the head's equation. At a given head, minus their sum is the water that leaves.
        fields, unknowns: the head, unless it is a sum of heads that have been solved for once.
        is_lasting: whether it is such a sum, and changes only with the variables.
        matrices: of transport under such a flow, by the coefficients of the species.
    """

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = s = symbols.of_flow()
        self._operators, clock = s.operators, s.clock
        times = [clock.centre_time(step) for step in clock.timeline.steps]
        self.head = head = Head(s, [0.0, *times])
        self.wells = wells = Wells(s, head.well_weights(), head.pieces)
        self.rates = Rates(s, head, wells, times)
        self._slopes = slopes_at_rest(s.problem)
        self.terms = [*head.law, *head.supplies]
        others = frozenset().union(*(term.reads for term in self.terms)) - {HEAD}
        if len(wells):
            supply = self.spread(self.rates.acting, range(len(wells)))
            self.terms.append(MatrixTerm({supply: sp.diags_array(-wells.weights)}))
        self.fields: list[Field] = []
        self.unknowns: list[Unknown] = []
        is_linear = not (s.sources(*others, head.boundary_values) or wells.moving)
        if is_linear and len(wells) <= _MOST_SUMMED:
            self._sum_heads()
        else:
            self.fields, self.unknowns = [head.field(self.terms)], [head]
        self._declare_nodal_flow()
        changes = STEP_TIME in s.sources(self.rates.acting)
        self.is_lasting = not (self.fields or changes or clock.rule.is_steady)
        self.matrices: dict[Hashable, Matrices] = {}

    def spread(self, amounts: str, chosen: Sequence[int]) -> str:
        """The name of a new nodal input, from one with an amount for each well."""
        name = f"{amounts}, spread (input {len(self.symbols.inputs)})"
        return self.symbols.add(Spread(name, self.wells, amounts, chosen))

    def pumped(self, sign: int, factor: str | None = None) -> str:
        """The name of the input with what each well injects, or extracts, times any factor."""
        name = f"rates of sign {sign}, times {factor}"
        return self.symbols.add(PositivePart(name, self.rates.acting, sign, self._slopes, factor))

    def leaving(self, rows: Indices, shares: Floats, wells: Sequence[int]) -> str:
        """The name of a new input: this rank's part of the water that leaves by some wells and
        some rows of the boundary, which have these `shares` of the given heads."""
        s, test = self.symbols, self.symbols.assembler.test
        parts: dict[str, Floats | None] = {self._summed(self.terms, -shares): None}
        for moved, water, _ in self.head.entering:
            if len(some := np.intersect1d(moved, rows)):
                term = FormTerm(s, water * test * facet_measure(s, some))
                parts[self._summed([term], -np.ones(len(shares)))] = None
        counts = np.isin(np.arange(len(self.wells)), wells) & (s.operators.grid.space.rank == 0)
        parts[self.rates.acting] = -counts[None].astype(float)
        return s.add(Combination(f"water that leaves (input {len(s.inputs)})", 1, parts))

    def mean_at(self, wells: Sequence[int], values: str) -> str:
        """The name of a new input: this rank's part of a nodal input's mean over some wells."""
        s, count = self.symbols, len(self.wells)
        equal = s.add(
            Known(f"1/{len(wells)} for each well", lambda at: np.ones(count) / len(wells))
        )
        term = Product(self.wells.weights, values, self.spread(equal, wells))
        return self._summed([term], np.ones(len(self.wells.weights)))

    def _summed(self, terms: Sequence[Term], weights: Floats) -> str:
        total = LinearMap(lambda dual: np.array([weights @ dual]), lambda one: one[0] * weights)
        name = f"a sum of residuals (input {len(self.symbols.inputs)})"
        return self.symbols.add(_OfResidual(name, 1, terms, total, len(weights)))

    def _sum_heads(self) -> None:
        s, wells = self.symbols, self.wells
        at, size = s.at_rest(), len(wells.weights)
        loads = np.vstack([np.zeros(size), wells.densities.toarray() * wells.weights])
        for term in [*self.head.law, *self.head.supplies]:
            term.add_residual(at, -1.0, loads[0])
        with self._operators.grid.ranks.watch.together():
            heads = self.head.solved(loads)
        rest = s.add(Known("head with the wells at rest", lambda at: heads[0]))
        s.add(Combination(HEAD, size, {rest: None, self.rates.acting: heads[1:].T}))

    def _declare_nodal_flow(self) -> None:
        """For the output and for quantities. The species are carried by the flux itself."""
        s, head, operators = self.symbols, self.head, self._operators
        part, d = operators.part, operators.dimension
        level = np.where(np.isin(head.pieces, [-1, *head.closed]), 0.0, head.level)
        parts = [HEAD, s.add(Known("level of the heads", lambda at: level))]
        s.add(Combination(PRESSURE, len(part), dict.fromkeys(parts)))
        form = ufl.dot(head.flux, ufl.TestFunction(s.assembler.vector_space)) * head.dx
        term = FormTerm(s, form)
        means = LinearMap(self._means, self._means_transposed)
        s.add(_OfResidual(VELOCITY, d * len(part), [term], means, d * len(part)))

    def _means(self, dual: Floats) -> Floats:
        tests, volumes = self._tests
        totals = (tests @ dual.reshape(len(volumes), -1)).T
        return (self._operators.unknowns.assembled(totals) / volumes).T.ravel()

    def _means_transposed(self, dual: Floats) -> Floats:
        tests, volumes = self._tests
        means = self._operators.unknowns.assembled(dual.reshape(len(volumes), -1).T) / volumes
        return np.ravel(tests.T @ means.T)

    @cached_property
    def _tests(self) -> tuple[sp.csr_array, Floats]:
        """Positive weights for a mean round each node: a quadratic vertex takes its linear hat."""
        operators, part = self._operators, self._operators.part
        tests = sp.csr_array(sp.eye_array(len(part)))
        if operators.degree == 2:
            places = part.midpoint_ends.ravel(), np.repeat(part.midpoints, 2)
            tests += sp.csr_array((np.full(len(places[1]), 0.5), places), tests.shape)
        volumes = operators.unknowns.assembled(tests @ operators.fluid_mass.sum(axis=1))
        return tests, np.where(operators.in_fluid, volumes, 1.0)


class _OfResidual(Input):
    """A linear map of the sum of some terms, whose residuals have this `length`."""

    def __init__(
        self, name: str, size: int, terms: Sequence[Term], then: LinearMap, length: int
    ) -> None:
        self.name, self.size, self._terms, self._then = name, size, terms, then
        self._length, self.reads = length, frozenset().union(*(t.reads for t in self._terms))

    def value(self, at: Moment) -> Floats:
        total = np.zeros(self._length)
        for term in self._terms:
            term.add_residual(at, 1.0, total)
        return self._then @ total

    def tangent(self, at: Moment, tangents: Tangents) -> Floats:
        total = np.zeros(self._length)
        for term in self._terms:
            for name in sorted(term.reads):
                if (change := tangents.of(at, name)) is not None:
                    term.add_tangent(at, name, change, 1.0, total)
        return self._then @ total

    def add_transposed(self, at: Moment, dual: Floats, duals: Duals) -> None:
        test = self._then.T @ dual
        for term in self._terms:
            for name in sorted(filter(at.span.system.varies, term.reads)):
                term.add_transposed(at, name, test, 1.0, duals.of(at, name))
