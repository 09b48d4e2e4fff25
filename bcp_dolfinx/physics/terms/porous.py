"""Transport in a porous medium: advection by a Darcy flux, and dispersion along any flow."""

from collections.abc import Iterator

import ufl
from ufl import dot, grad

from bcp_dolfinx.physics.coefficients import Coefficients
from bcp_dolfinx.physics.linear_form import held_over_steps
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.terms.context import Context
from bcp_dolfinx.physics.terms.entry import Entries, Entry, StrongForm
from bcp_dolfinx.problem import is_zero
from bcp_dolfinx.space.forms import Expression

# Keeps |u| and its derivatives finite at rest, where its slope is then 0.
_TINY = 1e-100


def speed(u: Expression) -> Expression:
    return ufl.sqrt(dot(u, u) + _TINY)


def dispersion(s: Symbols, phi: Expression, given: Context) -> Entries:
    """-∇·(c D ∇y). Under a Darcy flow, `seepage` has it."""
    if given.fluxes is not None and not given.exchange and given.coefficients.dispersivities:
        yield _entry(s, phi, given.coefficients, 0)


def seepage(s: Symbols, phi: Expression, given: Context) -> Entries:
    """c u·∇y + c W (y - y_W), with the dispersion. Every scheme takes them implicitly."""
    if given.exchange is None or not given.coefficients.is_mobile:
        return
    capacity, y = given.coefficients.capacity, s.state
    c = capacity.of_fluid.symbol
    yield _entry(s, phi, given.coefficients, c * dot(s.velocity, grad(y)))
    for term in given.exchange.entering():
        yield Entry("transport", capacity.times(term), strong=(), is_bounded=True)
    if not is_zero(s.problem.flow.recharge):
        dilution = c * given.exchange.recharged(1) * y
        form = dilution * phi * s.rule.measure(s.operators.fluid)
        yield Entry("transport", form, strong=[StrongForm(dilution)], is_bounded=True)


def _entry(s: Symbols, phi: Expression, given: Coefficients, advection: Expression) -> Entry:
    """One form for both, since each assembly passes over all cells."""
    c, y, integrand = given.capacity.of_fluid.symbol, s.state, advection * phi
    if given.dispersivities:
        integrand += c * dot(_tensor(s.velocity, given) * grad(y), grad(phi))

    def strong() -> Iterator[StrongForm]:
        """Without the change of D within a cell."""
        yield StrongForm(advection)
        if given.dispersivities and s.assembler.degree > 1:
            yield StrongForm(-c * ufl.inner(_tensor(s.velocity, given), grad(grad(y))))

    term = held_over_steps(s, integrand * s.rule.measure(s.operators.fluid))
    return Entry("transport", term, strong=strong(), is_bounded=True)


def _tensor(u: Expression, given: Coefficients) -> Expression:
    """D = αT |u| I + (αL - αT) u uᵀ/|u| (Scheidegger and Bear)."""
    along, across = (one.symbol for one in given.dispersivities)
    return across * speed(u) * ufl.Identity(len(u)) + (along - across) / speed(u) * ufl.outer(u, u)
