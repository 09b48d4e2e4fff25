"""Evenly spaced streamlines, all traced at once.

Matplotlib's own are traced one by one, which takes seconds for each panel of a rough flow.
Places and velocities are complex numbers, in pixels.
"""

import numpy as np
from PIL import Image, ImageDraw

_STRIDE, _STEPS = 4.0, 45  # pixels in a step, and steps both upstream and downstream
_STILL, _BRISK = 0.01, 0.35  # of the top speed: where lines vanish, and where they are darkest
_ARROWHEAD = np.array([5, -4 + 3.2j, -2, -4 - 3.2j])
_FINER = 2


def trace(flow: np.ndarray, spacing: float) -> list[np.ndarray]:
    """Paths that run with a flow sampled at the centres of pixels, and stop where it is zero.

    No two enter the same square of side `spacing`. The fastest have the first choice.
    """
    height, width = flow.shape
    flow = np.pad(np.nan_to_num(flow, posinf=0, neginf=0), 1).ravel()

    def pixel(places: np.ndarray) -> np.ndarray:
        row = np.minimum(np.maximum(places.imag + 1, 0), height + 1).astype(int)
        return row * (width + 2) + np.minimum(np.maximum(places.real + 1, 0), width + 1).astype(int)

    def heading(places: np.ndarray) -> np.ndarray:
        return np.sign(flow[pixel(places)])

    across, down = (np.arange(spacing / 2, side, 1.5 * spacing) for side in (width, height))
    seeds = (across + 1j * down[:, np.newaxis]).ravel()
    speeds = np.abs(flow[pixel(seeds)])
    seeds = seeds[np.argsort(-speeds, kind="stable")[: np.count_nonzero(speeds)]]
    strides = _STRIDE * np.array([[-1], [1]])
    path = [np.array([seeds, seeds])]
    ahead = heading(path[0])
    for _ in range(_STEPS):
        middle = heading(path[-1] + strides / 2 * ahead)
        ahead = heading(place := path[-1] + strides * middle)
        path.append(np.where((ahead * middle.conj()).real > 0.5, place, path[-1]))
    paths = np.array(path).T  # by seed, sense and step
    squares = (paths.imag // spacing * width + paths.real // spacing).astype(int)
    lengths = 1 + (np.diff(paths) != 0).cumprod(axis=2).sum(axis=2)

    taken: set[int] = set()
    lines = []
    for both, visits, counts in zip(paths, squares, lengths, strict=True):
        if (start := int(visits[0, 0])) in taken:
            continue
        own = {start}
        back, on = (_free(visits[k, : counts[k]].tolist(), taken, own) for k in (0, 1))
        if (back + on) * _STRIDE > 3 * spacing:
            taken |= own
            lines.append(np.concatenate([both[0, back - 1 : 0 : -1], both[1, :on]]))
    return lines


def _free(visits: list[int], taken: set[int], own: set[int]) -> int:
    """How many points a path has before it meets another, or itself. Adds its squares to `own`."""
    for count in range(1, len(visits)):
        if (square := visits[count]) != visits[count - 1]:
            if square in taken or square in own:
                return count
            own.add(square)
    return len(visits)


def draw_streamlines(flow: np.ndarray, speed: np.ndarray) -> Image.Image:
    """The opacity of the lines, which fade with `speed`, a fraction of the top speed."""
    height, width = flow.shape
    lines = Image.new("L", (_FINER * width, _FINER * height))
    pen = ImageDraw.Draw(lines)
    spacing = float(np.clip(np.sqrt(height * width) / 28, 12, 17))
    for path in trace(np.where(speed > _STILL, flow, 0), spacing):
        pen.line((_FINER * path).astype(complex).view(float).tolist(), 255, _FINER)
        middle = len(path) // 2
        head = path[middle] + np.sign(path[middle + 1] - path[middle - 1]) * _ARROWHEAD
        pen.polygon((_FINER * head).view(float).tolist(), 255)
    opacity = 0.9 * np.sqrt(((speed - _STILL) / _BRISK).clip(0, 1))
    return Image.fromarray((np.asarray(lines.reduce(_FINER)) * opacity).astype(np.uint8))
