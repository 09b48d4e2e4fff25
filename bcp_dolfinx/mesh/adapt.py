"""Local refinement, by DOLFINx's bisection after Plaza and Carey, with parts and shape kept."""

from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np

from bcp_dolfinx.arrays import Floats, Indices, Mask
from bcp_dolfinx.mesh.distributed import dolfinx_mesh
from bcp_dolfinx.mesh.geometry import ADAPTED, origin_of
from bcp_dolfinx.mesh.mapping import Simplices
from bcp_dolfinx.mesh.periodic import match_sides
from bcp_dolfinx.mesh.refine import Numbering
from bcp_dolfinx.mesh.simplex import SimplexMesh
from bcp_dolfinx.mesh.topology import count_facets, find_rows


def adapted(mesh: SimplexMesh, halvings: Indices, periodic: tuple[str, ...] = ()) -> SimplexMesh:
    """With each cell's edges halved up to so many times, and others cut as conformity needs.

    After the first time, only the cells are halved that touch a vertex or an edge round which most
    cells ask for it. That grades the mesh towards a corner, or towards the wall behind a layer.
    """
    mesh = replace(mesh, origin=origin_of(mesh) + ADAPTED, listed_bulges=None)
    corners, marked = mesh.cells.ravel(), halvings > 0
    asked = np.bincount(corners, halvings.repeat(mesh.dimension + 1)) / np.bincount(corners)
    for done in range(1, halvings.max() + 1):
        if marked.any():
            mesh, ends = _refined(mesh, marked, periodic)
            asked = asked[ends].min(axis=1)
            marked = (asked[mesh.cells] > done + 0.55).any(axis=1)
    return mesh


def _refined(
    mesh: SimplexMesh, marked: Mask, periodic: tuple[str, ...]
) -> tuple[SimplexMesh, Indices]:
    """The new mesh, and for each of its vertices the two old ones between which it lies."""
    numbering = Numbering(mesh.points, mesh.cells, mesh.bulges)
    twins, bisection = match_sides(mesh, numbering, periodic)[0], _Bisection(mesh, numbering)
    everything, cut = np.arange(numbering.count), numbering.family_of(mesh.cells[marked])
    while True:  # until what is cut on one periodic side is cut on the other
        cells, parents = bisection(cut)
        used = np.unique(cells)
        cut = everything[np.isin(twins.original_of(everything), twins.original_of(used))]
        if len(cut) == len(used):
            break
    facets, counts = count_facets(cells)
    boundary, curved = facets[counts == 1], mesh.curved
    if curved is not None:
        sides, corners = _within(facets, curved.facets, numbering)
        bent = sides >= 0
        curved = curved.pieces(sides[bent], np.searchsorted(used, facets[bent]), corners[bent])
    sides = _within(boundary, mesh.boundary, numbering)[0]
    finer = replace(
        mesh,
        points=numbering.points_of(used),
        cells=np.searchsorted(used, cells),
        boundary=np.searchsorted(used, boundary),
        parts={name: np.flatnonzero(np.isin(sides, rows)) for name, rows in mesh.parts.items()},
        regions={key: np.flatnonzero(np.isin(parents, rows)) for key, rows in mesh.regions.items()},
        curved=curved,
    )
    return finer, numbering.ends_of(used)


class _Bisection:
    """Vertices and edges go by the numbers that uniform refinement gives vertices and midpoints."""

    def __init__(self, mesh: SimplexMesh, numbering: Numbering) -> None:
        self._mesh, self._numbering = mesh, numbering
        self._theirs = theirs = dolfinx_mesh(MPI.COMM_SELF, mesh.points, mesh.cells)
        theirs.topology.create_connectivity(1, mesh.dimension)
        edges = np.arange(theirs.topology.index_map(1).size_local, dtype=np.int32)
        nodes = dolfinx.mesh.entities_to_geometry(theirs, 1, edges)
        self._edges = numbering.midpoint_of(*theirs.geometry.input_global_indices[nodes].T)

    def __call__(self, edges: Indices) -> tuple[Indices, Indices]:
        """The cells once these edges are cut, in the order of their parents, and those parents."""
        mesh, d = self._mesh, self._mesh.dimension
        marked = np.flatnonzero(np.isin(self._edges, edges)).astype(np.int32)
        option = dolfinx.mesh.RefinementOption.parent_cell
        finer, parents, _ = dolfinx.mesh.refine(self._theirs, marked, option=option)
        parents = parents[finer.topology.original_cell_index]  # they come in the order of making
        parents = np.asarray(self._theirs.topology.original_cell_index)[parents]
        corners = mesh.cells[parents].repeat(d + 1, axis=0)
        places = finer.geometry.x[finer.geometry.dofmaps[0], :d].reshape(-1, d)
        is_end = Simplices(mesh.points[corners]).coordinates(places) > 0.25
        low = np.where(is_end, corners, len(mesh.points)).min(axis=1)
        high = np.where(is_end, corners, -1).max(axis=1)
        vertices = np.where(low == high, low, self._numbering.midpoint_of(low, high))
        cells = np.sort(vertices.reshape(-1, d + 1), axis=1)
        order = np.lexsort((*cells.T, parents))
        return cells[order], parents[order]


def _within(facets: Indices, coarse: Indices, numbering: Numbering) -> tuple[Indices, Floats]:
    """The coarse facet in which each new one lies, or -1; and its barycentric corners there."""
    d, ends = facets.shape[1], numbering.ends_of(facets)
    vertices = np.sort(ends.reshape(len(facets), -1), axis=1)
    is_new = np.diff(vertices, axis=1, prepend=-1) > 0
    rows, flat = np.full(len(facets), -1), is_new.sum(axis=1) == d
    rows[flat] = find_rows(vertices[flat][is_new[flat]].reshape(-1, d), coarse)
    return rows, (ends[..., None] == coarse[rows][:, None, None]).mean(axis=2)
