"""Gmsh files, and through them the checks and boundary parts common to all formats."""

import numpy as np
import pytest
from mesh_samples import assert_part, assert_same_cells, grid, inside, sample_file, side, with_z
from msh_writer import (
    FLAVOURS,
    LINE,
    POINT,
    QUADRILATERAL,
    TETRAHEDRON,
    TRIANGLE,
    TRIANGLE6,
    write_msh,
)

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.read import read_mesh
from bcp_dolfinx.mesh.refine import refine

SQUARE = grid(2)


@pytest.fixture
def read(tmp_path):
    return lambda *args, **options: read_mesh(write_msh(tmp_path / "a.msh", *args, **options))


@pytest.mark.parametrize("flavour", FLAVOURS)
@pytest.mark.parametrize("dimension", [2, 3])
def test_groups_that_overlap_or_are_absent(read, flavour, dimension):
    source = grid(dimension)
    facet, cell = (LINE, TRIANGLE) if dimension == 2 else (TRIANGLE, TETRAHEDRON)
    mesh = read(
        [*source.points, [9] * dimension],
        [
            (POINT, [[len(source.points)]], []),
            (facet, side(source, "left"), [1, 2]),
            (facet, side(source, "top"), [2]),
            (facet, side(source, "right"), []),
            (facet, side(source, "bottom"), [7]),
            (cell, source.cells, [1, 5]),
        ],
        [(dimension - 1, 1, "Entrée 1"), (dimension - 1, 2, "wall"), (dimension, 1, "fluid")],
        flavour,
    )
    assert_same_cells(mesh, source)
    assert_part(mesh, "Entrée 1", source, "left")
    assert_part(mesh, "1", source, "left")
    assert_part(mesh, "WALL", source, "left", "top")
    assert_part(mesh, "7", source, "bottom")
    assert_part(mesh, "right", source, "right")
    assert mesh.notices == ()
    assert mesh.region_names() == ["fluid", "1", "5"]
    with pytest.raises(InputError, match="'fluid' holds no exterior facet"):
        mesh.select(["fluid"])
    with pytest.raises(InputError, match=r"no boundary part 'exit'.*Entrée 1, wall, .*1, 2, 7$"):
        mesh.select(["exit"])


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_node_data(tmp_path, flavour):
    data = ("c", SQUARE.points @ [1, 10])
    path = write_msh(
        tmp_path / "a.msh", SQUARE.points, [(TRIANGLE, SQUARE.cells, [])], (), flavour, data
    )
    assert sample_file(path, "c", inside(SQUARE)) == pytest.approx(inside(SQUARE) @ [1, 10])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_by_a_windows_editor(tmp_path, encoding):
    entities = [(LINE, side(SQUARE, "top"), [1]), (TRIANGLE, SQUARE.cells, [])]
    path = write_msh(tmp_path / "A.MSH", SQUARE.points, entities, [(1, 1, "côté")])
    path.write_text(path.read_text("utf-8"), encoding, newline="\r\n")
    assert_part(read_mesh(path), "côté", SQUARE, "top")


def test_the_files_own_names_come_before_ours(read):
    sides = ["right", "top", "bottom"]
    entities = [(LINE, side(SQUARE, name), [number]) for number, name in enumerate(sides, 1)]
    names = [(1, 1, "Left"), (1, 2, "Wall"), (1, 3, "wall"), (1, 3, "all")]
    mesh = read(SQUARE.points, [*entities, (TRIANGLE, SQUARE.cells, [])], names)
    assert_part(mesh, "left", SQUARE, "right")
    assert_part(mesh, "xmin", SQUARE, "left")
    assert_part(mesh, "YMAX", SQUARE, "top")
    assert [name for name in mesh.part_names() if name.endswith(("min", "max"))] == ["xmin"]
    assert_part(mesh, "Wall", SQUARE, "top")
    assert_part(mesh, "wall", SQUARE, "bottom")
    assert_part(mesh, "all", SQUARE, "all")
    assert "whole boundary" in mesh.notices[0]
    with pytest.raises(InputError, match="letter case"):
        mesh.select(["WALL"])


def test_names_that_lost_their_facets_earn_a_notice(read):
    entities = [(LINE, side(SQUARE, "top"), []), (TRIANGLE, SQUARE.cells, [])]
    mesh = read(SQUARE.points, entities, [(1, 1, "lid")], ("2.2", False))
    assert "Mesh.SaveAll" in mesh.notices[0]


def test_interior_and_stray_facets(read):
    entities = [(LINE, [[1, 4]], [1, 2]), (LINE, [[0, 1]], [2]), (LINE, [[0, 8]], [])]
    mesh = read(SQUARE.points, [*entities, (TRIANGLE, SQUARE.cells, [])])
    assert side(mesh, "2").tolist() == [[0, 1]]
    assert "1 lines that are no side of any cell" in mesh.notices[0]
    assert "Only the exterior facets" in mesh.notices[1]
    with pytest.raises(InputError, match="interior interface"):
        refine(mesh)[0].select(["1"])


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_holes_pieces_and_rounding_noise_at_any_scale(read, scale):
    source = grid(2, 3)
    ring = np.delete(source.cells, [8, 9], axis=0)
    points = with_z(np.vstack([source.points, [[3, 0], [4, 0], [3, 1]]]))
    points += 1e-9 * np.random.default_rng(0).normal(size=points.shape)
    mesh = read(scale * points, [(TRIANGLE, [*ring, [16, 17, 18]], [])])
    assert mesh.dimension == 2
    assert mesh.measure / scale**2 == pytest.approx(2 * 8 / 9 + 0.5)
    assert [len(mesh.select([name])) for name in ("all", "left", "bottom")] == [19, 3, 4]
    assert mesh.notices == ()


