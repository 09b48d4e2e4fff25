"""Streamline-upwind Petrov-Galerkin, and the release of the cells before a held outflow.

Both test the whole residual R, so they keep the order, and with functions that sum to zero, so
they conserve. Both are exactly zero up to a Péclet number of 1.
"""

from collections.abc import Sequence

import numpy as np
import ufl
from ufl import dot, grad

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.engine.system import Known
from bcp_dolfinx.engine.term import Term
from bcp_dolfinx.physics.coefficients import Coefficients
from bcp_dolfinx.physics.form_term import FormTerm
from bcp_dolfinx.physics.linear_form import held_over_steps
from bcp_dolfinx.physics.names import VELOCITY
from bcp_dolfinx.physics.scaled import Scaled
from bcp_dolfinx.physics.switched import PecletTest, Switched
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.terms.context import Context
from bcp_dolfinx.physics.terms.entry import Entries, Entry
from bcp_dolfinx.physics.terms.outflow_layer import OutflowLayer, open_values
from bcp_dolfinx.physics.terms.porous import speed as speed_of
from bcp_dolfinx.physics.terms.residuals import residuals
from bcp_dolfinx.space.domain import Domain
from bcp_dolfinx.space.forms import Expression

# Keeps quotients and roots, and their derivatives, finite at rest.
_TINY = 1e-100


def stabilisation(s: Symbols, phi: Expression, given: Context, entries: Sequence[Entry]) -> Entries:
    """Of an equation that has these entries. "Stabilisation" in docs/method.md gives τ."""
    if given.fluxes is None or not (given.coefficients.is_mobile and is_stabilised(s.domain)):
        return
    if _is_dispersed_enough(s, given.coefficients):
        return
    on, operators, flow = s.assembler, s.operators, _CellFlow(s, given.coefficients)
    fluid = on.cell_entities(np.flatnonzero(operators.domain.fluid))
    layer = OutflowLayer(s, fluid) if len(open_values(operators.domain)) else None
    is_fast, tau = PecletTest(operators, VELOCITY, given.coefficients.diffusivities), flow.tau
    term_of = FormTerm if given.exchange is None else held_over_steps
    if layer is not None:
        upstream = s.add(Known(f"upstream of the layer of {s.name}", layer.rows))

    def along(test: Expression) -> Expression:
        return dot(s.velocity, grad(test))

    for (residual, within), instant in list(residuals(entries, phi)):
        cells = fluid if within is None else np.intersect1d(fluid, within)
        terms: list[Term] = [term_of(s, residual * tau * along(phi) * _dx(s, cells))]
        if layer is not None:
            released, lean = flow.release(layer.depth) * residual, flow.lean(layer.depth)
            dx = _dx(s, np.intersect1d(cells, layer.cells))
            # The rows of the nodes before the layer hand their share of it to a held node.
            handed = (layer.upstream + lean * along(layer.upstream)) * layer.at_held_corner(phi)
            losses = term_of(s, -released * (phi + lean * along(phi)) * dx)
            terms.append(term_of(s, released * ((lean - tau) * along(phi) + handed) * dx))
            terms.append(Scaled(losses, upstream))
        if given.exchange is None:  # the nodal velocity is no bound on a Darcy flux
            terms = [Switched(terms, is_fast, len(operators.part))]
        yield from (Entry("transport", term, instant, is_bounded=True) for term in terms)


def is_stabilised(domain: Domain) -> bool:
    """Stirring in a sealed container needs none, and would take its damping for mixing."""
    problem = domain.problem
    if problem.equation.stabilisation != "auto":
        return problem.equation.stabilisation == "on"
    is_open = domain.passable | domain.loose | np.isin(domain.conditions, ("value", "transfer"))
    return problem.time.steady or bool(is_open.any() or problem.well)


def _is_dispersed_enough(s: Symbols, given: Coefficients) -> bool:
    """Whether αL keeps the Péclet number below 1 at any speed. Collective."""
    if not given.dispersivities or given.dispersivities[0].reads:
        return False
    corners = s.operators.part.corners
    edges = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))
    lengths = np.sqrt(2) * edges / 2  # of a fine cell along any flow, at most
    return not s.operators.grid.ranks.max((lengths > 2 * given.dispersivities[0].lowest).any())


class _CellFlow:
    """The weights of the stabilisation, from the flow at each point and the cell round it."""

    def __init__(self, s: Symbols, given: Coefficients) -> None:
        self._u, self._degree = u, degree = s.velocity, s.assembler.degree
        diffusivity = given.diffusion.symbol / given.capacity.of_fluid.symbol
        inverse = ufl.JacobianInverse(s.assembler.mesh)
        least = 0
        if given.dispersivities:
            diffusivity += given.dispersivities[0].symbol * speed_of(u)
            # Dispersion slows with the flow, so the Péclet number would not fall as that stops.
            # With this it does, where the flow crosses less than a tenth of a cell in the run.
            if not s.problem.time.steady:
                slowest = given.capacity.porosity.symbol / s.assembler.constant(
                    10 * s.problem.time.end
                )
                least = slowest * len(u) / ufl.inner(inverse, inverse)
        # Speed times a cell's length, over this, is the Péclet number of the nodes' spacing.
        self._diffusive = 2 * degree * diffusivity + least
        rates = inverse * u  # of all but one of the barycentric coordinates
        self._transit = transit = 1 / ufl.sqrt((dot(rates, rates) + sum(rates) ** 2) / 2 + _TINY)
        # Half the usual τ, with which quadratic elements have growing modes in some flows.
        speed = 4 * degree / transit
        if degree == 1:
            # Its residual lacks diffusion, which across a thin cell would cost it an order.
            slopes = [inverse[k, :] for k in range(len(u))]
            speed += 2 * diffusivity * sum(dot(g, g) for g in (*slopes, sum(slopes[1:], slopes[0])))
        self.tau = self._fade(dot(u, u) * transit) / speed

    def release(self, depth: Expression) -> Expression:
        """The share of a cell's residual that the nodes before it give up."""
        outwards = dot(self._u, depth)
        if self._degree == 2:
            return self._fade(outwards)
        # A linear layer cannot begin level, so as much advection stays as offsets its diffusion.
        peclet = outwards * (1 - 2 * self.tau / self._transit) / self._diffusive
        excess = ufl.max_value(peclet - 1, 0)
        return excess**2 / (excess**2 + excess + 1)

    def lean(self, depth: Expression) -> Expression:
        """τ for the nodes within the layer. Head on, half a cell makes the layer begin level."""
        u = self._u
        head_on = dot(u, depth) ** 2 / (dot(u, u) * dot(depth, depth) + _TINY)
        return self.tau + head_on * (self._transit / 2 - self.tau)

    def _fade(self, convection: Expression) -> Expression:
        """(1 - 1/Pe²)² above Pe = 1, and otherwise 0. Its slope has no jump."""
        return (1 - (self._diffusive / ufl.max_value(convection, self._diffusive)) ** 2) ** 2


def _dx(s: Symbols, cells: Indices) -> ufl.Measure:
    return s.rule.measure(s.assembler.measure("dx", cells.astype(np.int32)))
