"""The terms of the momentum equation, and their matrices on a rank's interleaved velocities."""

import numpy as np
import scipy.sparse as sp
import ufl
from dolfinx import fem
from ufl import div, dot, grad, inner

from bcp_dolfinx.arrays import Mask
from bcp_dolfinx.runtime.jit import compile_form
from bcp_dolfinx.space.forms import Expression
from bcp_dolfinx.space.operators import Operators


def convection(u: Expression, w: Expression, dx: ufl.Measure) -> ufl.Form:
    """With Temam's term, so that it makes no energy although ∇·u vanishes only weakly."""
    return dot(grad(u) * u + div(u) * u / 2, w) * dx


def transposed_shear(u: Expression, w: Expression, dx: ufl.Measure) -> ufl.Form:
    """What turns ∇u:∇w into 2 ε(u):ε(w). Without it, a curved slip wall would brake the flow."""
    return inner(grad(u).T, grad(w)) * dx


def transposed_traction(u: Expression, w: Expression, ds: ufl.Measure) -> ufl.Form:
    """Its share of the stress on a boundary, in a symmetric form.

    An outlet must do without it, or developed flow would splay as it leaves.
    """
    n = ufl.FacetNormal(ds.ufl_domain())
    one_way, other_way = (dot(grad(a) * b - div(a) * b, n) for a, b in ((u, w), (w, u)))
    return (one_way + other_way) / 2 * ds


def has_oblique_slip(operators: Operators) -> bool:
    """On slip walls that lie along the axes, the two viscous forms agree."""
    surface = operators.domain.surface
    normals = np.abs(surface.normals[surface.walls == "slip"])
    return bool((normals.sum(axis=1) > (1 + 1e-9) * normals.max(axis=1, initial=0)).any())


def viscous_matrix(operators: Operators, outlets: Mask) -> sp.csr_array:
    """For a viscosity of one. `outlets` marks rows of the boundary. Collective in space."""
    matrix, on = operators.for_vectors(operators.fluid_stiffness), operators.assembler
    if not has_oblique_slip(operators):
        return matrix
    u, w = ufl.TrialFunction(on.vector_space), ufl.TestFunction(on.vector_space)
    form = transposed_shear(u, w, operators.fluid)
    if outlets.any():
        form -= transposed_traction(u, w, on.ds(np.flatnonzero(outlets)))
    return sp.csr_array(matrix + VelocityMatrix(operators, form)())


class VelocityMatrix:
    """A bilinear form on the vector space, which may be assembled again and again."""

    def __init__(self, operators: Operators, form: ufl.Form) -> None:
        on, d, self._pattern = operators.assembler, operators.dimension, operators.pattern
        self._form = compile_form(form)
        self._matrix = matrix = fem.create_matrix(self._form)
        nodes = np.append(on.entries(on.vector_space)[::d] // d, -1)  # the last is other ranks'
        rows = np.repeat(nodes[:-1], np.diff(matrix.indptr))
        slots = self._pattern.slots(rows, nodes.take(matrix.indices, mode="clip"))
        mine, self._dimension = np.flatnonzero(slots >= 0), d
        shape = len(self._pattern), len(slots)
        self._gather = sp.csr_array((np.ones(len(mine)), (slots[mine], mine)), shape)

    def __call__(self) -> sp.csr_array:
        self._matrix.data[:] = 0
        fem.assemble_matrix(self._matrix, self._form)
        d, pattern = self._dimension, self._pattern
        blocks = (self._gather @ self._matrix.data.reshape(-1, d * d)).reshape(-1, d, d)
        shape = (d * pattern.size,) * 2
        return sp.bsr_array((blocks, pattern.columns, pattern.starts), shape).tocsr()
