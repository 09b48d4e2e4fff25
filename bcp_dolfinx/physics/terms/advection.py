"""c u·∇y, in the paper's form or in one that conserves."""

from collections.abc import Iterator

import numpy as np
import ufl

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.engine.term import Term
from bcp_dolfinx.physics.correction import FluxCorrection
from bcp_dolfinx.physics.facet_data import on_facets
from bcp_dolfinx.physics.form_term import FormTerm
from bcp_dolfinx.physics.kernels.convective import ConvectiveKernel
from bcp_dolfinx.physics.kernels.skew import SkewKernel
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.terms.context import Context
from bcp_dolfinx.physics.terms.entry import Entries, Entry, StrongForm
from bcp_dolfinx.space import forms
from bcp_dolfinx.space.forms import Expression


def advection(s: Symbols, phi: Expression, given: Context) -> Entries:
    fluxes, capacity = given.fluxes, given.coefficients.capacity
    if fluxes is None or given.exchange or not given.coefficients.is_mobile:
        return
    terms: list[Term] = []
    if is_the_papers(s):
        form = forms.advection(s.velocity, s.state, phi, s.dx)
        terms.append(
            (ConvectiveKernel if fluxes.is_tuned and s.domain.mesh.is_plain else FormTerm)(s, form)
        )
    else:
        form = forms.skew_advection(s.velocity, s.state, phi, s.operators.fluid)
        terms.append(SkewKernel(s, form, fluxes.on_links) if fluxes.is_tuned else FormTerm(s, form))
        terms.append(FluxCorrection(s.name, fluxes.at_nodes))
    if s.domain.through_flow.any():
        terms.append(FormTerm(s, _at_the_boundary(s, phi)))
    strong = [StrongForm(capacity.of_fluid.symbol * ufl.dot(s.velocity, ufl.grad(s.state)))]
    for k, term in enumerate(terms):
        own = () if k else strong
        yield Entry("transport", capacity.times(term), "start", strong=own, is_bounded=True)


def is_the_papers(s: Symbols) -> bool:
    """Its form does not conserve, and so serves its own scheme and walls alone."""
    problem, domain = s.problem, s.domain
    is_plain = bool(domain.unconstrained.all() and domain.fluid.all()) and problem.mesh.degree == 1
    is_plain &= not (problem.species or domain.mesh.axisymmetric)
    return is_plain and problem.time.scheme == "semi-implicit" and not problem.time.steady


def carried_out(s: Symbols, rows: Indices) -> Iterator[ufl.Form]:
    """Forms that sum, with φ = 1, to what the flow takes out through some boundary rows."""
    for index in np.unique(s.domain.entry[rows]).tolist():
        some = rows[s.domain.entry[rows] == index]
        rate = ufl.dot(s.velocity, s.normal) * s.state
        if index >= 0 and s.problem.boundary[index].inflow is not None:
            rate -= _entering(s, index)
        yield rate * s.assembler.test * s.assembler.ds(some)(metadata=_quadrature(s))


def _entering(s: Symbols, index: int) -> Expression:
    """The rate at which the flow replaces y by a boundary entry's `inflow`, where it comes in."""
    domain = s.domain
    rows = np.flatnonzero(domain.through_flow & (domain.entry == index))
    value = on_facets(s, s.problem.boundary[index].inflow or 0.0, rows, as_state=True)
    return ufl.max_value(-ufl.dot(s.velocity, s.normal), 0) * (value - s.state)


def _at_the_boundary(s: Symbols, phi: Expression) -> ufl.Form:
    """The boundary integral that the skew form leaves out, and what comes in."""
    domain, on = s.domain, s.assembler
    inlets = [i for i, entry in enumerate(s.problem.boundary) if entry.inflow is not None]
    groups = [np.flatnonzero(domain.through_flow & ~np.isin(domain.entry, inlets))]
    groups += [np.flatnonzero(domain.through_flow & (domain.entry == index)) for index in inlets]
    parts = [(number, on.facet_entities(rows)) for number, rows in enumerate(groups)]
    ds = ufl.Measure("ds", on.mesh, subdomain_data=parts, metadata=_quadrature(s))
    form = 0.5 * ufl.dot(s.velocity, s.normal) * s.state * phi * ds(tuple(range(len(groups))))
    for number, index in enumerate(inlets, 1):
        form -= _entering(s, index) * phi * ds(number)
    return form


def _quadrature(s: Symbols) -> dict[str, int]:
    """The rule for what the flow carries through the boundary."""
    return {"quadrature_degree": 3 * s.assembler.degree}
