"""The formats that meshio and VTK parse, FreeFEM's, and facets in a file of their own."""

import gzip
import subprocess
import sys
from itertools import combinations

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
import pyvista
from mesh_samples import (
    assert_part,
    assert_same_cells,
    bricks,
    grid,
    inside,
    sample_file,
    side,
    variable,
    with_z,
)
from msh_writer import TRIANGLE, write_msh
from scipy.io import netcdf_file

from bcp_dolfinx import load_problem
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.read import read_mesh
from bcp_dolfinx.mesh.sources import given_mesh
from bcp_dolfinx.runtime.grid import guarded

SQUARE, BOX = grid(2), grid(3)


def lines(*columns, separator=" "):
    rows = zip(*(np.asarray(c).reshape(len(c), -1).tolist() for c in columns), strict=True)
    return "".join(separator.join(str(x) for part in row for x in part) + "\n" for row in rows)


def labelled(mesh):
    """The three tables of FreeFEM and Medit."""
    top = side(mesh, "top")
    tables = (mesh.points, 0), (mesh.cells + 1, 2), (top + 1, 5)
    return [(len(rows), lines(rows, [label] * len(rows))) for rows, label in tables]


@pytest.mark.parametrize("source", [SQUARE, BOX])
def test_freefem(tmp_path, source):
    counts, tables = zip(*labelled(source), strict=True)
    (tmp_path / "a.msh").write_text(lines([counts]) + "".join(tables), newline="\r\n")
    assert_same_cells(mesh := read_mesh(tmp_path / "a.msh"), source)
    assert_part(mesh, "5", source, "top")
    assert mesh.region_names() == ["2"]


def test_medit_with_keywords_that_meshio_does_not_know(tmp_path):
    keywords = zip(("Vertices", "Tetrahedra", "Triangles"), labelled(BOX), strict=True)
    text = "MeshVersionFormatted 1\n# by hand\nDimension\n3\nRequiredEdges\n1\n1\n"
    text += "".join(f"{word} {count}\n{table}" for word, (count, table) in keywords)
    (tmp_path / "a.mesh").write_text(text + "End\n")
    assert_same_cells(mesh := read_mesh(tmp_path / "a.mesh"), BOX)
    assert_part(mesh, "5", BOX, "top")
    (tmp_path / "a.mesh").write_text(text + "Pentahedra\n1\n1 2 3 4 5 6 0\nEnd\n")
    with pytest.raises(InputError, match="its Pentahedra cannot be read"):
        read_mesh(tmp_path / "a.mesh")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.mesh", "Dimension 2 Vertices 6 {}TrianglesP2 1 1 2 3 4 5 6 0 EdgesP2 1 1 2 4 7 End"),
        (
            "a.inp",
            "*Node\n{}*Element,type=CPS6\n1,1,2,3,4,5,6\n*Element,type=T2D3,elset=7\n2,1,4,2",
        ),
    ],
)
def test_quadratic_cells_keep_their_groups(tmp_path, name, text):
    points = [[0, 0], [2, 0], [0, 2], [1, 0], [1, 1], [0, 1]]
    table = (
        lines(points, [0] * 6) if name == "a.mesh" else lines(range(1, 7), points, separator=",")
    )
    (tmp_path / name).write_text(text.format(table))
    mesh = read_mesh(tmp_path / name)
    assert (side(mesh, "7").tolist(), len(mesh.points)) == ([[0, 1]], 3)
    assert ["corners" in notice for notice in mesh.notices] == [True]


def test_binary_medit(tmp_path):
    meshio.write_points_cells(tmp_path / "a.meshb", BOX.points, [("tetra", BOX.cells)])
    assert_same_cells(read_mesh(tmp_path / "a.meshb"), BOX)


