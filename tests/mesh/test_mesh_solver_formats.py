"""The files of COMSOL, Nastran, I-DEAS, SU2, Fluent and OpenFOAM, VTK's blocks, and NetCDF.

Each is written here from its format's description, or by Gmsh or VTK.
"""

import pickle
import random
import subprocess
import sys
from collections import defaultdict
from contextlib import suppress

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
from scipy.io import netcdf_file

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.formats.contents import companions
from bcp_dolfinx.mesh.read import read_mesh
from bcp_dolfinx.mesh.shapes import SHAPES

SQUARE, BOX = grid(2), grid(3)


def rows(table, form="{}"):
    return "".join(" ".join(map(form.format, row)) + "\n" for row in np.asarray(table).tolist())


def comsol(version=4):
    points, cells = bricks(2)
    text = f"# Major & minor version\n0 1\n0 0 1\n4 Mesh # class\n{version} # version\n2 # sdim\n"
    text += "1\n3\n0\n0\n1\n0\n0\n0\n9 # number of mesh vertices\n" if version == 8 else "9\n0\n"
    text += rows(points) + "2 # number of element types\n"
    for name, nodes in (("3 edg", side(SQUARE, "top")), ("4 quad", cells[:, [0, 1, 3, 2]])):
        text += f"{name} # type name\n\n{nodes.shape[1]}\n{len(nodes)}\n{rows(nodes)}"
        text += (
            "2\n1 # number of parameters\n0 0.5\n" * (version < 4)
            + f"{len(nodes)}\n"
            + "2\n" * len(nodes)
        )
    return text + "0 0 1\n9 Selection # class\n0\n6 lid #1 # Label\n5 mesh1\n1\n1\n# Entities\n2\n"


def nastran():
    text = "SOL 153\nCEND\nBEGIN BULK\n$ the three kinds of field\n"
    for n, (x, y) in enumerate(SQUARE.points, 11):
        text += [
            f"GRID    {n:<8}        {x * 10:6.1f}-1{y:8.3f}\n",
            f"GRID*   {n:<16}{'':16}{x:16.8E}{y:14.6f}D0*A\n*A      0.\n",
            f"grid,{n},0,{x},{y}\n",
        ][n % 3]
    text += "".join(
        f"CQUAD4,1,7,{a},{b},{c},{d},30.,,+\n+,,,.1\n" for a, b, c, d in bricks(2)[1] + 11
    )
    return text + "".join(f"CBAR,9,3,{a},{b},1.,0.,0.\n" for a, b in side(SQUARE, "top") + 11)


def su2():
    text = "% a comment\nNDIME= 2\nNELEM= 8\n" + rows(np.c_[[5] * 8, SQUARE.cells, range(8)])
    text += "NPOIN= 9\n" + rows(SQUARE.points) + "NMARK= 1\nMARKER_TAG= lid\nMARKER_ELEMS= 2\n"
    return text + rows(np.c_[[3, 3], side(SQUARE, "top")])


def ideas():
    nodes = "".join(
        f"{n} 1 1 11\n{x:.9E} {y:.9E} 0.0E+00\n" for n, (x, y) in enumerate(SQUARE.points, 5)
    )
    cells = "".join(f"{n} 41 2 1 7 3\n{rows([c + 5])}" for n, c in enumerate(SQUARE.cells, 3))
    for n, ends in enumerate(side(SQUARE, "top"), 1):
        cells += f"{n} 11 2 1 7 2\n0 1 1\n{rows([ends + 5])}"
    sets = {
        2411: nodes.replace("E", "D"),
        2412: cells,
        2467: "1 0 0 0 0 0 0 2\nlid\n8 1 0 0 8 2 0 0\n",
    }
    return "".join(f"    -1\n  {number}\n{body}    -1\n" for number, body in sets.items())


def faces_of(points, cells):
    """Interior faces, those at the greatest y, and the rest: each with its cells, from 1."""
    found = defaultdict(list)
    for number, cell in enumerate(cells, 1):
        shape = next(
            s for s in SHAPES.values() if (s.dimension, s.corners) == (points.shape[1], len(cell))
        )
        for corners in shape.sides:
            face = np.asarray(cell)[list(corners)][::-1].tolist()
            found[frozenset(face)].append((face, number))
    zones = [], [], []
    for (face, one), *other in found.values():
        zone = 0 if other else 1 if (points[face, 1] == 1).all() else 2
        zones[zone].append((face, one, other[0][1] if other else 0))
    return zones


