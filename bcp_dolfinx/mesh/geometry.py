"""From a problem's [mesh] table to its coarse mesh, with the true shape and the symmetry."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.curved import CurvedFacets
from bcp_dolfinx.mesh.mapping import gauss
from bcp_dolfinx.mesh.simplex import SimplexMesh, show_point
from bcp_dolfinx.mesh.sources import given_mesh
from bcp_dolfinx.mesh.topology import count_facets
from bcp_dolfinx.problem import Problem
from bcp_dolfinx.runtime.grid import Ranks

ADAPTED = ", adapted"
"""Ends the `origin` of such a mesh."""
_ON_THE_AXIS = 1e-9  # of the mesh's size
_PERIODIC_NOTICE = "The script makes some sides periodic. To join them, set mesh.periodic."


def problem_mesh(problem: Problem, ranks: Ranks, kept: Path | None = None) -> SimplexMesh:
    """The mesh before `mesh.refine`, on every rank.

    If the file `kept` holds one that was made from the same shape or mesh, that is taken instead.
    """
    spec = problem.mesh
    if spec.is_shape or spec.is_cad:
        mesh = ranks.from_root(lambda: _from_gmsh(problem, kept))
    else:
        if spec.file is not None and spec.file.suffix.lower() == ".bcp":
            given = ranks.from_root(lambda: _from_a_folder(problem))
        else:
            given = given_mesh(problem, ranks)
            given = ranks.from_root(lambda: _with_shape(given)) if spec.curved else given
        with ranks.watch.together():
            given = _with_symmetry(problem, given)
        mesh = ranks.from_root(lambda: _kept(problem, kept, lambda: origin_of(given))) or given
    with ranks.watch.together():
        return _with_symmetry(problem, mesh)


def origin_of(mesh: SimplexMesh) -> str:
    """A digest of the shape, or else of the mesh, from which this one comes."""
    if mesh.origin:
        return mesh.origin.removesuffix(ADAPTED)
    arrays = [mesh.points, mesh.cells, *mesh.parts.values(), *mesh.regions.values()]
    names = repr([list(mesh.parts), list(mesh.regions), mesh.curved is None]).encode()
    return hashlib.sha256(b"".join([names, *map(np.ndarray.tobytes, arrays)])).hexdigest()[:16]


def true_shape(mesh: SimplexMesh) -> CurvedFacets | None:
    """Of a mesh from a file: by its mid-edge nodes, or else by a fit."""
    from bcp_dolfinx.mesh.fitting import fitted

    if (bulges := mesh.listed_bulges) is None:
        return fitted(mesh)
    facets = count_facets(mesh.cells[bulges.on(mesh.cells).any(axis=(1, 2))])[0]
    return CurvedFacets.of_edges(bulges, mesh.points, facets)


def _with_shape(mesh: SimplexMesh) -> SimplexMesh:
    from bcp_dolfinx.mesh.formats.contents import CORNERS_ONLY

    notices = tuple(text for text in mesh.notices if text != CORNERS_ONLY)
    return replace(mesh, curved=true_shape(mesh), notices=notices)


def _from_gmsh(problem: Problem, kept: Path | None) -> SimplexMesh:
    from bcp_dolfinx.mesh.cad import meshed, recipe_of

    recipe, spec = recipe_of(problem), problem.mesh
    origin = recipe.digest + ("" if spec.is_curved else ", straight")
    if (mesh := _kept(problem, kept, lambda: origin)) is not None:
        return mesh
    mesh = meshed(problem, recipe)
    notices = mesh.notices + (_PERIODIC_NOTICE,) * (mesh.periodic_hint and not spec.periodic)
    curved = mesh.curved if spec.is_curved else None
    return replace(mesh, origin=origin, notices=notices, curved=curved)


def _from_a_folder(problem: Problem) -> SimplexMesh:
    from bcp_dolfinx.mesh.kept import read_kept
    from bcp_dolfinx.mesh.read import blaming

    spec = problem.mesh
    assert spec.file is not None
    with blaming(spec.file, "mesh.file: "):
        if spec.scale != 1 or spec.boundary_file is not None:
            raise InputError("a result's mesh takes neither scale nor boundary_file")
        mesh = replace(read_kept(spec.file), origin="")
    if spec.curved is False:
        mesh = replace(mesh, curved=None)
    elif spec.curved and mesh.curved is None:
        mesh = _with_shape(mesh)
    return replace(mesh, origin=origin_of(mesh))  # the run may be about to overwrite the file


def _kept(problem: Problem, path: Path | None, origin: Callable[[], str]) -> SimplexMesh | None:
    if path is None or not path.exists():
        return None
    from bcp_dolfinx.mesh.kept import read_kept
    from bcp_dolfinx.mesh.read import blaming

    with blaming(path):
        mesh = read_kept(path)
    # An adapted mesh has had its uniform refinements already.
    wanted = mesh.origin if problem.mesh.refine else mesh.origin.removesuffix(ADAPTED)
    return mesh if wanted == origin() else None


def _with_symmetry(problem: Problem, mesh: SimplexMesh) -> SimplexMesh:
    if not problem.mesh.axisymmetric:
        return replace(mesh, degree=problem.mesh.degree)
    if mesh.dimension != 2:
        raise InputError("mesh.axisymmetric: needs a 2D mesh, whose x is the radius and y the axis")
    if "x" in problem.mesh.periodic:
        raise InputError("mesh.periodic: with mesh.axisymmetric, x is the radius and cannot repeat")
    if problem.control.kind == "uniform":
        raise InputError(
            'control.kind: a "uniform" flow along the radius has a divergence. With '
            'mesh.axisymmetric, use "field", or an actuator with the velocity [0, 1]'
        )
    points, noise = mesh.points.copy(), _ON_THE_AXIS * np.ptp(mesh.points, axis=0).max()
    points[np.abs(points[:, 0]) <= noise, 0] = 0
    places = [points, *([] if mesh.curved is None else mesh.curved.at(gauss(1, 9)[0]))]
    if (nearest := (found := np.concatenate(places))[found[:, 0].argmin()])[0] < -noise:
        raise InputError(
            f"mesh.axisymmetric: the mesh crosses the axis, and reaches {show_point(nearest)}. "
            "x is the radius, so mesh only the half with x ≥ 0"
        )
    return replace(mesh, points=points, degree=problem.mesh.degree, axisymmetric=True)
