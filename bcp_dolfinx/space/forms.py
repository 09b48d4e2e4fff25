"""The forms from which the terms of the equation, the cost and the projection are made."""

from typing import Any

import ufl
from ufl import dot, grad, inner

type Expression = Any


def mass(y: Expression, phi: Expression, dx: ufl.Measure = ufl.dx) -> ufl.Form:
    return inner(y, phi) * dx


def stiffness(y: Expression, phi: Expression, dx: ufl.Measure = ufl.dx) -> ufl.Form:
    return inner(grad(y), grad(phi)) * dx


def advection(v: Expression, y: Expression, phi: Expression, dx: ufl.Measure = ufl.dx) -> ufl.Form:
    return dot(v, grad(y)) * phi * dx


def skew_advection(
    v: Expression, y: Expression, phi: Expression, dx: ufl.Measure = ufl.dx
) -> ufl.Form:
    return 0.5 * (dot(v, grad(y)) * phi - dot(v, grad(phi)) * y) * dx


def constraint(v: Expression, q: Expression, dx: ufl.Measure = ufl.dx) -> ufl.Form:
    """What leaves the support of q. Zero for every coarse q if v is admissible between walls."""
    return dot(v, grad(q)) * dx


def crossing(v: Expression, q: Expression, ds: ufl.Measure) -> ufl.Form:
    """The part of `constraint` that is no divergence, where flow may pass the boundary."""
    return dot(v, ufl.FacetNormal(ds.ufl_domain())) * q * ds


def divergence(u: Expression) -> Expression:
    return ufl.div(u)


def vector_gradient(u: Expression) -> Expression:
    return grad(u)


def as_full(u: Expression) -> Expression:
    """A velocity with as many components as `vector_gradient` has rows."""
    return u
