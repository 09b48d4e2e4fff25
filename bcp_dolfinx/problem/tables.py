"""The tables of a problem: their keys, defaults and own rules. See docs/problem-file.md."""

import math
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, field_validator, model_validator

from bcp_dolfinx.errors import InputError

from .formula import Formula
from .messages import shown
from .values import (
    ANY_SPELLING,
    Corners,
    Count,
    CountOrZero,
    Counts,
    File,
    Folder,
    NotNegative,
    Number,
    PartNames,
    Positive,
    PythonObject,
    ScalarField,
    Start,
    Tag,
    VectorField,
)

ZERO = Formula(0)
MESH_SOURCES = ("rectangle", "box", "file", "dolfinx")
MAX_REFINEMENTS = 15  # one more would turn a single triangle into over 2^32


def is_dolfinx_mesh(value: object) -> bool:
    return hasattr(value, "topology") and hasattr(value, "geometry")


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Mesh(Table):
    """The coarse mesh."""

    rectangle: Corners | None = None
    box: Corners | None = None
    file: File | None = None
    cells: Counts | None = None
    refine: CountOrZero = 0
    dolfinx: PythonObject = None
    facet_tags: PythonObject = None
    names: dict[str, Tag] = {}

    @property
    def dimension(self) -> int | None:
        """None for a file, which has not been read yet."""
        if corners := self.rectangle or self.box:
            return len(corners[0])
        return None if self.dolfinx is None else int(self.dolfinx.topology.dim)

    @model_validator(mode="after")
    def _check(self) -> Self:
        sources = [key for key in MESH_SOURCES if getattr(self, key) is not None]
        if len(sources) != 1:
            found = f", not {' and '.join(sources)}" if sources else ""
            raise InputError(f"needs exactly one of rectangle, box and file{found}")
        if self.rectangle is not None:
            self._check_grid("rectangle", self.rectangle, dimension=2)
        elif self.box is not None:
            self._check_grid("box", self.box, dimension=3)
        elif self.cells is not None:
            raise InputError("cells applies only to a rectangle or a box; use refine instead")
        if self.dolfinx is None and (self.facet_tags is not None or self.names):
            raise InputError("facet_tags and names apply only to a DOLFINx mesh given from Python")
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
        if self.cells is None or len(self.cells) != dimension:
            raise InputError(f"cells must give a count along each axis, such as {[8] * dimension}")

    @field_validator("refine")
    @classmethod
    def _limit_refinement(cls, refine: int) -> int:
        if refine > MAX_REFINEMENTS:
            raise InputError(f"must be at most {MAX_REFINEMENTS}, not {refine}")
        return refine


class Time(Table):
    end: Positive
    steps: Count
    scheme: Annotated[Literal["semi-implicit", "crank-nicolson"], ANY_SPELLING] = "semi-implicit"


class Equation(Table):
    diffusion: Positive
    reaction: Number = 0.0
    source: ScalarField = ZERO
    initial: ScalarField = ZERO


class Boundary(Table):
    """One boundary condition. A later one overrides an earlier one on its facets."""

    where: PartNames = ("all",)
    value: ScalarField | None = None
    flux: ScalarField | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.value is None) == (self.flux is None):
            raise InputError("needs exactly one of value and flux")
        return self


class Control(Table):
    kind: Annotated[Literal["field", "uniform"], ANY_SPELLING] = "field"
    initial: Start = None
    walls: Annotated[Literal["open", "slip", "no-slip"], ANY_SPELLING] = "open"
    intervals: Count | None = None
    perturbation: NotNegative = 0.0


class Cost(Table):
    tracking_weight: NotNegative = 0.0
    target: ScalarField = ZERO
    terminal_weight: NotNegative = 0.0
    terminal_target: ScalarField = ZERO
    terminal_norm: Annotated[Literal["l2", "mix"], ANY_SPELLING] = "l2"
    smoothness_weight: NotNegative = 0.0
    steadiness_weight: NotNegative = 0.0


class Solver(Table):
    method: Annotated[Literal["auto", "cg", "lbfgs", "gauss-newton"], ANY_SPELLING] = "auto"
    tolerance: Positive = 1e-5
    max_iterations: CountOrZero = 5000
    projection: Annotated[Literal["auto", "pcg", "direct"], ANY_SPELLING] = "auto"
    preconditioner: Annotated[Literal["auto", "on", "off"], ANY_SPELLING] = "auto"
    linear: Annotated[Literal["auto", "direct", "iterative"], ANY_SPELLING] = "auto"
    save_every: NotNegative = 60.0
    time_limit: Positive | None = None
    memory_mb: Positive | None = None
    scratch: Folder | None = None


class Output(Table):
    every: Count = 1
    animation: bool = False


class Exact(Table):
    """A known solution, used only to report errors."""

    state: ScalarField | None = None
    control: VectorField | None = None


TABLES: dict[str, type[Table]] = {
    "mesh": Mesh,
    "time": Time,
    "equation": Equation,
    "boundary": Boundary,
    "control": Control,
    "cost": Cost,
    "solver": Solver,
    "output": Output,
    "exact": Exact,
}
