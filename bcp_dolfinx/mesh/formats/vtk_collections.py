"""VTK's files that list other files: the pieces in a .pvtu, and the steps in a .pvd."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from pathlib import Path

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats import library, vtu
from bcp_dolfinx.mesh.formats.contents import (
    Contents,
    Snapshot,
    Step,
    find_companion,
    join_pieces,
    parse_xml,
)
from bcp_dolfinx.mesh.formats.vtk_cells import ONE_PIECE

_INDEXES_TRIED = 20  # those with the most similar names: a long run leaves thousands

_SINGLE: dict[str, Callable[[Path], Contents]] = {
    ".vtu": vtu.read,
    ".vtk": partial(library.read_vtk, "legacy"),
    **dict.fromkeys([".vtp", ".vts", ".vtr", ".vti"], partial(library.read_vtk, "xml")),
    ".vtkhdf": partial(library.read_vtk, "hdf"),
}


def _read_vtu(path: Path) -> Contents:
    """A .vtu that the user has named, which an index nearby may show to be only a piece."""
    contents = vtu.read(path)
    for folder in path.resolve().parents[:2]:  # writers keep pieces beside the index, or below
        indexes = [index.name for index in folder.glob("*.pvtu")]
        for name in get_close_matches(path.name, indexes, _INDEXES_TRIED, cutoff=0):
            with suppress(OSError, SyntaxError, ValueError, LookupError):
                pieces = [(folder / source).resolve() for source in _sources(folder / name)]
                if len(pieces) > 1 and path.resolve() in pieces:
                    doubt = ONE_PIECE.format(f", in {len(pieces)} pieces", folder / name)
                    return replace(contents, doubts=(doubt,))
    return contents


def _sources(index: Path) -> list[str]:
    return [piece.attrib["Source"] for piece in parse_xml(index.read_bytes()).iter("Piece")]


def _read_pvtu(path: Path) -> Contents:
    return _joined([find_companion(path.parent, name) for name in _sources(path)], _SINGLE)


def _read_pvd(path: Path) -> Contents:
    names = defaultdict(list)
    for entry in parse_xml(path.read_bytes()).iter("DataSet"):
        names[float(entry.get("timestep") or 0)].append(entry.attrib["file"])
    if not names:
        raise InputError("it lists no data set")

    def at(time: float) -> Contents:
        paths = [find_companion(path.parent, name) for name in dict.fromkeys(names[time])]
        return _joined(paths, _SINGLE | {".pvtu": _read_pvtu})

    def load(name: str, time: float) -> Snapshot | None:
        steps = (last if time == max(names) else at(time)).variables.get(name)
        return steps[-1].load() if steps else None

    last = at(max(names))
    variables = {
        name: [Step(time, partial(load, name, time)) for time in sorted(names)]
        for name in last.variables
    }
    return replace(last, variables=variables)


def _joined(paths: list[Path], readers: dict[str, Callable[[Path], Contents]]) -> Contents:
    pieces = []
    for path in paths:
        if path.suffix.lower() not in readers:
            raise InputError(f"it lists {path.name}, but can list only {', '.join(readers)}")
        try:
            with suppress(vtu.EmptyGridError):  # a rank that had no cells
                pieces.append(readers[path.suffix.lower()](path))
        except (InputError, ValueError, SyntaxError) as error:
            raise InputError(f"its piece {path} cannot be read: {error}") from error
    if not pieces:
        raise vtu.EmptyGridError("it lists no piece with cells")
    return join_pieces(pieces)


READERS = _SINGLE | {".vtu": _read_vtu, ".pvtu": _read_pvtu, ".pvd": _read_pvd}
