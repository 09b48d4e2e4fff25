"""Sources and fluxes that depend on the state."""

from collections.abc import Iterator
from typing import NamedTuple

import ufl

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.physics.coefficients import Coefficients, pieces_of
from bcp_dolfinx.physics.terms.entry import Entries, Entry
from bcp_dolfinx.problem import Formula
from bcp_dolfinx.problem.symbolic import to_ufl
from bcp_dolfinx.space.boundary_parts import boundary_parts
from bcp_dolfinx.space.domain import Domain
from bcp_dolfinx.space.facet_data import on_facets
from bcp_dolfinx.space.forms import Expression
from bcp_dolfinx.space.symbols import Symbols


class Response(NamedTuple):
    """On some coarse cells, or through some rows of the boundary."""

    key: str
    formula: Formula
    rows: Indices
    is_flux: bool

    def measure(self, s: Symbols) -> ufl.Measure:
        on = s.assembler
        if self.is_flux:
            return on.ds(self.rows)(degree=2 * on.degree + 1)
        return s.at_samples(on.dx(self.rows))

    def sampled_parts(self, s: Symbols) -> list[Formula]:
        """The parts free of the state whose totals the grid may miss.

        Integrated data keep the total of a summand or a factor. Its projection may overshoot,
        which would do harm under a root, in an exponent or in a condition.
        """
        stand_ins: dict[Formula, Expression] = {}
        supply = to_ufl(
            self.formula,
            s.state,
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
            and not (s.problem.equation.data == "integrated" and keeps_total(stand_in))
        ]

    def symbol(self, s: Symbols, part: Formula, keep_total: bool) -> Expression:
        s.operators.domain.sampler.owners[part] = self.key
        if not self.is_flux:
            return s.on_cells([(part, self.rows)], keep_total)
        return on_facets(s, part, self.rows) if keep_total else s.on_nodes(part, self.rows)

    def form(self, s: Symbols, phi: Expression) -> ufl.Form:
        sampled = self.sampled_parts(s)
        supply = to_ufl(self.formula, s.state, lambda p: self.symbol(s, p, p not in sampled))
        return -supply * phi * self.measure(s)


def responses(domain: Domain) -> Iterator[Response]:
    found = [(key, *piece, False) for key, piece in pieces_of(domain, "source").items()]
    for part in boundary_parts(domain):
        if part.entry >= 0 and (flux := domain.problem.boundary[part.entry].flux) is not None:
            found.append((f"boundary.{part.entry}.flux", flux, part.rows, True))
    for key, field, rows, is_flux in found:
        if isinstance(field, Formula) and field.depends_on_state:
            yield Response(key, field, rows, is_flux)


def state_sources(s: Symbols, phi: Expression, given: Coefficients) -> Entries:
    for response in responses(s.operators.domain):
        if not response.is_flux:
            yield Entry("source", response.form(s, phi), explicit=True)


def state_fluxes(s: Symbols, phi: Expression, given: Coefficients) -> Entries:
    for response in responses(s.operators.domain):
        if response.is_flux:
            yield Entry("boundary", response.form(s, phi), facets=response.rows)
