"""What a mesh file holds, before any checking."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices

SIMPLICES = ("points", "lines", "triangles", "tetrahedra")  # by dimension
GROUP = "group"  # the tag that holds a format's own group numbers

type GroupName = tuple[int, int, str]  # dimension, group number, name


@dataclass(frozen=True)
class Block:
    """Cells of one kind and order.

    Attributes:
        kind: one of SIMPLICES, or the plural name of another shape.
        nodes: a row of point numbers per cell, corners first.
        tags: named arrays with a value per cell, which may be group numbers.
    """

    kind: str
    nodes: Indices
    tags: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True)
class Contents:
    """A mesh as listed. Cells may repeat, and points may be unused.

    Attributes:
        point_data: by name, a function that loads a value or a row of values per point.
        in_pieces: the mesh was saved in pieces, each with its own copy of the shared points.
        periodic: the file pairs some of its sides.
    """

    points: Floats
    blocks: list[Block]
    group_names: list[GroupName] = field(default_factory=list)
    point_data: dict[str, Callable[[], np.ndarray]] = field(default_factory=dict)
    in_pieces: bool = False
    periodic: bool = False


def parse_numbers(text: str | bytes) -> Floats:
    """Numbers separated by white space. Integers are exact up to 2^53."""
    text = text.strip()
    return np.fromstring(text, sep=" ") if text else np.empty(0)


def as_indices(values: np.ndarray) -> Indices:
    indices = values.astype(np.int64)
    if (indices != values).any():
        raise ValueError("expected whole numbers")
    return indices


def rows_at(values: np.ndarray, starts: Indices | list[int], width: int) -> np.ndarray:
    """The `width` values from each start, as rows."""
    if not 0 <= width <= len(values):
        raise ValueError("a cell has an impossible number of nodes")
    return values[np.asarray(starts)[:, None] + np.arange(width)]


def polygonal_kind(kind: str, node_count: int) -> str:
    """Recognise the ordinary cells that are stored as short polylines or polygons."""
    ordinary = {
        ("polylines", 2): "lines",
        ("polygons", 3): "triangles",
        ("polygons", 4): "quadrilaterals",
    }
    return ordinary.get((kind, node_count), kind)
