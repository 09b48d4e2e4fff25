"""Splitting cells into simplices, and finding pieces that touch or overlap."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_samples import assert_part, assert_same_cells, bricks, grid, scattered

from bcp_dolfinx.errors import InputError
from bcp_dolfinx.mesh.assemble import assemble_mesh
from bcp_dolfinx.mesh.formats.contents import GROUP, Block, Contents
from bcp_dolfinx.mesh.shapes import SHAPES, SIMPLICES

quick = settings(derandomize=True, deadline=None, max_examples=15)
seeds = st.integers(0, 10**6)


def shuffled(points, blocks, rng):
    order = rng.permutation(len(points))
    renumbered = [Block(b.kind, np.argsort(order)[b.nodes], b.tags) for b in blocks]
    return Contents(points[order], renumbered)


@pytest.mark.parametrize(("dimension", "kind"), [(2, "quadrilaterals"), (3, "hexahedra")])
def test_a_grid_of_bricks_is_cut_like_the_built_in_one_with_its_groups(dimension, kind):
    points, cells = bricks(dimension)
    top = cells[:, [2, 3] if dimension == 2 else [2, 3, 7, 6]]
    top = top[points[top[:, 0], 1] == 1]
    blocks = [
        Block(kind, cells, {GROUP: points[cells[:, 0], 0].astype(int)}),
        Block("lines" if dimension == 2 else "quadrilaterals", top, {GROUP: np.full(len(top), 4)}),
    ]
    mesh = assemble_mesh(shuffled(points, blocks, np.random.default_rng(0)))
    assert_same_cells(mesh, grid(dimension))
    assert_part(mesh, "4", grid(dimension), "top")
    right = mesh.points[mesh.cells, 0].mean(axis=1) > 1
    assert mesh.select_cells(["1"]).tolist() == np.flatnonzero(right).tolist()
    assert len(mesh.notices) == 1


@quick
@given(seeds)
def test_a_distorted_mixture_of_solids_conforms(seed):
    rng = np.random.default_rng(seed)
    points, cells = bricks(3, 3)
    inner = ((points > 0) & (points < [2, 1, 3])).all(axis=1)
    points = points + inner[:, None] * rng.uniform(-0.2, 0.2, points.shape) * [2, 1, 3] / 3
    column, rest = cells[:3], rng.permutation(cells[3:])
    apexes = len(points) + np.arange(8)[:, None]
    points = np.vstack([points, points[rest[:8]].mean(axis=1)])
    blocks = [
        Block("prisms", column[:, [0, 1, 2, 4, 5, 6]]),
        Block("hexahedra", column[:, [0, 2, 3, 3, 4, 6, 7, 7]]),  # standing in for prisms
        *(Block("pyramids", np.hstack([rest[:8, s], apexes])) for s in SHAPES["hexahedra"].sides),
        Block("hexahedra", rest[8:]),
        Block("hexahedra", rest[8:, [4, 5, 6, 7, 0, 1, 2, 3]]),  # again, and mirrored
    ]
    mesh = assemble_mesh(shuffled(points @ rng.normal(size=(3, 3)), blocks, rng))
    assert len(mesh.boundary) == 6 * 9 * 2
    assert not mesh.doubts
    assert assemble_mesh(shuffled(points, blocks, rng)).measure == pytest.approx(6)


def test_a_dented_brick_gets_a_vertex_at_its_centre():
    points, cells = bricks(3, 1)
    points = points / [2, 1, 3]
    points[0] = [0.4, -0.2, -0.2]
    points[1] = [0.5, 0.3, 0.3]
    mesh = assemble_mesh(Contents(points, [Block("hexahedra", cells)] * 2))
    assert (len(mesh.points), len(mesh.cells), len(mesh.boundary)) == (9, 12, 12)


def test_a_dart_is_cut_along_its_inner_diagonal():
    points = np.array([[0, 0], [0.5, 0.2], [1, 0], [0.5, 9]])
    mesh = assemble_mesh(Contents(points, [Block("quadrilaterals", np.arange(4)[None])]))
    assert mesh.measure == pytest.approx(4.4)


def together(first, second, shift, scale=1.0):
    points = scale * np.vstack([first.points, second.points + np.array(shift)])
    cells = np.vstack([first.cells, second.cells + len(first.points)])
    return assemble_mesh(Contents(points, [Block(SIMPLICES[first.dimension], cells)]))


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_pieces_that_touch_overlap_or_stand_apart(dimension, scale):
    def beside(cells, x, y=0):
        return together(grid(dimension), grid(dimension, cells), [x, y, 0][:dimension], scale)

    for mesh in (beside(2, 2), beside(3, 2 + 1e-7, 0.3)):
        (doubt,) = mesh.doubts
        assert f"touch without being joined, at ({2 * scale:g}, " in doubt
    assert beside(3, 2.001).doubts == beside(2, 2, 1).doubts == ()
    for overlapping in ((2, 0), (3, 1.3, 0.2)):
        with pytest.raises(InputError, match=r"pieces that overlap, at \("):
            beside(*overlapping)


def test_a_hanging_node_is_doubted():
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5], [2, 0.5], [0.5, -1], [-1, -1]])
    cells = [[0, 1, 2], [0, 4, 3], [4, 2, 3], [0, 3, 7], [0, 7, 6], [0, 6, 1]]
    (doubt,) = assemble_mesh(Contents(points, [Block("triangles", np.array(cells))])).doubts
    assert "hanging nodes" in doubt
    assert "between (0.25, 0.25) and (0.75, 0.75)" in doubt


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_baffle_runs_with_a_notice_and_no_doubt(dimension):
    source = grid(dimension, 4)
    on_baffle = (source.points[:, 0] == 1) & (source.points[:, 1] < 0.5)
    beyond = source.points[source.cells, 0].mean(axis=1, keepdims=True) > 1
    cells = source.cells + len(source.points) * (beyond & on_baffle[source.cells])
    mesh = assemble_mesh(
        Contents(np.tile(source.points, (2, 1)), [Block(SIMPLICES[dimension], cells)])
    )
    assert len(mesh.boundary) == len(source.boundary) + (4 if dimension == 2 else 32)
    assert not mesh.doubts
    assert "has a slit, at (1, " in mesh.notices[0]


@quick
@given(st.sampled_from([2, 3]), seeds, st.floats(0, 6))
def test_sound_meshes_raise_no_alarm_however_stretched(dimension, seed, exponent):
    source = scattered(dimension, seed, 40)
    points = source.points * np.array([10**exponent, 1, 1])[:dimension] + 1e3
    mesh = assemble_mesh(Contents(points, [Block(SIMPLICES[dimension], source.cells)]))
    assert mesh.notices == mesh.doubts == ()
