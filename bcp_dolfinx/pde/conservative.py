"""An advection term that neither creates nor destroys the scalar, nor its variance.

The skew-symmetric form is a sum of fluxes along the fine edges,

    pᵀ A(v) y = Σ f_ij(v) (p_i + p_j)(y_j - y_i),

which leaves constants alone. It conserves if no vertex has a net flux, but an admissible v is
free of divergence only against coarse functions: a coarse vertex's net flux cancels half that of
each midpoint around it. So each midpoint sends its own to the two ends of its coarse edge, half
each way, and all net fluxes vanish. For a smooth flow the correction is O(h²).
"""

from itertools import combinations

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.meshing.partition import MeshPart
from bcp_dolfinx.pde.convective import weighted_gradients
from bcp_dolfinx.pde.operators import Operators
from bcp_dolfinx.stack.kernels import kernel


class ConservativeAdvection:
    def __init__(self, operators: Operators, closed: bool) -> None:
        part = operators.part
        self._mass = operators.apply_mass
        self.edges, skew = _skew_fluxes(part)
        self._net = _incidence(self.edges, len(part))
        # At an open boundary the net flux is real: it is what flows in or out.
        balanced = closed | ~part.levels.on_boundary[part.vertices[part.midpoints]]
        correction = _rerouting(part, self.edges, balanced) @ self._net.T
        self._fluxes = RowProduct(skew + correction @ skew)
        self._transposed = RowProduct(self._fluxes.matrix.T)
        self._on_edges = np.empty(len(self.edges))
        self._on_vertices = np.empty(len(part))
        self._on_velocities = np.empty(skew.shape[1])

    def fluxes(self, v: Floats) -> Floats:
        """f_ij for each edge, valid until the next call of any method."""
        self._fluxes.single(v, self._on_edges)
        return self._on_edges

    def explicit(self, v: Floats, y: Floats, rate: float, out: Floats) -> None:
        self._add_mass(y, rate, out)
        _subtract(self.edges, self.fluxes(v), y, 1.0, out)

    def explicit_transposed(self, v: Floats, p: Floats, rate: float, out: Floats) -> None:
        self._add_mass(p, rate, out)
        _subtract(self.edges, self.fluxes(v), p, -1.0, out)

    def add_pairing(self, y: Floats, p: Floats, factor: float, out: Floats) -> None:
        _pair(self.edges, y, p, factor, self._on_edges)
        self._transposed.single(self._on_edges, self._on_velocities)
        out += self._on_velocities

    def velocity_matrix(self, y: Floats) -> sp.csr_array:
        differences = sp.diags_array(-(self._net @ y))
        return sp.csr_array(abs(self._net).T @ differences @ self._fluxes.matrix)

    def _add_mass(self, y: Floats, rate: float, out: Floats) -> None:
        if rate:
            self._mass.single(y, self._on_vertices)
            out += rate * self._on_vertices


def _skew_fluxes(part: MeshPart) -> tuple[Indices, sp.csr_array]:
    """The edges i < j, and the matrix that takes v to ½ ∫ v·(φ_i ∇φ_j - φ_j ∇φ_i) on each."""
    d, cells, size = part.dimension, part.cells, len(part)
    pairs = list(combinations(range(d + 1), 2))
    cell_keys = np.array([cells[:, i] * size + cells[:, j] for i, j in pairs])
    keys = np.unique(cell_keys)
    gradients, weights = weighted_gradients(part), (1 + np.eye(d + 1)) / 2
    columns = (d * cells[:, :, None] + np.arange(d)).ravel()
    matrix = sp.csr_array((len(keys), d * size))
    for (i, j), edge_keys in zip(pairs, cell_keys, strict=True):
        values = weights[i, :, None] * gradients[:, None, j]
        values -= weights[j, :, None] * gradients[:, None, i]
        rows = np.repeat(np.searchsorted(keys, edge_keys), (d + 1) * d)
        matrix += sp.csr_array((values.ravel(), (rows, columns)), matrix.shape)
    return np.column_stack(np.divmod(keys, max(size, 1))).astype(np.uint32), matrix


def _incidence(edges: Indices, size: int) -> sp.csr_array:
    rows = np.repeat(np.arange(len(edges)), 2)
    values = np.tile([1.0, -1.0], len(edges))
    return sp.csr_array((values, (rows, edges.ravel())), (len(edges), size))


def _rerouting(part: MeshPart, edges: Indices, balanced: np.ndarray) -> sp.csr_array:
    """Takes the midpoints' net fluxes to the edge fluxes that cancel them."""
    size = len(part)
    midpoints, ends = np.repeat(part.midpoints[balanced], 2), part.midpoint_ends[balanced].ravel()
    keys = np.minimum(midpoints, ends) * size + np.maximum(midpoints, ends)
    rows = np.searchsorted(edges[:, 0].astype(np.int64) * size + edges[:, 1], keys)
    values = np.where(midpoints < ends, -0.5, 0.5)
    return sp.csr_array((values, (rows, midpoints)), (len(edges), size))


@kernel
def _subtract(edges: Indices, fluxes: Floats, y: Floats, sign: float, out: Floats) -> None:
    """Subtract A y from `out`, or with a negative sign Aᵀ y."""
    for edge in range(len(edges)):
        i, j = edges[edge, 0], edges[edge, 1]
        carried = fluxes[edge] * (y[j] - sign * y[i])
        out[i] -= sign * carried
        out[j] -= carried


@kernel
def _pair(edges: Indices, y: Floats, p: Floats, factor: float, out: Floats) -> None:
    for edge in range(len(edges)):
        i, j = edges[edge, 0], edges[edge, 1]
        out[edge] = factor * (p[i] + p[j]) * (y[j] - y[i])
