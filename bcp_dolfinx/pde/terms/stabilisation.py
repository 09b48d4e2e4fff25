"""Streamline-upwind Petrov-Galerkin, and the release of the cells before a held outflow.

Both test the whole residual R, so they keep the order, and with functions that sum to zero, so
they conserve. Both are exactly zero up to a Péclet number of 1.
"""

import numpy as np
import ufl
from ufl import dot, grad

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.elements.domain import Domain
from bcp_dolfinx.elements.forms import Expression
from bcp_dolfinx.elements.symbols import Symbols
from bcp_dolfinx.pde.carried import Carried
from bcp_dolfinx.pde.coefficients import Coefficients
from bcp_dolfinx.pde.dormant import Dormant, SpeedTest
from bcp_dolfinx.pde.term import FormTerm, Term
from bcp_dolfinx.pde.terms.entry import Entries, Entry
from bcp_dolfinx.pde.terms.outflow_layer import OutflowLayer, open_values
from bcp_dolfinx.pde.terms.residuals import residuals

# Keeps quotients and roots, and their derivatives, finite at rest.
_TINY = 1e-100


def stabilisation(s: Symbols, phi: Expression, given: Coefficients) -> Entries:
    if not is_stabilised(s.operators.domain):
        return
    on, operators, u = s.assembler, s.operators, s.velocity
    fluid = on.cell_entities(np.flatnonzero(operators.domain.fluid))
    layer = OutflowLayer(s, fluid) if len(open_values(operators.domain)) else None
    is_fast = SpeedTest(operators, given.diffusivities)
    # Speed times a cell's length, over this, is the Péclet number of the distance between nodes.
    resistance = 2 * on.degree * given.diffusion.symbol / given.capacity.symbol
    rates = ufl.JacobianInverse(on.mesh) * u  # of all but one of the barycentric coordinates
    transit = 1 / ufl.sqrt((dot(rates, rates) + sum(rates) ** 2) / 2 + _TINY)
    # Half the usual value, with which quadratic elements have growing modes in some flows.
    tau = _fade(resistance, dot(u, u) * transit) * transit / (4 * on.degree)

    def along(test: Expression) -> Expression:
        return dot(u, grad(test))

    for residual, within, explicit in residuals(s, given):
        cells = fluid if within is None else np.intersect1d(fluid, within)
        terms: list[Term] = [FormTerm(s, residual * tau * along(phi) * _dx(s, cells))]
        if layer is not None:
            outwards, dx = dot(u, layer.depth), _dx(s, np.intersect1d(cells, layer.cells))
            released = _fade(resistance, outwards) * residual
            # Head on, the layer's own nodes lean by half a cell, so that it begins level.
            head_on = outwards**2 / (dot(u, u) * dot(layer.depth, layer.depth) + _TINY)
            lean = tau + head_on * (transit / 2 - tau)
            # The rows of the nodes before it hand all that they have of it to a held node.
            handed = (layer.upstream + lean * along(layer.upstream)) * layer.at_held_corner(phi)
            losses = FormTerm(s, -released * (phi + lean * along(phi)) * dx)
            terms.append(FormTerm(s, released * ((lean - tau) * along(phi) + handed) * dx))
            terms.append(Carried(losses, layer.rows, False, operators.pattern))
        yield Entry("transport", Dormant(terms, is_fast), explicit)


def is_stabilised(domain: Domain) -> bool:
    """Stirring in a sealed container needs none, and would take its damping for mixing."""
    problem = domain.problem
    if problem.equation.stabilisation != "auto":
        return problem.equation.stabilisation == "on"
    is_open = domain.passable | domain.loose | np.isin(domain.conditions, ("value", "transfer"))
    return problem.time.steady or bool(is_open.any())


def _fade(resistance: Expression, drive: Expression) -> Expression:
    """(1 - 1/Pe²)² for Pe = drive/resistance above 1, and otherwise 0. Its slope has no jump."""
    return (1 - (resistance / ufl.max_value(drive, resistance)) ** 2) ** 2


def _dx(s: Symbols, cells: Indices) -> ufl.Measure:
    on = s.assembler
    return on.measure("dx", cells.astype(np.int32))(degree=2 * on.degree)
