"""VTU and XDMF files, as VTK, meshio, DOLFINx and people write them."""

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
import pyvista
from mesh_samples import assert_part, assert_same_cells, grid, side, with_z
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.meshing.read import read_mesh, read_point_data

SQUARE, BOX = grid(2), grid(3)


def write_with_vtk(path, *settings):
    facets = side(BOX, "top")
    source = pyvista.UnstructuredGrid({5: facets, 10: BOX.cells}, BOX.points)
    source.cell_data["marker"] = np.repeat([4, 1], [len(facets), len(BOX.cells)])
    source.cell_data["quality"] = np.ones(source.n_cells)
    source.point_data["c"] = BOX.points @ [1, 2, 3]
    writer = vtkXMLUnstructuredGridWriter(file_name=str(path), input_data=source)
    for setting in settings:
        getattr(writer, setting)()
    writer.Write()
    return path


@pytest.mark.parametrize(
    "settings",
    [
        ["SetDataModeToAscii"],
        ["SetDataModeToBinary"],
        ["SetDataModeToBinary", "SetCompressorTypeToNone", "SetHeaderTypeToUInt64"],
        ["SetDataModeToAppended", "SetCompressorTypeToLZMA"],
        ["EncodeAppendedDataOff", "SetByteOrderToBigEndian"],
        ["EncodeAppendedDataOff", "SetCompressorTypeToNone"],
    ],
)
def test_every_encoding_of_vtk(tmp_path, settings):
    mesh, values = read_point_data(write_with_vtk(tmp_path / "a.vtu", *settings), "c")
    assert_same_cells(mesh, BOX)
    assert_part(mesh, "4", BOX, "top")
    assert values == pytest.approx(mesh.points @ [1, 2, 3])


def test_an_unknown_compressor_is_named(tmp_path):
    with pytest.raises(InputError, match="LZ4"):
        read_mesh(write_with_vtk(tmp_path / "a.vtu", "SetCompressorTypeToLZ4"))


def test_the_pieces_of_a_vtu_file_are_joined(tmp_path):
    pieces = []
    for cells in np.split(SQUARE.cells, 2):
        meshio.write_points_cells(tmp_path / "a.vtu", with_z(SQUARE.points), [("triangle", cells)])
        head, rest = (tmp_path / "a.vtu").read_text().split("<UnstructuredGrid>")
        pieces.append(rest.split("</UnstructuredGrid>")[0])
    (tmp_path / "a.vtu").write_text(
        f"{head}<UnstructuredGrid>{''.join(pieces)}</UnstructuredGrid></VTKFile>"
    )
    assert_same_cells(read_mesh(tmp_path / "a.vtu"), SQUARE)


def test_cells_with_points_of_their_own_are_joined(tmp_path):
    points = with_z(SQUARE.points)[SQUARE.cells.ravel()]
    points += 1e-15 * np.random.default_rng(0).normal(size=points.shape)
    cells = [("triangle", np.arange(len(points)).reshape(-1, 3))]
    meshio.write_points_cells(tmp_path / "a.vtu", points, cells)
    assert_same_cells(read_mesh(tmp_path / "a.vtu"), SQUARE)


WRITERS = [("a.vtu", {}), ("a.xdmf", {"data_format": "XML"}), ("a.xmf", {"data_format": "Binary"})]


@pytest.mark.parametrize(("name", "options"), WRITERS)
@pytest.mark.parametrize(("extra", "key"), [("gmsh:geometrical", "3"), ("zone", "gmsh:physical:3")])
def test_facet_groups_converted_by_meshio(tmp_path, name, options, extra, key):
    meshio.write_points_cells(
        tmp_path / name,
        with_z(SQUARE.points),
        [("vertex", [[0]]), ("line", side(SQUARE, "left")), ("triangle", SQUARE.cells)],
        cell_data={"gmsh:physical": [[9], [3, 3], [1] * 8], extra: [[1], [3, 5], [1] * 8]},
        **options,
    )
    mesh = read_mesh(tmp_path / name)
    assert_same_cells(mesh, SQUARE)
    assert_part(mesh, key, SQUARE, "left")


@pytest.mark.parametrize(("name", "options"), WRITERS)
def test_mixed_cells_are_refused(tmp_path, name, options):
    cells = [("triangle", [[1, 2, 5]]), ("quad", [[0, 1, 4, 3]])]
    meshio.write_points_cells(tmp_path / name, with_z(SQUARE.points), cells, **options)
    with pytest.raises(InputError, match="mixed cells: 1 triangles and 1 quadrilaterals"):
        read_mesh(tmp_path / name)


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
def test_dolfinx_output_with_tags_and_a_time_series(tmp_path, encoding):
    source = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 1]], [2, 2])
    source.name = "Tank"
    source.topology.create_connectivity(1, 2)
    facets = dolfinx.mesh.locate_entities_boundary(source, 1, lambda x: np.isclose(x[1], 1))
    field = dolfinx.fem.Function(dolfinx.fem.functionspace(source, ("Lagrange", 1)), name="c")
    path, encoding = tmp_path / "a.xdmf", getattr(dolfinx.io.XDMFFile.Encoding, encoding)
    with dolfinx.io.XDMFFile(source.comm, path, "w", encoding) as file:
        file.write_mesh(source)
        file.write_meshtags(dolfinx.mesh.meshtags(source, 1, np.sort(facets), 6), source.geometry)
        for time in (1, 2):
            field.interpolate(lambda x, time=time: time * x[0])
            file.write_function(field, time)
    mesh, values = read_point_data(path, "c")
    assert_same_cells(mesh, SQUARE)
    assert_part(mesh, "6", SQUARE, "top")
    assert values == pytest.approx(2 * mesh.points[:, 0])


BY_HAND = """
<?xml version="1.0"?>
<XDMF><DOMAIN>
  <DataItem NAME="Y" Dimensions="4">0 0 1 1</DataItem>
  <grid name="anything">
    <topology TYPE="TRIANGLE" BaseOffset="1">
      <dataitem dimensions="6" numbertype="INT" format="xml">1 2 4 1 4 3</dataitem>
    </topology>
    <geometry type="x_y">
      <DataItem Dimensions="4">0 2 0 2</DataItem>
      <DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="Y"]</DataItem>
    </geometry>
  </grid>
</DOMAIN></XDMF>"""


def test_any_letter_case_references_and_one_based_numbers(tmp_path):
    (tmp_path / "a.xmf").write_text(BY_HAND)
    assert_same_cells(read_mesh(tmp_path / "a.xmf"), grid(2, 1))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"xml">1 2 4 1 4 3', r'"HDF">C:\runs\gone.h5:/cells', r"gone\.h5 is missing"),
        ("1 4 3<", "1 4 5<", "a node it does not list"),
        ("TRIANGLE", "2DCoRectMesh", "2dcorectmesh"),
        ("0 2 0 2", "0 2 0", "damaged"),
        (
            "</DOMAIN>",
            '<Grid><Geometry Type="XY"><DataItem Dimensions="2">0 0</DataItem></Geometry></Grid>'
            "</DOMAIN>",
            "different points",
        ),
    ],
)
def test_faulty_xdmf_is_explained(tmp_path, old, new, message):
    (tmp_path / "a.xmf").write_text(BY_HAND.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / "a.xmf")
