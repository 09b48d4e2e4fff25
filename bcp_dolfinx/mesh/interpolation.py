"""The linear map from a file's values to those at a problem's points."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.assemble import first_twins, spanned_axes
from bcp_dolfinx.mesh.formats.contents import GHOST, Block, Snapshot
from bcp_dolfinx.mesh.sampling import CellSearch, Hits
from bcp_dolfinx.mesh.shapes import SHAPES, SIMPLICES
from bcp_dolfinx.mesh.topology import ascending

_BATCH_ENTRIES = 2**22  # bounds the memory for the matrices of high-order cells
_NEGLIGIBLE = 1e-12  # such a weight must not fetch a missing value from beyond a side
_HIGHEST_DEGREE = 10
_SCATTERED_MARGIN = 1  # points at the centres of cells stop half a cell short of the boundary


class Interpolation:
    """Polynomials through the nodes of each cell, or constants; on a jump, the mean round about.

    Attributes:
        by_corners: some cells have nodes that fit no known element, and are read without them.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        points, blocks, values, self._on_cells = snapshot
        self._count, self._merge = len(values), None
        has_cells = any(len(b.nodes) and (b.kind not in SHAPES or b.dimension > 1) for b in blocks)
        if has_cells or self._on_cells:
            self.search = CellSearch(points, blocks)
        else:
            cells, self._merge = _triangulate(points)
            self.search = CellSearch(points, [cells], _SCATTERED_MARGIN)
        starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
        self._first_cell = dict(zip(map(id, blocks), starts.tolist(), strict=False))
        self._elements = [_element(block) for block in self.search.blocks]
        self.by_corners = not self._on_cells and any(
            element.dim < block.nodes.shape[1]
            for element, block in zip(self._elements, self.search.blocks, strict=True)
        )
        twins = first_twins(self.search.vertices)
        self._may_jump = self._on_cells or (twins != np.arange(len(twins))).any()

    def suits(self, other: Snapshot) -> bool:
        """Whether these other values lie on the same mesh."""
        own = self._snapshot
        return (
            (own.on_cells, len(own.blocks)) == (other.on_cells, len(other.blocks))
            and np.array_equal(own.points, other.points)
            and all(
                a.kind == b.kind and np.array_equal(a.nodes, b.nodes)
                for a, b in zip(own.blocks, other.blocks, strict=True)
            )
        )

    def matrix(self, targets: Floats, source: str, anywhere: bool = False) -> sp.csr_array:
        """With `anywhere`, a target may lie at any distance from the data."""
        size = max(_BATCH_ENTRIES // max(element.dim for element in self._elements) ** 2, 1)
        batches = (targets[start : start + size] for start in range(0, len(targets), size))
        matrix = sp.vstack([self._rows(batch, source, anywhere) for batch in batches], format="csr")
        return matrix if self._merge is None else matrix @ self._merge

    def _rows(self, targets: Floats, source: str, anywhere: bool) -> sp.csr_array:
        matrix, totals = sp.csr_array((len(targets), self._count)), np.zeros(len(targets))
        found = self.search.find(targets, source, self._may_jump, anywhere)
        for block, element, hits in zip(self.search.blocks, self._elements, found, strict=True):
            if not len(hits.cell):
                continue
            shares = hits.shares
            if GHOST in block.tags:  # a copy's values may be stale, so it counts only if alone
                shares = shares * np.where(block.tags[GHOST][hits.cell], 1e-30, 1)
            if self._on_cells:
                columns, weights = self._first_cell[id(block)] + hits.cell[:, None], np.ones(1)
            else:
                columns, weights = self._weights(block, element, hits)
            entries = (shares[:, None] * weights).ravel()
            places = hits.target.repeat(columns.shape[1]), columns.ravel()
            matrix += sp.csr_array((entries, places), matrix.shape)
            totals += np.bincount(hits.target, shares, len(targets))
        matrix.data /= totals.repeat(np.diff(matrix.indptr))
        matrix.data[np.abs(matrix.data) < _NEGLIGIBLE] = 0
        matrix.eliminate_zeros()
        return matrix

    def _weights(self, block: Block, element: Any, hits: Hits) -> tuple[Indices, Floats]:
        basis = element.tabulate(0, self.search.reference(block, hits.cell, hits.places))[
            0, :, :, 0
        ]
        if element.degree == 1:
            return block.corners[hits.cell][:, SHAPES[block.kind].basix_order], basis
        # Formats disagree on the order and the spacing of nodes, so go by where they are.
        cells, own = np.unique(hits.cell, return_inverse=True)
        places = self.search.points[block.nodes[cells].ravel()]
        nodes = self.search.reference(block, cells.repeat(element.dim), places)
        at_nodes = element.tabulate(0, nodes)[0].reshape(len(cells), element.dim, element.dim)
        try:
            return block.nodes[hits.cell], np.einsum(
                "ki,kij->kj", basis, np.linalg.inv(at_nodes)[own]
            )
        except np.linalg.LinAlgError:
            raise InputError(f"some of the data's {block.kind} have nodes that coincide") from None


def _element(block: Block) -> Any:
    """The Basix element with as many nodes as the block's cells, or else the linear one."""
    import basix

    cell, count = basix.CellType[SHAPES[block.kind].basix_name], block.nodes.shape[1]
    if (block.kind, count) in (("quadrilaterals", 8), ("hexahedra", 20)) and block.lagrange:
        variants = basix.LagrangeVariant.legendre, basix.DPCVariant.legendre
        return basix.create_element(basix.ElementFamily.serendipity, cell, 2, *variants)

    def lagrange(degree: int) -> Any:
        spacing = basix.LagrangeVariant.equispaced
        return basix.create_element(basix.ElementFamily.P, cell, degree, spacing)

    element = lagrange(1)
    while block.lagrange and element.dim < count and element.degree < _HIGHEST_DEGREE:
        element = lagrange(element.degree + 1)
    return element if element.dim == count else lagrange(1)


def _triangulate(points: Floats) -> tuple[Block, sp.csr_array]:
    """Delaunay's cells, and the matrix that averages the values of points in the same place."""
    from scipy.spatial import Delaunay, QhullError

    if len(points) < 3 or not np.isfinite(points).all():
        raise InputError("it needs values at three or more points, with finite coordinates")
    twins = first_twins(points)
    distinct = ascending(twins)
    extent = np.ptp(points, axis=0)
    dimension = 3 if len(extent) == 3 and extent.min() > 1e-6 * extent.max() else 2
    places = points[distinct][:, spanned_axes(points, dimension, notices=[])]
    try:
        cells = Delaunay(places - places.mean(axis=0)).simplices
    except QhullError:
        raise InputError(
            "its points lie on one line or in a tilted plane, so they do not span a domain"
        ) from None
    entries = 1 / np.bincount(twins)[twins], (twins, np.arange(len(twins)))
    return Block(SIMPLICES[dimension], distinct[cells]), sp.csr_array(entries, 2 * twins.shape)