def test_abaqus_with_an_instance_sets_surfaces_and_an_include(tmp_path):
    points, cells = bricks(3)
    numbered = 10 + np.arange(len(points))
    (tmp_path / "rest.inp").write_text(
        "*node\n" + lines(numbered[9:], points[9:] - 1, separator=", ")
    )
    (tmp_path / "a.inp").write_text(
        "*Heading\n** comment\n*Part, name=P\n*Node\n"
        + lines(numbered[:9], points[:9] - 1, separator=",")
        + "*Include, input=rest.inp\n*Element, type=DC3D8, elset=Tin\n"
        + lines([1, 2, 3, 4], numbered[cells[:4]], separator=", ")
        + "*ELEMENT, TYPE=C3D8R,\n ELSET=lead\n"
        + lines([5, 6, 7, 8], numbered[cells[4:]], separator=",\n")
        + "*End Part\n*Instance, name=P-1, part=P\n1., 1., 1.\n*End Instance\n"
        "*Elset, elset=both\nTIN, lead\n*Elset, elset=_lid, internal, instance=P-1\n3, 4, 7,\n"
        "*Elset, elset=_lid, internal\n8\n*Surface, type=ELEMENT, name=Lid\n_lid, S5\n"
        "*Nset, nset=floor, generate\n10, 18, 1\n*Step\n*Node Output\nNT\n*End Step\n"
    )
    assert_same_cells(mesh := read_mesh(tmp_path / "a.inp"), BOX)
    assert_part(mesh, "lid", BOX, "top")
    assert_part(mesh, "floor", BOX, "back")
    assert {k: len(rows) for k, rows in mesh.regions.items()} == {"Tin": 24, "lead": 24, "both": 48}
    assert mesh.points[mesh.cells[mesh.select_cells(["lead"])], 0].min() == 1


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("*Node\n1, 5, 5", "several parts"),
        ("*Element, type=COH2D4\n1, 1, 2, 3, 3", "COH2D4"),
        ("*Elgen\n1, 4", "ELGEN"),
        ("*Include, input=a.inp", "includes itself"),
        ("*Element, type=CPE3\n1, 1, 2, 4", "does not know.*4"),
    ],
)
def test_abaqus_that_would_lose_cells_is_refused(tmp_path, more, message):
    (tmp_path / "a.inp").write_text(f"*Node\n1, 0, 0\n2, 1, 0\n3, 0, 1\n{more}\n")
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / "a.inp")


ASSEMBLY = """*Part, name=Plate
*Node, system=C
1, 0., 0.
2, 2., 0.
3, 1., 90.
*Element, type=DC2D3
1, 1, 2, 3
*Nset, nset=Set-1
1, 2
*End Part
*Assembly, name=Assembly
*Instance, name=Plate-1, part=Plate
*End Instance
*Node
1, 5., 5., 0.
*Nset, nset=Set-1, instance=Plate-1
1, 3
*Nset, nset=both
Set-1, Plate-1.Set-1
*Nset, nset=RP
1,
*End Assembly
"""


def test_abaqus_with_polar_nodes_a_reference_point_and_two_sets_of_one_name(tmp_path):
    (tmp_path / "a.inp").write_text(ASSEMBLY)
    mesh = read_mesh(tmp_path / "a.inp")
    assert mesh.points.tolist() == [[0, 0], [2, 0], [0, 1]]
    assert side(mesh, "Set-1").tolist() == [[0, 2]]
    assert side(mesh, "Plate-1.Set-1").tolist() == [[0, 1]]
    assert len(side(mesh, "both")) == 3


def test_medit_from_gmsh_warns_of_its_numbers(tmp_path):
    start = " MeshVersionFormatted 2\n Dimension\n 2\n"
    (tmp_path / "a.mesh").write_text(start + "Vertices 3 0 0 0 1 0 0 0 1 0 Triangles 1 1 2 3 1")
    assert "not of the physical groups" in read_mesh(tmp_path / "a.mesh").notices[0]


@pytest.mark.parametrize("source", [SQUARE, BOX])
def test_markers_of_early_fenics(tmp_path, source):
    cells, d = np.sort(source.cells), source.dimension
    kind = "triangle" if d == 2 else "tetra"
    meshio.write_points_cells(path := tmp_path / "a.xml", source.points, [(kind, cells)])
    sides = [tuple(np.delete(cell, k)) for cell in cells for k in range(d + 1)]
    on_top = (source.points[sides, 1] == 1).all(axis=1)
    as_met = dict(zip(sides, on_top, strict=True)).values()
    rows = "".join(f'<entity index="{i}" value="{3 * v}"/>' for i, v in enumerate(as_met))
    (tmp_path / "b.xml").write_text(
        f'<dolfin><meshfunction dim="{d - 1}">{rows}</meshfunction></dolfin>'
    )
    assert_part(read_mesh(path, tmp_path / "b.xml"), "3", source, "top")

    cell, number = np.divmod(np.flatnonzero(on_top), d + 1)
    arrays = {"facet cells": cell, "facet numbers": number, "indicators": 0 * cell + 4}
    data = "".join(
        f'<data_entry name="boundary {name}"><array>'
        + "".join(f'<element index="{i}" value="{v}"/>' for i, v in enumerate(values))
        + "</array></data_entry>"
        for name, values in arrays.items()
    )
    path.write_text(path.read_text().replace("</mesh>", f"<data>{data}</data></mesh>"))
    assert_part(read_mesh(path), "4", source, "top")


