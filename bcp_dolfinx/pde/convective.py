"""The paper's advection term ∫ (v·∇y) φ, as loops over cells with stored gradients."""

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.meshing.partition import MeshPart
from bcp_dolfinx.pde import tetrahedron_kernels, triangle_kernels


def weighted_gradients(part: MeshPart) -> Floats:
    """∇φ_k at each corner of each cell K, times |K| / ((d + 1)(d + 2))."""
    measures, gradients = part.geometry
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)
    return gradients * measures[:, None, None] / ((part.dimension + 1) * (part.dimension + 2))


class ConvectiveAdvection:
    def __init__(self, part: MeshPart) -> None:
        self._part = part
        self._kernels = triangle_kernels if part.dimension == 2 else tetrahedron_kernels
        self._mesh = self._kernels.tabulate(part)

    def explicit(self, v: Floats, y: Floats, rate: float, out: Floats) -> None:
        self._kernels.explicit(*self._mesh, v, y, rate, out)

    def explicit_transposed(self, v: Floats, p: Floats, rate: float, out: Floats) -> None:
        self._kernels.explicit_transposed(*self._mesh, v, p, rate, out)

    def add_pairing(self, y: Floats, p: Floats, factor: float, out: Floats) -> None:
        self._kernels.add_pairing(*self._mesh, y, p, factor, out)

    def velocity_matrix(self, y: Floats) -> sp.csr_array:
        part, d = self._part, self._part.dimension
        slopes = np.einsum("ck,cka->ca", y[part.cells], weighted_gradients(part))
        values = (1 + np.eye(d + 1))[None, :, :, None] * slopes[:, None, None, :]
        rows, columns = np.broadcast_arrays(
            part.cells[:, :, None, None], d * part.cells[:, None, :, None] + np.arange(d)
        )
        shape = len(part), d * len(part)
        return sp.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape)