def fluent(points=SQUARE.points, cells=SQUARE.cells, binary=False):
    def section(index, header, table, kind):
        head = " ".join(f"{n:x}" for n in header)
        if not binary:
            body = "".join(rows([row], "{}" if kind == "<f8" else "{:x}") for row in table)
            return f"({index} ({head})(\n{body}))\n".encode()
        body = np.concatenate(table).astype(kind).tobytes()
        return b"(30%d (%s)(%s)\nEnd of Binary Section 30%d)\n" % (
            index,
            head.encode(),
            body,
            index,
        )

    data = b'(0 "a mesh")\n(37 ((list (10 (1 2 3 4)(5)))))\n(2 %d)\n(10 (0 1 %x 0))\n' % (
        points.shape[1],
        len(points),
    )
    data += section(10, (1, 1, len(points), 1, points.shape[1]), points, "<f8")
    first = 1
    for zone, faces in enumerate(faces_of(points, cells), 10):
        table = [[len(face), *np.add(face, 1), one, other] for face, one, other in faces]
        data += section(13, (zone, first, first + len(faces) - 1, 3, 0), table, "<i4")
        first += len(faces)
    return data + b"(12 (2 1 %x 1 0))\n(45 (2 fluid water)())\n(39 (11 wall lid 1)())" % len(cells)


SAMPLES = {
    "a.mphtxt": (comsol().encode(), "lid #1", "2"),
    "b.mphtxt": (comsol(version=8).encode(), "3", "2"),
    "a.txt": (comsol(version=2).encode(), "3", "2"),
    "a.bdf": (nastran().encode(), "3", "7"),
    "a.su2": (su2().encode(), "lid", None),
    "a.unv": (ideas().encode(), "lid", None),
    "a.msh": (fluent(), "lid", "water"),
    "a.cas": (fluent(binary=True), "11", "2"),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_cells_and_groups(tmp_path, name):
    data, part, region = SAMPLES[name]
    (tmp_path / name).write_bytes(data if name == "a.cas" else data.replace(b"\n", b"\r\n"))
    assert_same_cells(mesh := read_mesh(tmp_path / name), SQUARE)
    assert_part(mesh, part, SQUARE, "top")
    assert region is None or len(mesh.select_cells([region])) == 8


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused(tmp_path, name):
    data, rng, refused = SAMPLES[name][0], random.Random(0), 60
    for _ in range(60):
        start = rng.randrange(len(data))
        added = rng.choice([b"", b"0", b"-1", b" 99999999999 ", b"\n", b"x"])
        (tmp_path / name).write_bytes(
            data[:start] + added + data[start + rng.choice([1, 9, 999]) :]
        )
        with suppress(InputError):
            refused -= read_mesh(tmp_path / name).measure > 0
    assert refused > 20


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.nas", "GRID,1,5,1.,90.,0.", "coordinate system 5"),
        ("a.nas", nastran() + "CTRIAX6,1,1,11,12,13,14,15,16", "CTRIAX6"),
        ("a.nas", nastran() + "CTRIA3,1,1,11,12,99", "a node it does not list"),
        ("a.su2", su2() * 2, "each zone"),
        ("a.mphtxt", "0 1\n5 Geom2 # class\n", "not a geometry"),
        ("a.dat.h5", "?", "Name the .cas.h5"),
    ],
)
def test_refusals(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / name)


BY_GMSH = """
import gmsh, sys
gmsh.initialize()
gmsh.model.occ.addBox(0, 0, 0, 2, 1, 3)
gmsh.model.occ.synchronize()
gmsh.model.addPhysicalGroup(2, [4], name="lid")
gmsh.model.addPhysicalGroup(3, [1], name="body")
gmsh.option.setNumber("Mesh.MeshSizeMin", 1)
gmsh.model.mesh.generate(3)
gmsh.model.mesh.setOrder(2)
for end in ("unv", "bdf", "su2"):
    gmsh.write(f"a.{end}")
gmsh.model.mesh.partition(2)
for gmsh_format in (2.2, 4.1):
    for apart in (0, 1):
        gmsh.option.setNumber("Mesh.MshFileVersion", gmsh_format)
        gmsh.option.setNumber("Mesh.PartitionSplitMeshFiles", apart)
        gmsh.write(f"{gmsh_format}.msh")
"""


def test_files_that_gmsh_writes(tmp_path):
    subprocess.run([sys.executable, "-c", BY_GMSH], cwd=tmp_path, check=True, capture_output=True)
    for name in ("a.unv", "a.bdf", "a.su2", "2.2.msh", "4.1.msh"):
        mesh = read_mesh(tmp_path / name)
        assert (mesh.measure, mesh.doubts) == (pytest.approx(6), ())
        assert_part(mesh, "4" if name == "a.bdf" else "lid", mesh, "top")
    for name in ("2.2_2.msh", "4.1_1.msh"):
        assert "one partition" in read_mesh(tmp_path / name).doubts[0]


