"""Streamline-upwind Petrov-Galerkin, and the release of the cells before a held outflow.

Both test the whole residual R, so they keep the order, and with functions that sum to zero, so
they conserve. Both are exactly zero up to a Péclet number of 1.
"""

from collections.abc import Sequence

import numpy as np
import ufl
from ufl import dot, grad

from bcp_dolfinx.arrays import Indices
from bcp_dolfinx.engine.system import Instant, Known
from bcp_dolfinx.engine.term import Term
from bcp_dolfinx.physics.coefficients import Coefficients
from bcp_dolfinx.physics.form_term import FormTerm
from bcp_dolfinx.physics.names import VELOCITY
from bcp_dolfinx.physics.scaled import Scaled
from bcp_dolfinx.physics.switched import PecletTest, Switched
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.terms.context import Context
from bcp_dolfinx.physics.terms.entry import Entries, Entry, StrongForm
from bcp_dolfinx.physics.terms.outflow_layer import OutflowLayer, open_values
from bcp_dolfinx.physics.terms.porous import seepage_in_cells
from bcp_dolfinx.physics.terms.porous import speed as speed_of
from bcp_dolfinx.physics.terms.residuals import residuals
from bcp_dolfinx.space.domain import Domain
from bcp_dolfinx.space.forms import Expression

# Keeps quotients and roots, and their derivatives, finite at rest.
_TINY = 1e-100


def stabilisation(s: Symbols, phi: Expression, given: Context, entries: Sequence[Entry]) -> Entries:
    """Of an equation that has these entries. "Stabilisation" in docs/method.md gives τ."""
    if given.fluxes is None or not given.coefficients.is_mobile:
        return
    is_wanted = is_stabilised(s.domain) and not _is_dispersed_enough(s, given.coefficients)
    tests = _Tests(s, phi, given.coefficients) if is_wanted else None
    if given.exchange is not None:
        yield from _with_seepage(s, phi, given, tests, entries)
    elif tests is not None:
        is_fast = PecletTest(s.operators, VELOCITY, given.coefficients.diffusivities)
        for residual, instant in list(residuals(entries, phi)):
            terms = [FormTerm(s, tests.upwind(residual)), *tests.in_the_layer(residual)]
            term = Switched(terms, is_fast, len(s.operators.part))
            yield Entry("transport", term, instant, is_bounded=True)


def _with_seepage(
    s: Symbols, phi: Expression, given: Context, tests: "_Tests | None", entries: Sequence[Entry]
) -> Entries:
    """What tests the storage and the transport joins their form, and is assembled with it.

    Nothing is switched off, since the nodal velocity is no bound on a Darcy flux.
    """
    joined, apart = [], list[tuple[Term, Instant]]()
    for is_source in (False, True) if tests else ():
        assert tests is not None
        chosen = [entry for entry in entries if (entry.role == "source") == is_source]
        for residual, instant in list(residuals(chosen, phi)):
            if is_source:
                apart.append((FormTerm(s, tests.upwind(residual)), instant))
            else:
                joined.append(tests.upwind(residual))
            apart += [(term, instant) for term in tests.in_the_layer(residual)]
    apart.append((seepage_in_cells(s, phi, given, joined), "stage"))
    return (Entry("transport", term, instant, is_bounded=True) for term, instant in apart)


class _Tests:
    """The functions with which a residual is tested."""

    def __init__(self, s: Symbols, phi: Expression, given: Coefficients) -> None:
        self._symbols, self._phi, self._flow = s, phi, _CellFlow(s, given)
        domain = s.operators.domain
        self._fluid = s.assembler.cell_entities(np.flatnonzero(domain.fluid))
        self._layer = OutflowLayer(s, self._fluid) if len(open_values(domain)) else None
        if self._layer is not None:
            self._upstream = s.add(Known(f"upstream of the layer of {s.name}", self._layer.rows))

    def upwind(self, residual: StrongForm) -> ufl.Form:
        s, cells = self._symbols, residual.cells
        dx = s.rule.measure(s.operators.fluid) if cells is None else _dx(s, self._cells(residual))
        return residual.expression * self._flow.tau * self._along(self._phi) * dx

    def in_the_layer(self, residual: StrongForm) -> list[Term]:
        if (layer := self._layer) is None:
            return []
        s, phi, flow, along = self._symbols, self._phi, self._flow, self._along
        released, lean = flow.release(layer.depth) * residual.expression, flow.lean(layer.depth)
        dx = _dx(s, np.intersect1d(self._cells(residual), layer.cells))
        # The rows of the nodes before the layer hand their share of it to a held node.
        handed = (layer.upstream + lean * along(layer.upstream)) * layer.at_held_corner(phi)
        losses = FormTerm(s, -released * (phi + lean * along(phi)) * dx)
        gains = FormTerm(s, released * ((lean - flow.tau) * along(phi) + handed) * dx)
        return [gains, Scaled(losses, self._upstream)]

    def _along(self, test: Expression) -> Expression:
        return dot(self._symbols.velocity, grad(test))

    def _cells(self, residual: StrongForm) -> Indices:
        cells = residual.cells
        return self._fluid if cells is None else np.intersect1d(self._fluid, cells)


def is_stabilised(domain: Domain) -> bool:
    """Stirring in a sealed container needs none, and would take its damping for mixing."""
    problem = domain.problem
    if problem.equation.stabilisation != "auto":
        return problem.equation.stabilisation == "on"
    is_open = (
        domain.through_flow
        | domain.unconstrained
        | np.isin(domain.conditions, ("value", "transfer"))
    )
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
