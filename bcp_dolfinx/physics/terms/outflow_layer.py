"""The cells that touch a boundary value through which the flow may leave."""

import numpy as np
from ufl import dot, grad

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.mesh.partition import geometry
from bcp_dolfinx.physics.symbols import Symbols
from bcp_dolfinx.space.domain import Domain
from bcp_dolfinx.space.forms import Expression


def open_values(domain: Domain) -> Indices:
    return np.flatnonzero(
        (domain.conditions == "value") & (domain.through_flow | domain.unconstrained)
    )


class OutflowLayer:
    """Among some of DOLFINx's cells. Collective in space."""

    def __init__(self, s: Symbols, cells: Indices) -> None:
        on, part, domain = s.assembler, s.operators.part, s.domain
        nodes, d = on.entries(on.space)[on.space.dofmap.list[cells]], part.dimension
        prescribed = part.marked(domain.mesh.boundary[open_values(domain)])[nodes[:, : d + 1]]
        marks = np.zeros(len(part), dtype=bool)
        marks[nodes[~prescribed.any(axis=1)]] = True
        of_all_ranks = s.operators.grid.space.allgather(part.keys[marks & part.shared])
        self._rows = (marks | np.isin(part.keys, np.concatenate(of_all_ranks))).astype(float)
        self.upstream = on.function(self._rows)
        """1 at the nodes that also have a cell outside the layer, and otherwise 0."""

        is_in = prescribed.any(axis=1) & ~prescribed.all(axis=1)
        self.cells, prescribed, nodes = cells[is_in], prescribed[is_in], nodes[is_in, : d + 1]
        corners = on.corners[self.cells]
        slopes = np.einsum(
            "ck,cka->ca", 1.0 * prescribed[:, 1:] - prescribed[:, :1], geometry(corners)[1]
        )
        self.depth = on.by_cell(self.cells, slopes / np.vecdot(slopes, slopes)[:, None])
        """Points at the boundary, and is as long as the cell is deep."""
        chosen = np.where(prescribed, part.keys[nodes], -1).argmax(axis=1)
        self._way = on.by_cell(self.cells, corners[np.arange(len(corners)), chosen]) - s.x

    def rows(self, at: object) -> Floats:
        return self._rows

    def at_held_corner(self, phi: Expression) -> Expression:
        """By Taylor's formula, which is exact for both degrees."""
        return phi + dot(self._way, grad(phi) + dot(grad(grad(phi)), self._way) / 2)
