"""Interpolation between meshes, and fields from data in files."""

import re

from mpi4py import MPI

import dolfinx
import meshio
import numpy as np
import pytest
import pyvista
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_samples import grid, inside, sample_file, scattered, with_z
from scipy.interpolate import LinearNDInterpolator
from scipy.sparse import csr_array
from vtkmodules.vtkFiltersSources import vtkCellTypeSource

from bcp_dolfinx import load_problem
from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.locate import locate
from bcp_dolfinx.mesh.read import read_mesh
from bcp_dolfinx.mesh.sources import Sampler

quick = settings(derandomize=True, deadline=None, max_examples=20)


def interpolation_matrix(points, cells, targets):
    cell, weights, distance = locate(points, cells, targets)
    entries = weights.ravel(), cells[cell].ravel(), np.arange(len(targets) + 1) * cells.shape[1]
    return csr_array(entries, shape=(len(targets), len(points))), distance


@quick
@given(st.sampled_from([2, 3]), st.integers(0, 10**6), st.floats(-9, 9))
def test_interpolation_agrees_with_scipy_at_any_scale(dimension, seed, exponent):
    mesh, rng, scale = scattered(dimension, seed), np.random.default_rng(seed + 1), 10**exponent
    values, targets = rng.random(len(mesh.points)), rng.random((100, dimension))
    expected = LinearNDInterpolator(mesh.points, values)(targets)
    matrix, distance = interpolation_matrix(scale * mesh.points, mesh.cells, scale * targets)
    inside = np.isfinite(expected)
    assert np.array_equal(distance == 0, inside)
    assert (matrix @ values)[inside] == pytest.approx(expected[inside])


@pytest.mark.parametrize("dimension", [2, 3])
def test_every_target_finds_its_nearest_point_in_a_strongly_graded_mesh(dimension):
    mesh = grid(dimension, 8)
    points = (mesh.points / mesh.bounds[1]) ** 8
    targets = np.random.default_rng(0).uniform(-1.05, 1.05, (5000, dimension)) ** 7
    targets[: len(points)] = points
    matrix, distance = interpolation_matrix(points, mesh.cells, targets)
    assert np.allclose(matrix @ points, targets.clip(0, 1), rtol=0, atol=1e-7)
    assert matrix.data.min() > -1e-9
    assert np.allclose(matrix.sum(axis=1), 1)
    assert not distance[: len(points)].any()


def test_distance_is_measured_in_cells():
    mesh = grid(2, 1)
    _, distance = interpolation_matrix(mesh.points, mesh.cells, np.array([[1, -2.0], [5, 5]]))
    assert distance == pytest.approx(np.array([2, 5]) / np.sqrt(5))


def test_no_targets():
    mesh = grid(2)
    assert interpolation_matrix(mesh.points, mesh.cells, np.empty((0, 2)))[0].shape == (0, 9)


@pytest.fixture
def measured(tmp_path):
    mesh = grid(2, 10)
    x, y = mesh.points.T
    data = {"c": x + 3 * y, "flow": with_z(mesh.points), "gappy": np.where(x > 1, np.nan, 1)}
    meshio.write_points_cells(
        tmp_path / "data.vtu", with_z(mesh.points), [("triangle", mesh.cells)], point_data=data
    )
    return tmp_path / "data.vtu"


def test_point_data_is_interpolated_and_reaches_a_little_outside(measured):
    targets = np.array([[0.33, 0.71], [2.01, 0.5]])
    assert sample_file(measured, "c", targets) == pytest.approx([2.46, 3.5])
    assert sample_file(measured, "gappy", targets[:1]) == pytest.approx([1])


@pytest.mark.parametrize(
    ("name", "target", "message"),
    [
        ("heat", [1, 1], "no data 'heat'.*c, flow, gappy"),
        ("flow", [1, 1], "not a scalar"),
        ("gappy", [1.5, 1], r"not finite at \(1.5, 1\)"),
        ("c", [2.5, 1], r"does not cover the domain: \(2.5, 1\) is 0.5 outside"),
        ("c", [1, 1, 1], "2D mesh"),
    ],
)
def test_unusable_point_data_is_explained(measured, name, target, message):
    with pytest.raises(InputError, match=message):
        sample_file(measured, name, np.array([target], dtype=float))


def write_data(path, points, cells, **data):
    meshio.write_points_cells(path, with_z(points), cells, **data)
    return path


