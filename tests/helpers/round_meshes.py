"""Small meshes of round shapes."""

from mpi4py import MPI

import numpy as np
from scipy.spatial import Delaunay

from bcp_dolfinx import Problem
from bcp_dolfinx.mesh.assemble import assemble_mesh
from bcp_dolfinx.mesh.formats.contents import Block, Contents
from bcp_dolfinx.mesh.geometry import problem_mesh
from bcp_dolfinx.runtime.grid import guarded

BALL = 'SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1};'


def mesh_of(**table):
    problem = Problem(
        defaults="physical", mesh=table, time={"steady": True}, equation={"diffusion": 1}
    )
    with guarded(MPI.COMM_SELF) as ranks:
        return problem_mesh(problem, ranks)


def polygon(outline):
    """A fan round the origin."""
    count = len(outline)
    cells = np.c_[np.arange(count), np.roll(np.arange(count), -1), np.full(count, count)]
    return assemble_mesh(Contents(np.vstack([outline, [0, 0]]), [Block("triangles", cells)]))


def disc(sides):
    """The regular polygon in the unit circle, filled with rings of vertices."""
    rings = sides // 6 + 1
    counts = {(k + 1) / rings: round(sides * (k + 1) / rings) for k in range(rings)}
    places = [0j, *(r * np.exp(2j * np.pi * k / n) for r, n in counts.items() for k in range(n))]
    points = np.c_[np.real(places), np.imag(places)]
    return assemble_mesh(Contents(points, [Block("triangles", Delaunay(points).simplices)]))


def write_disc(path, sides=16):
    """In Gmsh's format, with no word of the circle."""
    mesh = disc(sides)
    nodes = [f"{k} {x!r} {y!r} 0" for k, (x, y) in enumerate(mesh.points.tolist(), 1)]
    cells = [f"{k} 2 0 {a} {b} {c}" for k, (a, b, c) in enumerate(mesh.cells + 1, 1)]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes), *nodes, "$EndNodes"]
    lines += ["$Elements", len(cells), *cells, "$EndElements", ""]
    path.write_text("\n".join(map(str, lines)))
    return path
