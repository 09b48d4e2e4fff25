"""The conditions under which what leaves through the boundary depends on y."""

from functools import partial

from bcp_dolfinx.elements.boundary_parts import boundary_parts
from bcp_dolfinx.elements.forms import Expression
from bcp_dolfinx.elements.symbols import Symbols
from bcp_dolfinx.pde.coefficients import Coefficients
from bcp_dolfinx.pde.terms.entry import Entries, Entry
from bcp_dolfinx.problem import Formula
from bcp_dolfinx.problem.symbolic import to_ufl


def heat_transfer(s: Symbols, phi: Expression, given: Coefficients) -> Entries:
    for part in boundary_parts(s.operators.domain):
        if part.entry >= 0 and (entry := s.problem.boundary[part.entry]).transfer is not None:
            transfer, ambient = (
                s.on_nodes(f or 0.0, part.rows) for f in (entry.transfer, entry.ambient)
            )
            form = transfer * (s.state - ambient) * phi * s.assembler.ds(part.rows)
            yield Entry("boundary", form, facets=part.rows)


def state_fluxes(s: Symbols, phi: Expression, given: Coefficients) -> Entries:
    for part in boundary_parts(s.operators.domain):
        flux = s.problem.boundary[part.entry].flux if part.entry >= 0 else None
        if isinstance(flux, Formula) and flux.depends_on_state:
            supply = to_ufl(flux, s.state, partial(s.on_nodes, facets=part.rows))
            ds = s.assembler.ds(part.rows)(degree=2 * s.assembler.degree + 1)
            yield Entry("boundary", -supply * phi * ds, facets=part.rows)
