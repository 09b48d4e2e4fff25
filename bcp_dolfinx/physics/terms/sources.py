"""Sources and fluxes. Each term of a sum is evaluated in the cheapest way that suits it.

| it reads | it is |
| --- | --- |
| nothing | a load, which `Data` tabulates |
| numbers or schedules, as a factor | such a load, times that factor |
| other variables | integrated by a fixed rule |
| species, but no place | taken at the nodes: see `kinetics` |
| fields in any other way | a UFL form |
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import ufl

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.step_data import StepData
from bcp_dolfinx.engine.system import TIME
from bcp_dolfinx.engine.term import MatrixTerm, Term
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.physics.data import Source, sources
from bcp_dolfinx.physics.facet_data import on_facets
from bcp_dolfinx.physics.kinetics import is_nodal
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.terms.context import Context
from bcp_dolfinx.physics.terms.entry import Entries, Entry, StrongForm
from bcp_dolfinx.problem import Formula, names_of
from bcp_dolfinx.space.domain import Place
from bcp_dolfinx.space.forms import Expression
from bcp_dolfinx.space.samples import Samples, quadrature


def known_sources(s: Symbols, phi: Expression, given: Context) -> Entries:
    """The stabilisation must know them, though they are loads and no terms."""
    supplies = [one for one in given.data.supplies if not one.is_flux]
    strong = _strong(s, [(one.field, one.rows) for one in supplies])
    yield Entry("source", None, strong=strong, is_bounded=True)


def unknown_sources(s: Symbols, phi: Expression, given: Context) -> Entries:
    for source in sources(s.domain):
        if not s.reads_fields(source.field) and not names_of(source.field):
            continue
        role, facets = ("boundary", source.rows) if source.is_flux else ("source", None)
        free = [term for term in _terms(s, source) if not s.reads_fields(term)]
        for k, term in enumerate(_of_variables(s, given, source, free)):
            is_inside = not (k or source.is_flux)
            strong = _strong(s, [(Formula.sum(free), source.rows)] * is_inside)
            yield Entry(role, term, facets=facets, strong=strong)
    for one in field_sources(s):
        is_bounded = one.formula.names == {s.name}
        if one.is_flux:
            yield Entry("boundary", one.form(s, phi), facets=one.rows, is_bounded=is_bounded)
        else:
            yield Entry("source", one.form(s, phi), given.kinetics.instant, is_bounded=is_bounded)
    for name, cells, mass in given.kinetics.inputs(s):
        own = [StrongForm(-s.symbol(name), s.assembler.cell_entities(cells))]
        yield Entry("source", MatrixTerm({name: -mass}), given.kinetics.instant, strong=own)


class FieldSource(NamedTuple):
    """One that depends on the fields: on some coarse cells, or through some boundary rows."""

    key: str
    formula: Formula
    rows: Indices
    is_flux: bool

    def measure(self, s: Symbols) -> ufl.Measure:
        on = s.assembler
        if self.is_flux:
            return on.ds(self.rows)(degree=2 * on.degree + 1)
        return s.rule.measure(on.dx(self.rows))

    def sampled_parts(self, s: Symbols) -> list[Formula]:
        """The parts free of unknowns whose totals the grid may miss.

        Integrated data keep the total of a summand or a factor. Its projection may overshoot,
        which would do harm under a root, in an exponent or in a condition.
        """
        stand_ins: dict[Formula, Expression] = {}
        supply = s.to_ufl(
            self.formula,
            lambda part: stand_ins.setdefault(part, ufl.variable(s.assembler.constant(1.0))),
        )
        switches = ufl.algorithms.extract_type(supply, ufl.classes.Condition)

        def keeps_total(part: Expression) -> bool:
            slope = ufl.algorithms.expand_derivatives(ufl.diff(supply, part))
            inner = (ufl.algorithms.analysis.extract_constants(e) for e in (slope, *switches))
            return not any(part.expression() in constants for constants in inner)

        return [
            part
            for part, stand_in in stand_ins.items()
            if part.constant is None
            and not part.names
            and not (s.problem.equation.data == "integrated" and keeps_total(stand_in))
        ]

    def symbol(self, s: Symbols, part: Formula, keep_total: bool) -> Expression:
        s.domain.sampler.owners[part] = self.key
        if not self.is_flux:
            return s.on_cells([(part, self.rows)], keep_total)
        return on_facets(s, part, self.rows) if keep_total else s.on_nodes(part, self.rows)

    def form(self, s: Symbols, phi: Expression) -> ufl.Form:
        sampled = self.sampled_parts(s)
        supply = s.to_ufl(self.formula, lambda part: self.symbol(s, part, part not in sampled))
        return -supply * phi * self.measure(s)


def field_sources(s: Symbols) -> Iterator[FieldSource]:
    """Those of a species that are UFL forms."""
    for source in (source for source in sources(s.domain) if s.reads_fields(source.field)):
        terms = [term for term in _terms(s, source) if s.reads_fields(term)]
        terms = [term for term in terms if source.is_flux or not is_nodal(s, term)]
        if terms:
            formula = terms[0] if len(terms) == 1 else Formula.sum(terms)
            yield FieldSource(source.key, formula, source.rows, source.is_flux)


class ScaledLoad(Term):
    """Minus a tabulated load, times an input that is one number."""

    def __init__(self, factor: str, loads: StepData, is_steady: bool) -> None:
        self._factor, self._loads = factor, loads
        self.reads = frozenset([factor] if is_steady else [factor, TIME])

    def add_residual(self, at: Moment, factor: float, out: Floats) -> None:
        out -= factor * at[self._factor] * self._loads.row(at.substep.number)

    def add_transposed(self, at: Moment, name: str, p: Floats, factor: float, out: Floats) -> None:
        out -= factor * (p @ self._loads.row(at.substep.number))

    def vanishes_with(self, names: Collection[str]) -> bool:
        return False


def _terms(s: Symbols, source: Source) -> list[Formula]:
    formula = source.field
    assert isinstance(formula, Formula)
    return formula.summands() if s.problem.species or formula.names - {s.name} else [formula]


def _of_variables(
    s: Symbols, given: Context, source: Source, terms: list[Formula]
) -> Iterator[Term]:
    in_space, others = {one.name for one in s.problem.variable if one.in_space}, []
    sampler, place = s.domain.sampler, Place(source.rows, source.is_flux)
    for term in terms:
        unknown, known = _factors(term)
        sampler.owners[known] = source.key
        if unknown.names.isdisjoint(in_space) and unknown.variables <= {"t"}:
            supply = given.data.supply(source.key, known, *place)
            is_steady, one = sampler.is_steady(known), np.zeros((1, s.operators.dimension))
            loads = StepData(supply.loads, s.clock.substeps, is_steady, given.data.store)
            anywhere = Samples(one, np.zeros((1, 1), int), 1, one, one)
            factor = s.formula_input(source.key, 1, [(unknown, anywhere, slice(None))])
            yield ScaledLoad(factor.name, loads, is_steady)
        elif len(unknown.steps) == 1 and sampler.is_steady(known):
            samples, weights = quadrature(s.operators, place)
            name, values = s.argument(min(unknown.names), samples)
            tested = _tested(samples, weights * sampler.at(known, samples.points)(0.0))
            yield MatrixTerm({name: tested @ values})
        else:
            others.append(term)
    if others:
        samples, weights = quadrature(s.operators, place)
        pieces = [(Formula.sum(others), samples, slice(None))]
        yield MatrixTerm(
            {s.formula_input(source.key, len(weights), pieces).name: _tested(samples, weights)}
        )


def _tested(samples: Samples, weights: Floats) -> sp.csr_array:
    """From values at the points to minus their integrals against the test functions."""
    return sp.csr_array(samples.interpolation().T @ sp.diags_array(-weights))


def _factors(term: Formula) -> tuple[Formula, Formula]:
    """The product of the factors that read names, and that of the others."""
    texts: tuple[list[str], list[str]] = [], ["1"]

    def add(index: int, operator: str) -> None:
        name, operands, _ = term.steps[index]
        part = term.part(index)
        if part.names and name in ("*", "/"):
            add(operands[0], operator)
            add(operands[1], operator if name == "*" else "*/"[operator == "*"])
        elif part.names and name == "negate":
            texts[1].append("* (-1)")
            add(operands[0], operator)
        else:
            texts[not part.names].append(f"{operator} ({part.text})")

    add(len(term.steps) - 1, "*")
    unknown = f"1 {' '.join(texts[0])}".removeprefix("1 * ")
    return Formula(unknown, names=term.names), Formula(" ".join(texts[1]))


def _strong(s: Symbols, pieces: list[tuple[object, Indices]]) -> Iterator[StrongForm]:
    fluid = s.domain.fluid
    if wet := [(field, cells[fluid[cells]]) for field, cells in pieces if fluid[cells].any()]:
        rest = np.setdiff1d(np.flatnonzero(fluid), np.concatenate([cells for _, cells in wet]))
        yield StrongForm(-s.on_cells(wet + [(0.0, rest)] * bool(len(rest)), totals=True))  # type: ignore[arg-type]
