"""The forms from which the terms of the equation, the cost and the projection are made."""

from typing import Any

import ufl
from ufl import dot, grad, inner

type Expression = Any


class Meridian(ufl.Mesh):
    """A half plane through the axis of an axisymmetric domain: x is the radius and y the axis."""

    def weighted(self, form: ufl.Form) -> ufl.Form:
        """With 2πx in every integral. `compile_form` asks for it, so no measure can lack it."""
        weight = 2 * ufl.pi * ufl.SpatialCoordinate(self)[0]
        return ufl.Form([one.reconstruct(weight * one.integrand()) for one in form.integrals()])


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
    """∇·u of a vector, which round an axis is ∂u_x/∂x + ∂u_y/∂y + u_x/x."""
    radius = radius_of(u)
    return ufl.div(u) if radius is None else ufl.div(u) + u[0] / radius


def vector_gradient(u: Expression) -> Expression:
    """∇u. Round an axis it has a third row and column, for the angle, with the strain u_x/x."""
    if (radius := radius_of(u)) is None:
        return grad(u)
    g = grad(u)
    return ufl.as_matrix([[g[0, 0], g[0, 1], 0], [g[1, 0], g[1, 1], 0], [0, 0, u[0] / radius]])


def as_full(u: Expression) -> Expression:
    """A velocity with as many components as `vector_gradient` has rows."""
    return u if radius_of(u) is None else ufl.as_vector([u[0], u[1], 0])


def radius_of(u: Expression) -> Expression | None:
    """The distance from the axis, if u lives on an axisymmetric mesh."""
    domain = ufl.domain.extract_unique_domain(u)
    return ufl.SpatialCoordinate(domain)[0] if isinstance(domain, Meridian) else None
