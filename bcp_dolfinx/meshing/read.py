"""Mesh files in, checked meshes out."""

import lzma
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.meshing.assemble import assemble_mesh
from bcp_dolfinx.meshing.formats import gmsh, vtu, xdmf
from bcp_dolfinx.meshing.formats.contents import Contents
from bcp_dolfinx.meshing.simplex import SimplexMesh

_PARSERS = {".msh": gmsh.read, ".xdmf": xdmf.read, ".xmf": xdmf.read, ".vtu": vtu.read}

# What the parsers run into when a file is not what it claims to be. XML errors are SyntaxErrors.
_SIGNS_OF_DAMAGE = (
    *(ValueError, TypeError, LookupError, ArithmeticError, SyntaxError),
    *(zlib.error, lzma.LZMAError),
)


def read_mesh(path: str | Path) -> SimplexMesh:
    """The mesh of triangles or tetrahedra in a .msh, .xdmf, .xmf or .vtu file."""
    with _blaming(path):
        return assemble_mesh(_parse(Path(path)))[0]


def read_point_data(path: str | Path, name: str) -> tuple[SimplexMesh, Floats]:
    """The mesh in a file, and the values of the named scalar field at its vertices."""
    with _blaming(path):
        contents = _parse(Path(path))
        fields = contents.point_data
        similar = [key for key in fields if key.casefold() == name.casefold()]
        if name not in fields and len(similar) != 1:
            known = f"Its point data are: {', '.join(fields)}" if fields else "It has none at all"
            raise InputError(f"it has no point data {name!r}. {known}")
        values = fields[name if name in fields else similar[0]]().astype(np.float64)
        if values.size != len(contents.points):
            raise InputError(
                f"{name!r} is not a scalar: it has {values.size} values "
                f"for {len(contents.points)} points"
            )
        mesh, sources = assemble_mesh(contents)
        return mesh, values.ravel()[sources]


def _parse(path: Path) -> Contents:
    if path.suffix.lower() not in _PARSERS:
        raise InputError(f"a mesh file must end in one of {', '.join(_PARSERS)}")
    return _PARSERS[path.suffix.lower()](path)


@contextmanager
def _blaming(path: str | Path) -> Iterator[None]:
    """Turn whatever goes wrong into one InputError that names the file."""
    try:
        with np.errstate(all="ignore"):  # garbage overflows before it is found out
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except _SIGNS_OF_DAMAGE as error:
        detail = "a required entry is missing" if isinstance(error, LookupError) else error
        raise InputError(f"{path}: the file is damaged or incomplete ({detail})") from error
