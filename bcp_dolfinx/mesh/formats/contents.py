"""What a mesh file holds, before any checking."""

import codecs
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import NamedTuple, Self
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.shapes import SHAPES
from bcp_dolfinx.mesh.topology import find_sorted

GROUP = "group"  # the tag that holds a format's own group numbers
GHOST = "vtkGhostType"  # the tag of cells that are copies from another piece
CORNERS_ONLY = (
    "The mesh has cells of second or higher order. They are read by their corners, "
    "so curved edges become straight."
)

type GroupName = tuple[int, int, str]  # dimension, group number, name


@dataclass(frozen=True)
class Block:
    """Cells of one kind and order.

    Attributes:
        kind: one of SHAPES, or the plural name of another shape.
        nodes: a row of point numbers per cell, corners first.
        tags: named arrays with a value per cell, which may be group numbers.
        name: of a group that all these cells are in.
        lagrange: if the nodes are as many as a Lagrange element has, they are that element's.
    """

    kind: str
    nodes: Indices
    tags: dict[str, np.ndarray] = field(default_factory=dict)
    name: str | None = None
    lagrange: bool = True

    @property
    def dimension(self) -> int:
        return SHAPES[self.kind].dimension

    @property
    def corners(self) -> Indices:
        return self.nodes[:, : SHAPES[self.kind].corners]

    def rows(self, chosen: np.ndarray) -> Self:
        tags = {key: values[chosen] for key, values in self.tags.items()}
        return replace(self, nodes=self.nodes[chosen], tags=tags)


class Snapshot(NamedTuple):
    """A variable at one time, and the mesh that it lives on.

    Attributes:
        blocks: none if the points are scattered.
        values: a row per point or, if `on_cells`, per cell of each block in turn.
    """

    points: Floats
    blocks: list[Block]
    values: np.ndarray
    on_cells: bool = False


class Step(NamedTuple):
    """`load` gives None if this step turns out to lack the variable."""

    time: float | None
    load: Callable[[], Snapshot | None]


@dataclass(frozen=True)
class Contents:
    """A mesh as listed. Cells may repeat, and points may be unused.

    Attributes:
        variables: the steps of each named array of point or cell data.
        node_sets: named sets of points.
        piece_of_point: if the mesh was saved in pieces, each with its own copy of shared points.
        periodic: the file pairs some of its sides.
        is_log: the variables depend on time alone, and their points are ascending times.
    """

    points: Floats
    blocks: list[Block]
    group_names: list[GroupName] = field(default_factory=list)
    variables: dict[str, list[Step]] = field(default_factory=dict)
    node_sets: dict[str, Indices] = field(default_factory=dict)
    piece_of_point: Indices | None = None
    periodic: bool = False
    is_log: bool = False
    notices: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


def join_pieces(pieces: Sequence[Contents]) -> Contents:
    """One mesh from its pieces. A variable lives on the pieces that have it."""
    if len(pieces) == 1:
        return replace(pieces[0], doubts=())
    last_steps = defaultdict(list)
    for piece in pieces:
        for name, steps in piece.variables.items():
            last_steps[name].append(steps[-1])
    return Contents(
        *_join_meshes(pieces),
        variables={key: [Step(None, partial(load_joined, s))] for key, s in last_steps.items()},
        piece_of_point=np.repeat(np.arange(len(pieces)), [len(p.points) for p in pieces]),
    )


def load_joined(steps: Sequence[Step]) -> Snapshot:
    """A variable on the union of the pieces on which `steps` give it."""
    pieces = [piece for step in steps if (piece := step.load())]
    if len({piece.on_cells for piece in pieces}) > 1:
        raise ValueError("a variable is point data in one piece and cell data in another")
    values = np.concatenate([piece.values for piece in pieces])
    return Snapshot(*_join_meshes(pieces), values, pieces[0].on_cells)


def _join_meshes(pieces: Sequence[Contents | Snapshot]) -> tuple[Floats, list[Block]]:
    blocks, first = [], 0
    for piece in pieces:
        for block in piece.blocks:
            check_nodes(block, len(piece.points))  # a wrong number must not reach the next piece
            blocks.append(replace(block, nodes=first + block.nodes))
        first += len(piece.points)
    return np.concatenate([piece.points for piece in pieces]), blocks


def check_nodes(block: Block, point_count: int) -> None:
    if block.nodes.size and (block.nodes.min() < 0 or block.nodes.max() >= point_count):
        raise InputError(f"the mesh has {block.kind} that refer to a node it does not list")


def renumbered(blocks: list[Block], numbers: Indices) -> list[Block]:
    """With the row of each node in place of its number, or -1 if it is not among `numbers`."""
    order = np.argsort(numbers)
    if (np.diff(numbers[order]) == 0).any():
        raise ValueError("two nodes have the same number")
    rows = np.append(order, -1)
    return [replace(b, nodes=rows[find_sorted(b.nodes, numbers[order])]) for b in blocks]


def time_folders(case: Path) -> set[str]:
    """Of an OpenFOAM case."""
    return {path.name for path in case.glob("[0-9]*") if re.fullmatch(r"[-+.\de]+", path.name)}


def find_companion(folder: Path, name: str) -> Path:
    """A file where another names it or, if they have been moved, beside that one."""
    named = folder / name.strip().replace("\\", "/")
    for path in (named, folder / PureWindowsPath(name.strip()).name):
        if path.is_file():
            return path
    raise InputError(f"its data file {named} is missing")


def companions(path: Path, seen: set[Path] | None = None) -> Iterator[Path]:
    """The files that are read with this one, directly or through others. Each once."""
    if path.name.lower().endswith(".cas.h5"):
        yield from filter(Path.is_file, [path.with_name(path.name[:-6] + "dat.h5")])
    if path.suffix.lower() == ".foam":
        for folder in ("constant/polyMesh", *sorted(time_folders(path.parent))):
            yield from sorted(filter(Path.is_file, (path.parent / folder).glob("*")))
    if path.suffix.lower() not in (".xdmf", ".xmf", ".pvd", ".pvtu", ".vtm"):
        return
    seen = {path.resolve()} if seen is None else seen
    for element in parse_xml(path.read_bytes()).iter():
        attributes = {name.lower(): value for name, value in element.attrib.items()}
        names = [attributes.get(name) for name in ("file", "source", "href")]
        if attributes.get("format", "xml").lower() in ("hdf", "binary"):
            names += re.findall(r"^(?:[A-Za-z]:(?=[\\/]))?[^:]+", (element.text or "").strip())
        for name in filter(None, names):
            with suppress(InputError):  # one that no reader needed
                if (found := find_companion(path.parent, name).resolve()) not in seen:
                    seen.add(found)
                    yield found
                    yield from companions(found, seen)


def decode(data: bytes) -> str:
    """Text as any editor or spreadsheet saves it, with plain line ends."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = data.decode("utf-32")
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16")
    elif data[:4].count(0) == 2:
        text = data.decode("utf-16-le" if data[0] else "utf-16-be")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def parse_xml(data: bytes) -> Element:
    """Editors change a file's encoding but not its declaration, so that is ignored."""
    return fromstring(re.sub(r"<\?xml.*?\?>", "", decode(data), count=1).lstrip())


def parse_numbers(text: str | bytes) -> Floats:
    """Numbers separated by white space. Integers are exact up to 2^53."""
    text = text.strip()
    try:  # before 2.3, NumPy only warns when it stops at something else
        with warnings.catch_warnings(action="error", category=DeprecationWarning):
            return np.fromstring(text, sep=" ") if text else np.empty(0)
    except DeprecationWarning as error:
        raise ValueError("expected numbers") from error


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
