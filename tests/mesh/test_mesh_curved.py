"""The true shape: Gmsh's, a file's or a fitted one, under uniform and local refinement.

Every reference is the area or the volume of an elementary shape.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from round_meshes import BALL, disc, mesh_of, polygon

from bcp_dolfinx import InputError
from bcp_dolfinx.mesh import builtin, cad
from bcp_dolfinx.mesh.adapt import adapted
from bcp_dolfinx.mesh.assemble import assemble_mesh
from bcp_dolfinx.mesh.fitting import fitted
from bcp_dolfinx.mesh.formats.contents import Block, Contents
from bcp_dolfinx.mesh.geo_script import checked_script
from bcp_dolfinx.mesh.geometry import true_shape
from bcp_dolfinx.mesh.kept import as_bytes, read_kept
from bcp_dolfinx.mesh.levels import Levels
from bcp_dolfinx.mesh.mapping import Simplices
from bcp_dolfinx.mesh.polygon import of_true_size, refined_alike, with_true_shape
from bcp_dolfinx.mesh.refine import refine
from bcp_dolfinx.mesh.topology import exterior_facets, find_rows
from bcp_dolfinx.mesh.validity import check_cells
from bcp_dolfinx.runtime.worker import run_worker

ROD = {"name": "rod", "centre": [0.5, 0.4], "radius": 0.2}
PLATE = {"rectangle": [[0, 0], [2, 1]], "holes": [ROD], "size": 0.3}


@pytest.fixture(scope="module")
def plate():
    return mesh_of(**PLATE)


@pytest.fixture(scope="module")
def ball(tmp_path_factory):
    (path := tmp_path_factory.mktemp("ball") / "ball.geo").write_text(BALL)
    return mesh_of(file=path, size=0.6)


def radii(mesh, part, centre=0):
    return np.linalg.norm(mesh.points[mesh.boundary[mesh.select([part])]] - centre, axis=2)


def test_a_hole_is_named_and_its_area_converges_at_fourth_order(plate):
    assert plate.part_names() == ["all", "rod", "left", "right", "bottom", "top"]
    meshes = [Levels(plate, count).coarse for count in range(3)]
    errors = [mesh.measure - (2 - np.pi * 0.04) for mesh in meshes]
    assert [a / b for a, b in pairwise(errors)] == pytest.approx([16, 16], rel=0.02)
    assert radii(meshes[-1], "rod", ROD["centre"]) == pytest.approx(0.2, abs=1e-10)


def test_a_ball_is_meshed_from_a_script_and_recovered_by_the_fit(ball):
    volume = 4 * np.pi / 3
    assert replace(ball, degree=1).measure < 0.95 * volume
    assert 1e-3 * volume > (volume - ball.measure) / 2 > 7 * (volume - refine(ball)[0].measure) > 0
    assert replace(ball, curved=fitted(ball)).measure == pytest.approx(ball.measure, rel=1e-4)


def test_touching_bodies_of_a_step_file_are_joined_and_named(tmp_path):
    (script := tmp_path / "write.py").write_text(
        "import gmsh\n"
        "def write(path):\n"
        "    gmsh.initialize(); occ = gmsh.model.occ\n"
        "    occ.addCylinder(0, 0, 0, 0, 0, 1, 1); occ.addCylinder(0, 0, 1, 0, 0, 1, 0.5)\n"
        "    occ.synchronize(); gmsh.write(path)\n"
    )
    run_worker(script, "write", str(tmp_path / "pin.step"))
    mesh = mesh_of(file=tmp_path / "pin.step", scale=1e-3, size=5e-4)
    sizes = [mesh.cell_measures()[mesh.select_cells([n])].sum() for n in mesh.region_names()]
    assert sizes == pytest.approx([1e-9 * np.pi, 1e-9 * np.pi / 4], rel=5e-4)
    assert mesh.simplices(mesh.boundary).measures.sum() == pytest.approx(5e-6 * np.pi, rel=5e-4)
    assert replace(mesh, curved=fitted(mesh)).measure == pytest.approx(mesh.measure, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_fit_finds_a_circle_through_uneven_points(seed):
    angles = 2 * np.pi * (np.arange(24) + np.random.default_rng(seed).uniform(0, 0.7, 24)) / 24
    mesh = polygon(np.c_[np.cos(angles), np.sin(angles)])
    finer = Levels(replace(mesh, curved=fitted(mesh)), 2).coarse
    assert radii(finer, "all") == pytest.approx(1, abs=1e-8)


def test_the_fit_keeps_corners_and_straight_runs():
    angles = np.linspace(-np.pi / 2, np.pi / 2, 9)
    outline = [*np.c_[np.cos(angles), np.sin(angles)], (-1, 1), (-2, 1), (-2, -1), (-1, -1)]
    mesh = polygon(np.array(outline))
    finer = Levels(replace(mesh, curved=fitted(mesh), degree=2), 2).coarse
    assert finer.measure == pytest.approx(4 + np.pi / 2, rel=1e-6)
    assert fitted(builtin.box([[0, 0, 0], [1, 2, 3]], [1, 2, 3])) is None


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_mid_edge_nodes_count_in_any_order(order):
    nodes = np.array([[0, 0], [1, 0], [0, 1], [0.5, -0.15], [0.5, 0.5], [0, 0.5]])
    mesh = assemble_mesh(Contents(nodes, [Block("triangles", np.r_[0:3, np.add(3, order)][None])]))
    assert mesh.measure == pytest.approx(0.5)
    assert replace(mesh, curved=true_shape(mesh), degree=2).measure == pytest.approx(0.6)


def test_an_edge_that_would_fold_its_cell_is_flattened():
    nodes = np.array([[0, 0], [1, 0], [0.5, 0.1], [0.5, 0.2], [0.75, 0.05], [0.25, 0.05]])
    mesh = assemble_mesh(Contents(nodes, [Block("triangles", np.arange(6)[None])]))
    mesh = replace(mesh, curved=true_shape(mesh), degree=2)
    assert mesh.bulges.flattened == 1
    check_cells(*(getattr(refine(mesh)[0], name) for name in ("points", "cells")))


@pytest.mark.parametrize("d", [2, 3])
def test_pieces_and_coordinates_agree_with_the_map(d):
    random = np.random.default_rng(d)
    bulges = random.uniform(-0.05, 0.05, (5, 3 * d - 3, d))
    cells = Simplices(np.eye(d + 1, d) + random.uniform(-0.1, 0.1, (5, d + 1, d)), bulges)
    corners, points = (random.dirichlet(np.ones(d + 1), (5, n)) for n in (d + 1, 1))
    assert cells.pieces(corners).at(points) == pytest.approx(cells.at(points @ corners))
    assert cells.coordinates(cells.at(points)[:, 0]) == pytest.approx(points[:, 0])


@pytest.mark.parametrize("name", ["plate", "ball"])
def test_local_refinement_keeps_conformity_parts_and_shape(name, request):
    mesh = first = request.getfixturevalue(name)
    for seed in range(2):
        counts = np.random.default_rng(seed).choice(3, len(mesh.cells), p=[0.9, 0.09, 0.01])
        mesh = adapted(mesh, counts)
    check_cells(mesh.points, mesh.cells)
    assert len(first.cells) < len(mesh.cells)
    assert (find_rows(exterior_facets(mesh.cells), mesh.boundary) >= 0).all()
    for part in first.part_names():
        old, new = (m.simplices(m.boundary[m.select([part])]).measures.sum() for m in (first, mesh))
        assert new == pytest.approx(old, rel=1e-3)
    found = radii(mesh, "all") if name == "ball" else radii(mesh, "rod", ROD["centre"]) / 0.2
    assert found == pytest.approx(1, abs=2e-4 if name == "ball" else 1e-9)


@pytest.mark.parametrize("d", [2, 3])
def test_local_refinement_keeps_periodic_sides_alike(d):
    mesh = (builtin.rectangle if d == 2 else builtin.box)([[0] * d, [1] * d], [3] * d)
    for _ in range(2):
        mesh = adapted(mesh, 1 * (mesh.points[mesh.cells].sum(axis=2).min(axis=1) == 0), ("x", "y"))
    assert Levels(mesh, 0, ("x", "y")).seams.sum() == len(mesh.select(["xmin", "ymin"])) * 2


def test_a_polygon_of_true_size_has_the_area_of_its_circle():
    for count in (0, 2):
        mesh = refined_alike(with_true_shape(disc(16)), count)
        assert np.array_equal(mesh.cells, Levels(disc(16), count).coarse.cells)
        assert of_true_size(mesh).measure == pytest.approx(np.pi, rel=1e-3)


def test_a_kept_mesh_is_read_back_exactly(plate, tmp_path):
    (path := tmp_path / "mesh.bcp").write_bytes(as_bytes(plate))
    assert as_bytes(read_kept(path)) == as_bytes(plate)
    assert mesh_of(file=path).measure == plate.measure
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match=r"mesh\.file: .* is damaged"):
        mesh_of(file=path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('System "true";', "line 1 of a.geo: System runs a command"),
        ('a = 1;\n/* // */ NonBlockingSystemCall "true";', "line 2 .* runs a command"),
        ("Field[1] = ExternalProcess;", "runs a command"),
        ('StringToName["Sys"] "true";', "can run anything"),
        ('Include "b.geo";', "line 1 of b.geo: SystemCall"),
        ('Include StrCat("b", ".geo");', "needs a name in quotes"),
        ('Merge "b.py";', "needs a name in quotes"),
        ('Include "a.geo";', "includes itself"),
        ('If (0) a = "EndIf"; EndIf', "may take for code"),
        ('DeleteFile "b.geo";', "changes files"),
    ],
)
def test_a_script_that_does_more_than_draw_is_refused(text, message, tmp_path):
    (tmp_path / "a.geo").write_text(text)
    (tmp_path / "b.geo").write_text('SystemCall "true";')
    with pytest.raises(InputError, match=message):
        checked_script(tmp_path / "a.geo")


def test_comments_names_and_output_do_no_harm(tmp_path):
    (tmp_path / "b.geo").write_text("r = 1; // System")
    (path := tmp_path / "a.geo").write_text('Include "b.geo"; Physical Curve("System"); Save "c";')
    assert checked_script(path).text.split() == ["r", "=", "1;", "Physical", 'Curve("System");']


def test_bad_shapes_are_refused_by_name(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"mesh\.holes\.0: 'rod' cuts nothing out"):
        mesh_of(**PLATE | {"holes": [ROD | {"centre": [5, 5]}]})
    with pytest.raises(InputError, match=r"mesh\.size: 1e-06 would make"):
        mesh_of(**PLATE | {"size": 1e-6})
    with pytest.raises(InputError, match=r"crosses the axis, and reaches \(-1, 0\)"):
        mesh_of(rectangle=[[-1, 0], [1, 1]], cells=[2, 2], axisymmetric=True)
    (path := tmp_path / "a.geo").write_text("Point(1) = {0, 0, 0};\nLine(1) = {1, ;")
    with pytest.raises(InputError, match=r"mesh\.file: .*Gmsh cannot mesh it: .*line 2"):
        mesh_of(file=path)
    (tmp_path / "gmsh.py").write_text("raise ImportError('none here')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    cad._meshed.cache_clear()
    with pytest.raises(InputError, match=r"needs Gmsh.*none here.*pip install gmsh"):
        mesh_of(**PLATE)
