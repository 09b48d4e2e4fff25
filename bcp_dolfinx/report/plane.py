"""A 2D domain, painted without OpenGL. Each pixel finds its triangle once, for all pictures."""

import numpy as np
from PIL import Image, ImageDraw

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.mesh.topology import exterior_facets
from bcp_dolfinx.report.domain import Domain
from bcp_dolfinx.report.scales import BROKEN, OUTSIDE, SHADES, SOLID, Scale, palette
from bcp_dolfinx.report.streamlines import draw_streamlines
from bcp_dolfinx.report.style import INK, MUTED

_BATCH = 2**20  # pixels tried at once
_FINER = 3  # lines are drawn this much larger and then shrunk, to smooth them


class Plane:
    def __init__(self, domain: Domain, size: tuple[int, int]) -> None:
        self._domain, self.size = domain, size
        pixels = domain.points / domain.shape * size
        pixels[:, 1] = size[1] - pixels[:, 1]
        cells, weights = locate_pixels(pixels[domain.cells], size)
        self._corners = np.ascontiguousarray(domain.cells[cells].T)
        self._weights = weights
        self._outside = np.flatnonzero(cells < 0)
        self._solid = np.flatnonzero(domain.is_solid[cells] & (cells >= 0))
        outline = Image.new("L", (_FINER * size[0], _FINER * size[1]))
        pen = ImageDraw.Draw(outline)
        for material in np.unique(domain.materials):
            for edge in pixels[exterior_facets(domain.cells[domain.materials == material])]:
                pen.line((_FINER * edge).round().ravel().tolist(), 255, 2 * _FINER - 1)
        self._outline = outline.reduce(_FINER)

    @staticmethod
    def aspect(domain: Domain) -> float:
        return float(domain.shape[0] / domain.shape[1])

    def scalar(self, values: Floats, scale: Scale) -> Image.Image:
        image = self._colour(self._sample(scale.fractions(values)), scale)
        image.paste(MUTED, mask=self._outline)
        return image

    def flow(self, velocity: Floats, scale: Scale) -> Image.Image:
        """Streamlines over the speed."""
        u, v = (self._sample(component / scale.high) for component in velocity.T)
        speed = np.sqrt(u * u + v * v)
        image = self._colour(speed, scale)
        across, up = self._domain.stretch.tolist()
        flow = (across * u - 1j * up * v).reshape(self.size[::-1])
        flow.flat[self._solid] = 0
        speed = np.nan_to_num(speed).reshape(flow.shape)
        lines = draw_streamlines(flow, speed)
        ink = Image.new("RGB", self.size, INK)
        ink.paste("white", mask=Image.fromarray(speed > 0.55))
        image.paste(ink, mask=lines)
        image.paste(MUTED, mask=self._outline)
        return image

    def _sample(self, values: Floats) -> np.ndarray:
        return np.einsum("ij,ij->j", values.astype(np.float32).take(self._corners), self._weights)

    def _colour(self, fractions: np.ndarray, scale: Scale) -> Image.Image:
        shades = (fractions * (SHADES - 1) + 0.5).clip(0, SHADES - 1).astype(np.uint8)
        shades[~np.isfinite(fractions)] = BROKEN
        shades[self._outside] = OUTSIDE
        if scale.kind == "speed":
            shades[self._solid] = SOLID
        image = Image.fromarray(shades.reshape(self.size[::-1]))
        image.putpalette(palette(scale.kind).tobytes())
        return image.convert("RGB")


def locate_pixels(corners: Floats, size: tuple[int, int]) -> tuple[Indices, np.ndarray]:
    """For the centre of each pixel, row by row: its triangle or -1, and its (3, n) weights."""
    found = np.full(size[0] * size[1], -1)
    weights = np.zeros((3, len(found)), np.float32)
    first = np.ceil(corners.min(axis=1) - 0.5).clip(0).astype(int)
    spans = (np.floor(corners.max(axis=1) + 0.5).clip(max=size).astype(int) - first).clip(0)
    counts = spans.prod(axis=1)
    a, b, c = (corners @ [1, 1j]).T
    area = ((b - a).conj() * (c - a)).imag
    cuts = np.flatnonzero(np.diff(np.cumsum(counts) // _BATCH)) + 1
    for batch in np.split(np.arange(len(corners)), cuts):
        cells = np.repeat(batch, counts[batch])
        starts = np.repeat(np.cumsum(counts[batch]) - counts[batch], counts[batch])
        down, right = np.divmod(np.arange(len(cells)) - starts, spans[cells, 0])
        x, y = first[cells, 0] + right, first[cells, 1] + down
        offset = (x + 0.5 + 1j * (y + 0.5) - a[cells]).conj()
        second, third = ((offset * (side / area)[cells]).imag for side in (c - a, a - b))
        shares = np.array([1 - second - third, second, third])
        inside = shares.min(axis=0) > -1e-9
        pixels = (y * size[0] + x)[inside]
        found[pixels], weights[:, pixels] = cells[inside], shares[:, inside]
    return found, weights
