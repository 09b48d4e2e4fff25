"""VTU and XDMF files, as VTK, meshio, DOLFINx and people write them."""

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
import pyvista
from mesh_samples import (
    assert_part,
    assert_same_cells,
    grid,
    inside,
    sample_file,
    side,
    variable,
    with_z,
)
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.read import read_mesh
from bcp_dolfinx.runtime import hdf5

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
        ["SetCompressorTypeToLZ4"],
    ],
)
def test_every_encoding_of_vtk(tmp_path, settings):
    mesh = read_mesh(path := write_with_vtk(tmp_path / "a.vtu", *settings))
    assert_same_cells(mesh, BOX)
    assert_part(mesh, "4", BOX, "top")
    assert sample_file(path, "c", inside(BOX)) == pytest.approx(inside(BOX) @ [1, 2, 3])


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
def test_mixed_cells_are_split(tmp_path, name, options):
    cells = [("triangle", [[1, 2, 5]]), ("quad", [[0, 1, 4, 3]])]
    meshio.write_points_cells(tmp_path / name, with_z(SQUARE.points), cells, **options)
    mesh = read_mesh(tmp_path / name)
    assert (len(mesh.cells), mesh.measure) == (3, 0.75)
    assert mesh.notices == ("The mesh's 1 quadrilaterals are split into triangles.",)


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
    mesh, x = read_mesh(path), inside(SQUARE)
    assert_same_cells(mesh, SQUARE)
    assert_part(mesh, "6", SQUARE, "top")
    assert sample_file(path, "c", x) == pytest.approx(2 * x[:, 0])
    assert sample_file(path, "c", x, t=1.25, series=True) == pytest.approx(1.25 * x[:, 0])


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


def xdmf(tmp_path, body, name="a.xdmf"):
    namespace = 'xmlns:xi="http://www.w3.org/2001/XInclude"'
    (tmp_path / name).write_text(f"<Xdmf {namespace}><Domain>{body}</Domain></Xdmf>")
    return tmp_path / name


def item(values):
    values = np.asarray(values)
    shape, text = (" ".join(map(str, row)) for row in (values.shape, values.ravel()))
    return f'<DataItem Dimensions="{shape}">{text}</DataItem>'


def geometry_and_topology(points, cells):
    return f'<Geometry Type="XY">{points}</Geometry><Topology Type="Triangle">{cells}</Topology>'


def test_hyperslabs_and_sliced_datasets(tmp_path):
    x = SQUARE.points[:, 0]
    arrays = {
        "points": np.array([9 + SQUARE.points, SQUARE.points]),
        "c": np.array([x, 0 * x, 3 * x]),
    }
    offsets = hdf5.allocate(tmp_path / "a.h5", {k: (a.shape, "<f8") for k, a in arrays.items()})
    with (tmp_path / "a.h5").open("r+b") as file:
        for name, array in arrays.items():
            file.seek(offsets[name])
            file.write(array.tobytes())

    def slab(shape, selection, source):
        children = item(selection) + source
        return f'<DataItem ItemType="HyperSlab" Dimensions="{shape}">{children}</DataItem>'

    mesh = geometry_and_topology(
        '<DataItem Format="HDF" Dimensions="9 2">a.h5:/points|1 0 0:1 1 1:1 9 2:2 9 2</DataItem>',
        slab("8 3", [[0, 0], [2, 1], [8, 3]], item(SQUARE.cells.repeat(2, axis=0))),
    )
    whole = '<DataItem Format="HDF" Dimensions="3 9">a.h5:/c</DataItem>'
    steps = "".join(
        f'<Grid>{mesh}<Attribute Name="c">{row}</Attribute></Grid>'
        for row in (slab(9, [[k, 0], [1, 1], [1, 9]], whole) for k in range(3))
    )
    times = f'<Time TimeType="List">{item([0, 1, 3])}</Time>'
    path = xdmf(
        tmp_path, f'<Grid GridType="Collection" CollectionType="Temporal">{times}{steps}</Grid>'
    )
    assert_same_cells(read_mesh(path), SQUARE)
    evaluate = variable(path, series=True).at(SQUARE.points)
    assert np.array([evaluate(t) for t in (0.5, 2, 9)]) == pytest.approx(np.outer([0.5, 1.5, 3], x))


