"""Streamline-upwind Petrov-Galerkin, and the release of the cells before a held outflow.

Both test the whole residual R, so they keep the order, and with functions that sum to zero, so
they conserve. Both are exactly zero up to a Péclet number of 1.
"""

import numpy as np
import ufl
from ufl import dot, grad

from bcp_dolfinx.arrays import Indices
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
    if not is_stabilised(s, given):
        return
    on, operators = s.assembler, s.operators
    fluid = on.cell_entities(np.flatnonzero(operators.domain.fluid))
    # Diffusion over the distance between nodes, where the Péclet number counts half of it.
    resistance = 2 * on.degree * given.diffusion.symbol / given.capacity.symbol
    lead = _lead(s, resistance)
    layer = OutflowLayer(s, fluid) if len(open_values(operators.domain)) else None
    is_fast = SpeedTest(operators, given.diffusivities)

    for residual, within, explicit in residuals(s, given):
        cells = fluid if within is None else np.intersect1d(fluid, within)
        terms: list[Term] = [FormTerm(s, residual * dot(lead, grad(phi)) * _dx(s, cells))]
        if layer is not None:
            released = _fade(resistance, dot(s.velocity, layer.depth)) * residual
            dx = _dx(s, np.intersect1d(cells, layer.cells))
            # The layer's own nodes lean twice as far upstream, or they would undershoot. The rows
            # of the nodes before it give what they had of the layer to a held node.
            given_up = layer.upstream + 2 * dot(lead, grad(layer.upstream))
            gains = dot(lead, grad(phi)) + given_up * layer.at_held_corner(phi)
            losses = FormTerm(s, -released * (phi + 2 * dot(lead, grad(phi))) * dx)
            terms.append(FormTerm(s, released * gains * dx))
            terms.append(Carried(losses, layer.rows, False, operators.pattern))
        yield Entry("transport", Dormant(terms, is_fast), explicit)


def is_stabilised(s: Symbols, given: Coefficients) -> bool:
    return s.problem.equation.stabilisation != "off"


def _lead(s: Symbols, resistance: Expression) -> Expression:
    """τ u: half the distance between nodes along the flow, once the flow outruns diffusion."""
    on, u = s.assembler, s.velocity
    rates = ufl.JacobianInverse(on.mesh) * u  # of all but one of the barycentric coordinates
    crossings = ufl.sqrt((dot(rates, rates) + sum(rates) ** 2) / 2 + _TINY)
    return _fade(resistance, dot(u, u) / crossings) * u / (2 * on.degree * crossings)


def _fade(resistance: Expression, drive: Expression) -> Expression:
    """(1 - 1/Pe)² for Pe = drive/resistance above 1, and otherwise 0. Its slope has no jump."""
    return (1 - resistance / ufl.max_value(drive, resistance)) ** 2


def _dx(s: Symbols, cells: Indices) -> ufl.Measure:
    on = s.assembler
    return on.measure("dx", cells.astype(np.int32))(degree=2 * on.degree)
