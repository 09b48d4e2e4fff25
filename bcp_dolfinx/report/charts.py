"""Charts in a grid. The margins are fixed, since matplotlib's own layout doubles its time."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike
from PIL import Image

from bcp_dolfinx.report.numbers import ROUNDING, among, number
from bcp_dolfinx.report.style import BLUE, DPI, MUTED, ORANGE, WIDTH, encode, shorten

_LEFT, _RIGHT, _TOP, _BOTTOM = 0.8, 0.2, 0.35, 0.5  # inches round each chart


def blank(height: float) -> Figure:
    return Figure((WIDTH / DPI, height))


def png(*figures: Figure) -> bytes:
    """One below another."""
    canvases = [FigureCanvasAgg(figure) for figure in figures]
    for canvas in canvases:
        canvas.draw()
    pixels = np.vstack([np.asarray(canvas.buffer_rgba()) for canvas in canvases])
    return encode(Image.fromarray(pixels).convert("RGB"))


def charts(count: int, height: float = 2.6) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows, width = math.ceil(count / columns), WIDTH / DPI / columns
    figure, grid = blank(rows * height), []
    for index in range(count):
        row, column = divmod(index, columns)
        left, bottom = column + _LEFT / width, rows - 1 - row + _BOTTOM / height
        across, up = 1 - (_LEFT + _RIGHT) / width, 1 - (_TOP + _BOTTOM) / height
        axes = figure.add_axes((left / columns, bottom / rows, across / columns, up / rows))
        axes.xaxis.set_label_coords(0.5, -0.27 / (up * height))
        axes.yaxis.set_label_coords(-0.65 / (across * width), 0.5)
        grid.append(axes)
    return figure, grid


def curve(axes: Axes, x: ArrayLike, y: ArrayLike, colour: str = BLUE, label: str = "") -> None:
    axes.plot(x, y, color=colour, marker="o" if np.size(y) <= 16 else "", label=label)


def level(axes: Axes, value: float, label: str = "", colour: str = ORANGE) -> None:
    """A dashed line to compare with."""
    axes.axhline(value, color=colour, ls=(0, (4, 3)), lw=1.1, label=label)
    axes.update_datalim([(0, value)], updatex=False)


def finish(
    axes: Axes, title: str, across: str = "t", *, floor: float = 0.0, log: bool = False
) -> None:
    """Choose scales and ticks, once all is drawn.

    With `log`, positive values that span decades get a logarithmic axis. A variation that is mere
    rounding, of the values or of `floor`, is drawn flat.
    """
    low, high = axes.dataLim.intervaly
    size = max(-low, high, floor)
    if log and high / 30 > low > 0:
        axes.set_yscale("log")
    elif axes.get_autoscaley_on() and 0 <= high - low <= ROUNDING * size:
        axes.set_ylim(low - size / 10 if size else -1, high + size / 10 if size else 1)
    for axis in (axes.xaxis, axes.yaxis):
        if axis.isDefault_majfmt:
            _tick(axis, whole=axis is axes.xaxis and across in ("iteration", "start"))
    axes.set_title(shorten(title, 44))
    axes.set_xlabel(shorten(across, 44))
    axes.grid(axis="y")
    if named := [line for line in axes.lines if not str(line.get_label()).startswith("_child")]:
        labels = [shorten(str(line.get_label()), 22) for line in named]
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 2}
        place |= {"borderpad": 0, "borderaxespad": 0.4, "columnspacing": 1, "handlelength": 1.4}
        needed = 0.075 * len(title) + sum(0.4 + 0.06 * len(label) for label in labels)  # inches
        fits = len(named) <= 2 and needed < axes.get_position().width * WIDTH / DPI
        axes.legend(named, labels, fontsize=8, **(place if fits else {}))


def _tick(axis: Axis, *, whole: bool) -> None:
    axis.set_minor_locator(NullLocator())
    if axis.get_scale() == "log":
        axis.set_major_locator(LogLocator(numticks=6))
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    else:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], integer=whole))
        ends = axis.get_view_interval
        axis.set_major_formatter(FuncFormatter(lambda value, _: among(value, *ends(), 4)))


def bars(values: Mapping[str, float | None], title: str = "", floor: float = 0.0) -> Figure:
    """A named bar for each value: blue to the right, or orange to the left if it is negative.

    A bar of full length stands for the largest, or for `floor` if that is more.
    """
    height = 0.1 + 0.3 * len(values)
    figure = blank(height + 0.3 * bool(title))
    axes = figure.add_axes((0.27, 0, 0.7, height / figure.get_figheight()))
    figure.text(0.262, height / (height + 0.3), shorten(title), ha="right", size=10, weight="bold")
    lengths = np.nan_to_num(np.array(list(values.values()), dtype=float), posinf=0, neginf=0)
    lengths /= max(np.abs(lengths).max(), floor) or 1
    axes.barh(range(len(values)), lengths, 0.62, color=np.where(lengths < 0, ORANGE, BLUE))
    for row, (name, value) in enumerate(values.items()):
        beside = axes.get_yaxis_transform()
        axes.text(-0.015, row, shorten(name, 40), transform=beside, ha="right", va="center")
        axes.text(max(lengths[row], 0), row, f"  {number(value, 5)}", va="center", color=MUTED)
    axes.axvline(0, color=MUTED, lw=0.8)
    axes.set(
        xlim=(lengths.min(initial=0) - 0.01, max(lengths.max(), 1 + lengths.min(initial=0)) + 0.25)
    )
    axes.set(ylim=(len(values) - 0.4, -0.6))
    axes.set_axis_off()
    return figure
