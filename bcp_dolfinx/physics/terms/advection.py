"""c u·∇y, in the paper's form or in one that conserves."""

from collections.abc import Iterator

import numpy as np
import ufl

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.engine.term import FormTerm, Term
from bcp_dolfinx.physics.carried import with_capacity
from bcp_dolfinx.physics.coefficients import Coefficients
from bcp_dolfinx.physics.correction import FluxCorrection
from bcp_dolfinx.physics.kernels.convective import ConvectiveKernel
from bcp_dolfinx.physics.kernels.skew import SkewKernel
from bcp_dolfinx.physics.terms.entry import Entries, Entry
from bcp_dolfinx.space import forms
from bcp_dolfinx.space.facet_data import on_facets
from bcp_dolfinx.space.forms import Expression
from bcp_dolfinx.space.symbols import Symbols


def advection(s: Symbols, phi: Expression, given: Coefficients) -> Entries:
    operators, capacity = s.operators, given.capacity
    domain, tuned = operators.domain, s.problem.solver.kernels == "auto"
    terms: list[Term] = []
    if is_the_papers(s):
        form = forms.advection(s.velocity, s.state, phi, s.dx)
        terms.append((ConvectiveKernel if tuned else FormTerm)(s, form))
    else:
        form = forms.skew_advection(s.velocity, s.state, phi, operators.fluid)
        if tuned:
            terms += [skew := SkewKernel(s, form), FluxCorrection(operators, skew.divergence)]
        else:
            terms += [FormTerm(s, form), FluxCorrection(operators)]
    if domain.passable.any():
        terms.append(FormTerm(s, _at_the_boundary(s, phi)))

    for term in terms:
        yield Entry("transport", with_capacity(term, capacity, operators), explicit=True)


def is_the_papers(s: Symbols) -> bool:
    """Its form does not conserve, and so serves its own scheme and walls alone."""
    problem, domain = s.problem, s.operators.domain
    is_plain = bool(domain.loose.all() and domain.fluid.all()) and problem.mesh.degree == 1
    return is_plain and problem.time.scheme == "semi-implicit" and not problem.time.steady


def carried_out(s: Symbols, rows: Indices) -> Iterator[ufl.Form]:
    """Forms that sum, with φ = 1, to what the flow takes out through some passable rows."""
    for index in np.unique(s.operators.domain.entry[rows]).tolist():
        some = rows[s.operators.domain.entry[rows] == index]
        rate = ufl.dot(s.velocity, s.normal) * s.state
        if index >= 0 and s.problem.boundary[index].inflow is not None:
            rate -= _entering(s, index)
        yield rate * s.assembler.test * s.assembler.ds(some)(metadata=_quadrature(s))


def _entering(s: Symbols, index: int) -> Expression:
    """The rate at which the flow replaces y by a boundary entry's `inflow`, where it comes in."""
    domain = s.operators.domain
    rows = np.flatnonzero(domain.passable & (domain.entry == index))
    value = on_facets(s, s.problem.boundary[index].inflow or 0.0, rows, as_state=True)
    return ufl.max_value(-ufl.dot(s.velocity, s.normal), 0) * (value - s.state)


def _at_the_boundary(s: Symbols, phi: Expression) -> ufl.Form:
    """The boundary integral that the skew form leaves out, and what comes in."""
    domain, on = s.operators.domain, s.assembler
    inlets = [i for i, entry in enumerate(s.problem.boundary) if entry.inflow is not None]
    groups = [np.flatnonzero(domain.passable & ~np.isin(domain.entry, inlets))]
    groups += [np.flatnonzero(domain.passable & (domain.entry == index)) for index in inlets]
    parts = [(number, on.facet_entities(rows)) for number, rows in enumerate(groups)]
    ds = ufl.Measure("ds", on.mesh, subdomain_data=parts, metadata=_quadrature(s))
    form = 0.5 * ufl.dot(s.velocity, s.normal) * s.state * phi * ds(tuple(range(len(groups))))
    for number, index in enumerate(inlets, 1):
        form -= _entering(s, index) * phi * ds(number)
    return form


def _quadrature(s: Symbols) -> dict[str, int]:
    """The rule for what the flow carries through the boundary."""
    return {"quadrature_degree": 3 * s.assembler.degree}
