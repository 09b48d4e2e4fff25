"""Colour scales."""

import functools
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, Self

import matplotlib as mpl
import numpy as np
from matplotlib.colors import LinearSegmentedColormap, to_rgb

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.report.numbers import ROUNDING
from bcp_dolfinx.report.style import NOT_FINITE

type Kind = Literal["level", "signed", "speed"]

SHADES = 253
BROKEN, SOLID, OUTSIDE = range(SHADES, 256)  # the other entries of a palette
_FADED = 0.25  # of the whole range; a field that shrinks to less is followed by its scale
_SPEED = ("#f7fafc", "#c9e6ec", "#7cc4d6", "#3a92c0", "#2259a0", "#182a68")


def finite_range(values: Floats) -> Floats:
    """The least and the greatest finite value; NaN if there is none."""
    finite = values[np.isfinite(values)]
    return np.array([finite.min(), finite.max()] if finite.size else [np.nan, np.nan])


class Scale(NamedTuple):
    """A colour scale that covers every finite value it was made for."""

    kind: Kind
    low: float
    high: float

    @classmethod
    def covering(cls, rows: Iterable[Floats], kind: Kind = "level", floor: float = 0.0) -> Self:
        """Variations that are mere rounding, of the values or of `floor`, get no contrast."""
        ends = finite_range(np.array([finite_range(row) for row in rows]))
        low, high = np.nan_to_num(ends).tolist()
        size = max(-low, high, ROUNDING * floor) or 1.0
        if kind != "level":
            return cls(kind, -size if kind == "signed" else 0.0, size)
        margin = size / 10 if high - low <= ROUNDING * size else 0.0
        return cls(kind, low - margin, high + margin)

    @property
    def radius(self) -> float:
        return self.high / 2 - self.low / 2  # cannot overflow

    def fractions(self, values: Floats) -> Floats:
        """From 0 to 1, which single precision can hold; NaN where not finite."""
        return np.where(np.isfinite(values), (values / 2 - self.low / 2) / self.radius, np.nan)


def scales_through_time(ranges: Sequence[Floats], kind: Kind, floor: float = 0.0) -> list[Scale]:
    """One scale for all times, unless the field fades: then each covers only what is to come."""
    scales = [Scale.covering(ranges[first:], kind, floor) for first in range(len(ranges))]
    whole, last = scales[0], finite_range(ranges[-1])
    is_flat = not last[1] - last[0] > ROUNDING * np.abs(last).max()
    fades = kind != "speed" and (is_flat or scales[-1].radius < _FADED * whole.radius)
    if not fades:
        return [whole] * len(ranges)
    for index in range(1, len(scales)):  # the margin round a flat field must not widen its scale
        scales[index] = min(scales[index - 1 : index + 1], key=lambda scale: scale.radius)
    return scales


@functools.cache
def palette(kind: Kind) -> np.ndarray:
    """256 rows of red, green and blue bytes."""
    maps = {"level": mpl.colormaps["viridis"], "signed": mpl.colormaps["RdBu_r"]}
    colours = maps.get(kind) or LinearSegmentedColormap.from_list(kind, _SPEED)
    others = [to_rgb(colour) for colour in (NOT_FINITE, "#cfd4da", "white")]
    rows = np.vstack([colours(np.linspace(0, 1, SHADES))[:, :3], others])
    return np.round(255 * rows).astype(np.uint8)
