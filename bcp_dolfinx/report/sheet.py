"""Panels in a table, each under its title and above its colour bar. Pillow is fast enough to
set a sheet for every frame of the player."""

import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import matplotlib as mpl
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from bcp_dolfinx.report.numbers import among
from bcp_dolfinx.report.scales import SHADES, Kind, Scale, palette
from bcp_dolfinx.report.style import INK, MUTED, WIDTH

_GAP, _TITLE, _BAR, _NARROWEST = 26, 32, 44, 250  # pixels
_SMALL, _LARGE = 15, 18  # of letters


class Panel(NamedTuple):
    title: str
    time: str
    image: Image.Image
    scale: Scale


def panel_size(aspect: float, columns: int, tallest: float) -> tuple[int, int]:
    width = min((WIDTH - (columns - 1) * _GAP) // columns, tallest * aspect)
    return round(width), round(width / aspect)


def best_columns(aspect: float, count: int, height: float) -> int:
    """The number of columns that makes the panels largest in a sheet of about that height."""

    def width(columns: int) -> int:
        tallest = height / math.ceil(count / columns) - _TITLE - _BAR
        return panel_size(aspect, columns, tallest)[0]

    return max(range(count, 0, -1), key=width)


def set_sheet(panels: Sequence[Panel], columns: int) -> Image.Image:
    """Panels are shrunk if they must be."""
    width, height = panels[0].image.size
    if columns * (width + _GAP) - _GAP > WIDTH:
        width, height = panel_size(width / height, columns, height)
    cell, depth = max(width, _NARROWEST), _TITLE + height + _BAR
    margin = (WIDTH - columns * (cell + _GAP) + _GAP) // 2
    sheet = Image.new("RGB", (WIDTH, depth * math.ceil(len(panels) / columns)), "white")
    for index, panel in enumerate(panels):
        row, column = divmod(index, columns)
        left, top = margin + column * (cell + _GAP), row * depth + _TITLE
        shown = panel.image.resize((width, height), Image.Resampling.HAMMING)
        sheet.paste(shown, (left + (cell - width) // 2, top))
        write(sheet, left, top - 9, panel.title, size=_LARGE)
        write(sheet, left + cell, top - 9, panel.time, colour=MUTED, align=1)
        _colour_bar(sheet, left + cell // 2, top + height + 11, cell, panel.scale)
    return sheet


def write(
    image: Image.Image,
    x: float,
    y: float,
    text: str,
    *,
    size: int = _SMALL,
    colour: str = INK,
    align: float = 0,
) -> None:
    """On the baseline y. `align` is the share of the text that lies left of x."""
    letters = _letters(text, size)
    image.paste(colour, (round(x - align * letters.width), round(y) - size), letters)


def _colour_bar(sheet: Image.Image, middle: int, top: int, room: int, scale: Scale) -> None:
    ends = (end * (abs(end) > 1e-3 * scale.radius) for end in (scale.low, scale.high))
    low, high = (among(end, scale.low, scale.high) for end in ends)
    before, after = (_letters(text, _SMALL).width + 7 for text in (low, high))
    length = max(min(room - before - after - 20, 300), 30)
    left = middle - (length + after - before) // 2
    sheet.paste(_ramp(scale.kind, length), (left, top))
    write(sheet, left - 7, top + 11, low, colour=MUTED, align=1)
    write(sheet, left + length + 7, top + 11, high, colour=MUTED)


@functools.cache
def _ramp(kind: Kind, length: int) -> Image.Image:
    shades = np.linspace(0, SHADES - 1, length).round().astype(int)
    return Image.fromarray(np.tile(palette(kind)[shades], (11, 1, 1)))


@functools.cache
def _letters(text: str, size: int) -> Image.Image:
    font = _font(size)
    mask = Image.new("L", (math.ceil(font.getlength(text)) + 1, 3 * size // 2))
    ImageDraw.Draw(mask).text((0, size), text, 255, font, anchor="ls")
    return mask


@functools.cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    """The one that the charts use, which comes with matplotlib."""
    return ImageFont.truetype(Path(mpl.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"), size)
