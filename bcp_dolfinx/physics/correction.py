"""What the skew form of advection needs in order to conserve, for every admissible flow.

Let d_i be the divergence at node i. Adding ½ d_i y_i leaves constants alone, and makes the term a
sum of fluxes between nodes. It conserves if no node has a net flux, but an admissible flow is free
of divergence only against coarse functions: a coarse vertex's net flux cancels half that of each
midpoint around it. So each midpoint sends its own to the two ends of its coarse edge, half each
way, and all net fluxes vanish. This is algebra on the nodes, and the same for both degrees.
"""

from collections.abc import Callable, Hashable

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.engine.term import Pairs
from bcp_dolfinx.engine.values import Moment
from bcp_dolfinx.linalg.pattern import Pattern
from bcp_dolfinx.linalg.tiles import RowProduct
from bcp_dolfinx.physics.kernels.bilinear import Advection
from bcp_dolfinx.physics.names import VELOCITY
from bcp_dolfinx.runtime.kernels import kernel
from bcp_dolfinx.space.operators import Operators


class NetFluxes:
    """The divergence at each node of one velocity at a time, which all species share.

    `divergence(at, out)` may be a faster way to apply the operators' constraint.
    """

    def __init__(
        self, operators: Operators, divergence: Callable[[Moment, Floats], None] | None = None
    ) -> None:
        part, pattern = operators.part, operators.pattern
        m, a, b = _rerouted(operators)
        self.edges = np.column_stack([m, a, b]).astype(np.uint32)
        slots = [pattern.slots(*pair) for pair in ((m, a), (m, b), (a, m), (b, m))]
        self.slots = np.column_stack(slots).astype(np.uint32)
        self.diagonal = pattern.slots(*[np.arange(len(part))] * 2).astype(np.uint32)
        self.constraint, self.gradient = operators.constraint, RowProduct(operators.constraint.T)
        if divergence is None:
            product = RowProduct(operators.constraint)
            divergence = lambda at, out: product.single(at[VELOCITY], out)  # noqa: E731
        self._divergence, self._values = divergence, np.empty(len(part))
        self._version: Hashable = None

    def __call__(self, at: Moment) -> Floats:
        if (version := at.version(VELOCITY)) != self._version:
            self._divergence(at, self._values)
            self._version = version
        return self._values


class FluxCorrection(Advection):
    def __init__(self, field: str, net: NetFluxes) -> None:
        super().__init__(field)
        self._net, self._edges = net, net.edges
        self._weights, self._work = map(np.empty, net.constraint.shape)

    def add_product(self, at: Moment, y: Floats, factor: float, out: Floats) -> None:
        _apply(self._edges, self._net(at), y, factor, 1.0, out)

    def add_transposed_product(self, at: Moment, p: Floats, factor: float, out: Floats) -> None:
        _apply(self._edges, self._net(at), p, factor, -1.0, out)

    def add_velocity_duals(self, pairs: Pairs, factor: float, out: Floats) -> None:
        self._weights.fill(0)
        for at, p in pairs:
            _pair(self._edges, at[self.field], p, factor, self._weights)
        self._net.gradient.single(self._weights, self._work)
        out += self._work

    def add_jacobian(
        self, at: Moment, name: str, shift: float, pattern: Pattern, values: Floats
    ) -> None:
        if name == VELOCITY:
            super().add_jacobian(at, name, shift, pattern, values)
        else:
            _fill(self._edges, self._net.slots, self._net.diagonal, self._net(at), values)

    def matrix(self, at: Moment, name: str) -> sp.csr_array:
        assert name == VELOCITY
        y, (m, a, b) = at[self.field], self._edges.T
        to_a, to_b = (y[a] - y[m]) / 4, (y[b] - y[m]) / 4
        entries = np.concatenate([to_a + to_b, to_a, to_b]), (self._edges.T.ravel(), np.tile(m, 3))
        by_divergence = sp.csr_array(entries, (len(y),) * 2) + sp.diags_array(y / 2)
        return sp.csr_array(by_divergence @ self._net.constraint)


class UnconstrainedOutflow(Advection):
    """On the paper's open boundary the net flux at a node is real: it is what flows in or out."""

    def __init__(self, field: str, operators: Operators) -> None:
        super().__init__(field)
        (m, a, b), size = _rerouted(operators), len(operators.part)
        sent = sp.csr_array((np.full(2 * len(m), 0.5), (np.r_[a, b], np.r_[m, m])), (size, size))
        nodes = operators.part.marked(
            operators.domain.mesh.boundary[operators.domain.unconstrained]
        )
        gathered = sp.diags_array(nodes * 1.0) @ (sp.eye_array(size) + sent)
        self._net = sp.csr_array(gathered @ operators.constraint)

    def add_product(self, at: Moment, y: Floats, factor: float, out: Floats) -> None:
        out += factor * (self._net @ at[VELOCITY]) * y

    def add_transposed_product(self, at: Moment, p: Floats, factor: float, out: Floats) -> None:
        self.add_product(at, p, factor, out)

    def add_velocity_duals(self, pairs: Pairs, factor: float, out: Floats) -> None:
        out += factor * sum(at[self.field] * p for at, p in pairs) @ self._net

    def matrix(self, at: Moment, name: str) -> sp.csr_array:
        if name == VELOCITY:
            return sp.csr_array(sp.diags_array(at[self.field]) @ self._net)
        return sp.csr_array(sp.diags_array(self._net @ at[VELOCITY]))


def _rerouted(operators: Operators) -> tuple[Indices, Indices, Indices]:
    """The midpoints that send their net flux on, and the two ends of their edges."""
    part, domain = operators.part, operators.domain
    inner = ~part.marked(domain.mesh.boundary[domain.unconstrained])[part.midpoints]
    return part.midpoints[inner], part.midpoint_ends[inner, 0], part.midpoint_ends[inner, 1]


@kernel
def _apply(
    edges: Indices, defects: Floats, y: Floats, factor: float, sign: float, out: Floats
) -> None:
    """With a negative sign, the transpose."""
    for i in range(len(y)):
        out[i] += 0.5 * factor * defects[i] * y[i]
    for edge in range(len(edges)):
        m, a, b = edges[edge, 0], edges[edge, 1], edges[edge, 2]
        flux = 0.25 * factor * defects[m]
        to_a, to_b = flux * (y[a] - sign * y[m]), flux * (y[b] - sign * y[m])
        out[m] += sign * (to_a + to_b)
        out[a] += to_a
        out[b] += to_b


@kernel
def _fill(
    edges: Indices, slots: Indices, diagonal: Indices, defects: Floats, values: Floats
) -> None:
    for i in range(len(defects)):
        values[diagonal[i]] += 0.5 * defects[i]
    for edge in range(len(edges)):
        flux = 0.25 * defects[edges[edge, 0]]
        values[diagonal[edges[edge, 0]]] -= 2 * flux
        for end in range(2):
            values[diagonal[edges[edge, 1 + end]]] += flux
            values[slots[edge, end]] += flux
            values[slots[edge, 2 + end]] -= flux


@kernel
def _pair(edges: Indices, y: Floats, p: Floats, factor: float, weights: Floats) -> None:
    for i in range(len(y)):
        weights[i] += 0.5 * factor * p[i] * y[i]
    for edge in range(len(edges)):
        m, a, b = edges[edge, 0], edges[edge, 1], edges[edge, 2]
        both = (p[m] + p[a]) * (y[a] - y[m]) + (p[m] + p[b]) * (y[b] - y[m])
        weights[m] += 0.25 * factor * both