@pytest.mark.parametrize(
    "kind", ["quadrilaterals", "tetrahedra", "hexahedra", "prisms", "pyramids"]
)
def test_fluent_cells_are_built_from_their_faces(tmp_path, kind):
    points, cells = bricks(2 if kind == "quadrilaterals" else 3)
    if kind == "pyramids":
        sides = SHAPES["hexahedra"].sides
        points = np.vstack([points, points[cells].mean(axis=1)])
        cells = [[*cell[list(s)], 27 + n] for n, cell in enumerate(cells) for s in sides]
    if kind == "prisms":
        cells = cells[:, [0, 1, 2, 4, 5, 6, 0, 2, 3, 4, 6, 7]].reshape(-1, 6)
    (tmp_path / "a.msh").write_bytes(fluent(points, BOX.cells if kind == "tetrahedra" else cells))
    mesh = read_mesh(tmp_path / "a.msh")
    assert (mesh.measure, mesh.doubts) == (pytest.approx(np.ptp(points, axis=0).prod()), ())
    assert_part(mesh, "lid", mesh, "top")


WRITE_HDF5 = """
import h5py, pickle, sys
for path, (arrays, attributes, scales) in pickle.load(sys.stdin.buffer).items():
    with h5py.File(path, "w") as file:
        file.update(arrays)
        for key, values in attributes.items():
            file[key].attrs.update(values)
        for key, names in scales.items():
            for dimension, name in zip(file[key].dims, names):
                file[name].make_scale(name)
                dimension.attach_scale(file[name])
"""


def write_hdf5(files):
    subprocess.run([sys.executable, "-c", WRITE_HDF5], input=pickle.dumps(files), check=True)


def test_fluent_in_hdf5_with_its_data(tmp_path):
    points, cells = bricks(2)
    nodes, c0, c1 = zip(*(face for zone in faces_of(points, cells) for face in zone), strict=True)
    parts = {"nodes/coords/5": points, "faces/c0/1": c0, "faces/c1/1": c1[:4]}
    arrays = parts | {"faces/nodes/1/nodes": np.ravel(nodes) + 1, "faces/nodes/1/nnodes": [2] * 12}
    zones = {
        "faces": ([1, 3, 4], [1, 5, 7], [4, 6, 12], [b"in;lid;rest"]),
        "cells": ([2], [1], [4], [b"water"]),
    }
    for kind, columns in zones.items():
        for key, column in zip(("id", "minId", "maxId", "name"), columns, strict=True):
            arrays[f"{kind}/zoneTopology/{key}"] = np.array(column)
    firsts = {f"meshes/1/{key}": {"minId": [1]} for key in (*parts, "faces/nodes/1")}
    centres = points[cells].mean(axis=1)
    data = {f"results/1/phase-1/cells/SV_{k}/1": v for k, v in zip("UV", centres.T, strict=True)}
    path, beside = tmp_path / "a.cas.h5", tmp_path / "a.dat.h5"
    write_hdf5(
        {
            path: ({f"meshes/1/{key}": value for key, value in arrays.items()}, firsts, {}),
            beside: (data, {key: {"minId": [1]} for key in data}, {}),
        }
    )
    assert_same_cells(mesh := read_mesh(path), SQUARE)
    assert_part(mesh, "lid", SQUARE, "top")
    assert sample_file(path, "velocity", centres, 1) == pytest.approx(centres[:, 1])


def write_foam(folder):
    """One layer of bricks, with U = (1 + t, 0, 0) at the times 0 and 2."""
    plane, quads = bricks(2)
    points = np.vstack([with_z(plane), with_z(plane) + np.array([0, 0, 0.1])])
    inner, lid, rest = faces_of(points, np.hstack([quads, quads + 9]))
    nodes, owner, neighbour = zip(
        *sorted(inner, key=lambda face: face[1:]), *lid, *rest, strict=True
    )

    def put(name, kind, body):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        header = f"version 2.0; format ascii; class {kind}; object {name.split('/')[-1]};"
        (folder / name).write_text(f"FoamFile {{ {header} }}\n{body}\n")

    def listed(items):
        return f"{len(items)}\n(\n" + "\n".join(map(str, items)) + "\n)"

    patches = [
        f"{name} {{ type wall; nFaces {count}; startFace {start}; }}"
        for name, count, start in (("lid", 2, 4), ("rest", len(rest), 6))
    ]
    for name, kind, items in (
        ("points", "vectorField", [f"({rows([point])})" for point in points]),
        ("faces", "faceList", [f"4({rows([face])})" for face in nodes]),
        ("owner", "labelList", np.subtract(owner, 1)),
        ("neighbour", "labelList", np.subtract(neighbour[:4], 1)),
        ("boundary", "polyBoundaryMesh", patches),
    ):
        put(f"constant/polyMesh/{name}", kind, listed(items))
    walls = "boundaryField { lid { type zeroGradient; } rest { type zeroGradient; } }"
    for time in (0, 2):
        field = f"dimensions [0 1 -1 0 0 0 0];\ninternalField uniform ({1 + time} 0 0);\n{walls}"
        put(f"{time}/U", "volVectorField", field)
    (folder / "a.foam").touch()
    return folder / "a.foam"