def test_legacy_fenics_with_its_region_files(tmp_path):
    cells = np.random.default_rng(0).permuted(BOX.cells, axis=1)
    meshio.write_points_cells(tmp_path / "a.xml", BOX.points, [("tetra", cells)])
    text = (tmp_path / "a.xml").read_text()
    (tmp_path / "a.xml.gz").write_bytes(gzip.compress(text.encode()))
    facets = sorted({facet for cell in cells.tolist() for facet in combinations(sorted(cell), 3)})
    on_top = (BOX.points[facets, 1] == 1).all(axis=1)
    for role, dimension, values in (("facet", 2, 3 * on_top), ("physical", 3, np.arange(48) // 40)):
        rows = "".join(f'<entity index="{i}" value="{v}"/>' for i, v in enumerate(values))
        (tmp_path / f"a_{role}_region.xml").write_text(
            f'<dolfin><mesh_function type="uint" dim="{dimension}">{rows}</mesh_function></dolfin>'
        )
    assert_same_cells(mesh := read_mesh(tmp_path / "a.xml.gz"), BOX)
    assert_part(mesh, "3", BOX, "top")
    assert mesh.select_cells(["1"]).tolist() == list(range(40, 48))
    assert mesh.notices == ()

    on_left = BOX.points[np.sort(cells), 0] == 0
    rows = "".join(
        f'<value cell_index="{i}" local_entity="{on_left[i].argmin()}" value="6"/>'
        for i in np.flatnonzero(on_left.sum(axis=1) == 3)
    )
    (tmp_path / "sides.xml").write_text(
        f'<dolfin><mesh_function><mesh_value_collection dim="2">{rows}</mesh_value_collection>'
        "</mesh_function></dolfin>"
    )
    assert_part(read_mesh(tmp_path / "a.xml", tmp_path / "sides.xml"), "6", BOX, "left")

    (tmp_path / "a.xml").write_text(text.replace('vertices size="27"', 'vertices size="28"'))
    with pytest.raises(InputError, match="announces 28 vertices but lists 27"):
        read_mesh(tmp_path / "a.xml")


WRITE_MED = """
import sys, h5py, meshio, numpy as np
mesh = meshio.read(sys.argv[1] + ".vtu")
mesh.cell_data = {"cell_tags": [np.full(2, -6), np.full(8, 0)]}
mesh.point_data["point_tags"] = 1 * (mesh.points[:, 0] == 0)
mesh.cell_tags, mesh.point_tags = {-6: ["lid", "walls"]}, {1: ["inlet"]}
mesh.write(sys.argv[1] + ".med")
with h5py.File(sys.argv[1] + ".med", "r+") as file:  # as Salome leaves cells without a group
    del next(iter(file["ENS_MAA/mesh"].values()))["MAI/TR3/FAM"]
    for family in file["FAS/mesh/ELEME"].values():
        family["GRO/NOM"][1] = np.frombuffer("entrée".encode().ljust(80), "i1")
    file["PROFILS/half/PFL"] = np.arange(1, 5)
    for k, time in enumerate([0.0, 1.23456789]):  # on triangles alone, and on some of them
        for name, profile, count in (("q", "MED_NO_PROFILE_INTERNAL", 8), ("p", "half", 4)):
            file[f"CHA/{name}/{k}/MAI.TR3/{profile}/CO"] = np.full(count, time)
            file[f"CHA/{name}/{k}"].attrs["PDT"], file[f"CHA/{name}"].attrs["NCO"] = time, 1
"""


def test_med(tmp_path):
    cells = [("line", side(SQUARE, "top")), ("triangle", SQUARE.cells)]
    data = {"c": SQUARE.points[:, 0]}
    meshio.write_points_cells(tmp_path / "a.vtu", with_z(SQUARE.points), cells, point_data=data)
    subprocess.run([sys.executable, "-c", WRITE_MED, tmp_path / "a"], check=True)
    assert_same_cells(mesh := read_mesh(tmp_path / "a.med"), SQUARE)
    for name, expected in {"lid": "top", "entrée": "top", "-6": "top", "inlet": "left"}.items():
        assert_part(mesh, name, SQUARE, expected)
    assert sample_file(tmp_path / "a.med", "c", [[0.3, 0.6]]) == pytest.approx([0.3])
    centres = SQUARE.points[SQUARE.cells].mean(axis=1)
    for name, own in (("q", centres), ("p", centres[:4])):
        values = sample_file(tmp_path / "a.med", name, own, t=1, series=True)
        assert values == pytest.approx(np.ones(len(own)), rel=1e-14)


def write_exodus(path, ids=(10, 20)):
    """Two blocks of bricks, a side set, a node set and a series, from the Exodus II manual."""
    points, cells = bricks(3)
    with netcdf_file(path, "w") as file:
        file.api_version = file.version = np.float32(5.1)
        file.floating_point_word_size, file.file_size, file.title = 8, 1, "bricks"
        file.createDimension("time_step", None)

        def put(name, values, /, *dimensions, **attributes):
            values = np.asarray(values)
            if values.dtype.kind == "U":
                values = values.astype("S33").view("S1").reshape(-1, 33)
            values = values.astype("i4") if values.dtype.kind == "i" else values
            for dimension, length in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, length)
            array = file.createVariable(name, values.dtype, dimensions)
            array[:] = values
            for key, value in attributes.items():
                setattr(array, key, value)

        for name, length in {"num_dim": 3, "num_elem": 8, "len_string": 33}.items():
            file.createDimension(name, length)
        for axis, column in zip("xyz", points.T, strict=True):
            put(f"coord{axis}", column, "num_nodes")
        for prefix, dimension, numbers, names in (
            ("eb", "num_el_blk", ids, ["tin", ""]),
            ("ss", "num_side_sets", [3, 1], ["lid", ""]),
            ("ns", "num_node_sets", [4, 1], ["floor", ""]),
        ):
            put(f"{prefix}_prop1", numbers, dimension, name="ID")
            put(f"{prefix}_status", [1] * len(numbers), dimension)
            put(f"{prefix}_names", names, dimension, "len_name")
        for k, own in enumerate(np.split(cells, 2), 1):
            put(f"connect{k}", own + 1, f"num_el_in_blk{k}", f"num_nod_per_el{k}", elem_type="HEX8")
        put("elem_ss1", [3, 4, 7, 8], "num_side_ss1")
        put("side_ss1", [3] * 4, "num_side_ss1")
        put("elem_ss2", [1, 2, 3, 4], "num_side_ss2")
        put("side_ss2", [4] * 4, "num_side_ss2")
        put("node_ns2", np.arange(19, 28), "num_nod_ns2")
        put("node_ns1", np.arange(1, 10), "num_nod_ns1")
        put("time_whole", [0.0, 2.0], "time_step")
        put(
            "name_nod_var",
            ["disp_x", "disp_y", "disp_z", "c", "vel_x", "vel_y"],
            "num_nod_var",
            "len_name",
        )
        for k in range(1, 7):
            put(f"vals_nod_var{k}", np.outer([1, 5], points[:, 0]), "time_step", "num_nodes")
    return path


def test_exodus(tmp_path):
    ids = 20, 10
    assert_same_cells(mesh := read_mesh(path := write_exodus(tmp_path / "a.e", ids)), BOX)
    assert_part(mesh, "1", BOX, "left")
    assert_part(mesh, "nodeset:1", BOX, "front")
    assert np.array_equal(mesh.regions[str(ids[0])], mesh.regions["tin"])
    for name, expected in {"lid": "top", "3": "top", "floor": "back", "4": "back"}.items():
        assert_part(mesh, name, BOX, expected)
    assert mesh.region_names() == ["tin", "10", "20"]
    assert mesh.points[mesh.cells[mesh.select_cells(["tin"])], 0].max() == 1
    x = inside(BOX)
    assert variable(path, series=True).at(x)(0.5) == pytest.approx(2 * x[:, 0])
    assert sample_file(path, "vel", x, 1) == pytest.approx(5 * x[:, 0])
    assert sample_file(path, "disp_y", x) == pytest.approx(5 * x[:, 0])


@pytest.mark.parametrize("name", ["a.vtk", "a.vti"])
def test_a_structured_grid_from_vtk(tmp_path, name):
    source = pyvista.ImageData(dimensions=(3, 3, 3), spacing=(1, 0.5, 1.5))
    source["first"], source["c"] = np.zeros(27), np.prod(source.points, axis=1)
    source.save(tmp_path / name)
    assert_same_cells(read_mesh(tmp_path / name), BOX)
    assert sample_file(tmp_path / name, "c", inside(BOX)) == pytest.approx(inside(BOX).prod(axis=1))


def test_legacy_vtk_and_what_vtk_would_read_in_part(tmp_path, capfd):
    cells = [("line", side(SQUARE, "top")), ("triangle", SQUARE.cells)]
    source = meshio.Mesh(with_z(SQUARE.points), cells, cell_data={"id": [[4, 4], [1] * 8]})
    source.write(path := tmp_path / "a.vtk", "vtk42")
    assert_same_cells(mesh := read_mesh(path), SQUARE)
    assert_part(mesh, "4", SQUARE, "top")
    path.write_bytes(path.read_bytes()[:-20])
    capfd.readouterr()
    with pytest.raises(InputError, match="damaged"):
        read_mesh(path)
    assert capfd.readouterr() == ("", "")


def test_facets_in_a_file_with_other_numbers_and_fewer_digits(tmp_path):
    points = SQUARE.points / 3
    path = write_msh(tmp_path / "a.msh", points, [(TRIANGLE, SQUARE.cells, [])])

    def facets(corners):
        cells, tags = [("line", np.arange(4).reshape(2, 2))], {"name_to_read": [[7, 7]]}
        meshio.Mesh(corners.reshape(4, 2), cells, cell_data=tags).write(
            tmp_path / "facets.xdmf", data_format="XML"
        )
        return tmp_path / "facets.xdmf"

    mesh = read_mesh(path, facets(points[side(SQUARE, "top")].round(6)), scale=3)
    assert_part(mesh, "7", SQUARE, "top")
    with pytest.raises(InputError, match=r"^mesh\.boundary_file: .*another mesh"):
        read_mesh(path, facets(points[side(SQUARE, "top")] + 0.1))
    with pytest.raises(InputError, match=r"^mesh\.boundary_file: .*holds no lines"):
        read_mesh(path, path)
    with pytest.raises(InputError, match=r"^mesh\.file: .*goes in mesh\.boundary_file"):
        read_mesh(tmp_path / "facets.xdmf")


def test_tags_that_dolfinx_saved_without_points(tmp_path):
    source = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 1]], [2, 2])
    source.topology.create_connectivity(1, 2)
    facets = dolfinx.mesh.locate_entities_boundary(source, 1, lambda x: np.isclose(x[1], 1))
    text = dolfinx.io.XDMFFile.Encoding.ASCII
    with dolfinx.io.XDMFFile(source.comm, tmp_path / "a.xdmf", "w", text) as file:
        file.write_mesh(source)
    with dolfinx.io.XDMFFile(source.comm, tmp_path / "b.xdmf", "w", text) as file:
        file.write_meshtags(dolfinx.mesh.meshtags(source, 1, np.sort(facets), 6), source.geometry)
    assert_part(read_mesh(tmp_path / "a.xdmf", tmp_path / "b.xdmf"), "6", SQUARE, "top")


