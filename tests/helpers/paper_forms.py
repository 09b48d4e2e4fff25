"""The paper's discrete equations, each spelled out by hand, to hold the derived ones to."""

from typing import Any

import ufl
from ufl import dot, dx, grad, inner

type Expression = Any


def mass(y: Expression, phi: Expression, measure: ufl.Measure = dx) -> ufl.Form:
    return inner(y, phi) * measure


def stiffness(y: Expression, phi: Expression) -> ufl.Form:
    return inner(grad(y), grad(phi)) * dx


def advection(v: Expression, y: Expression, phi: Expression) -> ufl.Form:
    return dot(v, grad(y)) * phi * dx


def skew_advection(v: Expression, y: Expression, phi: Expression) -> ufl.Form:
    return 0.5 * (advection(v, y, phi) - advection(v, phi, y))


def constraint(v: Expression, q: Expression) -> ufl.Form:
    """Zero for every coarse q when v is admissible: no divergence, and no flow through a wall."""
    return dot(v, grad(q)) * dx


def implicit_part(y: Expression, phi: Expression, rate: Expression, nu: Expression) -> ufl.Form:
    """The left-hand side of a state, sensitivity or adjoint step, with rate = 1/Δt."""
    return rate * mass(y, phi) + nu * stiffness(y, phi)


def explicit_part(
    v: Expression, y: Expression, phi: Expression, rate: Expression, reaction: Expression
) -> ufl.Form:
    """What the previous step contributes to the right-hand side of the semi-implicit scheme."""
    return (rate - reaction) * mass(y, phi) - advection(v, y, phi)


def state_source(f: Expression, phi: Expression) -> ufl.Form:
    return mass(f, phi)


def sensitivity_source(w: Expression, previous_state: Expression, phi: Expression) -> ufl.Form:
    """The sensitivity obeys the state's scheme with this source."""
    return -advection(w, previous_state, phi)


def adjoint_source(weight: Expression, misfit: Expression, phi: Expression) -> ufl.Form:
    """The adjoint obeys the transposed scheme, `explicit_part(v, phi, p)`, with this source."""
    return weight * mass(misfit, phi)


def gradient_source(
    v: Expression, previous_state: Expression, p: Expression, z: Expression
) -> ufl.Form:
    """The right-hand side of the projection that gives the gradient."""
    return mass(v, z) - advection(z, previous_state, p)