@pytest.mark.parametrize("name", ["a.vtu", "a.xdmf"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_cell_data_and_the_mean_on_a_jump(tmp_path, name, dimension):
    mesh, options = grid(dimension), {"data_format": "XML"} if name == "a.xdmf" else {}
    step = 1.0 * (mesh.points[mesh.cells, 0].mean(axis=1) > 1)
    cells = [("triangle" if dimension == 2 else "tetra", mesh.cells)]
    path = write_data(tmp_path / name, mesh.points, cells, cell_data={"c": [step]}, **options)
    targets = np.vstack([grid(dimension, 4).points, inside(mesh)])
    assert sample_file(path, "c", targets) == pytest.approx(np.heaviside(targets[:, 0] - 1, 0.5))


def test_point_data_with_a_jump_in_single_precision(tmp_path):
    mesh = grid(2, 6)
    corners = mesh.points[mesh.cells]
    values = corners[:, :, 1] + (corners[:, :, 0].mean(axis=1, keepdims=True) > 2 / 3)
    points, cells = corners.reshape(-1, 2).astype(np.float32), np.arange(values.size).reshape(-1, 3)
    path = write_data(
        tmp_path / "a.vtu", points, [("triangle", cells)], point_data={"c": values.ravel()}
    )
    x, y = (targets := np.vstack([mesh.points, inside(mesh)])).T
    expected = y + np.heaviside((x - 2 / 3).round(9), 0.5)
    assert sample_file(path, "c", targets) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("kind", "degree"),
    [("triangle", 2), ("triangle", 4), ("tetrahedron", 3), ("quadrilateral", 2), ("hexahedron", 2)],
)
def test_data_of_any_degree_from_dolfinx_is_exact(tmp_path, kind, degree):
    dimension = 3 if kind.endswith("hedron") else 2
    build = dolfinx.mesh.create_unit_square if dimension == 2 else dolfinx.mesh.create_unit_cube
    mesh = build(MPI.COMM_SELF, *[2] * dimension, getattr(dolfinx.mesh.CellType, kind))
    mesh.geometry.x[:, 0] *= 1 + mesh.geometry.x[:, 1]  # no cell stays a parallelogram
    field = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", degree)), name="c")
    field.interpolate(lambda x: (x[0] - 2 * x[1] + x[2]) ** degree)
    with dolfinx.io.VTKFile(mesh.comm, tmp_path / "c.pvd", "w") as file:
        file.write_function(field)
    targets = np.random.default_rng(0).random((50, dimension))
    expected = (targets @ [1, -2, 1][:dimension]) ** degree
    assert sample_file(tmp_path / "c.pvd", "c", targets) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("code", [9, 12, 13, 14, 23, 25])
def test_vtks_own_shapes_reproduce_their_polynomials(tmp_path, code):
    source = vtkCellTypeSource(cell_type=code, output_precision=1)
    source.SetBlocksDimensions(2, 2, 2)
    source.Update()
    cells, degree = pyvista.wrap(source.GetOutput()), 2 if code > 20 else 1
    cells.point_data.clear()
    cells["c"] = (cells.points @ [1, -2, 3]) ** degree
    cells.save(tmp_path / "a.vtu")
    dimension = 2 if code in (9, 23) else 3
    targets = np.vstack([2 * np.random.default_rng(0).random((50, 3)), cells.points])[:, :dimension]
    expected = (targets @ [1, -2, 3][:dimension]) ** degree
    assert sample_file(tmp_path / "a.vtu", "c", targets) == pytest.approx(expected, abs=1e-8)
    assert read_mesh(tmp_path / "a.vtu").measure == pytest.approx(2**dimension)


def sampler(tmp_path, tables):
    (tmp_path / "p.toml").write_text(
        "mesh = { rectangle = [[0, 0], [2, 1]], cells = [2, 2] }\ntime = { end = 1, steps = 2 }\n"
        f"cost = {{ terminal_weight = 1 }}\n[equation]\ndiffusion = 1\n{tables}"
    )
    problem = load_problem(tmp_path / "p.toml")
    return problem, Sampler(problem, grid(2).bounds)


def test_a_vector_is_read_once(tmp_path, measured):
    problem, fields = sampler(tmp_path, '[control]\ninitial = { file = "data.vtu", name = "flow" }')
    measured.unlink()
    points = inside(grid(2))
    values = [fields.at(field, points)(0) for field in problem.control.initial]
    assert np.transpose(values) == pytest.approx(with_z(points))
    assert fields.doubts == fields.notices == []


def test_data_in_other_units_is_doubted_until_it_is_scaled(tmp_path):
    mesh = grid(2)
    data = {"c": mesh.points[:, 0]}
    write_data(tmp_path / "a.vtu", 1000 * mesh.points, [("triangle", mesh.cells)], point_data=data)
    (doubt,) = sampler(tmp_path, 'initial = { file = "a.vtu", name = "c" }')[1].doubts
    assert re.match(r"equation\.initial: .*1000 times.*`scale`: a factor of 0\.001", doubt)
    problem, fields = sampler(tmp_path, 'initial = { file = "a.vtu", name = "c", scale = 1e-3 }')
    assert fields.at(problem.equation.initial, mesh.points)(0) == pytest.approx(data["c"])
    assert not fields.doubts
    problem, fields = sampler(tmp_path, 'initial = { file = "a.vtu", name = "c", scale = 1e-6 }')
    with pytest.raises(InputError, match=r"^equation\.initial: .*does not cover.*`scale`"):
        fields.at(problem.equation.initial, mesh.points)


def test_a_series_is_frozen_with_a_notice_or_followed(tmp_path, measured):
    rows = [f"{t},{x},{y},{t * x}" for t in (0, 0.5) for x, y in grid(2).points]
    (tmp_path / "a.csv").write_text("\n".join(["time,x,y,c", *rows]))
    point = np.array([[1.5, 0.2]])
    problem, fields = sampler(tmp_path, 'source = { file = "a.csv" }')
    assert "series = true" in fields.notices[0]
    assert fields.is_steady(problem.equation.source)
    assert fields.at(problem.equation.source, point)(0) == pytest.approx([0.75])
    problem, fields = sampler(tmp_path, 'source = { file = "a.csv", series = true }')
    assert "to 0.5, and is held constant" in fields.notices[0]
    assert not fields.is_steady(problem.equation.source)
    assert fields.at(problem.equation.source, point)(0.2) == pytest.approx([0.3])
    with pytest.raises(InputError, match=r"^equation\.source: .*has no times"):
        sampler(tmp_path, 'source = { file = "data.vtu", name = "c", series = true }')


@pytest.mark.parametrize(
    ("header", "row", "encoding"),
    [
        ("x,y,c", "{x},{y},{c}", "utf-8-sig"),
        ("x,y,c\nm,m,1/s", "{x},{y},{c}", "utf-8"),
        ("# x,y,c", "{x:e},{y:e},{c:e}", "utf-8"),
        ('"c","Points:0","Points:1","Points:2"', "{c},{x},{y},0", "utf-8"),
        ("Points_0,Points_1,Points_2,C", "{x},{y},7,{c}", "utf-8"),
        ("sep=;\nMesures d'été;;\n\nX [m];Y [m];c (°C);", "{x};{y};{c};", "cp1252"),
        ("y\tx\tc", "{y}\t{x}\t{c}\n", "utf-16"),
        ("% Model: a.mph\n% x   y   c (mol/m^3)", "{x}   {y}  {c}", "utf-8"),
    ],
)
def test_tables_as_they_are_saved(tmp_path, header, row, encoding):
    rows = "\n".join(row.format(x=x, y=y, c=x - 3 * y) for x, y in grid(2).points)
    rows = rows.replace(".", ",") if ";" in row else rows
    (tmp_path / "a.csv").write_text(f"{header}\n{rows}\n", encoding, newline="\r\n")
    for name in ("c", None):
        assert sample_file(tmp_path / "a.csv", name, [[0.3, 0.8]]) == pytest.approx([-2.1])


def test_a_table_of_vectors_at_cell_centres_in_3d(tmp_path):
    points = (np.indices((4, 4, 4)).reshape(3, -1).T + 0.5) / 4
    header = "x,y,z,U:0,U:1,U:2"
    np.savetxt(tmp_path / "a.csv", np.hstack([points, 2 * points]), delimiter=",", header=header)
    targets = np.vstack([grid(3, 4).points / [2, 1, 3], np.random.default_rng(0).random((50, 3))])
    expected = 2 * targets[:, 2].clip(1 / 8, 7 / 8)
    assert sample_file(tmp_path / "a.csv", None, targets, 2) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,c\n0,0,1", "add a header"),
        ("x,y,c\n0,0,1\n1,0,5 K\n0,1,1", "line 3 has '5 K'"),
        ('x,y,c\n0,0,"1,234"\n1,0,1\n0,1,1', "line 2 has '1,234'"),
        ("x;y;c\n0;0;0,5\n1;0;1.234\n0;1;1", "line 3 has '1.234'"),
        ("x,y,c\n0,0,0,5\n", "line 2 has 4 entries"),
        ("x,y,c\n0,0,1\n#DIV/0!,0,1", "line 3 has '#DIV/0!'"),
        ("x,y,c\n0,0,\n1,0,", "column 'c' has no values"),
        ("x,y,c\n0,,1\n", "line 2 lacks a coordinate"),
        ("x,y,c\n0,0,1\n1,1,1\n2,2,1", "on one line"),
        ("x,y,c,c_old,c_error\n0,0,1,1,1", "give the `name`.*c, c_old, c_error"),
    ],
)
def test_unusable_tables_are_explained(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        sample_file(tmp_path / "a.csv", None, [[0.1, 0.1]])
