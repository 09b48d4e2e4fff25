"""The mesh as it is drawn."""

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.output.stored import SavedRun
from bcp_dolfinx.report.numbers import among
from bcp_dolfinx.report.style import screen_axes

_THINNEST = 0.125  # a side shorter than this fraction of the longest is stretched


class Domain:
    """Moved to the origin and scaled to unit size, since VTK's tolerances are absolute."""

    def __init__(self, run: SavedRun) -> None:
        points, self.cells, self.dimension = run.points, run.cells, run.points.shape[1]
        self.low, self.high = points.min(axis=0), points.max(axis=0)
        sides = (self.high - self.low) / (self.high - self.low).max()
        self._is_stretched = bool(sides.min() < _THINNEST * 0.999)
        self.shape = np.maximum(sides, _THINNEST)
        magnification = self.shape / (self.high - self.low)
        self.points = (points - self.low) * magnification
        self.stretch = magnification / magnification.max()  # of a velocity's components
        self.materials = np.full(len(self.cells), -1)
        if run.summary.get("materials"):
            self.materials = np.repeat(run.row("mesh/material").astype(int), 2**self.dimension)
        solids = [i for i, found in enumerate(run.summary.get("materials", [])) if found["solid"]]
        self.is_solid = np.isin(self.materials, solids)

    def describe(self) -> str:
        spans = [
            f"{name} from {among(low, low, high)} to {among(high, low, high)}"
            for name, low, high in zip("xyz", self.low, self.high, strict=False)
        ]
        stretched = " It is thin, and is drawn stretched." * self._is_stretched
        return f"The domain has {', '.join(spans)}.{stretched}"

    def axis_labels(self) -> list[tuple[str, Floats]]:
        """In 3D, each axis's name and its place on the screen, beside a near edge of the box."""
        edges = np.array([(0.5, 0, 0), (1, 0.5, 0), (0, 0, 0.5)]) * self.shape
        aside = np.array([(-0.02, -0.04), (0.04, -0.03), (-0.04, 0)])
        return list(zip("xyz", edges @ screen_axes().T + aside, strict=True))
