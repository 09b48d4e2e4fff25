"""A whole mesh of triangles or tetrahedra, with named parts of its boundary."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError

WHOLE_BOUNDARY = "all"


@dataclass(frozen=True, eq=False)
class SimplexMesh:
    """A conforming mesh in d = 2 or 3 dimensions, held whole by one process.

    Attributes:
        points: (n, d) coordinates. Every vertex belongs to a cell.
        cells: (m, d + 1) vertex numbers, in either orientation.
        boundary: (b, d) vertex numbers of all exterior facets.
        parts: rows of `boundary`, by group name and by group number. A group that exists but
            holds no exterior facet is empty.
        notices: what the user should know about how the mesh was read.
    """

    points: Floats
    cells: Indices
    boundary: Indices
    parts: dict[str, Indices]
    notices: tuple[str, ...] = ()

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @cached_property
    def measure(self) -> float:
        """Total area or volume."""
        return float(self.cell_measures().sum())

    @property
    def bounds(self) -> Floats:
        """The lowest and the highest corner of the bounding box, as two rows."""
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    def cell_measures(self) -> Floats:
        return np.abs(signed_measures(self.points[self.cells]))

    def part_names(self) -> list[str]:
        """What `select` accepts: "all", then names, then numbers."""
        usable = [key for key, rows in self.parts.items() if len(rows) and key != WHOLE_BOUNDARY]
        numbers = [key for key in usable if key.removeprefix("-").isdecimal()]
        names = [key for key in usable if key not in numbers]
        return [WHOLE_BOUNDARY, *names, *sorted(numbers, key=int)]

    def select(self, names: Sequence[str]) -> Indices:
        """The rows of `boundary` in any of the named parts, in ascending order."""
        parts = self.parts | {WHOLE_BOUNDARY: np.arange(len(self.boundary))}
        chosen = np.zeros(len(self.boundary), dtype=bool)
        for name in names:
            similar = [key for key in parts if key.casefold() == name.casefold()]
            matches = [name] if name in parts else similar
            if len(matches) == 1 and len(parts[matches[0]]):
                chosen[parts[matches[0]]] = True
            else:
                known = ", ".join(self.part_names())
                raise InputError(f"{_why_unusable(name, matches)}. The boundary parts are: {known}")
        return np.flatnonzero(chosen)


def signed_measures(corners: Floats) -> Floats:
    """Areas or volumes of simplices with (m, d + 1, d) corners; the sign is the orientation."""
    dimension = corners.shape[2]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(dimension)


def show_point(point: Floats) -> str:
    """Coordinates for a message."""
    return f"({', '.join(f'{x:g}' for x in point)})"


def _why_unusable(name: str, matches: list[str]) -> str:
    if not matches:
        return f"the mesh has no boundary part {name!r}"
    if len(matches) > 1:
        return f"{name!r} could mean {' or '.join(map(repr, matches))}: match the letter case"
    return (
        f"the mesh's group {matches[0]!r} holds no exterior facet (it may be an interior "
        "interface or a region of cells), so it cannot take a boundary condition"
    )