def test_an_openfoam_case_of_one_layer_serves_a_plane_problem(tmp_path):
    mesh = read_mesh(path := write_foam(tmp_path))
    assert mesh.measure == pytest.approx(0.2)
    assert_part(mesh, "lid", mesh, "top")
    values = sample_file(path, "U", inside(SQUARE), 0, t=0.5, series=True)
    assert values == pytest.approx(np.full(60, 1.5))
    assert tmp_path / "2/U" in companions(path)
    (tmp_path / "processor0/4").mkdir(parents=True)
    with pytest.raises(InputError, match="reconstructPar"):
        variable(path, "U")


def test_vtk_blocks_are_joined_and_named(tmp_path):
    halves = {
        name: pyvista.ImageData(dimensions=(2, 3, 1), spacing=(1, 0.5, 1), origin=(x, 0, 0))
        for x, name in enumerate(("tin", "lead"))
    }
    for half in halves.values():
        half["c"] = half.points[:, 0]
    lid = pyvista.lines_from_points([[0.0, 1, 0], [1, 1, 0], [2, 1, 0]])
    pyvista.MultiBlock(halves | {"sides": pyvista.MultiBlock({"lid": lid})}).save(
        tmp_path / "a.vtm"
    )
    assert_same_cells(mesh := read_mesh(tmp_path / "a.vtm"), SQUARE)
    assert_part(mesh, "lid", SQUARE, "top")
    assert mesh.points[mesh.cells[mesh.select_cells(["lead"])], 0].min() == 1
    x = inside(SQUARE)
    assert sample_file(tmp_path / "a.vtm", "c", x) == pytest.approx(x[:, 0])


def test_polygons_among_blocks_give_data_but_no_mesh(tmp_path):
    hexagon = pyvista.Polygon(n_sides=6).extract_cells([1])
    hexagon["c"] = hexagon.points[:, 0].astype(float)
    pyvista.MultiBlock([hexagon]).save(tmp_path / "a.vtm")
    assert sample_file(tmp_path / "a.vtm", "c", [[0.3, 0.1]]) == pytest.approx([0.3])
    with pytest.raises(InputError, match="polygons"):
        read_mesh(tmp_path / "a.vtm")


@pytest.mark.parametrize("classic", [True, False])
def test_netcdf_goes_by_the_names_of_its_dimensions(tmp_path, classic):
    ticks = {"time": [0.0, 2.0], "lon": [0.0, 1.0, 2.0, 3.0], "depth": [5.0], "lat": [1.0, 0.0]}
    t, x, _, y = np.meshgrid(*ticks.values(), indexing="ij")
    packed = np.where(x > 2, -99, 2 * t * x * y).astype("i2")
    attributes, path = {"scale_factor": 0.5, "_FillValue": np.int16(-99)}, tmp_path / "a.nc"
    if classic:
        with netcdf_file(path, "w") as file:
            for name, values in ticks.items():
                file.createDimension(name, len(values))
                file.createVariable(name, "d", [name])[:] = values
            (array := file.createVariable("c", "h", list(ticks)))[:] = packed
            array._attributes.update(attributes)
    else:
        write_hdf5({path: (ticks | {"c": packed}, {"c": attributes}, {"c": list(ticks)})})
    series, targets = variable(path, series=True), inside(SQUARE)
    assert series.at(targets)(0.5) == pytest.approx(targets.prod(axis=1) / 2)
    with pytest.raises(InputError, match="missing"):
        series.at(np.array([[2.5, 0.5]]))


@pytest.mark.parametrize("turns", range(4))
@pytest.mark.parametrize("kind", ["pyramid", "hexahedron"])
def test_a_base_that_is_not_convex(tmp_path, kind, turns):
    dart = np.array([[0, 0], [2, 1], [0, 2], [1.5, 1]]) @ np.linalg.matrix_power(
        [[0, 1], [-1, 0]], turns
    )
    base, up = with_z(dart), np.array([0, 0, 3])
    points = np.vstack([base, base + up if kind == "hexahedron" else base[1] + up])
    meshio.write_points_cells(tmp_path / "a.vtu", points, [(kind, [range(len(points))])])
    assert read_mesh(tmp_path / "a.vtu").measure == pytest.approx(0.5 if kind == "pyramid" else 1.5)
