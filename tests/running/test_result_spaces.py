"""Results do not use up MPI's communicators."""

from mpi4py import MPI

import numpy as np
from mesh_samples import grid

from bcp_dolfinx.mesh.refine import Numbering
from bcp_dolfinx.running import result_spaces

MESH = grid(2, 1)
NUMBERING = Numbering(MESH.points, MESH.cells)
NODES = NUMBERING.points_of(np.arange(NUMBERING.count))


def scalars(scale):
    return result_spaces.spaces_on(scale * NODES, MESH.cells, 1, MPI.COMM_SELF)[0][0]


def test_a_space_is_shared_while_in_use_and_freed_afterwards():
    kept = scalars(1)
    for scale in range(2, 60):
        assert scalars(scale).mesh.geometry.x.max() == 2 * scale
    assert scalars(1) is kept
    assert len(result_spaces._meshes) < 20
