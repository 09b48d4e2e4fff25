"""The step of L-BFGS within constraints: a quadratic program, solved through its dual.

With the inverse Hessian H = γ P⁻¹ + V N Vᵀ of `Pairs`, the step from x to x - d has

    d = H (g + Aᵀλ + P n),

where λ ≥ 0 are the multipliers of a few constraints with the Jacobian A, and n is normal to the
polyhedron of the ranges, which may have very many sides. On one face of it, eliminating n only
changes N and Vᵀg, which are small. The face is found by the primal-dual active set method.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.optimize.methods.complementarity import UpdatedMatrix, multipliers
from bcp_dolfinx.optimize.methods.interfaces import Vector

ACTIVE = 1e-12
"""A constraint of about unit size that is this near to zero holds with equality."""
_MOST_FACES = 60
_FACE_ACCURACY = 1e-6


class Linearisation(Protocol):
    """The constraints c ≤ 0 at a point, each of about unit size, with their Jacobian A."""

    @property
    def values(self) -> Floats: ...
    @property
    def gram(self) -> sp.csr_array:
        """A P⁻¹ Aᵀ."""

    def along(self, primals: Sequence[Vector]) -> Floats:
        """A times each vector, one column to a vector."""

    def add(self, weights: Floats, out: Vector) -> Vector:
        """Add P⁻¹ Aᵀ `weights` to `out`, and return that."""

    def add_dual(self, weights: Floats, out: Vector) -> Vector:
        """Likewise for Aᵀ `weights`."""

    def correction(self, direction: Vector, weights: Floats) -> Vector:
        """A short step that keeps the constraints with these multipliers to second order."""


class Region(Protocol):
    """A convex set that a few smooth constraints describe."""

    def linearised(self, control: Vector) -> Linearisation: ...

    def curvatures(self, direction: Vector) -> Floats:
        """The term of second order in each constraint, along a direction."""

    def retract(self, control: Vector) -> Vector:
        """Move a control into the region, in place, and return it."""


class Face(Protocol):
    """Of the polyhedron. Q is the P-orthogonal projector on its normals."""

    @property
    def point(self) -> Floats: ...

    def normal(self, entries: Floats) -> Floats:
        """Q times `entries`."""

    def gram(self, vectors: Sequence[Floats]) -> Floats:
        """vᵀ P Q w for any two of these."""


class Polyhedron(Protocol):
    """It bounds some entries of a vector, which neither P nor a `Region` couples to the others."""

    def entries(self, vector: Vector) -> Floats:
        """A view of them."""

    def face(self, entries: Floats, step: Floats | None = None) -> Face:
        """That of the nearest point by the diagonal of P, and on which any `step` to it stayed."""

    def lower(self, entries: Floats) -> Floats:
        """P times them."""

    def by_diagonal(self, dual: Floats) -> Floats:
        """Divided by the diagonal of P."""

    def total(self, shares: ArrayLike) -> Floats:
        """Completes products of dual and primal entries."""

    def retract(self, control: Vector) -> Vector: ...


@dataclass(frozen=True)
class Model:
    """The quadratic program's data at a control."""

    control: Vector
    gradient: Vector
    """P⁻¹g."""
    vectors: Sequence[Vector]
    scale: float
    small: Floats
    products: Floats
    """Vᵀg."""
    constraints: Linearisation | None
    along: Floats
    """A V, and then A P⁻¹g."""

    @property
    def room(self) -> Floats:
        """-c. Rounding here would pass for a gradient as large as its square root."""
        values = np.zeros(0) if self.constraints is None else self.constraints.values
        return np.where(values < -ACTIVE, -values, 0.0)


class Step(NamedTuple):
    multipliers: Floats
    weights: Floats
    """d is γ P⁻¹ times the Lagrangian's derivative, plus these of V."""
    products: Floats
    """Vᵀ times that derivative."""
    normal: Floats | None = None
    end: Floats | None = None
    """The polyhedron's entries of x - d."""
    is_exact: bool = True


def minimiser(model: Model, polyhedron: Polyhedron | None) -> Step:
    if polyhedron is None:
        return _on_face(model, model.small, model.products)
    x, gradient, *vectors = map(polyhedron.entries, (model.control, model.gradient, *model.vectors))
    scale, small = model.scale, model.small
    trial = x - scale * polyhedron.by_diagonal(polyhedron.lower(gradient))
    face, damping, least = polyhedron.face(trial), 1.0, np.inf
    for _ in range(_MOST_FACES):
        offset = (x - face.point) / scale - gradient
        gram = face.gram([*vectors, offset])
        changed = _solved(np.eye(len(small)) + small @ gram[:-1, :-1] / scale, small)
        step = _on_face(model, changed, model.products + gram[:-1, -1])
        turn = sum((w * v for w, v in zip(step.weights, vectors, strict=True)), np.zeros(len(x)))
        normal = face.normal(offset - turn / scale)
        end = x - scale * (gradient + normal) - turn
        aim = end + scale * polyhedron.by_diagonal(polyhedron.lower(normal))
        face = polyhedron.face(aim)
        step = step._replace(normal=normal, end=face.point)
        miss, length, size = polyhedron.total(
            [polyhedron.lower(one) @ one for one in (face.point - end, x - end, x)]
        )
        if miss <= _FACE_ACCURACY**2 * length + 1e-28 * size:
            return step
        # Full steps of this Newton iteration may cycle.
        damping, least = (min(1.0, 2 * damping), miss) if miss < least else (0.7 * damping, least)
        trial += damping * (aim - trial)
        face = face if damping == 1 else polyhedron.face(trial)
    return step._replace(is_exact=False)


def _on_face(model: Model, small: Floats, products: Floats) -> Step:
    found, wide = np.zeros(0), model.along[:, :-1]
    if model.constraints is not None:
        room = model.room
        b = room + model.scale * model.along[:, -1] + wide @ (small @ products)
        matrix = UpdatedMatrix(model.scale * model.constraints.gram, wide, small)
        found = multipliers(matrix, b, room == 0)
        products = products + found @ wide
    return Step(found, small @ products, products)


def _solved(matrix: Floats, right: Floats) -> Floats:
    """Old pairs may be far longer than new ones, so the rows are scaled."""
    sizes = np.sqrt(np.abs(right).max(axis=1, initial=0))[:, None]
    return sizes * np.linalg.solve(matrix * sizes.T / sizes, right / sizes) if len(right) else right
