"""`equation.term`, a user's own addition to the left-hand side."""

import ufl

from bcp_dolfinx.physics.coefficients import Coefficients
from bcp_dolfinx.physics.terms.entry import Entries, Entry
from bcp_dolfinx.space.assembler import replaced
from bcp_dolfinx.space.forms import Expression
from bcp_dolfinx.space.symbols import Symbols
from bcp_dolfinx.space.user_forms import user_form


def user_term(s: Symbols, phi: Expression, given: Coefficients) -> Entries:
    """Like the built-in terms, what diffuses or acts on the boundary is always implicit."""
    if s.problem.equation.term is None:
        return
    form = user_form(s, "equation.term", s.problem.equation.term, phi)
    inside = ufl.Form(form.integrals_by_type("cell"))
    flat = ufl.zero(*ufl.grad(phi).ufl_shape)
    parts = [
        (ufl.Form(form.integrals_by_type("exterior_facet")), False),
        (replaced(inside, {ufl.grad(phi): ufl.grad(phi), phi: ufl.zero()}), False),
        (replaced(inside, {ufl.grad(phi): flat}), True),
    ]
    yield from (Entry("source", part, explicit) for part, explicit in parts if not part.empty())
