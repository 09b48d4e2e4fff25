"""A flow's series at the nodes of another grid, of either basis."""

from collections.abc import Callable, Collection

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.spectral.box import Axis, Box

_SAME = 1e-11
_MOST_SURPLUS = 64


def series_at(
    nodes: Floats, periodic: Collection[str], points: Floats
) -> Callable[[Floats], Floats] | None:
    """From (n, d) values at a box's `nodes`, those of its far sides included, to those at `points`.

    None if the points are too far from a tensor grid for that to be cheap.
    """
    axes, places, lines, targets = [], [], [], []
    for name, ours, theirs in zip("xyz", nodes.T, points.T, strict=False):
        start, length = float(ours.min()), float(np.ptp(ours))
        gaps = int((np.diff(np.sort(ours)) > 1e-6 * length).sum())
        axes.append(axis := Axis(start, length, gaps, name in periodic))
        places.append(np.rint((ours - start) / axis.spacing).astype(int))
        _, first, target = np.unique(np.rint(theirs / (_SAME * length)), True, True)
        lines.append(theirs[first])
        targets.append(target)
    if np.prod([float(len(line)) for line in lines]) > _MOST_SURPLUS * len(points):
        return None
    box = Box(axes)
    is_original = np.all([place < axis.nodes for place, axis in zip(places, axes, strict=True)], 0)
    order = np.empty(box.size, dtype=int)
    order[np.ravel_multi_index([p[is_original] for p in places], box.shape)] = np.flatnonzero(
        is_original
    )

    def evaluate(flow: Floats) -> Floats:
        parts = enumerate(flow[order].T)
        return np.column_stack([box.series(part, lines, k)[tuple(targets)] for k, part in parts])

    return evaluate
