"""Whole copies, on every rank, of a user's distributed DOLFINx mesh or Function.

Vertices and cells are put in the order of their coordinates, which no partition changes.
"""

from collections.abc import Callable, Mapping

from mpi4py import MPI

import dolfinx
import numpy as np

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.meshing.assemble import assemble_mesh, flatten
from bcp_dolfinx.meshing.formats.contents import GROUP, SIMPLICES, Block, Contents
from bcp_dolfinx.meshing.sampling import locate_covered
from bcp_dolfinx.meshing.simplex import SimplexMesh
from bcp_dolfinx.meshing.topology import vertex_set_keys


def gather_mesh(
    mesh: dolfinx.mesh.Mesh,
    facet_tags: dolfinx.mesh.MeshTags | None = None,
    names: Mapping[str, int] | None = None,
    cell_tags: dolfinx.mesh.MeshTags | None = None,
) -> SimplexMesh:
    """The mesh with its tagged facets and cells, which `names` may name by number. Collective."""
    dimension = _simplex_dimension(mesh)
    points, renumber = _gather_points(mesh)
    cells = _gather_nodes(mesh, dimension, _owned_cells(mesh), renumber)
    cells[:, : dimension + 1].sort(axis=1)
    blocks = [Block(SIMPLICES[dimension], cells[_cell_order(cells, dimension)])]

    numbers: dict[int, list[int]] = {}  # by dimension
    for what, tags, own in (("facet", facet_tags, dimension - 1), ("cell", cell_tags, dimension)):
        if tags is None:
            continue
        if tags.dim != own:
            raise InputError(f"the {what} tags mark entities of dimension {tags.dim}, not {own}")
        if tags.topology.index_map(dimension) is not mesh.topology.index_map(dimension):
            raise InputError(f"the {what} tags belong to another mesh")
        nodes = _gather_nodes(mesh, own, tags.indices, renumber)
        values = _gather(mesh.comm, tags.values)
        blocks.append(Block(SIMPLICES[own], nodes, {GROUP: values}))
        numbers[own] = np.unique(values).tolist()

    group_names = []
    for name, number in (names or {}).items():
        if not (owners := [own for own, used in numbers.items() if number in used]):
            what = "facet" if cell_tags is None else "facet or cell"
            known = ", ".join(map(str, sorted(set().union(*numbers.values())))) or "none"
            raise InputError(f"no {what} has the tag {number} of {name!r}. The tags are: {known}")
        group_names += [(own, number, name) for own in owners]
    return assemble_mesh(Contents(points, blocks, group_names))[0]


def gather_function(function: dolfinx.fem.Function) -> Callable[[Floats], Floats]:
    """A scalar Function as a map from (n, d) points to values, exact on straight cells.

    This call is collective, and takes the Function's present values. The map is not collective.
    """
    mesh, element = function.function_space.mesh, function.function_space.ufl_element()
    dimension = _simplex_dimension(mesh)
    if function.ufl_shape:
        raise InputError(f"a Function must be a scalar, but this has shape {function.ufl_shape}")
    if element.is_quadrature:
        raise InputError("a Function on a quadrature element has no values between its points")

    # Every scalar element fits in a discontinuous Lagrange one, whose basis needs no mapping.
    space = dolfinx.fem.functionspace(mesh, ("DG", element.embedded_superdegree))
    source, broken = function.copy(), dolfinx.fem.Function(space, dtype=function.dtype)
    source.x.scatter_forward()
    broken.interpolate(source)
    basis = space.element.basix_element
    owned = _owned_cells(mesh)
    coefficients = _gather(mesh.comm, broken.x.array[space.dofmap.list[owned]])

    points, renumber = _gather_points(mesh)
    if points.shape[1] > dimension:
        points = flatten(points, notices=[])
    cells = _gather_nodes(mesh, dimension, owned, renumber)[:, : dimension + 1]
    order = _cell_order(cells, dimension)
    cells, coefficients = cells[order], coefficients[order]

    def evaluate(targets: Floats) -> Floats:
        cell, weights, _ = locate_covered(points, cells, targets, "the Function")
        reference = np.ascontiguousarray(weights[:, 1:], dtype=basis.dtype)
        return np.vecdot(basis.tabulate(0, reference)[0, :, :, 0], coefficients[cell], dtype=float)

    return evaluate


def _simplex_dimension(mesh: dolfinx.mesh.Mesh) -> int:
    kind = mesh.topology.cell_type.name
    if kind not in ("triangle", "tetrahedron"):
        raise InputError(f"the mesh has {kind} cells. Only triangles or tetrahedra are supported")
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


def _gather_nodes(
    mesh: dolfinx.mesh.Mesh, dimension: int, entities: np.ndarray, renumber: Indices
) -> Indices:
    """A row of nodes, corners first, for the given entities of every rank."""
    mesh.topology.create_connectivity(dimension, mesh.topology.dim)
    mesh.topology.create_connectivity(mesh.topology.dim, dimension)
    return _gather(
        mesh.comm, renumber[dolfinx.mesh.entities_to_geometry(mesh, dimension, entities)]
    )


def _cell_order(cells: Indices, dimension: int) -> Indices:
    return np.argsort(vertex_set_keys(cells[:, : dimension + 1]))
