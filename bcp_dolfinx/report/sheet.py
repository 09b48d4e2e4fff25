"""A figure of equal panels in a table, laid out by hand so that they are rendered 1:1."""

from collections.abc import Sequence
from functools import partial
from typing import Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.report.style import DPI, MUTED, Scale, among

# In inches.
_WIDTH, _NARROWEST, _TALLEST = 10.0, 2.5, 4.5
_LEFT, _RIGHT, _GAP, _TITLE, _TICKS, _BAR = 0.7, 0.3, 0.22, 0.3, 0.22, 0.62


class View(Protocol):
    aspect: float

    def paint(self, values: Floats, scale: Scale, pixels: tuple[int, int]) -> np.ndarray: ...
    def frame(self, axes: Axes, *, left: bool, bottom: bool) -> None: ...


class Sheet:
    """Each row has its own view. A band below the last row holds the colour bars."""

    def __init__(self, views: Sequence[View], columns: int) -> None:
        self._views = views
        self._cell = (_WIDTH - _LEFT - _RIGHT + _GAP) / columns
        tallest = _TALLEST if len(views) == 1 else _WIDTH / 3.3
        self._heights = [min((self._cell - _GAP) / view.aspect, tallest) for view in views]
        widest = max(h * view.aspect for h, view in zip(self._heights, views, strict=True))
        self._cell = max(widest, _NARROWEST) + _GAP
        ticked = [a is not b for a, b in zip(views, [*views[1:], None], strict=True)]
        depths = np.cumsum(np.add(self._heights, _TITLE) + _TICKS * np.array(ticked))
        self._ticked, self._bottoms = ticked, _BAR + depths[-1] - depths + _TICKS * np.array(ticked)
        self.figure = Figure((_LEFT + columns * self._cell - _GAP + _RIGHT, depths[-1] + _BAR))

    def panel(self, row: int, column: int, title: str, values: Floats, scale: Scale) -> Axes:
        """Its coordinates run from 0 to 1. The range of the values is written above it."""
        view, height, bottom = self._views[row], self._heights[row], self._bottoms[row]
        width, left = height * view.aspect, _LEFT + column * self._cell
        axes = self._axes(left + (self._cell - _GAP - width) / 2, bottom, width, height)
        image = view.paint(values, scale, (round(width * DPI), round(height * DPI)))
        axes.imshow(image, extent=(0, 1, 0, 1), aspect="auto", interpolation="nearest")
        axes.set(xlim=(0, 1), ylim=(0, 1))
        view.frame(axes, left=column == 0, bottom=self._ticked[row])
        write = partial(self.figure.text, transform=self.figure.dpi_scale_trans)
        above, right = bottom + height + 0.06, left + self._cell - _GAP
        write(left, above, title)
        write(right, above, _describe(values), ha="right", color=MUTED, fontsize=7)
        return axes

    def colour_bar(self, columns: range, label: str, scale: Scale) -> None:
        width = len(columns) * self._cell - _GAP
        length = min(0.86 * width, 4.0)
        axes = self._axes(_LEFT + columns[0] * self._cell + (width - length) / 2, 0.45, length, 0.1)
        # Matplotlib cannot place ticks near the ends of the floating-point range.
        size = max(-scale.low, scale.high)
        power = 0 if 1e-2 <= size < 1e4 else max(int(np.floor(np.log10(size))), -300)
        norm = Normalize(scale.low / 10.0**power, scale.high / 10.0**power)
        is_wordy = scale.high - scale.low < size / 100
        bar = self.figure.colorbar(
            ScalarMappable(norm, scale.colours),
            axes,
            location="bottom",
            ticks=MaxNLocator(3 if is_wordy else 6, steps=[1, 2, 5, 10]),
        )
        bar.set_label(f"{label}, in units of 1e{power}" if power else label, labelpad=2)
        axes.spines[:].set_visible(False)
        axes.tick_params(labelsize=8, length=2)

    def _axes(self, left: float, bottom: float, width: float, height: float) -> Axes:
        across, up = self.figure.get_size_inches()
        return self.figure.add_axes((left / across, bottom / up, width / across, height / up))


def _describe(values: Floats) -> str:
    if not np.isfinite(values).all():
        return "not finite"
    ends = values.min(), values.max()
    low, high = (among(end, *ends) for end in ends)
    return f"{low} everywhere" if low == high else f"{low} to {high}"
