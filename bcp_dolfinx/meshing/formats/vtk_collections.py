"""VTK's files that list other files: the pieces in a .pvtu, and the steps in a .pvd."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path, PureWindowsPath

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.meshing.formats import library, vtu
from bcp_dolfinx.meshing.formats.contents import (
    Contents,
    Snapshot,
    Step,
    find_companion,
    join_pieces,
    parse_xml,
)
from bcp_dolfinx.meshing.formats.vtk_cells import ONE_PIECE

_SINGLE: dict[str, Callable[[Path], Contents]] = {
    ".vtu": vtu.read,
    ".vtk": partial(library.read_vtk, "legacy"),
    **dict.fromkeys([".vtp", ".vts", ".vtr", ".vti"], partial(library.read_vtk, "xml")),
    ".vtkhdf": partial(library.read_vtk, "hdf"),
}


def _read_vtu(path: Path) -> Contents:
    """A .vtu that the user has named, which an index nearby may show to be only a piece."""
    contents = vtu.read(path)
    # Writers name a piece after its index, and keep it beside that or in a folder below.
    stems = {path.stem[:end] for end in range(1, len(path.stem))} | {path.resolve().parent.name}
    stems |= {path.stem.replace(f"_p{n}_", end) for n in _piece_numbers(path) for end in ("", "_")}
    for folder in path.resolve().parents[:2]:
        for index in (folder / f"{stem}.pvtu" for stem in sorted(stems)):
            with suppress(OSError, SyntaxError, ValueError, LookupError):
                names = [PureWindowsPath(name).name for name in _sources(index)]
                if len(names) > 1 and path.name in names:
                    doubt = ONE_PIECE.format(f", in {len(names)} pieces", index)
                    return replace(contents, doubts=(doubt,))
    return contents


def _piece_numbers(path: Path) -> list[str]:
    """FEniCS and DOLFINx put the piece in the middle: u_p3_000001.vtu is in u000001.pvtu."""
    return [word[1:] for word in path.stem.split("_") if word[:1] == "p" and word[1:].isdecimal()]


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
