"""The shapes of cells, with their corners in the order that VTK and Gmsh share."""

from typing import NamedTuple


class Shape(NamedTuple):
    """
    Attributes:
        basix_name: what Basix and DOLFINx call it.
        basix_order: takes corners from our order to Basix's, and back.
        sides: the corners of each facet, all going round the same way, in the order of Abaqus.
    """

    dimension: int
    basix_name: str
    basix_order: tuple[int, ...]
    sides: tuple[tuple[int, ...], ...] = ()

    @property
    def corners(self) -> int:
        return len(self.basix_order)


SHAPES = {
    "points": Shape(0, "point", (0,)),
    "lines": Shape(1, "interval", (0, 1)),
    "triangles": Shape(2, "triangle", (0, 1, 2), ((0, 1), (1, 2), (2, 0))),
    "quadrilaterals": Shape(2, "quadrilateral", (0, 1, 3, 2), ((0, 1), (1, 2), (2, 3), (3, 0))),
    "tetrahedra": Shape(
        3, "tetrahedron", (0, 1, 2, 3), ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0))
    ),
    "pyramids": Shape(
        3, "pyramid", (0, 1, 3, 2, 4), ((0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0))
    ),
    "prisms": Shape(
        3,
        "prism",
        (0, 1, 2, 3, 4, 5),
        ((0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)),
    ),
    "hexahedra": Shape(
        3,
        "hexahedron",
        (0, 1, 3, 2, 4, 5, 7, 6),
        ((0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)),
    ),
}
SIMPLICES = ("points", "lines", "triangles", "tetrahedra")  # by dimension
FACET_KINDS = {2: "lines", 3: "triangles", 4: "quadrilaterals"}  # by the number of corners
