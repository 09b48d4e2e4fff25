"""The velocities and pressures that are unknown between given kinds of wall."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.control.walls import SlipWalls
from bcp_dolfinx.physics.flow.openings import Shell
from bcp_dolfinx.space.operators import Operators


class Walls:
    """`kinds` has "open", "slip" or "no-slip" for each facet of the fluid's surface."""

    def __init__(self, operators: Operators, shell: Shell, kinds: np.ndarray) -> None:
        self.operators, self.shell, self.kinds = operators, shell, kinds
        part, domain, d = operators.part, operators.domain, operators.dimension
        self.width = d * len(part)
        """Of a velocity."""
        self.size = self.width + len(part.coarse_vertices)
        """Of a velocity at the nodes, followed by a pressure at the coarse vertices."""
        surface, constraint = domain.surface._replace(walls=kinds), operators.constraint
        if domain.unconstrained.any():
            constraint = constraint - operators.crossing(np.flatnonzero(domain.unconstrained))
        self.divergence = sp.csr_array(part.prolongation.T @ constraint)

        self._slip = SlipWalls(part, surface) if (kinds == "slip").any() else None
        self._padded: dict[int, tuple[sp.csr_array, sp.csr_array]] = {}
        prescribed = part.marked(surface.facets[kinds == "no-slip"]) | ~operators.in_fluid
        self.velocities = operators.unknowns.without(prescribed | self._leaking()).vector(d)
        self.pressures = operators.unknowns.without(~operators.in_fluid).take(part.coarse_vertices)

        keys, closed = part.keys[part.coarse_vertices], shell.closed(kinds == "open")
        self.anchors = np.isin(keys, shell.anchors[closed])
        """One vertex of each closed piece, where the pressure has no level of its own."""
        piece = shell.piece_of_vertex[keys]
        wet = np.flatnonzero(piece >= 0)
        members = sp.csr_array((np.ones(len(wet)), (wet, piece[wet])), (len(keys), len(closed)))
        self._closed = members[:, np.flatnonzero(closed)]
        weights = part.prolongation.T @ operators.fluid_mass.sum(axis=1)
        self.pressure_weights: Floats = weights
        self._volumes = operators.grid.sum_in_space(weights @ self._closed)

    def free(self, velocity: Floats) -> Floats:
        """Without the components that the walls fix. It serves duals too."""
        along = velocity if self._slip is None else self._slip.along @ velocity
        return np.asarray(along * self.velocities.active)

    @property
    def slips(self) -> bool:
        return self._slip is not None

    @cached_property
    def prescribed(self) -> sp.csr_array:
        """From a velocity to the components that the walls fix, at the entries `fixed`."""
        return sp.csr_array(self._not_free[self.fixed])

    @cached_property
    def fixed(self) -> Indices:
        return np.flatnonzero(abs(self._not_free).sum(axis=1))

    @property
    def _not_free(self) -> sp.csr_array:
        free = sp.diags_array(self.velocities.active * 1.0)
        free = free if self._slip is None else free @ self._slip.along
        return sp.csr_array(sp.eye_array(self.width) - free)

    def confined(self, matrix: sp.sparray) -> sp.csr_array:
        """With the components that cross a slip wall uncoupled. Other unknowns may follow them."""
        if self._slip is None:
            return sp.csr_array(matrix)
        d, size = self.operators.dimension, matrix.shape[0]
        if size not in self._padded:
            across = self._slip.across.copy()
            across.resize((size, size))
            self._padded[size] = sp.csr_array(sp.eye_array(size) - across), across
        along, across = self._padded[size]
        sizes = np.abs(matrix.diagonal())
        sizes[: self.width] = sizes[: self.width].reshape(-1, d).mean(axis=1).repeat(d)
        return sp.csr_array(along @ matrix @ along + sp.diags_array(sizes) @ across)

    def levelled(self, pressure: Floats) -> Floats:
        """With no mean in a closed piece. Collective in space."""
        means = self.operators.grid.sum_in_space((self.pressure_weights * pressure) @ self._closed)
        return np.asarray(pressure - self._closed @ (means / self._volumes))

    def balanced(self, sources: Floats) -> Floats:
        """The transpose of `levelled`."""
        means = self.operators.grid.sum_in_space(sources @ self._closed) / self._volumes
        return np.asarray(sources - self.pressure_weights * (self._closed @ means))

    def _leaking(self) -> Mask:
        """Nodes at which slipping would carry fluid through a facet whose flux is counted."""
        shell, part, domain = self.shell, self.operators.part, self.operators.domain
        if self._slip is None:
            return np.zeros(len(part), dtype=bool)
        counted, normals = (
            shell.of_boundary(domain.through_flow | domain.unconstrained),
            0 * part.points,
        )
        shell.add_to(part, shell.normals(counted & (self.kinds == "slip")), normals)
        along = (self._slip.along @ normals.ravel()).reshape(normals.shape)
        leaks = np.linalg.norm(along, axis=1) > 1e-10 * np.linalg.norm(normals, axis=1)
        return np.asarray(leaks & ~part.marked(domain.surface.facets[self.kinds == "open"]))
