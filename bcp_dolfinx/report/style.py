"""What all pictures share: their look, their colour scales and their encoding."""

import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Literal, NamedTuple, Self

import matplotlib as mpl
import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from PIL import Image

from bcp_dolfinx.arrays import Floats

DPI = 130
INK, MUTED, NOT_FINITE = "#1f2933", "#616e7c", "#ff00ff"
PALETTE = ("#1b6ca8", "#d9730d", "#2e8b6b")
ROUNDING = 1e-9  # relative variation that is not worth a colour scale


class Picture(NamedTuple):
    name: str
    title: str
    caption: str
    content: bytes


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def indexed(figure: Figure, scales: Sequence["Scale"]) -> Image.Image:
    """A frame in a GIF's 256 colours, which are the same for all frames lest they flicker."""
    shades = [mpl.colormaps[s.colours](np.linspace(0, 1, 230 // len(scales))) for s in scales]
    greys = np.linspace(to_rgba_array(INK)[0], 1, 24)
    colours = np.vstack([*shades, greys, to_rgba_array(NOT_FINITE)])
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.round(255 * colours[:, :3]).astype(np.uint8).tobytes())
    image = Image.open(io.BytesIO(png(figure))).convert("RGB")
    return image.quantize(palette=palette, dither=Image.Dither.NONE)


@contextmanager
def house_style() -> Iterator[None]:
    """Whatever the user's matplotlibrc says."""
    with mpl.rc_context():
        mpl.rcdefaults()
        mpl.rcParams.update(
            {
                "figure.dpi": DPI,
                "font.size": 9,
                "text.color": INK,
                "axes.titlesize": 10,
                "axes.edgecolor": MUTED,
                "axes.labelcolor": INK,
                "axes.linewidth": 0.6,
                "axes.spines.top": False,
                "axes.spines.right": False,
                "axes.formatter.limits": (-3, 4),
                "axes.formatter.useoffset": False,
                "grid.color": "#e4e7eb",
                "xtick.color": MUTED,
                "ytick.color": MUTED,
                "legend.frameon": False,
            }
        )
        yield


def spread(items: Sequence[int], count: int) -> list[int]:
    """Up to `count` evenly spaced items, with the first and the last."""
    places = np.linspace(0, len(items) - 1, min(count, len(items)))
    return [items[round(place)] for place in places]


def among(value: float, low: float, high: float) -> str:
    """A number, with enough digits to place it in a range that may be narrow for its size."""
    size, width = max(-low, high), high - low
    extra = int(np.log10(max(size / width, 1))) if width > ROUNDING * size else 0
    return f"{value:.{3 + extra}g}"


def _finite_range(values: Floats) -> tuple[float, float] | None:
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if finite.size else None


class Scale(NamedTuple):
    """A colour scale that covers every finite value it was made for."""

    colours: str
    low: float
    high: float

    @classmethod
    def covering(
        cls,
        rows: Iterable[Floats],
        kind: Literal["level", "signed", "speed"] = "level",
        floor: float = 0.0,
    ) -> Self:
        """Variations that are mere rounding, of the values or of `floor`, get no contrast."""
        ranges = list(filter(None, map(_finite_range, rows))) or [(0.0, 0.0)]
        low, high = float(np.min(ranges)), float(np.max(ranges))
        size = max(-low, high, ROUNDING * floor) or 1.0
        if kind == "signed":
            return cls("coolwarm", -size, size)
        if kind == "speed":
            return cls("YlGnBu", 0.0, size)
        margin = size / 10 if high - low <= ROUNDING * size else 0.0
        return cls("viridis", low - margin, high + margin)

    def fractions(self, values: Floats) -> Floats:
        """From 0 to 1, which VTK's single precision can hold; NaN where not finite."""
        fractions = (values / 2 - self.low / 2) / (self.high / 2 - self.low / 2)  # no overflow
        return np.where(np.isfinite(values), fractions, np.nan)
