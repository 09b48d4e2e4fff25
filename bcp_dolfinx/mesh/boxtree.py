"""A tree of bounding boxes, searched for many points at once.

A search among nearest centroids can miss the right cell on a graded or stretched mesh; this
cannot.
"""

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices


class BoxTree:
    """A full binary tree over simplices. Node i of a level has the children 2i and 2i + 1."""

    def __init__(self, corners: Floats, padding: float = 0) -> None:
        """Each box grows on all sides by `padding` times its own extent."""
        low, high = corners.min(axis=1).T, corners.max(axis=1).T
        centres = low + high
        low, high = low - padding * (high - low), high + padding * (high - low)
        depth = (len(corners) - 1).bit_length()
        items = np.arange(2**depth) * len(corners) // 2**depth  # some twice, to fill the tree
        for level in range(depth):  # halve each node along its widest direction
            nodes = items.reshape(2**level, -1)
            places = centres.take(nodes, axis=1)
            widest = np.ptp(places, axis=2).argmax(axis=0)
            halves = places[widest, np.arange(len(nodes))].argpartition(nodes.shape[1] // 2)
            items = np.take_along_axis(nodes, halves, axis=1).ravel()
        self._items = items
        self._is_first = np.zeros(len(items), dtype=bool)
        self._is_first[np.unique(items, return_index=True)[1]] = True

        low, high = low.take(items, axis=1), high.take(items, axis=1)
        self._levels = [(low, high)]
        for _ in range(depth):
            low, high = (
                np.minimum(low[:, ::2], low[:, 1::2]),
                np.maximum(high[:, ::2], high[:, 1::2]),
            )
            self._levels.insert(0, (low, high))

    def within(self, points: Floats, reach: Floats) -> tuple[Indices, Indices]:
        """The pairs of a point and a simplex whose box is within that point's reach."""
        point, node = np.arange(len(points)), np.zeros(len(points), dtype=np.int64)
        for level, (low, high) in enumerate(self._levels):
            if level:
                point, node = point.repeat(2), np.column_stack([2 * node, 2 * node + 1]).ravel()
            x = points.T.take(point, axis=1)
            gap = x - x.clip(low.take(node, axis=1), high.take(node, axis=1))
            near = np.einsum("ik,ik->k", gap, gap) <= reach[point] ** 2
            point, node = point[near], node[near]
        once = self._is_first[node]
        return point[once], self._items[node[once]]
