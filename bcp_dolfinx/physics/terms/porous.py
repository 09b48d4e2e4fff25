"""Transport in a porous medium: advection by a Darcy flux, and dispersion along any flow."""

from collections.abc import Iterator, Sequence

import ufl
from ufl import dot, grad

from bcp_dolfinx.engine.term import Term
from bcp_dolfinx.physics.coefficients import Coefficients
from bcp_dolfinx.physics.darcy.matrices import Matrices, MatricesTerm
from bcp_dolfinx.physics.form_term import FormTerm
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
    """-∇·(c D ∇y). Under a Darcy flow, `seepage_in_cells` has its form."""
    if given.fluxes is not None:
        strong = _strong_dispersion(s, given.coefficients)
        for form in _dispersion(s, phi, given.coefficients):
            yield Entry(
                "transport", None if given.exchange else form, strong=strong, is_bounded=True
            )


def seepage(s: Symbols, phi: Expression, given: Context) -> Entries:
    """c u·∇y + c W (y - y_W), which every scheme takes implicitly."""
    if given.exchange is None or not given.coefficients.is_mobile:
        return
    capacity, y = given.coefficients.capacity, s.state
    c = capacity.of_fluid.symbol
    yield Entry("transport", None, strong=[StrongForm(_advection(s, given.coefficients))])
    for term in given.exchange.entering():
        yield Entry("transport", capacity.times(term), strong=(), is_bounded=True)
    if not is_zero(s.problem.flow.recharge):
        dilution = c * given.exchange.recharged(1) * y
        form = dilution * phi * s.rule.measure(s.operators.fluid)
        yield Entry("transport", form, strong=[StrongForm(dilution)], is_bounded=True)


def seepage_in_cells(
    s: Symbols, phi: Expression, given: Context, upwinding: Sequence[ufl.Form]
) -> Term:
    """Advection and dispersion with their stabilisation: one form, and so one pass over the cells.

    Where the flow lasts many substeps, its matrices serve all the species that are alike.
    """
    assert given.exchange is not None
    own, aquifer = given.coefficients, given.exchange.aquifer
    form = _advection(s, own) * phi * s.rule.measure(s.operators.fluid)
    term = FormTerm(s, sum([*upwinding, *_dispersion(s, phi, own)], form))
    coefficients = own.capacity, own.diffusion, *own.dispersivities
    if not aquifer.is_lasting or any(
        one.depends_on_time or not one.reads.isdisjoint(s.species) for one in coefficients
    ):
        return term
    pieces = [
        [(value, cells.tobytes()) for value, cells in c.pieces.values()] for c in coefficients
    ]
    key = len(upwinding), *map(tuple, pieces)
    if key not in aquifer.matrices:
        s.add(matrices := Matrices(f"the transport matrices of {s.name}", s, term))
        aquifer.matrices[key] = matrices
    return MatricesTerm(s.name, aquifer.matrices[key])


def _advection(s: Symbols, given: Coefficients) -> Expression:
    return given.capacity.of_fluid.symbol * dot(s.velocity, grad(s.state))


def _dispersion(s: Symbols, phi: Expression, given: Coefficients) -> Iterator[ufl.Form]:
    if given.dispersivities:
        flux = given.capacity.of_fluid.symbol * _tensor(s.velocity, given) * grad(s.state)
        yield dot(flux, grad(phi)) * s.rule.measure(s.operators.fluid)


def _strong_dispersion(s: Symbols, given: Coefficients) -> Iterator[StrongForm]:
    """Without the change of D within a cell."""
    if given.dispersivities and s.assembler.degree > 1:
        curvature = ufl.inner(_tensor(s.velocity, given), grad(grad(s.state)))
        yield StrongForm(-given.capacity.of_fluid.symbol * curvature)


def _tensor(u: Expression, given: Coefficients) -> Expression:
    """D = αT |u| I + (αL - αT) u uᵀ/|u| (Scheidegger and Bear)."""
    along, across = (one.symbol for one in given.dispersivities)
    return across * speed(u) * ufl.Identity(len(u)) + (along - across) / speed(u) * ufl.outer(u, u)
