"""The mid-edge nodes of a file's cells of second order."""

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.mesh.curved import Bulges
from bcp_dolfinx.mesh.formats.contents import Block
from bcp_dolfinx.mesh.shapes import SHAPES

# Tetrahedra that are split from other cells would have edges with no such node.
_EDGES = {kind: SHAPES[kind].sides for kind in ("triangles", "quadrilaterals")}
_EDGES["tetrahedra"] = ((0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3))
_NOISE = 1e-6  # of the coordinates, which may be in single precision


def listed_bulges(
    nodes: Floats, blocks: list[Block], renumber: Indices, points: Floats
) -> Bulges | None:
    """Of the curved edges between the vertices `points`. None if some cells lack such nodes.

    Formats order these nodes differently, so each column goes to the edge that it lies nearest.
    """
    ends, middles = [], []
    for block in blocks:
        edges, extra = _EDGES.get(block.kind, ()), block.nodes[:, block.corners.shape[1] :]
        if not 0 < len(edges) <= extra.shape[1] < 2 * len(edges):
            return None
        for edge in edges:
            chords = nodes[block.corners[:, edge]]
            gaps = np.linalg.norm(nodes[extra] - chords.mean(axis=1, keepdims=True), axis=2)
            column = np.bincount(gaps.argmin(axis=1)).argmax()
            bent = gaps[:, column] > _NOISE * np.abs(chords).max(axis=(1, 2))
            ends.append(renumber[block.corners[bent][:, edge]])
            middles.append(nodes[extra[bent, column]])
    return Bulges.of(np.concatenate(ends), np.concatenate(middles), points) or None
