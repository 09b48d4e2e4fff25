"""Discs, holes and CAD files, which Gmsh meshes in a child process."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bcp_dolfinx.arrays import Floats
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.assemble import assemble_mesh, spanned_axes
from bcp_dolfinx.mesh.curved import CurvedFacets
from bcp_dolfinx.mesh.fitting import fitted
from bcp_dolfinx.mesh.formats.contents import GROUP, Block, Contents
from bcp_dolfinx.mesh.geo_script import checked_script
from bcp_dolfinx.mesh.read import blaming
from bcp_dolfinx.mesh.simplex import SimplexMesh
from bcp_dolfinx.mesh.topology import count_facets, find, find_rows
from bcp_dolfinx.problem import Problem
from bcp_dolfinx.runtime.worker import WorkerError, run_worker

RIM = "rim"
_MOST_CELLS = 5e7


@dataclass(frozen=True)
class Recipe:
    """All that decides a mesh. Gmsh's coordinates are multiplied by `scale`, then shifted."""

    digest: str
    arguments: tuple[Any, ...] = field(compare=False)
    scale: float = 1.0
    origin: tuple[float, ...] = (0.0, 0.0)


def recipe_of(problem: Problem) -> Recipe:
    """For a disc, for holes, or for a CAD file, which is checked here but not yet meshed."""
    spec = problem.mesh
    if spec.file is None:
        return _of_shape(problem)
    with blaming(spec.file, "mesh.file: "):
        size = spec.size and spec.size / spec.scale
        if spec.file.suffix.lower() == ".geo":
            script = checked_script(spec.file)
            task, source, files = "script", script.text, script.shapes
        else:
            task, source, files = "solid", str(spec.file), [spec.file]
        text = source
        for path in files:  # files count by content, so that they may be moved
            text = text.replace(str(path), hashlib.sha256(path.read_bytes()).hexdigest())
    return Recipe(_digest(text, size, spec.scale), (task, source, size), spec.scale)


def meshed(problem: Problem, recipe: Recipe) -> SimplexMesh:
    """The mesh with its true shape. An error names the key at fault."""
    spec = problem.mesh
    if spec.file is not None:
        with blaming(spec.file, "mesh.file: "):
            mesh = _meshed(recipe)
        return mesh if spec.file.suffix.lower() == ".geo" else _without_numbers(mesh)
    try:
        mesh = _meshed(recipe)
    except InputError as error:
        raise InputError(f"mesh.{'holes' if spec.holes else 'disc'}: {error}") from error
    for index, hole in enumerate(spec.holes):
        if hole.name not in mesh.parts:
            raise InputError(
                f"mesh.holes.{index}: {hole.name!r} cuts nothing out, since it lies outside the "
                "domain or within another hole"
            )
    return _without_numbers(mesh)


def _without_numbers(mesh: SimplexMesh) -> SimplexMesh:
    """For groups that the user has not numbered."""
    parts, regions = (
        {name: rows for name, rows in groups.items() if not name.isdecimal()}
        for groups in (mesh.parts, mesh.regions)
    )
    return replace(mesh, parts=parts, regions=regions)


def _of_shape(problem: Problem) -> Recipe:
    """Drawn at a size of one, since the tolerances of Gmsh's kernel are absolute."""
    spec = problem.mesh
    assert spec.size is not None
    outline: object
    if spec.disc is not None:
        origin, scale = np.array(spec.disc.centre), spec.disc.radius
        outline, area = (RIM, 0.0, 0.0, 1.0), np.pi * scale**2
    else:
        origin, high = np.array(spec.rectangle)
        scale, area = float((high - origin).max()), np.prod(high - origin)
        outline = ((high - origin) / scale).tolist()
    if (cells := 4 / np.sqrt(3) * area / spec.size / spec.size) > _MOST_CELLS:
        raise InputError(f"mesh.size: {spec.size:g} would make about {cells:.1g} cells. Raise it")
    holes = [
        (hole.name, *((hole.centre - origin) / scale).tolist(), hole.radius / scale)
        for hole in spec.holes
    ]
    arguments = "shape", outline, holes, spec.size / scale
    shift = tuple(origin.tolist())
    return Recipe(_digest(arguments, scale, shift), arguments, scale, shift)


def _digest(*values: object) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:16]


@lru_cache(maxsize=1)  # a study plans the same mesh many times
def _meshed(recipe: Recipe) -> SimplexMesh:
    try:
        listing = run_worker(Path(__file__).with_name("cad_worker.py"), "mesh", *recipe.arguments)
    except WorkerError as error:
        raise InputError(f"Gmsh cannot mesh it: {error}") from error
    if "missing" in listing:
        raise InputError(
            f"meshing it needs Gmsh, which cannot be loaded ({listing['missing']}). Install it "
            "with `pip install gmsh` or `conda install python-gmsh`, or give a mesh in mesh.file"
        )
    shift, tags = np.array([*recipe.origin, 0.0]), listing["tags"].astype(np.int64)
    points = recipe.scale * listing["points"] + shift
    blocks = [
        Block(kind, find(rows.astype(np.int64), tags), {GROUP: np.full(len(rows), n)} if n else {})
        for kind, rows, n in listing["blocks"]
    ]
    mesh = assemble_mesh(Contents(points, blocks, listing["names"], periodic=listing["periodic"]))
    if listing["facets"] is None:
        return replace(mesh, curved=fitted(mesh))
    reference, places = listing["facets"]
    used = np.concatenate([block.nodes.ravel() for block in blocks])
    places = (recipe.scale * places + shift)[..., spanned_axes(points[used], mesh.dimension, [])]
    at = np.c_[1 - reference.sum(axis=1), reference]
    return replace(mesh, curved=_on_facets(mesh, at, places))


def _on_facets(mesh: SimplexMesh, at: Floats, places: Floats) -> CurvedFacets | None:
    """Finds the mesh's facets by their corners. Those on the two sides of a slit share places."""
    from scipy.spatial import KDTree

    d = mesh.dimension
    corners, twins = np.unique(places[:, :d].reshape(-1, d), axis=0, return_inverse=True)
    gaps, nearest = KDTree(corners).query(mesh.points)
    corner_of = np.where(gaps <= 1e-12 * np.abs(mesh.points).max(), nearest, -1)
    facets = count_facets(mesh.cells[(corner_of[mesh.cells] >= 0).sum(axis=1) >= d])[0]
    rows = find_rows(corner_of[facets], twins := twins.reshape(-1, d))
    facets, rows = facets[rows >= 0], rows[rows >= 0]
    order = (twins[rows, :, None] == corner_of[facets][:, None]).argmax(axis=2)
    return CurvedFacets.through(np.take_along_axis(facets, order, axis=1), at, places[rows])
