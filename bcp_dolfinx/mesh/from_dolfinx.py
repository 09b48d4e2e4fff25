"""Whole copies, on every rank, of a user's distributed DOLFINx mesh or Function.

Vertices and cells are put in the order of their coordinates, which no partition changes.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.assemble import assemble_mesh
from bcp_dolfinx.mesh.formats.contents import GROUP, Block, Contents
from bcp_dolfinx.mesh.sampling import CellSearch
from bcp_dolfinx.mesh.shapes import SHAPES, SIMPLICES
from bcp_dolfinx.mesh.simplex import SimplexMesh
from bcp_dolfinx.mesh.topology import vertex_set_keys


def gather_mesh(
    mesh: dolfinx.mesh.Mesh,
    facet_tags: dolfinx.mesh.MeshTags | None = None,
    names: Mapping[str, int] | None = None,
    cell_tags: dolfinx.mesh.MeshTags | None = None,
) -> SimplexMesh:
    """The mesh with its tagged facets and cells, which `names` may name by number. Collective."""
    dimension = _dimension(mesh)
    points, renumber = _gather_points(mesh)
    cells = _gather_block(mesh, dimension, _owned_cells(mesh), renumber)
    if cells.kind in SIMPLICES:
        cells.corners.sort(axis=1)
    blocks = [cells.rows(np.argsort(vertex_set_keys(cells.corners)))]

    numbers: dict[int, list[int]] = {}  # by dimension
    for what, tags, own in (("facet", facet_tags, dimension - 1), ("cell", cell_tags, dimension)):
        if tags is None:
            continue
        if tags.dim != own:
            raise InputError(f"the {what} tags mark entities of dimension {tags.dim}, not {own}")
        if tags.topology.index_map(dimension) is not mesh.topology.index_map(dimension):
            raise InputError(f"the {what} tags belong to another mesh")
        values = _gather(mesh.comm, tags.values)
        blocks.append(
            replace(_gather_block(mesh, own, tags.indices, renumber), tags={GROUP: values})
        )
        numbers[own] = np.unique(values).tolist()

    group_names = []
    for name, number in (names or {}).items():
        if not (owners := [own for own, used in numbers.items() if number in used]):
            what = "facet" if cell_tags is None else "facet or cell"
            known = ", ".join(map(str, sorted(set().union(*numbers.values())))) or "none"
            raise InputError(f"no {what} has the tag {number} of {name!r}. The tags are: {known}")
        group_names += [(own, number, name) for own in owners]
    return assemble_mesh(Contents(points, blocks, group_names))


def gather_function(
    function: dolfinx.fem.Function, vector: bool = False
) -> Callable[[Floats, int], Floats]:
    """A Function as a map from (n, d) points and a component to values, exact on straight cells.

    This call is collective, and takes the Function's present values. The map is not collective.
    """
    mesh, element = function.function_space.mesh, function.function_space.ufl_element()
    shape, dimension = function.ufl_shape, _dimension(mesh)
    if shape not in (((2,), (3,)) if vector else ((),)):
        wanted = "a vector" if vector else "a scalar"
        raise InputError(f"a Function must be {wanted}, but this has shape {shape}")
    if element.is_quadrature:
        raise InputError("a Function on a quadrature element has no values between its points")

    # Every element fits in a discontinuous Lagrange one, whose basis needs no mapping.
    space = dolfinx.fem.functionspace(mesh, ("DG", element.embedded_superdegree, shape or None))
    source, broken = function.copy(), dolfinx.fem.Function(space, dtype=function.dtype)
    source.x.scatter_forward()
    broken.interpolate(source)
    basis = space.element.basix_element
    owned = _owned_cells(mesh)
    values = broken.x.array.reshape(-1, *(shape or (1,)))
    coefficients = _gather(mesh.comm, values[space.dofmap.list[owned]])

    points, renumber = _gather_points(mesh)
    cells = _gather_block(mesh, dimension, owned, renumber)
    order = np.argsort(vertex_set_keys(cells.corners))
    cells, coefficients = cells.rows(order), coefficients[order]
    search = CellSearch(points, [cells])

    def evaluate(targets: Floats, component: int = 0) -> Floats:
        if component >= coefficients.shape[2] or not len(targets):
            return np.zeros(len(targets))
        ((_, cell, places, _),) = search.find(targets, "the Function")
        reference = np.ascontiguousarray(search.reference(cells, cell, places), dtype=basis.dtype)
        own = coefficients[cell, :, component]
        return np.vecdot(basis.tabulate(0, reference)[0, :, :, 0], own, dtype=float)

    return evaluate


def _dimension(mesh: dolfinx.mesh.Mesh) -> int:
    kind = mesh.topology.cell_type.name
    if kind not in ("triangle", "tetrahedron", "quadrilateral", "hexahedron"):
        raise InputError(
            f"the mesh has {kind} cells, not triangles, quadrilaterals, tetrahedra or hexahedra"
        )
    return mesh.topology.dim


def _owned_cells(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)


def _gather(comm: MPI.Comm, rows: np.ndarray) -> np.ndarray:
    return np.concatenate(comm.allgather(rows))


def _gather_points(mesh: dolfinx.mesh.Mesh) -> tuple[Floats, Indices]:
    """All nodes in order, and the place among them of each of this rank's nodes."""
    geometry, nodes = mesh.geometry, mesh.geometry.index_map()
    points = _gather(mesh.comm, geometry.x[: nodes.size_local, : geometry.dim])
    tie_break = _gather(mesh.comm, geometry.input_global_indices[: nodes.size_local])
    order = np.lexsort((tie_break, *points.T))
    global_numbers = np.concatenate([np.arange(*nodes.local_range), nodes.ghosts])
    return points[order].astype(np.float64), np.argsort(order)[global_numbers]


def _gather_block(
    mesh: dolfinx.mesh.Mesh, dimension: int, entities: np.ndarray, renumber: Indices
) -> Block:
    """The given cells or facets of every rank."""
    mesh.topology.create_connectivity(dimension, mesh.topology.dim)
    mesh.topology.create_connectivity(mesh.topology.dim, dimension)
    nodes = renumber[dolfinx.mesh.entities_to_geometry(mesh, dimension, entities)]
    name = mesh.topology.entity_types[dimension][0].name
    kind, shape = next(entry for entry in SHAPES.items() if entry[1].basix_name == name)
    nodes[:, : shape.corners] = nodes[:, shape.basix_order]
    return Block(kind, _gather(mesh.comm, nodes))
