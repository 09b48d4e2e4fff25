"""Files in, checked meshes out."""

import lzma
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.assemble import assemble_mesh, cell_dimension
from bcp_dolfinx.mesh.boundary_file import with_facets
from bcp_dolfinx.mesh.formats import (
    abaqus,
    comsol,
    dolfin_xml,
    fluent,
    freefem,
    gmsh,
    ideas,
    library,
    med,
    medit,
    nastran,
    netcdf,
    skfem,
    su2,
    table,
    vtk_blocks,
    vtk_collections,
    xdmf,
)
from bcp_dolfinx.mesh.formats.contents import Contents
from bcp_dolfinx.mesh.simplex import SimplexMesh


def _read_msh(path: Path) -> Contents:
    return next((f.read for f in (freefem, fluent) if f.recognises(path)), gmsh.read)(path)


_READERS: dict[str, Callable[[Path], Contents]] = {
    ".msh": _read_msh,
    **dict.fromkeys([".xdmf", ".xmf"], xdmf.read),
    **vtk_collections.READERS,
    **dict.fromkeys([".xml", ".xml.gz"], dolfin_xml.read),
    ".inp": abaqus.read,
    **dict.fromkeys([".mesh", ".meshb"], medit.read),
    **dict.fromkeys([".med", ".rmed"], med.read),
    **dict.fromkeys([".e", ".exo", ".ex2", ".g", ".gen"], partial(library.read_vtk, "exodus")),
    ".vtm": partial(vtk_blocks.read, "blocks"),
    ".foam": partial(vtk_blocks.read, "foam"),
    ".cas": fluent.read,
    **dict.fromkeys([".cas.h5", ".msh.h5"], fluent.read_hdf5),
    ".mphtxt": comsol.read,
    **dict.fromkeys([".bdf", ".nas"], nastran.read),
    ".unv": ideas.read,
    ".su2": su2.read,
    **dict.fromkeys([".nc", ".nc4"], netcdf.read),
    ".txt": lambda path: comsol.read(path) if comsol.recognises(path) else table.read(path),
    **dict.fromkeys([".csv", ".tsv", ".dat", ".vec"], table.read),
}
_GEOMETRY = (".geo", ".step", ".stp", ".iges", ".igs", ".brep", ".stl", ".dxf")
_ADVICE = {
    **dict.fromkeys(_GEOMETRY, "This describes a shape: mesh it first, as with `gmsh -2` or `-3`"),
    **dict.fromkeys([".h5", ".hdf5"], "Name the .xdmf file that goes with it"),
    ".dat.h5": "Name the .cas.h5 file that goes with it",
    **dict.fromkeys([".mph", ".mphbin"], "Have COMSOL export the mesh as .mphtxt, or data as text"),
    ".gz": "Unpack it first",
    **dict.fromkeys([".vc7", ".im7"], "Have DaVis export the vectors as text"),
    **dict.fromkeys([".xlsx", ".xls", ".ods"], "Save the sheet as CSV"),
    **dict.fromkeys([".png", ".jpg", ".jpeg", ".tif", ".tiff"], "A picture is given as `image`"),
}

# What the parsers run into when a file is not what it claims to be. XML errors are SyntaxErrors.
_SIGNS_OF_DAMAGE = (
    *(ValueError, TypeError, LookupError, ArithmeticError, SyntaxError, EOFError, RecursionError),
    *(zlib.error, lzma.LZMAError),
)


def read_mesh(
    path: str | Path, boundary_file: str | Path | None = None, scale: float = 1
) -> SimplexMesh:
    """The mesh in a file, with its coordinates times `scale`. An error names the key at fault."""
    with blaming(path, "mesh.file: "):
        contents = skfem.with_groups(read_contents(Path(path)))
        if contents.variables and not contents.blocks:
            raise InputError("it holds points but no cells, so it can give data but not a mesh")
        cell_dimension(contents.points, contents.blocks)
    if boundary_file is not None:
        with blaming(boundary_file, "mesh.boundary_file: "):
            if _suffix(Path(boundary_file)).startswith(".xml"):
                tagged = dolfin_xml.read_tags(Path(boundary_file), contents)
            else:
                tagged = read_contents(Path(boundary_file))
            contents = with_facets(contents, tagged)
    with blaming(path, "mesh.file: "):
        return assemble_mesh(replace(contents, points=scale * contents.points))


def read_contents(path: Path) -> Contents:
    suffix = _suffix(path)
    if suffix not in _READERS:
        advice = _ADVICE.get(suffix, "meshio, Gmsh or ParaView may convert it")
        raise InputError(f"the name must end in one of {', '.join(_READERS)}. {advice}")
    with path.open("rb") as file:
        start = file.read(64)
    if not start and suffix != ".foam":  # which only marks its folder
        raise InputError("the file is empty")
    if start.startswith(b"version https://git-lfs"):
        raise InputError("it is a Git LFS pointer and not the file itself: run `git lfs pull`")
    return _READERS[suffix](path)


def _suffix(path: Path) -> str:
    double = "".join(path.suffixes[-2:]).lower()
    return double if double in _READERS or double in _ADVICE else path.suffix.lower()


@contextmanager
def blaming(path: str | Path, key: str = "") -> Iterator[None]:
    """Turn whatever goes wrong into one InputError that names the file."""
    try:
        with np.errstate(all="ignore"):  # garbage overflows before it is found out
            yield
    except InputError as error:
        raise InputError(f"{key}{path}: {error}") from error
    except OSError as error:
        raise InputError(f"{key}cannot read {path}: {error.strerror or error}") from error
    except MemoryError as error:
        raise InputError(
            f"{key}{path}: the file is damaged, or too large for the memory"
        ) from error
    except _SIGNS_OF_DAMAGE as error:
        detail = "a required entry is missing" if isinstance(error, LookupError) else error
        raise InputError(
            f"{key}{path}: the file is damaged or incomplete ({detail}). Save or copy it again"
        ) from error