@pytest.mark.parametrize("periodic", ["", 'periodic = ["x"]'])
def test_periodic_sides_earn_a_notice_until_they_are_joined(tmp_path, periodic):
    with write_msh(tmp_path / "a.msh", SQUARE.points, [(TRIANGLE, SQUARE.cells, [])]).open(
        "a"
    ) as f:
        f.write("$Periodic\n1\n1 2 4\n0\n0\n$EndPeriodic\n")
    (tmp_path / "p.toml").write_text(
        "time = { end = 1, steps = 2 }\ncost = { terminal_weight = 1 }\n"
        f'equation = {{ diffusion = 1 }}\n[mesh]\nfile = "a.msh"\nscale = 0.5\n{periodic}'
    )
    with guarded(MPI.COMM_SELF) as ranks:
        mesh = given_mesh(load_problem(tmp_path / "p.toml"), ranks)
    assert mesh.measure == pytest.approx(0.5)
    assert ["mesh.periodic" in notice for notice in mesh.notices] == ([] if periodic else [True])


@pytest.mark.parametrize("suffix", ["msh", "vtu", "vtk"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_groups_as_scikit_fem_saves_them(tmp_path, dimension, suffix):
    expected = grid(dimension)
    x = expected.points[expected.cells, 0]
    sides = [(0, 1), (1, 2), (0, 2)] if dimension == 2 else combinations(range(4), 3)
    inlet = sum(2**k * (x[:, side] == 0).all(axis=1) for k, side in enumerate(sides))
    data = {"skfem:b:inlet": [inlet], "skfem:s:plate": [1 * (x.mean(axis=1) > 1)]}
    cells = [("triangle" if dimension == 2 else "tetra", expected.cells)]
    path = tmp_path / f"mesh.{suffix}"
    saved = meshio.Mesh(with_z(expected.points), cells, cell_data=data)
    saved.write(path, "gmsh" if suffix == "msh" else None)
    mesh = read_mesh(path)
    assert_same_cells(mesh, expected)
    assert_part(mesh, "inlet", expected, "left")
    assert (mesh.points[mesh.cells[mesh.regions["plate"]], 0] >= 1).all()
    assert len(mesh.regions["plate"]) == len(mesh.cells) / 2
