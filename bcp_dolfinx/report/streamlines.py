"""Short streamlines with arrowheads, all traced at once.

Matplotlib's own are traced one by one, which takes seconds for each panel of a rough flow.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from bcp_dolfinx.arrays import Floats, Mask
from bcp_dolfinx.report.style import INK

_SPACING = 12  # samples between neighbouring lines
_STEPS = 7  # of one sample each, upstream and downstream
_ARROWHEAD: dict[str, Any] = {
    "units": "inches",
    "scale_units": "inches",
    "scale": 18,
    "width": 0.005,
    "headwidth": 8,
    "headlength": 10,
    "headaxislength": 8,
}


def trace(flow: Floats) -> Floats:
    """The (line, point, 2) paths through a flow sampled at the centres of unit squares.

    `flow` is indexed by x, y and component. A path stops where the flow is zero, as in a hole.
    """
    size = np.array(flow.shape[:2])
    speed = np.linalg.norm(flow, axis=-1, keepdims=True)
    headings = np.pad(flow / np.where(speed > 0, speed, 1), [(1, 1), (1, 1), (0, 0)])

    def heading(places: Floats) -> Floats:
        return headings[*np.clip(places + 1, 0, size + 1).astype(int).T]

    def follow(places: Floats, sense: int) -> list[Floats]:
        path = [places]
        for _ in range(_STEPS):
            ahead = path[-1] + sense * heading(path[-1] + sense * heading(path[-1]) / 2)
            path.append(np.where(heading(ahead).any(axis=1, keepdims=True), ahead, path[-1]))
        return path

    # Staggered, so that the lines of a straight flow do not run into each other.
    counts = np.maximum(size // _SPACING, 1)
    i, j = np.indices(counts).reshape(2, -1)
    seeds = np.c_[i + 0.3 + 0.4 * (j % 2), j + 0.3 + 0.4 * (i % 2)] * size / counts
    seeds = seeds[heading(seeds).any(axis=1)]
    return np.stack(follow(seeds, -1)[:0:-1] + follow(seeds, 1), axis=1)


def draw_streamlines(axes: Axes, flow: Floats, is_dark: Mask) -> None:
    """On axes that run from 0 to 1. Lines are white where the background is dark."""
    paths = trace(flow)
    paths = paths[(paths[:, _STEPS + 1] != paths[:, _STEPS - 1]).any(axis=1)]
    if not len(paths):
        return
    colours = np.where(is_dark[*paths[:, _STEPS].astype(int).T], "white", INK)
    tangents = paths[:, _STEPS + 1] - paths[:, _STEPS - 1]
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    paths /= flow.shape[:2]
    axes.add_collection(LineCollection(list(paths), colors=colours, lw=0.55), autolim=False)
    axes.quiver(*paths[:, _STEPS].T, *tangents.T, color=colours, pivot="mid", **_ARROWHEAD)
