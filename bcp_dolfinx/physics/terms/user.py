"""`equation.term`, a user's own addition to the left-hand side."""

import ufl

from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.terms.context import Context
from bcp_dolfinx.physics.terms.entry import Entries, Entry
from bcp_dolfinx.physics.user_forms import user_form
from bcp_dolfinx.problem import key_of
from bcp_dolfinx.space.assembler import replaced
from bcp_dolfinx.space.forms import Expression


def user_term(s: Symbols, phi: Expression, given: Context) -> Entries:
    """Like the built-in terms, what diffuses or acts on the boundary is always implicit."""
    if s.problem.equation.term is None:
        return
    form = user_form(s, key_of(s.problem, s.name, "term"), s.problem.equation.term, phi)
    inside = ufl.Form(form.integrals_by_type("cell"))
    flat = ufl.zero(*ufl.grad(phi).ufl_shape)
    entries = [
        Entry("source", ufl.Form(form.integrals_by_type("exterior_facet"))),
        Entry("source", replaced(inside, {ufl.grad(phi): ufl.grad(phi), phi: ufl.zero()})),
        Entry("source", replaced(inside, {ufl.grad(phi): flat}), "start"),
    ]
    yield from (entry for entry in entries if not entry.term.empty())
