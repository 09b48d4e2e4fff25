"""The [mesh] table."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from bcp_dolfinx.errors import InputError

from .messages import shown
from .table import Table
from .values import (
    ANY_SPELLING,
    Axes,
    ColumnName,
    Corners,
    Count,
    CountOrZero,
    Counts,
    File,
    Point,
    Positive,
    PythonObject,
    Tag,
)

MESH_SOURCES = ("rectangle", "box", "disc", "file", "dolfinx")
CAD_SUFFIXES = (".geo", ".step", ".stp", ".brep")
MAX_REFINEMENTS = 15  # one more would turn a single triangle into over 2^32


def is_dolfinx_mesh(value: object) -> bool:
    return hasattr(value, "topology") and hasattr(value, "geometry")


class Disc(Table):
    centre: Point = (0.0, 0.0)
    radius: Positive

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.centre) != 2:
            raise InputError("centre must have 2 coordinates, such as [0, 0]")
        return self


class Hole(Disc):
    name: ColumnName
    centre: Point


class Mesh(Table):
    """The coarse mesh."""

    OMITTED_AT_DEFAULT = ("axisymmetric", "basis")

    rectangle: Corners | None = None
    box: Corners | None = None
    disc: Disc | None = None
    holes: tuple[Hole, ...] = ()
    file: File | None = None
    cells: Counts | None = None
    size: Positive | None = None
    curved: bool | None = None
    axisymmetric: bool = False
    basis: Annotated[Literal["elements", "spectral"], ANY_SPELLING] = "elements"
    refine: CountOrZero = 0
    degree: Count = 1
    periodic: Axes = ()
    boundary_file: File | None = None
    scale: Positive = 1.0
    dolfinx: PythonObject = None
    facet_tags: PythonObject = None
    cell_tags: PythonObject = None
    names: dict[str, Tag] = Field(default_factory=dict)

    @property
    def dimension(self) -> int | None:
        """None for a file, which has not been read yet."""
        if corners := self.rectangle or self.box:
            return len(corners[0])
        if self.disc is not None:
            return 2
        return None if self.dolfinx is None else int(self.dolfinx.topology.dim)

    @property
    def is_cad(self) -> bool:
        return self.file is not None and self.file.suffix.lower() in CAD_SUFFIXES

    @property
    def is_shape(self) -> bool:
        """Whether this is a disc, or has holes."""
        return self.disc is not None or bool(self.holes)

    @property
    def is_curved(self) -> bool:
        """`curved`, whose default is true for shapes and CAD files."""
        return (self.is_shape or self.is_cad) if self.curved is None else self.curved

    @model_validator(mode="after")
    def _check(self) -> Self:
        sources = self.given(*MESH_SOURCES)
        if len(sources) != 1:
            found = f", not {' and '.join(sources)}" if sources else ""
            raise InputError(f"needs exactly one of rectangle, box, disc and file{found}")
        if self.rectangle is not None:
            self._check_grid("rectangle", self.rectangle, dimension=2)
        elif self.box is not None:
            self._check_grid("box", self.box, dimension=3)
        elif self.cells is not None:
            raise InputError("cells applies only to a rectangle or a box; use refine instead")
        self._check_size()
        self._check_basis()
        if self.file is None and (self.boundary_file is not None or self.scale != 1):
            raise InputError("boundary_file and scale apply only to a mesh from a file")
        if self.dolfinx is None and (self.given("facet_tags", "cell_tags") or self.names):
            raise InputError(
                "facet_tags, cell_tags and names apply only to a DOLFINx mesh given from Python"
            )
        if self.dolfinx is not None and not is_dolfinx_mesh(self.dolfinx):
            raise InputError(f"dolfinx must be a DOLFINx mesh, not {shown(self.dolfinx)}")
        return self

    def _check_grid(self, key: str, corners: tuple[tuple[float, ...], ...], dimension: int) -> None:
        if [len(corner) for corner in corners] != [dimension] * 2:
            raise InputError(
                f"{key} must be two corners of {dimension} coordinates, such as "
                f"{[[0] * dimension, [1] * dimension]}, with any decimals after a point"
            )
        if not all(0 < high - low < math.inf for low, high in zip(*corners, strict=True)):
            raise InputError(f"{key} must give its lowest corner first, then its highest")
        if self.holes:
            return
        if self.cells is None or len(self.cells) != dimension:
            raise InputError(f"cells must give a count along each axis, such as {[8] * dimension}")

    def _check_size(self) -> None:
        if self.holes and not self.given("rectangle", "disc"):
            raise InputError("holes apply only to a disc or a rectangle")
        if self.is_shape and (self.size is None or self.cells is not None):
            raise InputError("a disc or holes need size, that of a coarse cell, instead of cells")
        if self.size is not None and not (self.is_shape or self.is_cad):
            raise InputError("size applies only to a disc, to holes, or to a CAD file")

    def _check_basis(self) -> None:
        if self.axisymmetric and self.dimension == 3:
            raise InputError("axisymmetric needs a 2D mesh, whose x is the radius and y the axis")
        if self.basis == "spectral" and (self.cells is None or self.axisymmetric):
            raise InputError(
                'basis = "spectral" serves only a rectangle or a box, '
                "without holes and not axisymmetric"
            )

    @field_validator("refine")
    @classmethod
    def _limit_refinement(cls, refine: int) -> int:
        if refine > MAX_REFINEMENTS:
            raise InputError(f"must be at most {MAX_REFINEMENTS}, not {refine}")
        return refine

    @field_validator("degree")
    @classmethod
    def _limit_degree(cls, degree: int) -> int:
        if degree > 2:
            raise InputError(f"must be 1 or 2, not {degree}")
        return degree