def test_a_thin_boundary_layer_is_sound_and_keeps_its_sides(read):
    points = SQUARE.points.copy()
    points[points[:, 1] == 0.5, 1] = 1e-8
    mesh = read(points, [(TRIANGLE, SQUARE.cells, [])])
    assert side(mesh, "bottom").tolist() == [[0, 1], [1, 2]]


def test_second_order_cells_are_read_by_their_corners(read):
    points = [[0, 0], [1, 0], [0, 1], [0.5, -0.1], [0.6, 0.6], [0, 0.5]]
    mesh = read(points, [(TRIANGLE6, [range(6)], [])])
    assert (len(mesh.points), mesh.measure) == (3, 0.5)
    assert "corners" in mesh.notices[0]


def test_regions_by_name_and_number(read):
    entities = [(TRIANGLE, SQUARE.cells[:3], [1, 3]), (TRIANGLE, SQUARE.cells[3:], [2, 3])]
    mesh = read(SQUARE.points, entities, [(2, 1, "Copper"), (2, 4, "void")])
    assert mesh.cells[mesh.select_cells(["copper"])].tolist() == SQUARE.cells[:3].tolist()
    assert [len(mesh.select_cells(names)) for names in (["2"], ["3"], ["1", "2"])] == [5, 8, 8]
    assert [mesh.has_region(name) for name in ("COPPER", "void", "left")] == [True, False, False]
    refusals = {"tin": "no group of cells.*Copper, 1, 2, 3$", "void": "no cell", "top": "boundary"}
    for name, message in refusals.items():
        with pytest.raises(InputError, match=message):
            mesh.select_cells([name])


def test_views_on_elements_and_at_their_own_nodes(tmp_path):
    path = write_msh(tmp_path / "a.msh", SQUARE.points, [(TRIANGLE, SQUARE.cells, [])])
    centres = SQUARE.points[SQUARE.cells].mean(axis=1)

    def view(section, name, step, rows):
        head = f'1\n"{name}"\n1\n{step / 2}\n3\n{step}\n1\n{len(rows)}\n'
        return f"${section}\n{head}{'\n'.join(rows)}\n$End{section}\n"

    jumpy = SQUARE.points[SQUARE.cells, 0] + np.arange(8)[:, None]
    with path.open("a") as file:
        for step in (0, 1):
            for half in np.split(np.arange(8), 2):  # as two partitions would
                file.write(view("ElementData", "k", step, [f"{i + 1} {i * step}" for i in half]))
        rows = [f"{i + 1} 3 {a} {b} {c}" for i, (a, b, c) in enumerate(jumpy)]
        file.write(view("ElementNodeData", "c", 0, rows))
    assert sample_file(path, "k", centres) == pytest.approx(np.arange(8))
    assert sample_file(path, "k", centres, t=0.25, series=True) == pytest.approx(np.arange(8) / 2)
    assert sample_file(path, "c", centres) == pytest.approx(centres[:, 0] + np.arange(8))


@pytest.mark.parametrize(("code", "nodes"), [(42, 28), (46, 66), (56, 30), (51, 121), (39, 12)])
def test_elements_of_any_order(tmp_path, code, nodes):
    corners = [1, 2, 3, 4] if code in (51, 39) else [1, 2, 3]
    element = " ".join(map(str, corners + [1] * (nodes - len(corners))))
    (tmp_path / "a.msh").write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n"
        f"$EndNodes\n$Elements\n1\n1 {code} 0 {element}\n$EndElements\n"
    )
    assert read_mesh(tmp_path / "a.msh").measure == len(corners) / 2 - 1


@pytest.mark.parametrize(
    ("entities", "message"),
    [
        ([(QUADRILATERAL, [[0, 1, 1, 0]], [])], "degenerate"),
        ([(QUADRILATERAL, [[0, 1, 3, 4]], [])], "overlap"),
        ([(LINE, [[0, 1]], [1])], "no triangles or tetrahedra.*physical group"),
        ([(TRIANGLE, [[0, 1, 4], [0, 1, 2]], [])], r"degenerate.*1 in all.*\(1, 0\)"),
        ([(TRIANGLE, [[0, 0, 4]], [])], "degenerate"),
        ([(TETRAHEDRON, [[0, 1, 3, 4]], [])], "degenerate"),
        ([(TRIANGLE, [[0, 1, 4], [0, 1, 3]], [])], "overlap"),
        ([(TRIANGLE, [[0, 1, 4], [0, 1, 9]], [])], "surface in space"),
        ([(TRIANGLE, [[0, 1, 10]], [])], "not finite"),
    ],
)
@pytest.mark.parametrize("flavour", FLAVOURS)
def test_unusable_meshes_are_refused_by_name(read, entities, message, flavour):
    with pytest.raises(InputError, match=message):
        read([*with_z(SQUARE.points), [0, 0, 1], [np.nan, 0, 0]], entities, flavour=flavour)


@pytest.mark.parametrize("flavour", [("2.2", False), ("4.1", False)])
def test_a_missing_line_is_noticed(tmp_path, flavour):
    path = write_msh(tmp_path / "a.msh", SQUARE.points, [(TRIANGLE, SQUARE.cells, [])], (), flavour)
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:-2] + lines[-1:]))
    with pytest.raises(InputError, match="damaged or incomplete"):
        read_mesh(path)
