"""Gathering a user's DOLFINx mesh and Functions. These tests also pass under mpirun."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from mesh_samples import assert_part, assert_same_cells, grid

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.from_dolfinx import gather_function, gather_mesh


def create(dimension, comm=MPI.COMM_WORLD, cells=2, **options):
    build = dolfinx.mesh.create_rectangle if dimension == 2 else dolfinx.mesh.create_box
    return build(comm, [[0] * dimension, [2, 1, 3][:dimension]], [cells] * dimension, **options)


def tag_top(mesh, dimension):
    entities = dolfinx.mesh.locate_entities_boundary(mesh, dimension, lambda x: x[1] > 0.999)
    return dolfinx.mesh.meshtags(mesh, dimension, np.sort(entities), 5)


def interpolate(mesh, element, formula):
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    function.interpolate(formula)
    return function


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("cells", [1, 3])
def test_the_gathered_mesh_is_the_same_on_any_partition(dimension, cells):
    source = create(dimension, cells=cells)
    mesh = gather_mesh(source, tag_top(source, dimension - 1), {"lid": 5})
    assert_same_cells(mesh, grid(dimension, cells))
    assert_part(mesh, "lid", grid(dimension, cells), "top")
    assert mesh.notices == ()
    serial = gather_mesh(create(dimension, MPI.COMM_SELF, cells))
    assert np.array_equal(mesh.points, serial.points)
    assert np.array_equal(mesh.cells, serial.cells)


def test_a_curved_mesh_is_read_by_its_corners():
    points = np.array([[0, 0], [1, 0], [0, 1], [0.6, 0.6], [0, 0.5], [0.5, 0]])
    domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 2, shape=(2,)))
    source = dolfinx.mesh.create_mesh(MPI.COMM_SELF, np.arange(6)[None], domain, points)
    mesh = gather_mesh(source, tag_top(source, 1))
    assert mesh.measure == pytest.approx(0.5)
    assert "corners" in mesh.notices[0]
    evaluate = gather_function(interpolate(source, ("Lagrange", 2), lambda x: x[0]))
    assert evaluate(np.array([[1, 0], [0.5, 0.5]])) == pytest.approx([1, 0.6])


def test_unusable_meshes_and_tags_are_refused():
    mesh = create(2)
    with pytest.raises(InputError, match="interval"):
        gather_mesh(dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 4))
    with pytest.raises(InputError, match="dimension 0, not 1"):
        gather_mesh(mesh, tag_top(mesh, 0))
    with pytest.raises(InputError, match="another mesh"):
        gather_mesh(mesh, tag_top(create(2), 1))
    with pytest.raises(InputError, match=r"tag 4 of 'lid'\. The tags are: 5"):
        gather_mesh(mesh, tag_top(mesh, 1), {"lid": 4})


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(
    "element", [("Lagrange", 1), ("Lagrange", 3), ("DG", 0), ("DG", 2), ("CR", 1)]
)
def test_a_function_is_exact_everywhere(dimension, element):
    def formula(x):
        return (1 + x[0] - 2 * x[1] + x[-1] * (dimension == 3)) ** element[1]

    evaluate = gather_function(interpolate(create(dimension), element, formula))
    targets = np.random.default_rng(MPI.COMM_WORLD.rank).random((50, dimension))
    assert evaluate(targets) == pytest.approx(formula(targets.T))
    assert evaluate(targets[:0]).shape == (0,)
    with pytest.raises(InputError, match="does not cover"):
        evaluate(targets + 5)


def test_single_precision():
    source = create(2, dtype=np.float32)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(source, ("P", 1)), dtype=np.float32)
    function.interpolate(lambda x: x[0])
    assert_same_cells(gather_mesh(source), grid(2))
    assert gather_function(function)(np.array([[0.3, 0.4]])) == pytest.approx([0.3])


def test_a_vector_function_is_refused():
    with pytest.raises(InputError, match="scalar"):
        gather_function(interpolate(create(2), ("Lagrange", 1, (2,)), lambda x: x[:2]))


@pytest.mark.parametrize(("dimension", "kind"), [(2, "quadrilateral"), (3, "hexahedron")])
def test_bricks_with_tags_and_a_vector_function(dimension, kind):
    source = create(dimension, cell_type=getattr(dolfinx.mesh.CellType, kind))
    cells = dolfinx.mesh.locate_entities(source, dimension, lambda x: x[0] < 1.01)
    cell_tags = dolfinx.mesh.meshtags(source, dimension, np.sort(cells), 7)
    mesh = gather_mesh(source, tag_top(source, dimension - 1), {"lid": 5, "tin": 7}, cell_tags)
    assert_same_cells(mesh, grid(dimension))
    assert_part(mesh, "lid", grid(dimension), "top")
    in_tin = mesh.points[mesh.cells, 0].mean(axis=1) < 1
    assert mesh.select_cells(["tin"]).tolist() == np.flatnonzero(in_tin).tolist()

    function = interpolate(source, ("Q", 2, (2,)), lambda x: [x[0], (x[0] * x[1]) ** 2])
    evaluate, x = (
        gather_function(function, vector=True),
        np.random.default_rng(0).random((9, dimension)),
    )
    assert evaluate(x, 1) == pytest.approx((x[:, 0] * x[:, 1]) ** 2)
    assert not evaluate(x, 2).any()
