"""What all pictures share: their look and their encoding."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.rcsetup import cycler
from PIL import Image

DPI, WIDTH = 130, 1430  # of every picture, in pixels
INK, MUTED, FAINT, NOT_FINITE = "#1f2933", "#616e7c", "#b8c2cc", "#ff00ff"
PALETTE = ("#1b6ca8", "#d9730d", "#2e8b6b", "#9c4dab", "#c73e4d", "#2aa7b8", "#8a6d3b", "#6b7a1f")
BLUE, ORANGE, GREEN = PALETTE[:3]
TOWARDS = np.array([0.5, -0.76, 0.415])  # the eye, from a 3D domain

_SETTINGS: dict[Any, Any] = {
    "figure.dpi": DPI,
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,  # users' names stay text
    "axes.axisbelow": True,
    "axes.edgecolor": FAINT,
    "axes.labelcolor": MUTED,
    "axes.linewidth": 0.8,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "grid.color": "#e9ecef",
    "legend.frameon": False,
    "lines.linewidth": 1.8,
    "lines.markersize": 4,
    "xtick.color": FAINT,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "ytick.left": False,
}


class Picture(NamedTuple):
    name: str
    title: str
    caption: str
    content: bytes
    is_in_film: bool = False  # so that the page need not show it again


class Film(NamedTuple):
    """What the player shows: the time and the JPEG of each frame."""

    title: str
    caption: str
    frames: list[tuple[str, bytes]]


def encode(image: Image.Image, kind: str = "png") -> bytes:
    """Pictures are PNG. The player's many frames are JPEG, a quarter of the size."""
    buffer = io.BytesIO()
    image.save(buffer, kind, compress_level=3, quality=82, subsampling=0)
    return buffer.getvalue()


@contextmanager
def house_style() -> Iterator[None]:
    """Whatever the user's matplotlibrc says. A state that blew up raises no warnings."""
    with mpl.rc_context(), np.errstate(all="ignore"):
        mpl.rcdefaults()
        mpl.rcParams.update(_SETTINGS)
        yield


def spread(items: Sequence[int], count: int) -> list[int]:
    """Up to `count` items, with the first and the last; at equal gaps if that loses few."""
    gaps = len(items) - 1
    most = min(count - 1, gaps)
    even = [n for n in range(most, most * 3 // 5, -1) if gaps % n == 0]
    return [items[round(place)] for place in np.linspace(0, gaps, (even or [most])[0] + 1)]


def screen_axes() -> np.ndarray:
    """The directions in a 3D domain that point right and up in its pictures."""
    right = np.cross([0, 0, 1], TOWARDS)
    return np.array([d / np.linalg.norm(d) for d in (right, np.cross(TOWARDS, right))])


def shorten(name: str, length: int = 36) -> str:
    name = " ".join(name.split())
    return name if len(name) <= length else f"{name[: length - 1]}…"