def test_spatial_collections_includes_and_joined_vectors(tmp_path):
    pieces = []
    for cells in np.split(SQUARE.cells, 2):
        used, own = np.unique(cells, return_inverse=True)
        mesh = geometry_and_topology(item(SQUARE.points[used]), item(own.reshape(-1, 3)))
        pieces.append(f"<Grid>{mesh}</Grid>")
    path = xdmf(
        tmp_path, f'<Grid GridType="Collection" CollectionType="Spatial">{"".join(pieces)}</Grid>'
    )
    assert_same_cells(read_mesh(path), SQUARE)

    xdmf(
        tmp_path,
        f"<Grid>{geometry_and_topology(item(SQUARE.points), item(SQUARE.cells))}</Grid>",
        "m.xmf",
    )
    columns = "".join(map(item, SQUARE.points.T))
    vector = f'<DataItem ItemType="Function" Function="JOIN($1, $0)">{columns}</DataItem>'
    path = xdmf(
        tmp_path, f'<Grid><xi:include href="m.xmf"/><Attribute Name="u">{vector}</Attribute></Grid>'
    )
    assert sample_file(path, "u", [[0.3, 0.7]], component=0) == pytest.approx([0.7])


def write_piece(path, cells, time=0, ghosts=0):
    piece = pyvista.UnstructuredGrid({5: SQUARE.cells[cells]}, with_z(SQUARE.points))
    copies = np.arange(len(cells)) >= len(cells) - ghosts
    piece.cell_data["vtkGhostType"] = copies.astype(np.uint8)
    piece.cell_data["k"] = np.where(copies, -99, time * np.array(cells))
    piece.save(path)


def test_a_parallel_series_and_a_piece_taken_for_the_whole(tmp_path):
    for time in (0, 2):
        write_piece(tmp_path / f"u_p0_{time}.vtu", [0, 1, 2, 3, 4], time, ghosts=1)
        write_piece(tmp_path / f"u_p1_{time}.vtu", [4, 5, 6, 7], time)
        pyvista.UnstructuredGrid().save(tmp_path / f"u_p2_{time}.vtu")
        pieces = "".join(f'<Piece Source="u_p{rank}_{time}.vtu"/>' for rank in range(3))
        (tmp_path / f"u{time}.pvtu").write_text(
            f"<VTKFile><PUnstructuredGrid>{pieces}</PUnstructuredGrid></VTKFile>"
        )
    steps = "".join(f'<DataSet timestep="{time}" file="u{time}.pvtu"/>' for time in (2, 0))
    (path := tmp_path / "u.pvd").write_text(f"<VTKFile><Collection>{steps}</Collection></VTKFile>")
    for whole in (path, tmp_path / "u0.pvtu"):
        assert_same_cells(mesh := read_mesh(whole), SQUARE)
        assert mesh.doubts == mesh.notices == ()
    centres = SQUARE.points[SQUARE.cells].mean(axis=1)
    assert sample_file(path, "k", centres, t=0.5, series=True) == pytest.approx(np.arange(8) / 2)

    assert "u2.pvtu" in read_mesh(tmp_path / "u_p1_2.vtu").doubts[0]
    assert (
        "ghost cells" in read_mesh((tmp_path / "u_p0_2.vtu").rename(tmp_path / "b.vtu")).doubts[0]
    )
    with pytest.raises(InputError, match=r"u_p0_2\.vtu is missing"):
        read_mesh(path)


def test_a_mesh_in_the_plane_of_x_and_z(tmp_path):
    points = np.insert(SQUARE.points, 1, 5, axis=1)
    cells = [("triangle", SQUARE.cells)]
    meshio.write_points_cells(tmp_path / "a.vtu", points, cells, point_data={"u": points})
    assert_same_cells(mesh := read_mesh(tmp_path / "a.vtu"), SQUARE)
    assert "its x and z as x and y" in mesh.notices[0]
    assert sample_file(tmp_path / "a.vtu", "u", [[0.3, 0.7]], 1) == pytest.approx([0.7])
