"""The DOLFINx spaces of results' functions.

A mesh holds seven of MPI's 2,048 communicators. So results with the same mesh share one, and it
lives only while it is the latest or some function uses it.
"""

import gc
import hashlib
from typing import Any
from weakref import WeakValueDictionary

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from bcp_dolfinx.arrays import Floats, Indices
from bcp_dolfinx.mesh.distributed import distribute, partition, vertex_of_dof
from bcp_dolfinx.mesh.refine import Numbering, split

_COLLECT_BEYOND = 16  # a mesh and its spaces form a cycle, which only the collector frees

_meshes: WeakValueDictionary[tuple[bytes, int, tuple[int, ...]], Any] = WeakValueDictionary()
_latest: list[Any] = []


def spaces_on(
    points: Floats, cells: Indices, degree: int, comm: MPI.Intracomm
) -> list[tuple[Any, Indices]]:
    """The scalar and the vector space of a coarse mesh, each with its dofs' nodes. Collective.

    `points` are all the nodes, since midpoints may lie on a curve.
    """
    digest = hashlib.sha256(points.tobytes() + cells.tobytes()).digest()
    key = digest, degree, tuple(comm.allgather(MPI.COMM_WORLD.rank))
    mesh = _meshes.get(key)
    if not comm.allreduce(mesh is not None, MPI.LAND):  # each rank's collector has its own times
        if len(_meshes) > _COLLECT_BEYOND:
            gc.collect()
        mesh = _meshes[key] = _mesh_with_spaces(points, cells, degree, comm)
    _latest[:] = [mesh]
    return list(_latest[0].result_spaces)


def _mesh_with_spaces(points: Floats, cells: Indices, degree: int, comm: MPI.Intracomm) -> Any:
    numbering = Numbering.through(points, cells)
    parts = comm.bcast(partition(cells, comm.size) if comm.rank == 0 else None)
    mine, count = cells[np.asarray(parts) == comm.rank], int(cells.max()) + 1
    if degree == 1:
        mine, count = split(numbering.family_of(mine)), numbering.count
    elif numbering.bulges:
        mine, count = numbering.family_of(mine), numbering.count
    mesh = distribute(comm, count, numbering.points_of, mine)
    elements = [("Lagrange", degree), ("Lagrange", degree, (points.shape[1],))]
    spaces = [fem.functionspace(mesh, element) for element in elements]
    mesh.result_spaces = [(space, vertex_of_dof(space, numbering)) for space in spaces]
    return mesh
