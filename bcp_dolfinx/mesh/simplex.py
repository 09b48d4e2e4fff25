"""A whole mesh of triangles or tetrahedra, with named parts of its boundary."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.curved import Bulges, CurvedFacets
from bcp_dolfinx.mesh.mapping import Simplices, nodes, normals_of
from bcp_dolfinx.mesh.topology import SIDE_NAMES, bounding_box_sides, find_rows

WHOLE_BOUNDARY = "all"
AXIS_NAMES = {
    axis + end: name
    for axis, names in zip("xyz", SIDE_NAMES, strict=True)
    for end, name in zip(("min", "max"), names, strict=True)
}
_NO_FACET = (
    "holds no exterior facet (it may be an interior interface or a region of cells), "
    "so it cannot take a boundary condition"
)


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
        regions: rows of `cells`, by group name and by group number.
        doubts: signs that the mesh is not what was meant, each with its place and its remedy.
        periodic_hint: the file says that some of its sides are images of one another.
        curved: the true shape of the facets that are not flat, on which refinement puts vertices.
        degree: of the cells' geometry. At 2 their edges follow `curved`; at 1 they are chords.
        axisymmetric: x is the radius and y the axis, so that measures carry 2πx.
        listed_bulges: from the file's mid-edge nodes, which count only once they are in `curved`.
        origin: if a run made this mesh, and so must keep it, a digest of what it was made from.
    """

    points: Floats
    cells: Indices
    boundary: Indices
    parts: dict[str, Indices]
    notices: tuple[str, ...] = ()
    regions: dict[str, Indices] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()
    periodic_hint: bool = False
    curved: CurvedFacets | None = None
    degree: int = 1
    axisymmetric: bool = False
    listed_bulges: Bulges | None = None
    origin: str = ""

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
        if self.is_plain:
            return np.abs(signed_measures(self.points[self.cells]))
        return self.simplices(self.cells).measures

    @property
    def is_curved(self) -> bool:
        """Whether some cells are."""
        return self.degree == 2 and self.curved is not None

    @property
    def is_plain(self) -> bool:
        """Whether every cell is an affine image of any other, in its measure too."""
        return not (self.is_curved or self.axisymmetric)

    @cached_property
    def bulges(self) -> Bulges | None:
        """Of the edges' true midpoints, whatever the `degree`."""
        return None if self.curved is None else self.curved.bulges(self.points, self.cells)

    def simplices(self, vertices: Indices) -> Simplices:
        """The geometry of some cells or facets, given by their vertices in any order."""
        bulges = self.bulges.on(vertices) if self.is_curved and self.bulges else None
        return Simplices(self.points[vertices], bulges, self.axisymmetric)

    def node_normals(self, facets: Indices, normals: Floats) -> Floats:
        """The (m, nodes, d) normals of the true shape, as long as the chords' (m, d) `normals`."""
        points = nodes(self.dimension - 1)
        found = np.repeat(normals[:, None], len(points), axis=1)
        if self.curved is not None and self.is_curved:
            rows, units = self.curved.normals(facets, points)
            sides = np.sign(np.vecdot(units, found[rows]))
            found[rows] = units * (sides * np.linalg.norm(found[rows], axis=2))[..., None]
        return found

    def middles(self, facets: Indices) -> tuple[Floats, Floats]:
        """Those of some facets on the true shape, and the unit normals there, to either side."""
        corners = self.points[facets]
        middles, normals = corners.mean(axis=1), normals_of(corners[:, 1:] - corners[:, :1])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        if (curved := self.curved) is not None:
            centre = np.full((1, self.dimension), 1 / self.dimension)
            rows, units = curved.normals(facets, centre)
            middles[rows] = curved.at(centre, find_rows(facets[rows], curved.facets))[:, 0]
            normals[rows] = units[:, 0]
        return middles, normals

    @cached_property
    def on_axis(self) -> Mask:
        """The rows of `boundary` that lie on the axis of symmetry, and so bound nothing."""
        return np.asarray((self.points[self.boundary, 0] == 0).all(axis=1) & self.axisymmetric)

    def part_names(self) -> list[str]:
        """What `select` accepts: "all", then names, then numbers. A side is listed once."""
        parts = {key: rows for key, rows in self.parts.items() if key != WHOLE_BOUNDARY}
        for axis_name, rows in self._sides.items():
            if not np.array_equal(rows, self.parts.get(AXIS_NAMES[axis_name], ())):
                parts.setdefault(axis_name, rows)
        return [WHOLE_BOUNDARY, *_listed(parts)]

    def region_names(self) -> list[str]:
        """What `select_cells` accepts: names, then numbers."""
        return _listed(self.regions)

    def has_region(self, name: str) -> bool:
        return any(len(self.regions[key]) for key in _matches(name, self.regions))

    def select(self, names: Sequence[str]) -> Indices:
        """The rows of `boundary` in any of the named parts, in ascending order."""
        parts = self.parts | {WHOLE_BOUNDARY: np.arange(len(self.boundary))}
        chosen = np.zeros(len(self.boundary), dtype=bool)
        for name in names:
            matches = _matches(name, parts)
            if len(matches) == 1 and len(parts[matches[0]]):
                chosen[parts[matches[0]]] = True
            elif len(matches) < 2 and name.casefold() in self._sides:
                chosen[self._sides[name.casefold()]] = True
            else:
                reason = _why_unusable(name, matches, "boundary part", _NO_FACET)
                known = ", ".join(self.part_names())
                raise InputError(f"{reason}. The boundary parts are: {known}")
        return np.flatnonzero(chosen)

    def select_cells(self, names: Sequence[str]) -> Indices:
        """The rows of `cells` in any of the named regions, in ascending order."""
        chosen = np.zeros(len(self.cells), dtype=bool)
        for name in names:
            matches = _matches(name, self.regions)
            if len(matches) != 1 or not len(self.regions[matches[0]]):
                reason = _why_unusable(name, matches, "group of cells", "holds no cell")
                if not matches and any(len(self.parts[k]) for k in _matches(name, self.parts)):
                    reason = f"{name!r} is a part of the boundary, not a group of cells"
                if known := ", ".join(self.region_names()):
                    raise InputError(f"{reason}. The groups of cells are: {known}")
                raise InputError(f"{reason}. It has no groups of cells: choose cells with `within`")
            chosen[self.regions[matches[0]]] = True
        return np.flatnonzero(chosen)

    @cached_property
    def _sides(self) -> dict[str, Indices]:
        """The sides of the bounding box as "xmin" and so on, whatever groups the mesh has."""
        sides = bounding_box_sides(self.points, self.boundary)
        return {key: sides[name] for key, name in AXIS_NAMES.items() if name in sides}


