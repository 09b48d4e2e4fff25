"""The terms of the momentum equation, ∂u/∂t + u·∇u - ∇·(ν ∇u) + r u + ∇p = force."""

import numpy as np
import scipy.sparse as sp
import ufl
from ufl import dot, grad, inner

from bcp_dolfinx.engine.system import rate_of
from bcp_dolfinx.engine.term import MatrixTerm
from bcp_dolfinx.physics.coefficients import Coefficient, pieces_of
from bcp_dolfinx.physics.flow.forces import OutletPressure, body_force, boundary_pressure
from bcp_dolfinx.physics.flow.moving import outlets
from bcp_dolfinx.physics.flow.rigid import has_oblique_slip
from bcp_dolfinx.physics.form_term import FormTerm
from bcp_dolfinx.physics.names import FLOW
from bcp_dolfinx.physics.switched import PecletTest, Switched
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.physics.terms.entry import Entries, Entry
from bcp_dolfinx.problem import is_momentum_stabilised
from bcp_dolfinx.space.forms import Expression, divergence, vector_gradient

# Keeps quotients and roots, and their derivatives, finite at rest.
_TINY = 1e-100


class Fluid:
    """What a term of the momentum equation may use, beside its symbols. Not collective."""

    def __init__(self, s: Symbols, times: list[float]) -> None:
        self.u = s.declare(FLOW, s.assembler.vector_space)
        self.rate = s.declare(rate_of(FLOW), s.assembler.vector_space)
        self.dx, self.has_inertia = s.operators.fluid, s.problem.flow.model == "navier-stokes"
        self.viscosity = Coefficient(s, pieces_of(s.domain, "viscosity", "flow"), times, True)
        self.potentials: dict[str, sp.csr_array] = {}
        """For each nodal force, the share of the pressure that its term has taken on."""
        self.outlet: OutletPressure | None = None
        resistance = pieces_of(s.domain, "resistance", "flow")
        self.resistance = Coefficient(s, resistance, times, True, or_zero=True)


def inertia(s: Symbols, w: Expression, fluid: Fluid) -> Entries:
    if fluid.has_inertia:
        mass = s.operators.for_vectors(s.operators.fluid_mass)
        yield Entry("storage", MatrixTerm({rate_of(FLOW): mass}))


def convection(s: Symbols, w: Expression, fluid: Fluid) -> Entries:
    """With Temam's term, so that it makes no energy although ∇·u vanishes only weakly."""
    if fluid.has_inertia:
        u = fluid.u
        yield Entry("transport", dot(grad(u) * u + divergence(u) * u / 2, w) * fluid.dx)


def viscous_stress(s: Symbols, w: Expression, fluid: Fluid) -> Entries:
    """∇u:∇w serves one viscosity. With another, or at a curved slip wall, it takes 2 ε(u):ε(w).

    An outlet must do without the difference, or developed flow would splay as it leaves.
    """
    nu, u, rows = fluid.viscosity, fluid.u, np.flatnonzero(outlets(s.domain))
    of_u, of_w = vector_gradient(u), vector_gradient(w)
    ds = s.assembler.ds(rows) if len(rows) else None
    if nu.constant is None:
        yield Entry("friction", nu.symbol * inner(of_u + of_u.T, of_w) * fluid.dx)
        if ds is not None:
            at_outlets = s.on_nodes(s.problem.flow.viscosity or 0.0, rows)
            yield Entry("friction", -at_outlets * dot(grad(u) * w, s.normal) * ds)
        return
    yield Entry("friction", MatrixTerm({FLOW: nu.constant * s.operators.vector_stiffness}))
    if has_oblique_slip(s.operators):
        form = nu.symbol * inner(of_u.T, of_w) * fluid.dx
        if ds is not None:  # in a symmetric form
            one, other = (
                dot(grad(a) * b - divergence(a) * b, s.normal) for a, b in ((u, w), (w, u))
            )
            form -= nu.symbol * (one + other) / 2 * ds
        yield Entry("friction", form)


def resistance(s: Symbols, w: Expression, fluid: Fluid) -> Entries:
    if fluid.resistance.constant != 0:
        yield Entry("friction", fluid.resistance.symbol * dot(fluid.u, w) * fluid.dx)


def stabilisation(s: Symbols, w: Expression, fluid: Fluid) -> Entries:
    """Viscosity on the scales of the cells, and no energy from backflow. See docs/flows.md."""
    if not (fluid.has_inertia and is_momentum_stabilised(s.problem)):
        return
    on, u, nu = s.assembler, fluid.u, fluid.viscosity
    rates = ufl.JacobianInverse(on.mesh) * u  # of all but one of the barycentric coordinates
    transit = 1 / ufl.sqrt((dot(rates, rates) + sum(rates) ** 2) / 2 + _TINY) / on.degree
    upwind = dot(u, u) * transit / 2
    switch = (1 - (nu.symbol / ufl.max_value(upwind, nu.symbol)) ** 2) ** 2
    if on.degree == 1:
        damped = transit / 2 * dot(grad(u) * u, grad(w) * u)
    else:
        from_centre = s.x - on.by_cell(np.arange(len(on.parent)), on.corners.mean(axis=1))
        damped = upwind / 2 * inner(*(dot(grad(grad(v)), from_centre) for v in (u, w)))
    is_fast = PecletTest(s.operators, FLOW, np.abs(nu.lowest) / (10 if nu.reads else 1))
    term = FormTerm(s, switch * damped * s.rule.measure(fluid.dx))
    yield Entry("transport", Switched([term], is_fast, term.size))
    is_stated, normal = s.domain.pressure_entry >= 0, dot(u, s.normal)
    for facets, penalised in ((~is_stated, u), (is_stated, u - normal * s.normal)):
        if len(rows := np.flatnonzero(outlets(s.domain) & facets)):
            ds = on.ds(rows)(degree=3 * on.degree)
            yield Entry("transport", -ufl.min_value(normal, 0) / 2 * dot(penalised, w) * ds)


MOMENTUM_TERMS = [
    inertia,
    convection,
    viscous_stress,
    resistance,
    body_force,
    boundary_pressure,
    stabilisation,
]
"""Each takes the flow's symbols, its test function and the `Fluid`, and yields entries.

Those of the role "friction" make up Stokes's operator. The pressure comes with the walls.
"""