def signed_measures(corners: Floats) -> Floats:
    """Areas or volumes of simplices with (m, d + 1, d) corners; the sign is the orientation."""
    dimension = corners.shape[2]
    return np.linalg.det(corners[:, 1:] - corners[:, :1]) / math.factorial(dimension)


def show_point(point: Floats) -> str:
    """Coordinates for a message."""
    return f"({', '.join(f'{x:g}' for x in point)})"


def _listed(groups: dict[str, Indices]) -> list[str]:
    usable = [key for key, rows in groups.items() if len(rows)]
    numbers = [key for key in usable if key.removeprefix("-").isdecimal()]
    names = [key for key in usable if not key.removeprefix("-").isdecimal()]
    return [*names, *sorted(numbers, key=int)]


def _matches(name: str, groups: dict[str, Indices]) -> list[str]:
    """An exact match comes first, then any letter case."""
    return [name] if name in groups else [k for k in groups if k.casefold() == name.casefold()]


def _why_unusable(name: str, matches: list[str], kind: str, if_empty: str) -> str:
    if not matches:
        return f"the mesh has no {kind} {name!r}"
    if len(matches) > 1:
        return f"{name!r} could mean {' or '.join(map(repr, matches))}: match the letter case"
    return f"the mesh's group {matches[0]!r} {if_empty}"
